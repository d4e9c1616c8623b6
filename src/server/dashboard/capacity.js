// How much the hosts will need at their peaks, each and all together.

import { call, listSeries, toMs } from "./api.js";
import { TIME_AXIS, chart, line } from "./chart.js";
import {
  button,
  card,
  entry,
  figureList,
  fill,
  h,
  heading,
  latest,
  load,
  muted,
  picker,
  stack,
  suggesting,
  table,
  warnings,
} from "./dom.js";
import * as format from "./format.js";
import { remember, seriesLink } from "./links.js";

const PAGE_SIZE = 100;
const HORIZONS = ["7", "30", "90"].map((days) => [days, `${days} days`]);
const LEVELS = [
  ["0.5", "1 time in 2"],
  ["0.9", "9 times in 10"],
  ["0.99", "99 times in 100"],
];
const COLUMNS = [
  ["Host"],
  ...["Now", "95% of the time", "Peak", "Limit", "Headroom", "Chance of the limit"].map((title) => [title, "number"]),
];

function row(need, unit) {
  const inUnit = format.inUnit({ unit, fullScale: need.fullScale });
  return [
    seriesLink(need.key, { horizon: "month" }),
    ...[need.presentValue, need.percentile95, need.peak, need.limit].map(inUnit),
    h("span", { className: need.headroom < 0 ? "caution" : "" }, inUnit(need.headroom)),
    need.limitProbability == null ? "–" : format.percent(need.limitProbability),
  ];
}

function whole({ total, pastPeaks, comingPeaks, unit, warnings: cautions }) {
  const inUnit = format.inUnit({ unit, fullScale: total.fullScale });
  const data = [
    [...pastPeaks, ...comingPeaks].map(({ start }) => toMs(start)),
    [...pastPeaks.map(({ value }) => value), ...comingPeaks.map(() => null)],
    [...pastPeaks.map(() => null), ...comingPeaks.map(({ value }) => value)],
  ];
  const series = [line("Each day's peak", "history"), line("Planned until that day", "hue-0", { width: 2 })];
  return [
    figureList([
      ["All together, now", inUnit(total.presentValue)],
      ["95% of the time", inUnit(total.percentile95)],
      ["At the peak", inUnit(total.peak)],
      ["Headroom", inUnit(total.headroom)],
    ]),
    chart({ title: "The total's peaks", x: TIME_AXIS, unit: inUnit, series, data }),
    warnings([...cautions, ...total.basis.warnings]),
  ];
}

export async function show(main, state, signal) {
  const metrics = async (search) =>
    (await listSeries({ search, subjectKind: "SUBJECT_KIND_HOST" }, signal)).series.map(({ key }) => key.metric);
  state.metric ||= (await metrics("")).find((metric, _, all) => metric === "cpu" || !all.includes("cpu")) ?? "cpu";
  const [total, each] = [stack(), stack()];

  const refresh = latest(signal, (signal) => {
    const request = {
      metric: state.metric,
      host: state.hosts,
      horizon: `${86_400 * Number(state.days ?? 30)}s`,
      quantile: Number(state.level ?? 0.9),
      growth: Number(state.growth || 0) / 100,
      pageSize: PAGE_SIZE,
    };
    const needs = [];
    const list = (plan) => {
      needs.push(...plan.needs);
      // The least headroom comes first, and where there is no limit the highest peak.
      needs.sort((a, b) => (a.headroom ?? -a.peak) - (b.headroom ?? -b.peak));
      const next = async () =>
        list(await call("FleetService/PlanCapacity", { ...request, pageToken: plan.nextPageToken }, signal));
      const more = button("Show more", () => {
        more.disabled = true;
        load(each, signal, next);
      });
      return [
        table(
          COLUMNS,
          needs.map((need) => row(need, plan.unit)),
        ),
        plan.nextPageToken !== "" && [
          muted(`These are the first ${needs.length} of ${plan.totalCount} by name.`),
          h("div", {}, more),
        ],
      ];
    };
    fill(total);
    fill(each);
    load(total, signal, async () => {
      const plan = await call("FleetService/PlanCapacity", request, signal);
      fill(each, list(plan));
      return plan.total ? whole(plan) : warnings(plan.warnings);
    });
  });
  const change = (changes) => {
    remember(state, changes);
    refresh();
  };
  const controls = h(
    "div",
    { className: "controls" },
    suggesting("Metric", state.metric, metrics, (metric) => change({ metric })),
    entry("Hosts", state.hosts, (hosts) => change({ hosts }), { placeholder: "All, or such as web-*" }),
    picker("Horizon", HORIZONS, state.days ?? "30", (days) => change({ days })),
    picker("Enough", LEVELS, state.level ?? "0.9", (level) => change({ level })),
    entry("Growth, in %", state.growth, (growth) => change({ growth }), { type: "number", placeholder: "0" }),
  );
  fill(
    main,
    heading("Capacity", "What the hosts will need at their peaks. The total is forecast from their summed history."),
    card("", "", controls, total),
    card("Each host", "", each),
  );
  refresh();
}
