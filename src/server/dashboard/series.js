// One series: its forecast, and the reasons to trust it or not.

import { call, spanMs, toMs } from "./api.js";
import { HOUR_AXIS, chart, line } from "./chart.js";
import { button, card, fill, h, heading, latest, load, picker, repeat, stack, table, warnings } from "./dom.js";
import * as format from "./format.js";
import { RECORD_NAMES, horizonOf, horizonOptions, modelNames } from "./horizons.js";
import { keyOf, link, nameOf, remember, stateOf } from "./links.js";
import { figures, outlook, weights } from "./outlook.js";
import { pastChart, runBacktest, unitOf } from "./past.js";

/** A change of level is marked from this share of the series' range. */
const NOTABLE = 0.08;
/** The values that the address can ask to have drawn. */
const LEVELS = { limit: "Limit", low: "Expected at least", high: "Expected at most" };

function facts(summary) {
  const count = Number(summary.observationCount).toLocaleString("en");
  const trained = summary.trainedAt
    ? `trained ${format.span(Date.now() - toMs(summary.trainedAt))} ago`
    : "not trained yet";
  return `${count} observations · step ${format.span(spanMs(summary.step))} · last at ${format.time(toMs(summary.lastTime))} (${format.zone()}) · ${trained}`;
}

function profile({ dailyProfile, timeZone }, unit) {
  const hours = [...Array(24).keys()];
  const data = [hours, hours.map((hour) => dailyProfile.find((own) => own.hour === hour)?.mean ?? null)];
  const x = { ...HOUR_AXIS, label: `Hour (${timeZone})` };
  return chart({ title: "Daily profile", x, unit, series: [line("Mean", "hue-2", { width: 2 })], data, height: 200 });
}

function records(horizons, unit) {
  const columns = [
    ["Horizon"],
    ["Outcomes", "number wide"],
    ["RMSE", "number wide"],
    ["Beside naive", "number"],
    ["In 80% band", "number"],
  ];
  const row = (record) => [
    RECORD_NAMES[record.horizon],
    record.outcomeCount,
    ...(record.outcomeCount > 0
      ? [unit(record.rmse), format.skill(record), format.percent(record.coverage)]
      : ["–", "–", "–"]),
  ];
  return table(columns, horizons.map(row));
}

/** Each move takes the shown range and the whole one, and gives the next range, or none for the horizon's own. */
const MOVES = {
  Earlier: ([from, to]) => [1.5 * from - 0.5 * to, (from + to) / 2],
  Later: ([from, to]) => [(from + to) / 2, 1.5 * to - 0.5 * from],
  "Zoom in": ([from, to]) => [0.75 * from + 0.25 * to, 0.25 * from + 0.75 * to],
  "Zoom out": ([from, to], [first, last]) => [
    Math.max(1.5 * from - 0.5 * to, first),
    Math.min(1.5 * to - 0.5 * from, last),
  ],
  All: (_shown, whole) => whole,
  Reset: () => [],
};

export async function show(main, state, signal) {
  const key = keyOf(state);
  const summarize = async (signal) => (await call("SeriesService/GetSeries", { key }, signal)).series;
  let summary = await summarize(signal);
  let [changePoints, shown] = /** @type {any[]} */ ([[], undefined]);
  const [head, models, plot, past, daily, mix, record, findings] = Array.from({ length: 8 }, () => stack());
  const levels = Object.entries(LEVELS).flatMap(([name, label]) => (state[name] ? [[label, Number(state[name])]] : []));
  const horizon = () => horizonOf(summary, state.horizon);
  const model = () => state.model || "auto";

  const zoomTo = (from, to) => {
    remember(state, to - from >= 1000 ? { from: Math.round(from), to: Math.round(to) } : { from: "", to: "" });
    drawOutlook();
  };
  const drawOutlook = latest(signal, (signal) =>
    load(plot, signal, async () => {
      summary = await summarize(signal);
      fill(head, heading(nameOf(key), facts(summary)));
      const zoom = Number(state.to) > Number(state.from) ? [Number(state.from), Number(state.to)] : undefined;
      const { horizons } = await call("AnalysisService/GetAccuracy", { key }, signal);
      shown = await outlook(
        { summary, horizon: horizon(), model: model(), zoom, changePoints, levels, onzoom: zoomTo },
        signal,
      );
      fill(mix, weights(shown.basis));
      fill(record, records(horizons, shown.unit));
      return [
        figures(
          shown,
          horizons.find((own) => own.horizon === horizon().record),
        ),
        shown.element,
        warnings(shown.basis.warnings),
      ];
    }),
  );
  const drawPast = latest(signal, (signal) =>
    load(past, signal, async () => {
      // Few histories hold several months to try.
      const tried = horizon().name === "month" ? horizonOf(summary, "week") : horizon();
      const report = await runBacktest(past, key, tried, [model()], 6, signal);
      const compare = link("backtest", { ...stateOf(key), horizon: tried.name });
      return [
        pastChart(report, unitOf(summary, report)),
        h("p", {}, h("a", { href: compare }, "Compare models on this series")),
      ];
    }),
  );
  const choose = (changes) => {
    remember(state, changes);
    drawOutlook();
    drawPast();
  };
  const offerModels = latest(signal, (signal) =>
    load(models, signal, async () => {
      const options = (await modelNames(horizon(), signal)).map((name) => [name, name]);
      return picker("Model", options, model(), (name) => choose({ model: name }));
    }),
  );
  const horizons = picker("Horizon", horizonOptions(key), horizon().name, (name) => {
    choose({ horizon: name, model: "", from: "", to: "" });
    offerModels();
  });
  const live = h("input", {
    type: "checkbox",
    checked: !state.paused,
    onchange: () => remember(state, { paused: live.checked ? "" : "1" }),
  });
  const moves = Object.entries(MOVES).map(([text, move]) =>
    button(text, () => {
      const [from, to] = shown ? move(shown.range, shown.whole) : [];
      zoomTo(from, to);
    }),
  );
  const controls = h(
    "div",
    { className: "controls" },
    horizons,
    models,
    h("label", { className: "tick" }, live, "Live"),
    h("div", { className: "group end" }, moves),
  );

  document.title = `${nameOf(key)} · loadcast`;
  fill(
    main,
    head,
    card("", "", controls, plot),
    card(
      "Earlier forecasts against what followed",
      "Each is made from the data before its start alone. The band should hold 80% of outcomes.",
      past,
    ),
    h(
      "div",
      { className: "columns" },
      card("Live accuracy", "How auto's forecasts have turned out, scored as outcomes arrive.", record),
      card("Models", "Their weights in the forecast above.", mix),
      card("Daily profile", "The mean at each hour of the day.", daily),
      card("Character", "", findings),
    ),
  );
  offerModels();
  drawOutlook();
  drawPast();
  const description = call("AnalysisService/Describe", { key }, signal);
  load(findings, signal, async () =>
    h(
      "ul",
      {},
      (await description).findings.map((text) => h("li", {}, text)),
    ),
  );
  load(daily, signal, async () => {
    const described = await description;
    changePoints = described.changePoints.filter(
      ({ before, after }) => Math.abs(after - before) > NOTABLE * (described.maximum - described.minimum),
    );
    if (changePoints.length > 0) drawOutlook();
    return profile(described, format.inUnit(summary.unit, [described.maximum]));
  });
  // A chart is not replaced under the pointer, which may be reading it or dragging.
  repeat(3000, signal, () => live.checked && !plot.querySelector(".u-over:hover") && drawOutlook());
}
