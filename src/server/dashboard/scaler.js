// What each of KEDA's triggers was last told.

import { metrics } from "./api.js";
import { card, fill, h, heading, load, muted, repeat, stack, table } from "./dom.js";
import * as format from "./format.js";
import { link } from "./links.js";

const COLUMNS = [
  ["Object"],
  ["Looks ahead"],
  ["Present load", "number"],
  ["Forecast", "number"],
  ["Reported", "number"],
  ["State"],
];

/** Each trigger's labels and gauges, from the server's metrics. */
function triggersIn(page) {
  const triggers = new Map();
  for (const [, gauge, labels, value] of page.matchAll(/^loadcast_scaler_(\w+)\{(.*)\} (\S+)$/gm)) {
    const pairs = [...labels.matchAll(/(\w+)="((?:[^"\\]|\\.)*)"/g)].map(([, name, text]) => [
      name,
      text.replace(/\\(.)/g, "$1"),
    ]);
    triggers.set(labels, { ...Object.fromEntries(pairs), ...triggers.get(labels), [gauge]: Number(value) });
  }
  return [...triggers].sort(([a], [b]) => a.localeCompare(b)).map(([, trigger]) => trigger);
}

function row(trigger) {
  const { host, metric, answer, predictive } = trigger;
  const state =
    answer === undefined
      ? "failing"
      : !predictive
        ? "reactive"
        : trigger.shadow === "true"
          ? "in the shadow"
          : "predictive";
  return [
    h("a", { href: link("series", { host, metric }) }, `${trigger.object_namespace}/${trigger.object}`),
    `${trigger.horizon}, at q${trigger.level}`,
    ...[trigger.present, trigger.forecast, answer].map(format.inUnit({})),
    h("span", { className: predictive ? "muted" : "caution" }, state),
  ];
}

export function show(main, _state, signal) {
  const results = stack();
  const refresh = () =>
    load(results, signal, async () => {
      const triggers = triggersIn(await metrics(signal));
      return triggers.length > 0
        ? table(COLUMNS, triggers.map(row))
        : muted("No trigger has asked this server in the last 15 minutes.");
    });
  fill(
    main,
    heading("Scaler", "What each of KEDA's triggers was last told. Your Prometheus keeps the history."),
    card("", "", results),
  );
  refresh();
  repeat(5000, signal, () => results.contains(document.activeElement) || refresh());
}
