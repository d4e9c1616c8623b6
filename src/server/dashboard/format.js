// Numbers, times and spans as people read them.

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

export const localZone = Intl.DateTimeFormat().resolvedOptions().timeZone;
export const zone = () => (localStorage.getItem("loadcast-zone") === "UTC" ? "UTC" : localZone);

export function number(value) {
  const size = Math.abs(value);
  const notation = size >= 1e15 || (size > 0 && size < 1e-4) ? "scientific" : size >= 1e5 ? "compact" : "standard";
  return value.toLocaleString("en", { notation, maximumSignificantDigits: size >= 1000 && size < 1e5 ? 5 : 3 });
}

export const percent = (share) => `${Math.round(100 * share)}%`;

/** Formats a series' values. A share is a fraction unless some of `values` say that it is in percent. */
export function inUnit(unit, values) {
  const scale = unit === "share" && values.every((value) => value <= 1) ? 100 : 1;
  const suffix = unit === "share" ? "%" : unit && ` ${unit}`;
  return (value) => (value == null ? "–" : number(scale * value) + suffix);
}

export function span(ms) {
  const [size, name] =
    ms >= 2 * DAY ? [DAY, "days"] : ms >= 2 * HOUR ? [HOUR, "h"] : ms >= MINUTE ? [MINUTE, "min"] : [1000, "s"];
  return `${Math.round(Math.max(ms, 0) / size)} ${name}`;
}

const inZone = (ms, parts) => new Date(ms).toLocaleString("en-GB", { timeZone: zone(), ...parts });
export const date = (ms) => inZone(ms, { day: "numeric", month: "short" });
export const clock = (ms, seconds = false) => inZone(ms, { timeStyle: seconds ? "medium" : "short" });
export const time = (ms) => inZone(ms, { dateStyle: "medium", timeStyle: "medium" });
export const hourOfDay = (hour) => `${String(hour).padStart(2, "0")}:00`;

const TRENDS = {
  TREND_STABLE: "→ stable",
  TREND_RISING: "↗ rising",
  TREND_FALLING: "↘ falling",
  TREND_OSCILLATING: "↝ oscillating",
};
export const trend = (name) => TRENDS[name] ?? "–";

const MIN_OUTCOMES = 5;

/** A live record's error beside that of the naive forecast. */
export function skill(record) {
  if (!(record?.outcomeCount >= MIN_OUTCOMES)) return "too early to say";
  if (record.skill < -1) return `${number(1 - record.skill)}× the error`;
  return `${percent(Math.abs(record.skill))} ${record.skill < 0 ? "worse" : "better"}`;
}
