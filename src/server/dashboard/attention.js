// What needs attention: what runs out first, and what is unusual now.

import { call, readHistory, toMs } from "./api.js";
import { sparkline } from "./chart.js";
import { card, h, load, muted, repeat, stack, table } from "./dom.js";
import * as format from "./format.js";
import { seriesLink } from "./links.js";

const SHOWN = 8;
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
function outlook(risk) {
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

async function riskRow(risk, signal) {
  const unit = format.inUnit(risk.unit, [risk.fullScale ?? Infinity]);
  return [
    seriesLink(risk.key, { horizon: horizonFor(risk), limit: `${risk.threshold}` }),
    await recent(risk.key, Date.now() - 7 * format.DAY, signal),
    [outlook(risk), ...risk.warnings.map((text) => h("div", { className: "caution" }, text))],
    `${unit(risk.presentValue)} of ${unit(risk.threshold)}`,
    format.percent(risk.probability),
  ];
}

async function anomalyRow(anomaly, signal) {
  const { key, value, expectedLow, expectedHigh } = anomaly;
  const unit = format.inUnit(anomaly.unit, [anomaly.fullScale ?? Infinity]);
  const lastedMs = Date.now() - toMs(anomaly.since);
  const range = expectedHigh === undefined ? {} : { low: `${expectedLow}`, high: `${expectedHigh}` };
  return [
    seriesLink(key, { horizon: "short", ...range }),
    await recent(key, Date.now() - Math.max(4 * lastedMs, 2 * format.HOUR), signal),
    `${STATES[anomaly.kind]} for ${format.span(lastedMs)}`,
    unit(value),
    expectedHigh === undefined ? "–" : `${unit(expectedLow)} to ${unit(expectedHigh)}`,
  ];
}

/** Such as "20 series low since 03:12". */
function groupLine({ kind, since, count }) {
  const isToday = Date.now() - toMs(since) < format.DAY;
  const when = new Date(toMs(since)).toLocaleString([], {
    dateStyle: isToday ? undefined : "medium",
    timeStyle: "short",
  });
  return h("p", {}, h("strong", {}, `${format.number(count)} series ${STATES[kind]} since ${when}`));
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
      ["Now", "number wide"],
      ["Chance in 30 days", "number"],
    ],
    row: riskRow,
  },
  {
    title: "What is unusual now",
    method: "ListAnomalies",
    field: "anomalies",
    calm: "Nothing is unusual.",
    columns: [["Series"], ["Recent", "wide"], ["State", "wraps"], ["Now", "number"], ["Expected", "number wide"]],
    row: anomalyRow,
  },
];

function listCard({ title, method, field, calm, columns, row }, signal) {
  const results = stack();
  const refresh = () =>
    load(results, signal, async () => {
      const reply = await call(`FleetService/${method}`, { pageSize: SHOWN }, signal);
      const rows = await Promise.all(reply[field].map((item) => row(item, signal)));
      const notes = [
        rows.length === 0 && calm,
        reply.totalCount > rows.length && `These are the first ${rows.length} of ${format.number(reply.totalCount)}.`,
        reply.unjudgedCount > 0 && notJudged(reply.unjudged),
      ].filter(Boolean);
      const groups = (reply.groups ?? []).slice(0, SHOWN_GROUPS).map(groupLine);
      return [...groups, rows.length > 0 && table(columns, rows), notes.length > 0 && muted(notes.join(" "))];
    });
  refresh();
  repeat(10_000, signal, () => results.contains(document.activeElement) || refresh());
  return card(title, "", results);
}

export const attention = (signal) => LISTS.map((list) => listCard(list, signal));
