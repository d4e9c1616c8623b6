// The kinds of forecast that the page offers, and how each is asked for.

import { call } from "./api.js";
import { DAY } from "./format.js";

const MEDIUM = { method: "ForecastMediumTerm", kind: "FORECAST_KIND_MEDIUM_TERM" };

/** `historyMs` is how much of the past is shown beside it. A long one has no live record, and few pasts to try. */
const OF_SERIES = {
  short: {
    text: "Next 12 steps",
    method: "ForecastShortTerm",
    kind: "FORECAST_KIND_SHORT_TERM",
    record: "HORIZON_SHORT_TERM",
  },
  pattern: {
    text: "Next 16 hours",
    method: "ForecastPattern",
    kind: "FORECAST_KIND_PATTERN",
    record: "HORIZON_PATTERN",
    historyMs: 2 * DAY,
  },
  day: { text: "Next day", ...MEDIUM, request: { days: 1 }, record: "HORIZON_DAY", historyMs: 3 * DAY },
  week: { text: "Next week", ...MEDIUM, request: { days: 7 }, record: "HORIZON_WEEK", historyMs: 21 * DAY },
  month: { text: "Next 30 days", ...MEDIUM, request: { days: 30 }, historyMs: 45 * DAY, isLong: true },
  quarter: {
    text: "Next 90 days",
    ...MEDIUM,
    request: { days: 90, resolution: "10800s" },
    historyMs: 90 * DAY,
    isLong: true,
  },
};

const OF_CACHES = {
  windows: {
    text: "Next 10 windows",
    method: "ForecastHitRatio",
    kind: "FORECAST_KIND_HIT_RATIO",
    request: { windowCount: 10 },
    record: "HORIZON_HIT_RATIO",
  },
};

export const RECORD_NAMES = Object.fromEntries([
  ...Object.values(OF_SERIES)
    .filter((horizon) => "record" in horizon)
    .map((horizon) => [horizon.record, horizon.text]),
  ["HORIZON_HIT_RATIO", "Next window"],
]);

const horizonsOf = (key) => (key.cache ? OF_CACHES : OF_SERIES);
export const horizonOptions = (key) => Object.entries(horizonsOf(key)).map(([name, horizon]) => [name, horizon.text]);

/** The horizon of that name, or else the longest usual one that the history can back. */
export function horizonOf({ key, firstTime, lastTime }, name) {
  const usual = key.cache ? "windows" : Date.parse(lastTime) - Date.parse(firstTime) > 4 * DAY ? "day" : "short";
  const chosen = Object.hasOwn(horizonsOf(key), name) ? name : usual;
  return { name: chosen, ...horizonsOf(key)[chosen] };
}

export async function modelNames(horizon, signal) {
  const { models } = await call("ForecastService/ListModels", {}, signal);
  const names = models.filter((model) => model.kind === horizon.kind).map((model) => model.name);
  return [...new Set(["auto", ...names])];
}

export async function forecast(key, horizon, name, quantileLevels, signal) {
  const request = {
    ...(key.cache ? { cache: key.cache } : { key }),
    ...horizon.request,
    model: { name },
    quantileLevels,
  };
  const reply = await call(`ForecastService/${horizon.method}`, request, signal);
  return { ...reply, estimates: reply.segments ?? reply.estimates };
}
