// Compares models on one series' past.

import { call, listSeries } from "./api.js";
import { card, fill, h, heading, latest, load, muted, picker, stack, suggesting, swatch, table, track } from "./dom.js";
import * as format from "./format.js";
import { horizonOf, horizonOptions, modelNames } from "./horizons.js";
import { keyOf, link, nameOf, remember, stateOf } from "./links.js";
import { pastChart, runBacktest, unitOf } from "./past.js";

const RIVALS = ["last", "holt-winters", "lpp", "smcp", "tar", "bayes"];

function scores({ scores, comparisons, originCount, skippedOriginCount }, unit) {
  const errors = scores.map(({ rmse }) => rmse ?? NaN);
  const verdict = (model) => {
    const test = comparisons.find(({ first, second }) => first === scores[0].model && second === model);
    if (!test) return "";
    return `${test.pValue > 0.05 ? "no clear difference" : test.meanDifference < 0 ? "worse" : "better"}, p ${test.pValue < 0.001 ? "< 0.001" : `= ${test.pValue.toFixed(3)}`}`;
  };
  const row = ({ model, rmse, mae, pinballLoss, coverage }, index) => [
    [swatch(index), model],
    track(index, 0, rmse / Math.max(...errors) || 0),
    rmse === Math.min(...errors) ? h("strong", {}, unit(rmse)) : unit(rmse),
    unit(mae),
    unit(pinballLoss),
    coverage == null ? "–" : format.percent(coverage),
    verdict(model),
  ];
  const figures = [
    ["RMSE", "number"],
    ["MAE", "number wide"],
    ["Pinball loss", "number wide"],
    ["In 80% band", "number"],
    [`Beside ${scores[0].model}`, "number wide"],
  ];
  const skipped = skippedOriginCount > 0 ? `, and ${skippedOriginCount} left out for lack of history` : "";
  return [
    table([["Model"], ["", "wide"], ...figures], scores.map(row)),
    muted(`${originCount} origins${skipped}. Lower errors are better.`),
  ];
}

export async function show(main, state, signal) {
  const title = heading("Backtest", "Each model forecasts from past origins, and is scored on what followed.");
  const offered = new Map();
  const find = async (text) => {
    const { series } = await listSeries({ filter: text.split(/ [·→]/)[0] }, signal);
    series.forEach(({ key }) => offered.set(nameOf(key), key));
    return series.map(({ key }) => key);
  };
  const key = keyOf(state) ?? (await find("")).find((key, _, all) => key.host || !all.some((other) => other.host));
  if (!key)
    return fill(main, title, card("No series yet", "", h("a", { href: link("") }, "See how to send the first.")));
  remember(state, stateOf(key));
  const summary = (await call("SeriesService/GetSeries", { key }, signal)).series;
  const horizon = horizonOf(summary, state.horizon);
  const names = await modelNames(horizon, signal);
  const chosen = () =>
    state.models?.split(",") ?? ["auto", ...RIVALS.filter((name) => names.includes(name)).slice(0, 2)];
  const results = stack();

  const run = latest(signal, (signal) =>
    load(results, signal, async () => {
      if (state.models === "") return muted("Tick the models to compare.");
      const report = await runBacktest(results, key, horizon, chosen(), Number(state.origins ?? 30), signal);
      const unit = unitOf(summary, report);
      return [scores(report, unit), h("h2", {}, "Forecasts from some of the origins"), pastChart(report, unit)];
    }),
  );
  const change = (changes) => {
    remember(state, changes);
    run();
  };
  const open = (key, horizon) => key && (location.hash = link("backtest", { ...stateOf(key), horizon }));
  const tick = () => change({ models: names.filter((_, index) => boxes[index].checked).join(",") });
  const boxes = names.map((name) => h("input", { type: "checkbox", checked: chosen().includes(name), onchange: tick }));
  const controls = h(
    "div",
    { className: "controls" },
    suggesting(
      "Series",
      nameOf(key),
      async (text) => (await find(text)).map(nameOf),
      (name) => open(offered.get(name), state.horizon),
    ),
    picker("Horizon", horizonOptions(key), horizon.name, (name) => open(key, name)),
    picker(
      "Origins",
      ["10", "30", "100"].map((count) => [count, count]),
      state.origins ?? "30",
      (origins) => change({ origins }),
    ),
  );
  const models = h(
    "fieldset",
    {},
    h("legend", {}, "Models"),
    boxes.map((box, index) => h("label", { className: "tick" }, box, names[index])),
  );
  fill(main, title, card("", "", controls, models), card("", "", results));
  run();
}
