// Which provider a client should use, and who is best at each hour of the day.

import { call, listSeries } from "./api.js";
import { HOUR_AXIS, chart, line } from "./chart.js";
import { card, fill, h, heading, hue, latest, load, muted, picker, stack, suggesting } from "./dom.js";
import * as format from "./format.js";
import { link, remember } from "./links.js";
import { hues, objectivePicker, rankingTable, unitFor } from "./ranking.js";

const HOURS = [...Array(24).keys()];
const MAX_LINES = 6;
const DURATIONS = [
  ["1", "1 day"],
  ["3", "3 days"],
  ["7", "7 days"],
];

/** `byHour` holds a ranking for each hour. */
function hourly(byHour, unit) {
  const hueOf = hues(byHour[0]);
  const leaders = byHour.map(([best]) => best.name);
  const names = [...new Set([...leaders, ...byHour[0].map(({ name }) => name)])].slice(0, MAX_LINES);
  const values = (name) => byHour.map((ranking) => ranking.find((own) => own.name === name)?.estimate?.value ?? null);
  const series = names.map((name) => line(name, `hue-${hueOf(name) % 6}`, { width: 2 }));
  const starts = HOURS.filter((hour) => leaders[hour] !== leaders[hour - 1]);
  const stretch = (start, index) => {
    const end = starts[index + 1] ?? 24;
    const text = `${leaders[start]}, ${format.hourOfDay(start)} to ${format.hourOfDay(end)}`;
    return h(
      "span",
      { title: text, style: { flex: `${end - start} 0 0`, background: hue(hueOf(leaders[start])) } },
      end - start > 2 && text,
    );
  };
  return [
    h("div", { className: "strip" }, starts.map(stretch)),
    chart({ title: "Providers by hour of the day", x: HOUR_AXIS, unit, series, data: [HOURS, ...names.map(values)] }),
  ];
}

export async function show(main, state, signal) {
  const title = heading("Providers", "What one client can expect of each, over the hours in which it will use them.");
  const find = async (filter) => (await listSeries({ filter, subjectKind: "SUBJECT_KIND_PAIR" }, signal)).series;
  const ofClient = async () => (await find(state.client)).filter(({ key }) => key.pair.client === state.client);
  state.client ||= (await find(""))[0]?.key.pair.client;
  if (!state.client) {
    const command = `loadcast probe --client home --server ${location.origin} a=https://a.example/1MB b=https://b.example/1MB`;
    return fill(
      main,
      title,
      card(
        "No provider has been measured yet",
        "",
        muted("Measure some by downloading a file from each."),
        h("pre", {}, command),
      ),
    );
  }
  state.metric ||=
    (await ofClient()).map(({ key }) => key.metric).findLast((metric) => metric !== "availability") ?? "";
  const [ranking, hours] = [stack(), stack()];

  const refresh = latest(signal, (signal) => {
    const { client, metric, days, from, to, objective } = state;
    const recommend = async (start, end) => {
      const usageWindow = { start: format.hourOfDay(start), end: format.hourOfDay(end), timeZone: format.zone() };
      const request = {
        client,
        metric,
        usageDuration: `${86_400 * Number(days ?? 1)}s`,
        usageWindow,
        objective: objective || undefined,
      };
      return (await call("RecommendService/RecommendProviders", request, signal)).candidates;
    };
    const overall = Promise.all([recommend(from ?? 0, to ?? 24), ofClient()]).then(([candidates, series]) => {
      return { candidates, unit: unitFor(series.find(({ key }) => key.metric === metric)?.unit ?? "", candidates) };
    });
    load(ranking, signal, async () => {
      const { candidates, unit } = await overall;
      return rankingTable("Provider", candidates, unit, (provider) => link("series", { client, provider, metric }));
    });
    load(hours, signal, async () => {
      const { unit } = await overall;
      return hourly(await Promise.all(HOURS.map((hour) => recommend(hour, hour + 1))), unit);
    });
  });
  const change = (changes) => {
    remember(state, changes);
    refresh();
  };
  const hourOptions = (first) => HOURS.map((hour) => [`${hour + first}`, format.hourOfDay(hour + first)]);
  const controls = h(
    "div",
    { className: "controls" },
    suggesting(
      "Client",
      state.client,
      async (text) => (await find(text)).map(({ key }) => key.pair.client),
      (client) => change({ client }),
    ),
    suggesting(
      "Metric",
      state.metric,
      async () => (await ofClient()).map(({ key }) => key.metric),
      (metric) => change({ metric }),
    ),
    picker("Duration", DURATIONS, state.days ?? "1", (days) => change({ days })),
    picker("From", hourOptions(0), state.from ?? "0", (from) => change({ from })),
    picker("Until", hourOptions(1), state.to ?? "24", (to) => change({ to })),
    objectivePicker(state, change),
  );
  fill(
    main,
    title,
    card("", "", controls, ranking),
    card("Best at each hour", `Expected values over the same days. Hours are in ${format.zone()}.`, hours),
  );
  refresh();
}
