// A view's state lives in the address after the #, so that any link can be shared.

import { h } from "./dom.js";

export function link(view, parameters = {}) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value)).toString();
  return `#/${view}${query && "?"}${query}`;
}

export function currentPlace() {
  const [, view = "", query = ""] = /^#\/([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  return { view, state: Object.fromEntries(new URLSearchParams(query)) };
}

/** Changes `state` and the address, without drawing the view anew. */
export function remember(state, changes) {
  history.replaceState(null, "", link(currentPlace().view, Object.assign(state, changes)));
}

/** @returns {any} the API's `SeriesKey`, if the state names one */
export function keyOf({ host, client, provider, cache, metric }) {
  if (host) return { host, metric };
  if (cache) return { cache, metric };
  return client ? { pair: { client, provider }, metric } : undefined;
}

export const stateOf = ({ pair, ...rest }) => ({ ...pair, ...rest });
export const subjectOf = (key) => key.host ?? key.cache ?? `${key.pair.client} → ${key.pair.provider}`;
export const nameOf = (key) => `${subjectOf(key)} · ${key.metric}`;

/** A series' name, which leads to its page with this further `state`. */
export const seriesLink = (key, state = {}) => [
  h("a", { href: link("series", { ...stateOf(key), ...state }) }, subjectOf(key)),
  " ",
  h("span", { className: "muted" }, key.metric),
];
