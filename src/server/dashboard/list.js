// The front page: what needs attention, and then the series, searchable, sorted and paged.

import { call, listSeries, readHistory, spanMs, toMs } from "./api.js";
import { attention } from "./attention.js";
import { sparkline, withGaps } from "./chart.js";
import { button, card, field, fill, h, heading, latest, load, muted, picker, repeat, stack, table } from "./dom.js";
import * as format from "./format.js";
import { remember, seriesLink } from "./links.js";

const PAGE_SIZE = 20;
const SPARKLINE_STEPS = 300;
const KINDS = [
  ["", "All"],
  ["SUBJECT_KIND_HOST", "Hosts"],
  ["SUBJECT_KIND_PAIR", "Providers"],
  ["SUBJECT_KIND_CACHE", "Caches"],
];
const ORDERS = [
  ["", "Name"],
  ["SERIES_ORDER_METRIC", "Metric"],
  ["SERIES_ORDER_HIGHEST_FIRST", "Highest first"],
  ["SERIES_ORDER_LOWEST_FIRST", "Lowest first"],
  ["SERIES_ORDER_STALEST_FIRST", "Stalest first"],
  ["SERIES_ORDER_FRESHEST_FIRST", "Freshest first"],
];
const COLUMNS = [
  ["Series"],
  ["Recent", "wide"],
  ["Latest", "number"],
  ["Trend"],
  ["Updated"],
  ["Live accuracy, beside naive", "number"],
];

function welcome() {
  const commands = [
    `loadcast agent --server ${location.origin}`,
    `loadcast import cpu.csv --host web-1 --metric cpu --server ${location.origin}`,
  ];
  return [
    h("h2", {}, "No series yet"),
    muted("Report this machine's load, or import a file. The first series then appears here."),
    h("pre", {}, commands.join("\n")),
    muted(`Prometheus can write to ${location.origin}/api/v1/write.`),
  ];
}

async function row(summary, signal) {
  const { key } = summary;
  const [lastMs, stepMs] = [toMs(summary.lastTime), spanMs(summary.step)];
  // One series that fails, or was deleted meanwhile, costs only its own cells.
  const [history, newest, accuracy] = await Promise.all(
    [
      readHistory(key, lastMs - SPARKLINE_STEPS * stepMs, lastMs + 1, 100, signal),
      // The reduced history keeps the peaks, and may lack the last value.
      readHistory(key, lastMs, lastMs + 1, 0, signal),
      call("AnalysisService/GetAccuracy", { key }, signal),
    ].map((reply) => reply.catch(() => undefined)),
  );
  const [ageMs, values, record] = [Date.now() - lastMs, history?.values ?? [], accuracy?.horizons[0]];
  const isStale = ageMs > Math.max(4 * stepMs, format.MINUTE);
  return [
    seriesLink(key),
    history && sparkline(withGaps(history, summary)),
    format.inUnit(summary)(newest?.values[0]),
    format.trend(values),
    lastMs > 0 &&
      h("span", { className: isStale ? "caution" : "" }, `${format.span(ageMs)} ago${isStale ? ", stale" : ""}`),
    h("span", { className: format.skill(record).endsWith("better") ? "good" : "muted" }, format.skill(record)),
  ];
}

export function show(main, state, signal) {
  const results = stack();
  let nextToken = "";
  /** The tokens of the pages that lead to the shown one, which is the last. */
  const pages = () => state.page?.split(" ").filter(Boolean) ?? [];
  const refresh = latest(signal, (signal) =>
    load(results, signal, async () => {
      const request = {
        // A row shows a pair with an arrow, and a page's title has a dot.
        search: state.search?.replace(/[→·]/g, " "),
        subjectKind: state.kind || undefined,
        order: state.order || undefined,
        pageSize: PAGE_SIZE,
        pageToken: pages().at(-1),
      };
      const { series, nextPageToken } = await listSeries(request, signal);
      [nextToken, next.disabled, previous.disabled] = [nextPageToken, !nextPageToken, !state.page];
      if (series.length === 0)
        return state.search || state.kind || state.page ? muted("No series matches.") : welcome();
      return table(COLUMNS, await Promise.all(series.map((summary) => row(summary, signal))));
    }),
  );
  const turnTo = (tokens) => {
    remember(state, { page: tokens.join(" ") });
    refresh();
  };
  const narrow = (changes) => {
    remember(state, changes);
    turnTo([]);
  };
  const previous = button("Previous", () => turnTo(pages().slice(0, -1)));
  const next = button("Next", () => nextToken !== pages().at(-1) && turnTo([...pages(), nextToken]));
  const search = h("input", {
    type: "search",
    value: state.search ?? "",
    placeholder: "Host, client, provider, cache or metric",
  });
  search.oninput = () => narrow({ search: search.value });
  const kinds = picker("Kind", KINDS, state.kind ?? "", (kind) => narrow({ kind }));
  const controls = h(
    "div",
    { className: "controls" },
    field("Search", search),
    kinds,
    picker("Order", ORDERS, state.order ?? "", (order) => narrow({ order })),
    h("div", { className: "group end" }, previous, next),
  );
  fill(
    main,
    heading("Series", "What needs attention, what is being measured, and how its forecasts have turned out."),
    attention(state, signal),
    card("All series", "", controls, results),
  );
  refresh();
  repeat(5000, signal, () => results.contains(document.activeElement) || refresh());
}
