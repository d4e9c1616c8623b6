// The shell: views by address, preferences, the token, and the notice of a lost server.

import { connection, token, watchServer } from "./api.js";
import * as backtest from "./backtest.js";
import * as capacity from "./capacity.js";
import { button, card, failure, field, fill, h, load, select } from "./dom.js";
import { localZone, zone } from "./format.js";
import * as hosts from "./hosts.js";
import { currentPlace } from "./links.js";
import * as list from "./list.js";
import * as providers from "./providers.js";
import * as scaler from "./scaler.js";
import * as series from "./series.js";

const VIEWS = new Map(Object.entries({ "": list, series, hosts, providers, capacity, scaler, backtest }));
const element = (selector) => /** @type {HTMLElement} */ (document.querySelector(selector));
const [main, dark] = [element("main"), matchMedia("(prefers-color-scheme: dark)")];
let visit = new AbortController();

function render() {
  visit.abort();
  visit = new AbortController();
  const [{ view, state }, theme] = [currentPlace(), localStorage.getItem("loadcast-theme")];
  document.documentElement.dataset.theme = theme || (dark.matches ? "dark" : "light");
  document.title = view ? `${view} · loadcast` : "loadcast";
  for (const tab of document.querySelectorAll("nav a")) {
    tab.ariaCurrent = tab.getAttribute("href") === `#/${view === "series" ? "" : view}` ? "page" : null;
  }
  element("#forget").hidden = !token.get();
  fill(main);
  load(main, visit.signal, () => (VIEWS.get(view) ?? list).show(main, state, visit.signal));
}

/** `error` is why the server refused. */
function askForToken(error) {
  visit.abort();
  const input = h("input", { type: "password", required: true, autocomplete: "off", pattern: "\\s*[!-~]+\\s*" });
  const onsubmit = (event) => {
    event.preventDefault();
    token.set(input.value.trim());
    render();
  };
  const form = h(
    "form",
    { className: "controls", onsubmit },
    field("Token", input),
    h("button", { type: "submit" }, "Continue"),
  );
  const reason = (token.get() || error.code !== "UNAUTHENTICATED") && failure(error.message);
  fill(main, card("This server takes a token", "It needs the read right, and is kept only in this tab.", form, reason));
  input.focus();
}

function preference(label, name, options, value) {
  return select(label, options, value, (chosen) => {
    localStorage.setItem(name, chosen);
    render();
  });
}

function forgetToken() {
  token.clear();
  render();
}

const zones = [...new Set([localZone, "UTC"])].map((name) => [name, `Times in ${name}`]);
const themes = [
  ["", "System theme"],
  ["light", "Light"],
  ["dark", "Dark"],
];
fill(
  element("#preferences"),
  preference("Time zone", "loadcast-zone", zones, zone()),
  preference("Theme", "loadcast-theme", themes, localStorage.getItem("loadcast-theme") ?? ""),
  button("Forget token", forgetToken, { id: "forget" }),
);
connection.addEventListener("lost", () => (element("#lost").hidden = false));
connection.addEventListener("found", () => {
  if (element("#lost").hidden) return;
  element("#lost").hidden = true;
  // What failed meanwhile is asked again.
  render();
});
connection.addEventListener("refused", (event) => askForToken(/** @type {CustomEvent} */ (event).detail));
dark.addEventListener("change", render);
addEventListener("hashchange", () => {
  render();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});
render();
watchServer();
