// The public API as JSON over HTTP.

const TOKEN = "loadcast-token";
const RETRY_MS = 2000;
/** A server that takes longer over a health check counts as lost. A call may take far longer, as a plan does. */
const CHECK_MS = 5000;
const CALL_MS = 180_000;

/** Tells the shell of `lost`, `found` and `refused`. */
export const connection = new EventTarget();

export class ApiError extends Error {
  /** @param {{code: string, message: string}} error */
  constructor({ code, message }) {
    super(message);
    this.code = code;
  }
}

/** The token lasts as long as the tab, and is never part of a link. */
export const token = {
  get: () => sessionStorage.getItem(TOKEN),
  set: (value) => sessionStorage.setItem(TOKEN, value),
  clear: () => sessionStorage.removeItem(TOKEN),
};

/** Resolves after `ms`, or rejects once `signal` has aborted. */
export async function pause(ms, signal) {
  await new Promise((resolve) => setTimeout(resolve, ms));
  signal.throwIfAborted();
}

/** Asks the server's health for as long as the page is open, so that a frozen one is noticed on every view. */
export async function watchServer() {
  for (;;) {
    const response = await fetch("readyz", { signal: AbortSignal.timeout(CHECK_MS) }).catch(() => undefined);
    connection.dispatchEvent(new Event(response?.ok ? "found" : "lost"));
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

const authorization = () => (token.get() ? [["authorization", `Bearer ${token.get()}`]] : []);

/** Waits for as long as the server is away. Every call that the page makes only reads, so it can be repeated. */
async function ask(path, options, signal) {
  const headers = Object.fromEntries([["content-type", "application/json"], ...authorization()]);
  for (;;) {
    const overdue = new AbortController();
    const timer = setTimeout(() => overdue.abort(), CALL_MS);
    const response = await fetch(path, { ...options, headers, signal: AbortSignal.any([signal, overdue.signal]) })
      .catch(() => signal.throwIfAborted())
      .finally(() => clearTimeout(timer));
    if (overdue.signal.aborted) throw new Error("The server gave no answer within three minutes.");
    if (response?.ok) return response;
    const isJson = response?.headers.get("content-type")?.includes("json");
    const isRefused = [401, 403].includes(response?.status ?? 0);
    if (response && (isJson || isRefused)) {
      const error = new ApiError(
        isJson ? (await response.json()).error : { code: "UNAUTHENTICATED", message: await response.text() },
      );
      if (isRefused) connection.dispatchEvent(new CustomEvent("refused", { detail: error }));
      throw error;
    }
    connection.dispatchEvent(new Event("lost"));
    await pause(RETRY_MS, signal);
  }
}

const post = (method, request, signal) =>
  ask(`loadcast.v1.${method}`, { method: "POST", body: JSON.stringify(request) }, signal);

/** The server's own metrics, in Prometheus' text format. */
export const metrics = async (signal) => (await ask("metrics", {}, signal)).text();

/** @param {string} method such as `SeriesService/ListSeries` */
export async function call(method, request, signal) {
  return (await post(method, request, signal)).json();
}

/** The messages of a streaming call. */
export async function* stream(method, request, signal) {
  const reader = (await post(method, request, signal)).body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let part; !(part = await reader.read()).done;) {
    const lines = (unfinished + part.value).split("\n");
    unfinished = lines.pop() ?? "";
    for (const { result, error } of lines.map((line) => JSON.parse(line))) {
      if (error) throw new ApiError(error);
      yield result;
    }
  }
}

export const toMs = (timestamp) => Date.parse(timestamp);
export const spanMs = (duration) => 1000 * parseFloat(duration);

/** At most `maxPoints` observations from `fromMs` on, with the length of time that two of them may stand for. */
export async function readHistory(key, fromMs, untilMs, maxPoints, signal) {
  const [start, end] = [fromMs, untilMs].map((ms) => new Date(Math.max(ms, 0)).toISOString());
  const history = { times: /** @type {number[]} */ ([]), values: /** @type {number[]} */ ([]), bucketMs: 0 };
  for await (const page of stream("SeriesService/ReadHistory", { key, start, end, maxPoints }, signal)) {
    history.times.push(...page.timesMs.map(Number));
    history.values.push(...page.values);
    history.bucketMs = spanMs(page.bucket ?? "0s");
  }
  return history;
}

export async function listSeries(request, signal) {
  return call("SeriesService/ListSeries", request, signal);
}
