// Compares models on one series' past.

import { call, listSeries } from "./api.js";
import {
  bullets,
  card,
  fill,
  h,
  heading,
  latest,
  load,
  muted,
  picker,
  stack,
  suggesting,
  swatch,
  table,
  track,
} from "./dom.js";
import * as format from "./format.js";
import { horizonOf, horizonOptions, modelNames } from "./horizons.js";
import { keyOf, link, nameOf, remember, stateOf } from "./links.js";
import { pastChart, runBacktest } from "./past.js";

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
    ["MAE", "number"],
    ["Pinball loss", "number"],
    ["In 80% band", "number"],
    [`Beside ${scores[0].model}`, "number"],
  ];
  const skipped = skippedOriginCount > 0 ? `, and ${skippedOriginCount} left out for lack of history` : "";
  return [
    table([["Model"], ["", "wide"], ...figures], scores.map(row)),
    muted(`${originCount} origins${skipped}. Lower errors are better.`),
  ];
}

export async function show(main, state, signal) {
  const title = heading("Backtest", "Each model forecasts from past origins, and is scored on what followed.");
  const find = async (text) =>
    (await listSeries({ search: text.replace(/[→·]/g, " ") }, signal)).series.map(({ key }) => key);
  const key = keyOf(state) ?? (await find("")).find((key, _, all) => key.host || !all.some((other) => other.host));
  if (!key)
    return fill(main, title, card("No series yet", "", h("a", { href: link("") }, "See how to send the first.")));
  remember(state, stateOf(key));
  const summary = (await call("SeriesService/GetSeries", { key }, signal)).series;
  const horizon = horizonOf(summary, state.horizon);
  const names = await modelNames(horizon, signal);
  // Another horizon has other models.
  const kept = () => state.models?.split(",").filter((name) => names.includes(name)) ?? [];
  const chosen = () =>
    kept().length > 0 || state.models === ""
      ? kept()
      : ["auto", ...RIVALS.filter((name) => names.includes(name)).slice(0, 2)];
  const results = stack();

  let typed = nameOf(key);
  const run = latest(signal, (signal) =>
    load(results, signal, async () => {
      if (typed !== nameOf(key)) {
        fill(results);
        const found = await find(typed);
        const meant = found.length === 1 ? found[0] : found.find((own) => nameOf(own) === typed);
        if (!meant) {
          const choices = found.map((own) =>
            h("a", { href: linkTo(own), onclick: () => nameOf(own) === nameOf(key) && location.reload() }, nameOf(own)),
          );
          return [muted(found.length > 0 ? "Several series fit. Pick one." : "No series matches."), bullets(choices)];
        }
        if (nameOf(meant) !== nameOf(key)) return void (location.hash = linkTo(meant));
      }
      if (state.models === "") return muted("Tick the models to compare.");
      const report = await runBacktest(results, key, horizon, chosen(), Number(state.origins ?? 30), signal);
      const unit = format.inUnit(summary);
      return [
        h("h2", {}, nameOf(key)),
        scores(report, unit),
        h("h2", {}, "Forecasts from some of the origins"),
        pastChart(report, unit),
      ];
    }),
  );
  const change = (changes) => {
    remember(state, changes);
    run();
  };
  const linkTo = (key, horizon = state.horizon) =>
    link("backtest", { ...stateOf(key), horizon, models: state.models, origins: state.origins });
  const tick = () => change({ models: names.filter((_, index) => boxes[index].checked).join(",") });
  const boxes = names.map((name) => h("input", { type: "checkbox", checked: chosen().includes(name), onchange: tick }));
  const controls = h(
    "div",
    { className: "controls" },
    suggesting(
      "Series",
      nameOf(key),
      async (text) => (await find(text)).map(nameOf),
      (text) => {
        typed = text;
        run();
      },
    ),
    picker("Horizon", horizonOptions(key), horizon.name, (name) => (location.hash = linkTo(key, name))),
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
