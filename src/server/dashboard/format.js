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

/** Formats a series' values. A share is shown in percent of `fullScale`, which the server knows from its history. */
export function inUnit({ unit = "", fullScale = 0 }) {
  const scale = fullScale ? 100 / fullScale : 1;
  const suffix = fullScale ? "%" : unit && unit !== "share" ? ` ${unit}` : "";
  return (value) => (value == null ? "–" : number(scale * value) + suffix);
}

/** The server's sentences give a series' values bare, after one of a few words. This gives them their unit. */
export const withUnit = (sentence, unit) =>
  sentence.replace(
    /(?<=\b(?:(?:expected|better|constant) at|averages|from|to|by|going (?:up|down)) )-?\d+(?:\.\d+)?(?![\d%:a-z-]|[.,]\d| (?:times|hours|days|minutes|of)\b)/g,
    (text) => unit(Number(text)),
  );

/** @returns {[number, string]} the unit in which people would say `ms` */
const unitFor = (ms) =>
  ms >= 2 * DAY ? [DAY, "days"] : ms >= 2 * HOUR ? [HOUR, "h"] : ms >= MINUTE ? [MINUTE, "min"] : [1000, "s"];
export const inUnitsOf = (ms, otherMs) => Math.round(Math.max(ms, 0) / unitFor(otherMs)[0]);
export const span = (ms) => `${inUnitsOf(ms, ms)} ${unitFor(ms)[1]}`;

const inZone = (ms, parts) => new Date(ms).toLocaleString("en-GB", { timeZone: zone(), ...parts });
export const date = (ms) => inZone(ms, { day: "numeric", month: "short" });
export const clock = (ms, seconds = false) => inZone(ms, { timeStyle: seconds ? "medium" : "short" });
export const time = (ms) => inZone(ms, { dateStyle: "medium", timeStyle: "medium" });
export const hourOfDay = (hour) =>
  [Math.floor(hour), Math.round((hour % 1) * 60)].map((part) => String(part).padStart(2, "0")).join(":");

/** By how many hours the chosen zone's clock is now ahead of that of `timeZone`. */
export function hoursAheadOf(timeZone) {
  const reading = (timeZone) => Date.parse(`${new Date().toLocaleString("sv", { timeZone }).replace(" ", "T")}Z`);
  return Math.round((4 * (reading(zone()) - reading(timeZone))) / HOUR) / 4;
}

/** A time of day, with its date unless it is near. */
export const moment = (ms) => (Math.abs(ms - Date.now()) < 12 * HOUR ? clock(ms) : `${date(ms)} ${clock(ms)}`);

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
