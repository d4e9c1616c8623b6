// Which provider a client should use, and who is best at each hour of the day.

import { call, listSeries } from "./api.js";
import { HOUR_AXIS, chart, line } from "./chart.js";
import { card, entry, fill, h, heading, hue, latest, load, muted, picker, stack, suggesting } from "./dom.js";
import * as format from "./format.js";
import { link, remember } from "./links.js";
import { hues, objectivePicker, rankingTable } from "./ranking.js";

const HOURS = [...Array(24).keys()];
const MAX_LINES = 6;
const DURATIONS = [
  ["1", "1 day"],
  ["3", "3 days"],
  ["7", "7 days"],
];
const JUDGES = [["", "The mean"], ...["50", "90", "95", "99"].map((percent) => [percent, `${percent}% of calls`])];
const WEEKDAYS = [
  ["", "All"],
  ["1,2,3,4,5", "Monday to Friday"],
  ["6,7", "Weekends"],
  ...["Mondays", "Tuesdays", "Wednesdays", "Thursdays", "Fridays", "Saturdays", "Sundays"].map((name, at) => [
    `${at + 1}`,
    name,
  ]),
];

/** Reads "a=20, b=35". */
function pricesOf(text = "") {
  const pair = (part) => {
    const [, name, price] = /^(.+)=\s*([\d.]+)$/.exec(part.trim()) ?? [];
    if (!name) throw new Error("Write prices as NAME=PRICE, with commas between them.");
    return [name.trim(), Number(price)];
  };
  return Object.fromEntries(
    text
      .split(",")
      .filter((part) => part.trim())
      .map(pair),
  );
}

/** `byHour` holds a ranking for each hour. */
function hourly(byHour, unit) {
  const hueOf = hues(byHour[0]);
  const leaders = byHour.map(([best]) => best.name);
  const names = [...new Set([...leaders, ...byHour[0].map(({ name }) => name)])].slice(0, MAX_LINES);
  const values = (name) => byHour.map((ranking) => ranking.find((own) => own.name === name)?.estimate?.value ?? null);
  const series = names.map((name) => line(name, `hue-${hueOf(name) % 6}`, { width: 2 }));
  const starts = HOURS.filter((hour) => leaders[hour] !== leaders[hour - 1]);
  const inWords = (start, index) =>
    `${leaders[start]} from ${format.hourOfDay(start)} to ${format.hourOfDay(starts[index + 1] ?? 24)}`;
  const stretch = (start, index) => {
    const end = starts[index + 1] ?? 24;
    return h("span", {
      title: inWords(start, index),
      style: { flex: `${end - start} 0 0`, background: hue(hueOf(leaders[start])) },
    });
  };
  return [
    h("div", { className: "strip" }, starts.map(stretch)),
    h("p", { className: "leaders" }, `${starts.map(inWords).join("; ")}.`),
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
  // The answer depends on the zone, so a link must carry it.
  remember(state, { zone: state.zone || format.zone() });
  const [ranking, hours] = [stack(), stack()];

  const refresh = latest(signal, (signal) => {
    const { client, metric, days, from, to, objective, weekdays, percentile, most, least } = state;
    const recommend = (start, end, wishes = {}) => {
      const usageWindow = {
        start: format.hourOfDay(start),
        end: format.hourOfDay(end),
        timeZone: state.zone,
        weekdays: weekdays ? weekdays.split(",").map(Number) : [],
      };
      const request = {
        client,
        metric,
        usageDuration: `${86_400 * Number(days ?? 1)}s`,
        usageWindow,
        objective: objective || undefined,
        percentile: percentile ? Number(percentile) : undefined,
        ...wishes,
      };
      return call("RecommendService/RecommendProviders", request, signal);
    };
    const summary = ofClient().then((series) => series.find(({ key }) => key.metric === metric) ?? {});
    load(ranking, signal, async () => {
      if (most && least) throw new Error("Give “At most” or “At least”, and not both.");
      const own = await summary;
      const inSeries = (text) => (own.fullScale ? (Number(text) * own.fullScale) / 100 : Number(text));
      const requirement = most ? { atMost: inSeries(most) } : least ? { atLeast: inSeries(least) } : undefined;
      const { candidates, dates } = await recommend(Number(from ?? 0), Number(to ?? 24), {
        requirement,
        prices: pricesOf(state.prices),
      });
      const subject = percentile ? `what ${percentile}% of calls reach` : "the mean, and not each call";
      return [
        rankingTable("Provider", candidates, format.inUnit(own), (provider) =>
          link("series", { client, provider, metric }),
        ),
        muted(`For use on ${dates.join(", ")}, in ${state.zone}. The figures are about ${subject}.`),
      ];
    });
    load(hours, signal, async () => {
      const replies = await Promise.all(HOURS.map((hour) => recommend(hour, hour + 1)));
      return hourly(
        replies.map(({ candidates }) => candidates),
        format.inUnit(await summary),
      );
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
    picker("Days", WEEKDAYS, state.weekdays ?? "", (weekdays) => {
      // Chosen days may all lie beyond a shorter use.
      location.hash = link("providers", { ...state, weekdays, days: weekdays ? "7" : state.days });
    }),
    picker("From", hourOptions(0), state.from ?? "0", (from) => change({ from })),
    picker("Until", hourOptions(1), state.to ?? "24", (to) => change({ to })),
    picker(
      "Hours in",
      [...new Set([state.zone, "UTC", ...Intl.supportedValuesOf("timeZone")])].map((name) => [name, name]),
      state.zone,
      (zone) => change({ zone }),
    ),
    picker("Judged by", JUDGES, state.percentile ?? "", (percentile) => change({ percentile })),
    objectivePicker(state, change),
    entry("At most", state.most, (most) => change({ most }), { type: "number", step: "any" }),
    entry("At least", state.least, (least) => change({ least }), { type: "number", step: "any" }),
    entry("Prices", state.prices, (prices) => change({ prices }), { placeholder: "a=20, b=35" }),
  );
  fill(
    main,
    title,
    card("", "", controls, ranking),
    card("Best at each hour", "Expected values over the same days and in the same zone, whatever the price.", hours),
  );
  refresh();
}
