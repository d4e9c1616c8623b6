// Runs a backtest, and draws its forecasts beside what followed.

import { stream, toMs } from "./api.js";
import { band, chart, edge, line } from "./chart.js";
import { fill, waiting } from "./dom.js";
import * as format from "./format.js";

const SHOWN_ORIGINS = 6;

/** Shows its progress in `element`. */
export async function runBacktest(element, key, horizon, names, originCount, signal) {
  const request = {
    key,
    kind: horizon.kind,
    ...horizon.request,
    models: names.map((name) => ({ name })),
    originCount,
    includeForecasts: true,
  };
  for await (const { progress, report } of stream("AnalysisService/Backtest", request, signal)) {
    if (report) return report;
    fill(element, waiting(`Forecasting from past origins… ${format.percent(progress)}`));
  }
  throw new Error("The backtest ended without a report.");
}

/** Origins lie far apart, so each gets a stretch of the axis to itself. The band is the first model's. */
export function pastChart(report, unit) {
  const byModel = report.scores.map(({ model }) => report.forecasts.filter((past) => past.model === model));
  const count = Math.min(byModel[0].length, SHOWN_ORIGINS);
  const [rows, times, splits] = /** @type {any[][]} */ ([[], [], []]);
  for (let shown = 0; shown < count; shown++) {
    const origin = Math.round((shown * (byModel[0].length - 1)) / Math.max(count - 1, 1));
    const { estimates } = byModel[0][origin];
    splits.push(rows.length);
    estimates.forEach(({ estimate, outcome }, step) => {
      times[rows.length] = toMs(estimate.start);
      const values = byModel.map((own) => own[origin].estimates[step].estimate.value);
      rows.push([estimate.quantiles[0], estimate.quantiles[2], outcome, ...values]);
    });
    rows.push(...Array(Math.ceil(estimates.length / 12)).fill([]));
  }
  const series = [
    edge("", "hue-0"),
    edge("", "hue-0"),
    line("What followed", "text"),
    ...report.scores.map(({ model }, index) => line(model, `hue-${index % 6}`)),
  ];
  const data = [[...rows.keys()], ...series.map((_, column) => rows.map((row) => row[column] ?? null))];
  const x = {
    label: "Time",
    splits,
    value: (at) => (times[at] ? format.time(times[at]) : "–"),
    tick: (at) => `${format.date(times[at])} ${format.clock(times[at])}`,
  };
  return chart({ title: "Earlier forecasts and what followed", x, unit, series, data, bands: [band(2, "hue-0")] });
}
