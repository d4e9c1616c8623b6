// The live ranking of hosts, and their shares of traffic.

import { ApiError, listSeries, pause, stream } from "./api.js";
import { card, failure, fill, h, heading, hue, latest, load, muted, stack, suggesting } from "./dom.js";
import * as format from "./format.js";
import { link, remember } from "./links.js";
import { hues, objectivePicker, rankingTable } from "./ranking.js";

const MAX_STRIPES = 100;

function shares(candidates) {
  const hueOf = hues(candidates);
  const stripe = ({ name, weight }) =>
    h(
      "span",
      { title: name, style: { flex: `${weight} 0 0`, background: hue(hueOf(name)) } },
      weight >= 0.08 && format.percent(weight),
    );
  const ordered = candidates.toSorted((a, b) => hueOf(a.name) - hueOf(b.name));
  return (
    candidates.length <= MAX_STRIPES &&
    h("div", { className: "strip", role: "img", "aria-label": "Shares of traffic" }, ordered.map(stripe))
  );
}

export async function show(main, state, signal) {
  const find = async (filter) => (await listSeries({ filter, subjectKind: "SUBJECT_KIND_HOST" }, signal)).series;
  const metrics = async (filter) => (await find(filter)).map(({ key }) => key.metric);
  state.metric ||= (await metrics("")).find((metric, _, all) => metric === "cpu" || !all.includes("cpu")) ?? "cpu";
  const results = stack();

  async function follow(signal) {
    const { metric, objective } = state;
    const unit = format.inUnit((await find(metric)).find(({ key }) => key.metric === metric) ?? {});
    const query = { metric, objective: objective || undefined };
    for await (const { candidates } of stream("RecommendService/WatchHosts", { query }, signal)) {
      const focused = results.contains(document.activeElement) && document.activeElement?.textContent;
      const ranking = [
        shares(candidates),
        rankingTable("Host", candidates, unit, (host) => link("series", { host, metric })),
      ];
      fill(
        results,
        candidates.length > 0 ? ranking : muted(`No host reports ${metric} yet. Run loadcast agent on each.`),
      );
      [...results.querySelectorAll("a")].find((own) => own.textContent === focused)?.focus();
    }
  }
  const watch = latest(signal, (signal) =>
    load(results, signal, async () => {
      for (;;) {
        // A stream that breaks off is opened again, and the last ranking stays meanwhile.
        await follow(signal).catch((error) => {
          if (error instanceof ApiError && error.code !== "UNAVAILABLE") throw error;
          if (error instanceof ApiError) fill(results, failure(error.message));
        });
        await pause(1000, signal);
      }
    }),
  );
  const change = (changes) => {
    remember(state, changes);
    watch();
  };
  const controls = h(
    "div",
    { className: "controls" },
    suggesting("Metric", state.metric, metrics, (metric) => change({ metric })),
    objectivePicker(state, change),
  );
  fill(
    main,
    heading("Hosts", "Ranked live by their load over the next 12 steps, with the share of traffic to send each."),
    card("", "", controls, results),
  );
  watch();
}
