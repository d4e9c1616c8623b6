// The public API as JSON over HTTP.

const TOKEN = "loadcast-token";
const RETRY_MS = 2000;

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

/** Waits for as long as the server is away. Every call that the page makes only reads, so it can be repeated. */
async function post(method, request, signal) {
  const headers = new Headers({ "content-type": "application/json" });
  if (token.get()) headers.set("authorization", `Bearer ${token.get()}`);
  for (;;) {
    const options = { method: "POST", headers, body: JSON.stringify(request), signal };
    const response = await fetch(`loadcast.v1.${method}`, options).catch(() => signal.throwIfAborted());
    const isOurs = response?.headers.get("content-type")?.includes("json");
    connection.dispatchEvent(new Event(isOurs ? "found" : "lost"));
    if (isOurs && response.ok) return response;
    if (isOurs) {
      const error = new ApiError((await response.json()).error);
      if ([401, 403].includes(response.status)) connection.dispatchEvent(new CustomEvent("refused", { detail: error }));
      throw error;
    }
    await pause(RETRY_MS, signal);
  }
}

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
