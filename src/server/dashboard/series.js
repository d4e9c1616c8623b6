// One series: its forecast, and the reasons to trust it or not.

import { call, spanMs, toMs } from "./api.js";
import { anomalyInWords, riskInWords } from "./attention.js";
import { HOUR_AXIS, chart, line } from "./chart.js";
import {
  bullets,
  button,
  card,
  fill,
  h,
  heading,
  latest,
  load,
  picker,
  repeat,
  stack,
  table,
  warnings,
} from "./dom.js";
import * as format from "./format.js";
import { RECORD_NAMES, horizonOf, horizonOptions, modelNames } from "./horizons.js";
import { keyOf, link, nameOf, remember, stateOf, subjectOf } from "./links.js";
import { figures, grounds, outlook, weights } from "./outlook.js";
import { pastChart, runBacktest } from "./past.js";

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
  const ahead = format.hoursAheadOf(timeZone);
  const inChosenZone = (hour) => [
    (hour + ahead + 48) % 24,
    dailyProfile.find((own) => own.hour === hour)?.mean ?? null,
  ];
  const points = [...Array(24).keys()].map(inChosenZone).sort(([a], [b]) => a - b);
  const data = [0, 1].map((column) => points.map((point) => point[column]));
  const x = { ...HOUR_AXIS, label: `Hour (${format.zone()})` };
  return chart({ title: "Daily profile", x, unit, series: [line("Mean", "hue-2", { width: 2 })], data, height: 200 });
}

/** The risk or the anomaly from which the page was opened: what to say of it, and which times to mark. */
async function occasion(key, { limit, since }, signal) {
  const request = { metric: key.metric, filter: subjectOf(key).split(" → ")[0], pageSize: 1000 };
  const isOurs = (item) => nameOf(item.key) === nameOf(key);
  const marks = (pairs) => pairs.filter(([time]) => time).map(([time, text]) => [toMs(time), text]);
  if (since) {
    const { anomalies } = await call("FleetService/ListAnomalies", { ...request, since }, signal);
    const own = anomalies.find((item) => isOurs(item) && item.since === since);
    const sentence = own ? `It is ${anomalyInWords(own)}.` : `An anomaly began at ${format.moment(toMs(since))}.`;
    return {
      moments: marks([
        [since, "began"],
        [own?.until, "ended"],
      ]),
      sentence: own?.until ? sentence.replace("is", "was") : sentence,
    };
  }
  const risk = limit && (await call("FleetService/ListRisks", request, signal)).risks.find(isOurs);
  if (!risk) return { moments: [] };
  const [time, text] = risk.likelyTime ? [risk.likelyTime, "as likely as not"] : [risk.earliestTime, "at the earliest"];
  return {
    moments: marks([[!risk.alreadyCrossed && time, `limit, ${text}`]]),
    sentence: `Outlook: ${riskInWords(risk)}. The chance within 30 days is ${format.percent(risk.probability)}.`,
  };
}

function records(horizons, unit) {
  const columns = [
    ["Horizon"],
    ["Outcomes", "number"],
    ["RMSE", "number"],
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
      const { moments, sentence } = await occasion(key, state, signal);
      shown = await outlook(
        { summary, horizon: horizon(), model: model(), zoom, changePoints, levels, moments, onzoom: zoomTo },
        signal,
      );
      fill(mix, weights(shown.basis));
      fill(record, records(horizons, shown.unit));
      return [
        sentence && h("p", { className: "occasion" }, sentence),
        figures(
          shown,
          horizons.find((own) => own.horizon === horizon().record),
        ),
        shown.element,
        bullets(grounds(shown)),
        warnings(shown.basis.warnings),
      ];
    }),
  );
  const drawPast = latest(signal, (signal) =>
    load(past, signal, async () => {
      // Few histories hold several months to try.
      const tried = horizon().isLong ? horizonOf(summary, "week") : horizon();
      const report = await runBacktest(past, key, tried, [model()], 6, signal);
      const compare = link("backtest", { ...stateOf(key), horizon: tried.name });
      return [
        pastChart(report, format.inUnit(summary)),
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
    bullets((await description).findings.map((text) => format.withUnit(text, format.inUnit(summary)))),
  );
  load(daily, signal, async () => {
    const described = await description;
    changePoints = described.changePoints.filter(
      ({ before, after }) => Math.abs(after - before) > NOTABLE * (described.maximum - described.minimum),
    );
    if (changePoints.length > 0) drawOutlook();
    return profile(described, format.inUnit(summary));
  });
  // A chart is not replaced under the pointer, which may be reading it or dragging.
  // After a tap, a touch screen says for good that it is hovered over.
  const isUnderPointer = () => matchMedia("(hover: hover)").matches && plot.querySelector(".u-over:hover");
  repeat(3000, signal, () => live.checked && !isUnderPointer() && drawOutlook());
}
