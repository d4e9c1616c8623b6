// What needs attention: what runs out first, and what is unusual now.

import { call, readHistory, toMs } from "./api.js";
import { sparkline } from "./chart.js";
import { button, card, h, latest, load, muted, picker, repeat, stack, table } from "./dom.js";
import * as format from "./format.js";
import { remember, seriesLink } from "./links.js";

const SHOWN = 8;
const MOST_SHOWN = 1000;
/** Each small chart takes a call, so a long list has them only at its top. */
const CHARTED = 40;
const PASTS = [
  ["", "Now"],
  ["1", "The last day"],
  ["7", "The last week"],
  ["30", "The last 30 days"],
];
const SHOWN_GROUPS = 3;
const REASONS = {
  tooShort: "too short",
  ended: "ended days ago",
  noLimit: "without a limit in their unit",
  waiting: "awaiting their turn",
};
const STATES = { ANOMALY_KIND_HIGH: "high", ANOMALY_KIND_LOW: "low", ANOMALY_KIND_STOPPED: "silent" };

/** The history from `fromMs` on. A series that cannot be read costs only its chart. */
async function recent(key, fromMs, signal) {
  const history = await readHistory(key, fromMs, Date.now() + format.MINUTE, 100, signal).catch(() => undefined);
  return history && sparkline(history.times.map((time, at) => [time, history.values[at]]));
}

/** Such as "full in 12 days (9 to 17)". The time is that at which the chance comes to a half. */
export function riskInWords(risk) {
  const state = ["disk", "memory"].includes(risk.key.metric) ? "full" : "at its limit";
  const [likelyMs, earliestMs, latestMs] = [risk.likelyTime, risk.earliestTime, risk.latestTime].map(
    (time) => toMs(time) - Date.now(),
  );
  if (risk.alreadyCrossed) return `${state} now`;
  if (!risk.likelyTime) return `may be ${state}, in ${format.span(earliestMs)} at the earliest`;
  const [earliest, latest] = [earliestMs, latestMs].map((ms) => format.inUnitsOf(ms, likelyMs));
  const range = risk.latestTime ? `${earliest} to ${latest}` : `${earliest} at the earliest`;
  return `${state} in ${format.span(likelyMs)} (${range})`;
}

/** The shortest horizon of a series' page that shows the crossing. */
function horizonFor(risk) {
  const leadMs = toMs(risk.likelyTime ?? risk.earliestTime) - Date.now();
  return leadMs < format.DAY ? "day" : leadMs < 7 * format.DAY ? "week" : "month";
}

async function riskRow(risk, index, signal) {
  const unit = format.inUnit(risk);
  return [
    seriesLink(risk.key, { horizon: horizonFor(risk), limit: `${risk.threshold}` }),
    index < CHARTED && (await recent(risk.key, Date.now() - 7 * format.DAY, signal)),
    [riskInWords(risk), ...risk.warnings.map((text) => h("div", { className: "caution" }, text))],
    `${unit(risk.presentValue)} of ${unit(risk.threshold)}`,
    format.percent(risk.probability),
  ];
}

/** Such as "low for 3 h, since 09:12". */
export function anomalyInWords({ kind, since, until, becameNormal }) {
  const lasted = `${STATES[kind]} for ${format.span((until ? toMs(until) : Date.now()) - toMs(since))}`;
  if (!until) return `${lasted}, since ${format.moment(toMs(since))}`;
  return `${lasted}, from ${format.moment(toMs(since))} to ${format.moment(toMs(until))}${becameNormal ? ", and normal from then on" : ""}`;
}

async function anomalyRow(anomaly, index, signal) {
  const { key, value, expectedLow, expectedHigh } = anomaly;
  const unit = format.inUnit(anomaly);
  const lastedMs = Date.now() - toMs(anomaly.since);
  const range = expectedHigh === undefined ? {} : { low: `${expectedLow}`, high: `${expectedHigh}` };
  return [
    seriesLink(key, { horizon: "short", since: anomaly.since, ...range }),
    index < CHARTED && (await recent(key, Date.now() - Math.max(4 * lastedMs, 2 * format.HOUR), signal)),
    anomalyInWords(anomaly),
    unit(value),
    expectedHigh === undefined ? "–" : `${unit(expectedLow)} to ${unit(expectedHigh)}`,
  ];
}

/** Such as "20 series low since 03:12". */
function groupLine({ kind, since, count }) {
  return h(
    "p",
    {},
    h("strong", {}, `${format.number(count)} series ${STATES[kind]} since ${format.moment(toMs(since))}`),
  );
}

function notJudged(counts) {
  const reasons = Object.entries(REASONS).filter(([field]) => counts[field] > 0);
  return `Not judged: ${reasons.map(([field, words]) => `${format.number(counts[field])} ${words}`).join(", ")}.`;
}

const LISTS = [
  {
    title: "What runs out first",
    method: "ListRisks",
    field: "risks",
    calm: "Nothing is likely to run out within 30 days.",
    columns: [
      ["Series"],
      ["Last week", "wide"],
      ["Outlook", "wraps"],
      ["Now", "number"],
      ["Chance in 30 days", "number"],
    ],
    row: riskRow,
  },
  {
    title: "What is unusual now",
    method: "ListAnomalies",
    field: "anomalies",
    calm: "Nothing is unusual.",
    columns: [["Series"], ["Recent", "wide"], ["State", "wraps"], ["Value", "number"], ["Expected", "number"]],
    row: anomalyRow,
    hasPast: true,
  },
];

function listCard({ title, method, field, calm, columns, row, hasPast = false }, state, signal) {
  const results = stack();
  const change = (changes) => {
    remember(state, changes);
    refresh();
  };
  const refresh = latest(signal, (signal) =>
    load(results, signal, async () => {
      const pageSize = Math.min(Number(state[field]) || SHOWN, MOST_SHOWN);
      const since = hasPast && state.past ? new Date(Date.now() - state.past * format.DAY).toISOString() : undefined;
      const reply = await call(`FleetService/${method}`, { pageSize, since }, signal);
      const rows = await Promise.all(reply[field].map((item, index) => row(item, index, signal)));
      const hasMore = reply.totalCount > rows.length;
      const notes = [
        rows.length === 0 && calm,
        hasMore && `These are the first ${rows.length} of ${format.number(reply.totalCount)}.`,
        reply.unjudgedCount > 0 && notJudged(reply.unjudged),
      ].filter(Boolean);
      const groups = (reply.groups ?? []).slice(0, pageSize > SHOWN ? undefined : SHOWN_GROUPS).map(groupLine);
      const more = button("Show more", () => change({ [field]: `${5 * pageSize}` }));
      return [
        ...groups,
        rows.length > 0 && table(columns, rows),
        notes.length > 0 && muted(notes.join(" ")),
        hasMore && pageSize < MOST_SHOWN && h("div", {}, more),
      ];
    }),
  );
  refresh();
  repeat(10_000, signal, () => results.contains(document.activeElement) || refresh());
  const past =
    hasPast &&
    h(
      "div",
      { className: "controls" },
      picker("Episodes of", PASTS, state.past ?? "", (past) => change({ past })),
    );
  return card(title, "", past, results);
}

export const attention = (state, signal) => LISTS.map((list) => listCard(list, state, signal));
