// What the rankings of hosts and of providers share.

import { h, picker, swatch, table, track, warnings } from "./dom.js";
import * as format from "./format.js";

const MAX_ROWS = 100;
const OBJECTIVES = [
  ["", "By the metric's rule"],
  ["OBJECTIVE_MINIMIZE", "Lower"],
  ["OBJECTIVE_MAXIMIZE", "Higher"],
];

export const objectivePicker = (state, change) =>
  picker("Better is", OBJECTIVES, state.objective ?? "", (objective) => change({ objective }));

/** Gives each name a colour that does not move with its rank. */
export function hues(candidates) {
  const places = new Map(
    candidates
      .map(({ name }) => name)
      .sort()
      .map((name, index) => [name, index]),
  );
  return (name) => places.get(name) ?? 0;
}

/** Each warning once, after the candidates that have it. */
function cautions(candidates) {
  const names = new Map();
  for (const { name, basis } of candidates) {
    for (const warning of basis?.warnings ?? []) {
      if (!names.has(warning)) names.set(warning, []);
      names.get(warning).push(name);
    }
  }
  const whom = (own) => (own.length === candidates.length ? "All" : own.join(", "));
  return [...names].map(([warning, own]) => `${whom(own)}: ${warning}`);
}

export function rankingTable(title, candidates, unit, linkTo) {
  const [hueOf, listed] = [hues(candidates), candidates.slice(0, MAX_ROWS)];
  const ends = listed.flatMap(({ estimate }) => (estimate ? [estimate.value, ...estimate.quantiles] : []));
  const [low, high] = [Math.min(...ends), Math.max(...ends)];
  const place = (value) => (high > low ? 0.03 + (0.94 * (value - low)) / (high - low) : 0.5);
  const hasRequirement = listed.some(({ probabilityMeets }) => probabilityMeets != null);
  const row = ({ name, estimate, probabilityBest, weight, evidence, reason, probabilityMeets }) => [
    [
      swatch(hueOf(name)),
      h("a", { href: linkTo(name) }, name),
      h("div", { className: "muted reason" }, format.withUnit(reason, unit)),
    ],
    unit(estimate?.value),
    estimate && track(hueOf(name), place(estimate.quantiles[0]), place(estimate.quantiles[2]), place(estimate.value)),
    estimate && `${unit(estimate.quantiles[0])} to ${unit(estimate.quantiles[2])}`,
    format.percent(probabilityBest),
    ...(hasRequirement ? [probabilityMeets == null ? "–" : format.percent(probabilityMeets)] : []),
    `${format.number(100 * weight)}%`,
    h(
      "span",
      { className: evidence === "EVIDENCE_MEASURED" ? "muted" : "caution" },
      evidence.slice("EVIDENCE_".length).toLowerCase(),
    ),
  ];
  const columns = [
    [title],
    ["Expected", "number"],
    ["", "wide"],
    ["From 10% to 90%", "muted"],
    ["Chance best", "number"],
    ...(hasRequirement ? [["Chance to meet it", "number"]] : []),
    ["Share", "number"],
    ["Evidence", "number"],
  ];
  const rest = candidates.length - listed.length;
  return [
    table(columns, listed.map(row)),
    rest > 0 && h("p", { className: "muted" }, `And ${rest} more.`),
    warnings(cautions(candidates)),
  ];
}
