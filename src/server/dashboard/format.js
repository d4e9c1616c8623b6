// Numbers, times and spans as people read them.

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

export const localZone = Intl.DateTimeFormat().resolvedOptions().timeZone;
export const zone = () => (localStorage.getItem("loadcast-zone") === "UTC" ? "UTC" : localZone);

export function number(value) {
  const size = Math.abs(value);
  const notation = size >= 1e15 || (size > 0 && size < 1e-4) ? "scientific" : size >= 1e5 ? "compact" : "standard";
  const digits = size >= 1000 && size < 1e5 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return value.toLocaleString("en", { notation, ...digits });
}

export const percent = (share) => `${Math.round(100 * share)}%`;

/** Formats a series' values. A share is a fraction, unless some of `values` say that it is in percent or is no share. */
export function inUnit(unit, values) {
  const isShare = unit === "share" && values.every((value) => value <= 100);
  const scale = isShare && values.every((value) => value <= 1) ? 100 : 1;
  const suffix = isShare ? "%" : unit && unit !== "share" ? ` ${unit}` : "";
  return (value) => (value == null ? "–" : number(scale * value) + suffix);
}

/** @returns {[number, string]} the unit in which people would say `ms` */
const unitFor = (ms) =>
  ms >= 2 * DAY ? [DAY, "days"] : ms >= 2 * HOUR ? [HOUR, "h"] : ms >= MINUTE ? [MINUTE, "min"] : [1000, "s"];
export const inUnitsOf = (ms, otherMs) => Math.round(Math.max(ms, 0) / unitFor(otherMs)[0]);
export const span = (ms) => `${inUnitsOf(ms, ms)} ${unitFor(ms)[1]}`;

const inZone = (ms, parts) => new Date(ms).toLocaleString("en-GB", { timeZone: zone(), ...parts });
export const date = (ms) => inZone(ms, { day: "numeric", month: "short" });
export const clock = (ms, seconds = false) => inZone(ms, { timeStyle: seconds ? "medium" : "short" });
export const time = (ms) => inZone(ms, { dateStyle: "medium", timeStyle: "medium" });
export const hourOfDay = (hour) => `${String(hour).padStart(2, "0")}:00`;

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** What a chart of `values` shows, from the levels of its five parts. */
export function trend(values) {
  const length = Math.floor(values.length / 5);
  if (length < 2) return "–";
  const parts = [0, 1, 2, 3, 4].map((part) => values.slice(part * length, (part + 1) * length));
  const levels = parts.map((part) => part.reduce((sum, value) => sum + value) / length);
  const scatter = median(parts.map((part, at) => median(part.map((value) => Math.abs(value - levels[at])))));
  const [swing, change] = [Math.max(...levels) - Math.min(...levels), levels[4] - levels[0]];
  if (swing <= Math.max(1.5 * scatter, 0.001 * Math.abs(median(levels)))) return "→ stable";
  const travelled = levels.slice(1).reduce((sum, level, at) => sum + Math.abs(level - levels[at]), 0);
  if (Math.abs(change) < Math.max(0.6 * travelled, 2 * scatter)) return "↝ up and down";
  return change > 0 ? "↗ rising" : "↘ falling";
}

const MIN_OUTCOMES = 5;

/** A live record's error beside that of the naive forecast. */
export function skill(record) {
  if (!(record?.outcomeCount >= MIN_OUTCOMES)) return "too early to say";
  if (record.skill < -1) return `${number(1 - record.skill)}× the error`;
  return `${percent(Math.abs(record.skill))} ${record.skill < 0 ? "worse" : "better"}`;
}
