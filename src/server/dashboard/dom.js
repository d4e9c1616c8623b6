// Builds elements. Strings only ever become text nodes or attribute values.

import { pause } from "./api.js";

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {object} properties set on the element; names with a dash are attributes
 */
export function h(tag, properties = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name === "style") Object.assign(element.style, value);
    else if (name.includes("-") || name === "list") element.setAttribute(name, value);
    else element[name] = value;
  }
  fill(element, children);
  return element;
}

/** Spells out the characters in a name that would reorder or break the text around it. */
export const defused = (text) =>
  text.replace(
    /[\p{Bidi_Control}\p{Noncharacter_Code_Point}\u2028\u2029]/gu,
    (letter) => `\\u${letter.codePointAt(0).toString(16).padStart(4, "0")}`,
  );

/** Replaces the children. `false` and `undefined` are left out. */
export function fill(element, ...children) {
  const shown = children.flat(3).filter((child) => child != null && child !== false);
  element.replaceChildren(...shown.map((child) => (typeof child === "string" ? defused(child) : child)));
}

export const muted = (...text) => h("p", { className: "muted" }, text);
/** The names that the API's errors use, and what this page calls them. */
const CONTROLS = {
  objective: "“Better is”",
  usage_window: "the hours of use",
  usage_duration: "“Duration”",
  origin_count: "“Origins”",
  prices: "“Prices”",
  requirement: "“At most” or “At least”",
  percentile: "“Judged by”",
  weekdays: "“Days”",
  growth: "“Growth”",
};

export function failure(text) {
  const own = text.replace(/(?<!")\b[a-z_]+\b(?!")/g, (word) =>
    Object.hasOwn(CONTROLS, word) ? CONTROLS[word] : word,
  );
  return h("p", { className: "error", role: "alert" }, own.replace(/; see `loadcast [^`]*`/, ""));
}
export const waiting = (text = "Loading…") => h("p", { className: "waiting", role: "status" }, text);
export const stack = (...children) => h("div", { className: "stack" }, children);
export const heading = (title, ...text) => h("div", {}, h("h1", {}, title), muted(text));
export const button = (text, onclick, properties = {}) => h("button", { type: "button", onclick, ...properties }, text);
export const field = (label, control) => h("label", {}, label, control);
export const hue = (index) => `var(--hue-${index % 6})`;
export const swatch = (index) => h("span", { className: "swatch", style: { background: hue(index) } });

export function card(title, note, ...children) {
  const head = title && h("div", {}, h("h2", {}, title), note ? muted(note) : null);
  return h("section", { className: "card" }, head || null, children);
}

/** `options` are pairs of a value and its text. */
export function select(label, options, value, onchange) {
  const choices = options.map(([own, text]) => h("option", { value: own, selected: own === value }, text));
  const control = h("select", { "aria-label": label, onchange: () => onchange(control.value) }, choices);
  return control;
}

export const picker = (label, options, value, onchange) => field(label, select(label, options, value, onchange));

/** A text field that offers what `suggest` finds for the text so far. */
export function suggesting(label, value, suggest, onchange) {
  const options = h("datalist", { id: `suggested-${label}` });
  const offer = async () => {
    const found = await suggest(input.value === value ? "" : input.value).catch(() => []);
    fill(
      options,
      [...new Set(found)].map((own) => h("option", { value: own })),
    );
  };
  const input = h("input", { value, list: options.id, onfocus: offer, oninput: offer });
  input.onchange = () => onchange(input.value);
  return [field(label, input), options];
}

/** A text field whose value counts once it is entered. */
export function entry(label, value, onchange, properties = {}) {
  const input = h("input", { value: value ?? "", onchange: () => onchange(input.value.trim()), ...properties });
  return field(label, input);
}

export const bullets = (texts) =>
  texts.length > 0 &&
  h(
    "ul",
    {},
    texts.map((text) => h("li", {}, text)),
  );

/** Each is a name and a value. */
export const figureList = (pairs) =>
  h(
    "dl",
    { className: "figures" },
    pairs.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))),
  );

/** Each column is its title and, optionally, its class. */
export function table(columns, rows) {
  // On a narrow screen each cell shows its own title.
  const cell = (tag) => (content, index) =>
    h(tag, { className: columns[index][1] ?? "", "data-title": columns[index][0] }, content);
  const head = h("thead", {}, h("tr", {}, columns.map(([title]) => title).map(cell("th"))));
  const body = h(
    "tbody",
    {},
    rows.map((row) => h("tr", {}, row.map(cell("td")))),
  );
  return h("div", { className: "scroll" }, h("table", {}, head, body));
}

/** A bar from `from` to `to`, as shares of the width. With a `point`, it is a range around that. */
export function track(index, from, to, point) {
  const mark = (className, style) => h("span", { className, style: { background: hue(index), ...style } });
  const bar = mark(point === undefined ? "" : "range", { left: `${100 * from}%`, width: `${100 * (to - from)}%` });
  const dot = point !== undefined && mark("point", { left: `${100 * point}%` });
  return h("div", { className: "track", "aria-hidden": "true" }, bar, dot);
}

export function warnings(texts) {
  return (
    texts.length > 0 &&
    h(
      "ul",
      { className: "warnings" },
      texts.map((text) => h("li", {}, text)),
    )
  );
}

/** Shows in `element` what `make` gives, or why it failed. */
export async function load(element, signal, make) {
  if (!element.firstChild) fill(element, waiting());
  try {
    const content = await make();
    if (!signal.aborted && content !== undefined) fill(element, content);
  } catch (error) {
    const text = error instanceof Error ? error.message : String(error);
    if (!signal.aborted) fill(element, failure(text));
  }
}

/** Gives a function that runs `work` with a signal of its own, and first aborts the run before. */
export function latest(signal, work) {
  let controller = new AbortController();
  return () => {
    controller.abort();
    controller = new AbortController();
    return work(AbortSignal.any([signal, controller.signal]));
  };
}

/** Runs `work` after each pause, while the page is visible and until `signal` aborts. */
export async function repeat(ms, signal, work) {
  while (
    await pause(ms, signal).then(
      () => true,
      () => false,
    )
  ) {
    if (!document.hidden) await work();
  }
}
