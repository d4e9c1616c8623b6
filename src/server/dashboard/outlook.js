// A series' history and forecast in one chart, with what the forecast rests on.

import { call, readHistory, spanMs, toMs } from "./api.js";
import { TIME_AXIS, band, chart, edge, line, withGaps } from "./chart.js";
import { defused, figureList, table, track } from "./dom.js";
import * as format from "./format.js";
import { forecast } from "./horizons.js";

const LEVELS = [0.1, 0.9, 0.25, 0.75];
const MAX_POINTS = 1600;

const endOf = (estimate) => toMs(estimate.start) + spanMs(estimate.length);

/** Segments of unequal length are drawn as steps, and equal ones through their middles. A disk's forecast says what
 * would be needed, and is drawn only until it is full. */
function forecastRows(estimates, fullScale = Infinity) {
  const areSteps = estimates.some((estimate) => estimate.length !== estimates[0].length);
  return estimates.flatMap((estimate) => {
    const [startMs, endMs] = [toMs(estimate.start), endOf(estimate)];
    const times = areSteps ? [startMs, endMs - 1] : [(startMs + endMs) / 2];
    return times.map((time) => [
      time,
      null,
      ...[estimate.value, ...estimate.quantiles].map((value) => Math.min(value, fullScale)),
    ]);
  });
}

/**
 * `zoom` is the range to show, or else the horizon decides. Each of `levels` is a label and a value to draw, and each of
 * `moments` a time and a text to mark, which the range then includes.
 */
export async function outlook({ summary, horizon, model, zoom, changePoints, levels, moments, onzoom }, signal) {
  const { estimates, basis } = await forecast(summary.key, horizon, model, LEVELS, signal);
  const [originMs, endMs] = [toMs(basis.origin), endOf(estimates.at(-1))];
  const pastMs = Math.max(
    horizon.historyMs ?? 8 * (endMs - originMs),
    ...moments.map(([time]) => 1.5 * (originMs - time)),
  );
  const range = zoom ?? [Math.max(originMs - pastMs, toMs(summary.firstTime)), endMs];
  const history = await readHistory(summary.key, range[0], range[1] + 1, MAX_POINTS, signal);
  const unit = format.inUnit(summary);
  const rows = [
    ...withGaps(history, summary).filter(([time]) => time < originMs + 1),
    ...forecastRows(estimates, summary.fullScale),
  ];
  const series = [
    line("Observed", "history", { width: 1 }),
    line("Forecast mean", "hue-0", { width: 2 }),
    ...["10% quantile", "90% quantile", "", ""].map((label) => edge(label, "hue-0")),
    ...levels.map(([label]) => line(label, "hue-1", { dash: [6, 4], width: 1 })),
  ];
  const data = Array.from({ length: series.length + 1 }, (_, column) => rows.map((row) => row[column] ?? null));
  levels.forEach(([, value], at) => data[data.length - levels.length + at].fill(value));
  // A level change is placed only roughly, and would contradict an episode's own start.
  const changes = moments.some(([time]) => time <= originMs)
    ? []
    : changePoints.map((change) => [toMs(change.time), "level change"]);
  const marks = [...moments, [originMs, "forecast"], ...changes];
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
  return {
    element,
    range,
    whole: [toMs(summary.firstTime), endMs],
    estimates,
    basis,
    unit,
    events,
    fullScale: summary.fullScale,
  };
}

export function figures({ estimates, unit, fullScale = Infinity }, record) {
  const highest =
    estimates.find((own) => own.value >= fullScale) ??
    estimates.reduce((most, own) => (own.value > most.value ? own : most));
  const ofRecord = [
    ["auto's live accuracy, beside naive", format.skill(record)],
    ["Outcomes in its 80% band", record?.outcomeCount > 0 ? format.percent(record.coverage) : "–"],
  ];
  return figureList([
    [`Expected, next ${format.span(spanMs(estimates[0].length))}`, unit(Math.min(estimates[0].value, fullScale))],
    [
      `Highest expected, ${format.date(toMs(highest.start))} ${format.clock(toMs(highest.start))}`,
      unit(Math.min(highest.value, fullScale)),
    ],
    ...(record ? ofRecord : []),
  ]);
}

/** The schedules and the events that the forecast rests on, in words. */
export function grounds({ basis, events, unit }) {
  const inWords = ({ name, kind, factor, spans }) => {
    const next = spans.find(({ end }) => toMs(end) >= toMs(basis.origin)) ?? spans.at(-1);
    const effect =
      { EVENT_KIND_DAY_OFF: "a day off", EVENT_KIND_IGNORED: "ignored" }[kind] ??
      (factor == null ? "as before" : `${format.number(factor)} times the usual`);
    return `Event: ${name}, ${effect}, from ${format.moment(toMs(next.start))} to ${format.moment(toMs(next.end))}.`;
  };
  return [
    ...basis.schedules.map((text) => `Schedule: it ${format.withUnit(text, unit)}.`),
    ...events.filter(({ name }) => basis.events.includes(name)).map(inWords),
  ];
}

export function weights({ models }) {
  const rows = models
    .filter((model) => model.weight >= 0.005)
    .map(({ name, weight }) => [name, track(0, 0, weight), format.percent(weight)]);
  return table([["Model"], [""], ["Weight", "number"]], rows);
}
