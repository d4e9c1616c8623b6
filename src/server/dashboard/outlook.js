// A series' history and forecast in one chart, with what the forecast rests on.

import { call, readHistory, spanMs, toMs } from "./api.js";
import { TIME_AXIS, band, chart, edge, line, withGaps } from "./chart.js";
import { defused, h, table, track } from "./dom.js";
import * as format from "./format.js";
import { forecast } from "./horizons.js";

const LEVELS = [0.1, 0.9, 0.25, 0.75];
const MAX_POINTS = 1600;

const endOf = (estimate) => toMs(estimate.start) + spanMs(estimate.length);

/** Segments of unequal length are drawn as steps, and equal ones through their middles. */
function forecastRows(estimates) {
  const areSteps = estimates.some((estimate) => estimate.length !== estimates[0].length);
  return estimates.flatMap((estimate) => {
    const [startMs, endMs] = [toMs(estimate.start), endOf(estimate)];
    const times = areSteps ? [startMs, endMs - 1] : [(startMs + endMs) / 2];
    return times.map((time) => [time, null, estimate.value, ...estimate.quantiles]);
  });
}

/** `zoom` is the range to show, or else the horizon decides. Each of `levels` is a label and a value to draw. */
export async function outlook({ summary, horizon, model, zoom, changePoints, levels, onzoom }, signal) {
  const { estimates, basis } = await forecast(summary.key, horizon, model, LEVELS, signal);
  const [originMs, endMs] = [toMs(basis.origin), endOf(estimates.at(-1))];
  const range = zoom ?? [
    Math.max(originMs - (horizon.historyMs ?? 8 * (endMs - originMs)), toMs(summary.firstTime)),
    endMs,
  ];
  const history = await readHistory(summary.key, range[0], range[1] + 1, MAX_POINTS, signal);
  // A disk's forecast may pass its size, so only its start says whether the values are fractions.
  const unit = format.inUnit(summary.unit, [...history.values, estimates[0].value]);
  const rows = [...withGaps(history, summary).filter(([time]) => time < originMs + 1), ...forecastRows(estimates)];
  const series = [
    line("Observed", "history", { width: 1 }),
    line("Forecast mean", "hue-0", { width: 2 }),
    ...["10% quantile", "90% quantile", "", ""].map((label) => edge(label, "hue-0")),
    ...levels.map(([label]) => line(label, "hue-1", { dash: [6, 4], width: 1 })),
  ];
  const data = Array.from({ length: series.length + 1 }, (_, column) => rows.map((row) => row[column] ?? null));
  levels.forEach(([, value], at) => data[data.length - levels.length + at].fill(value));
  const marks = [...changePoints.map((change) => [toMs(change.time), "level change"]), [originMs, "forecast"]];
  const { events } = await call("EventService/ListEvents", { key: summary.key }, signal);
  const shades = events
    .flatMap(({ name, spans }) => spans.map(({ start, end }) => [toMs(start), toMs(end), defused(name)]))
    .sort(([a], [b]) => a - b);
  const bands = [band(4, "hue-0"), band(6, "hue-0")];
  const element = chart({
    title: "History and forecast",
    x: TIME_AXIS,
    unit,
    series,
    data,
    bands,
    marks,
    shades,
    range,
    onzoom,
    height: 320,
  });
  return { element, range, whole: [toMs(summary.firstTime), endMs], estimates, basis, unit };
}

export function figures({ estimates, unit }, record) {
  const peak = estimates.reduce((highest, estimate) => (estimate.value > highest.value ? estimate : highest));
  const pairs = [
    [`Expected, next ${format.span(spanMs(estimates[0].length))}`, unit(estimates[0].value)],
    [`Peak, ${format.date(toMs(peak.start))} ${format.clock(toMs(peak.start))}`, unit(peak.value)],
    ["auto's live accuracy, beside naive", format.skill(record)],
    ["Outcomes in its 80% band", record?.outcomeCount > 0 ? format.percent(record.coverage) : "–"],
  ];
  return h(
    "dl",
    { className: "figures" },
    pairs.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))),
  );
}

export function weights({ models }) {
  const rows = models
    .filter((model) => model.weight >= 0.005)
    .map(({ name, weight }) => [name, track(0, 0, weight), format.percent(weight)]);
  return table([["Model"], [""], ["Weight", "number"]], rows);
}
