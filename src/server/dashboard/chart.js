// Charts in the page's colours, drawn by uPlot.

import { spanMs, toMs } from "./api.js";
import { h } from "./dom.js";
import * as format from "./format.js";

const FONT = "12px Inter, system-ui, sans-serif";

/** The lines that were clicked away, by their chart's title and their own. They stay away when it is drawn again. */
const hiddenLines = new Set();

const scaledFont = () => FONT.replace("12", `${11 * devicePixelRatio}`);

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

/** A point between two gaps has no line, so it gets a dot. */
function lonePoints(plot, index) {
  const values = plot.data[index];
  return values.flatMap((value, at) => (value != null && values[at - 1] == null && values[at + 1] == null ? [at] : []));
}

export function line(label, tone, more = {}) {
  return { label, stroke: colour(tone), width: 1.5, points: { show: true, size: 4, filter: lonePoints }, ...more };
}

/** An edge of a band. One without a label stays out of the legend. */
export function edge(label, tone) {
  return {
    label,
    class: label ? "listed" : "unlisted",
    stroke: `${colour(tone)}55`,
    width: 0,
    points: { show: false },
  };
}

/** Fills between the series at `high` and the one before it. */
export const band = (high, tone) => ({ series: [high, high - 1], fill: `${colour(tone)}2b` });

export const TIME_AXIS = {
  isTime: true,
  label: "Time",
  value: format.time,
  tick(ms, stepMs) {
    const text = format.clock(ms, stepMs < format.MINUTE);
    return stepMs >= format.DAY || text === "00:00" ? format.date(ms) : text;
  },
};

export const HOUR_AXIS = {
  label: "Hour",
  value: format.hourOfDay,
  tick: format.hourOfDay,
  splits: [0, 3, 6, 9, 12, 15, 18, 21],
};

/** Dashed vertical lines, each a position and its text. A text that would overlap an earlier one is left out. */
function drawMarks(plot, marks) {
  const { ctx, bbox } = plot;
  const taken = [];
  ctx.save();
  ctx.strokeStyle = ctx.fillStyle = colour("muted");
  Object.assign(ctx, {
    lineWidth: 1,
    textAlign: "left",
    textBaseline: "top",
    font: scaledFont(),
  });
  ctx.setLineDash([4, 4]);
  for (const [position, text] of marks) {
    const x = plot.valToPos(position, "x", true);
    if (x < bbox.left || x > bbox.left + bbox.width) continue;
    ctx.stroke(new Path2D(`M${x} ${bbox.top + 14 * devicePixelRatio}V${bbox.top + bbox.height}`));
    const width = ctx.measureText(text).width;
    const left = Math.min(x, bbox.left + bbox.width - width);
    if (taken.some(([from, to]) => left < to + 10 && from < left + width + 10)) continue;
    ctx.fillText(text, left, bbox.top);
    taken.push([left, left + width]);
  }
  ctx.restore();
}

/** Shaded spans behind the lines, each a start, an end and a text. */
function drawShades(plot, shades) {
  const { ctx, bbox } = plot;
  let freeFrom = 0;
  ctx.save();
  Object.assign(ctx, { textAlign: "left", textBaseline: "bottom", font: scaledFont() });
  for (const [start, end, text] of shades) {
    const left = Math.max(plot.valToPos(start, "x", true), bbox.left);
    const right = Math.min(plot.valToPos(end, "x", true), bbox.left + bbox.width);
    if (right <= left) continue;
    ctx.fillStyle = `${colour("hue-1")}22`;
    ctx.fillRect(left, bbox.top, Math.max(right - left, 1), bbox.height);
    const width = ctx.measureText(text).width;
    const x = Math.min(left + 4, bbox.left + bbox.width - width);
    if (x < freeFrom) continue;
    ctx.fillStyle = colour("muted");
    ctx.fillText(text, x, bbox.top + bbox.height - 2);
    freeFrom = x + 10 + width;
  }
  ctx.restore();
}

/**
 * An element that draws `data` at its own width, for as long as it is on the page.
 * @param {{title: string, x: any, unit: (value: number) => string, series: any[], data: any, height?: number,
 *   bands?: any[], marks?: any[][], shades?: any[][],
 *   range?: [number, number], onzoom?: (from: number, to: number) => void}} spec
 */
export function chart({ title, x, unit, series, data, height = 260, bands, marks, shades, range, onzoom }) {
  const axis = {
    stroke: colour("muted"),
    font: FONT,
    grid: { stroke: colour("line"), width: 1 },
    ticks: { show: false },
  };
  const splitsThatFit = (plot) =>
    x.splits.filter((_, index) => index % Math.ceil((110 * x.splits.length) / plot.width) === 0);
  const zoom = (plot) => {
    const { left, width } = plot.select;
    if (width > 4) onzoom?.(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
  };
  const noteHidden = (plot, index) => {
    const own = plot.series[index];
    if (own) hiddenLines[own.show ? "delete" : "add"](`${title} ${own.label}`);
  };
  const options = {
    height,
    ms: /** @type {1} */ (1),
    padding: /** @type {[number, number, number, number]} */ ([10, 16, 0, 0]),
    tzDate: (ms) => uPlot.tzDate(new Date(ms), format.zone()),
    scales: { x: { time: x.isTime === true, ...(range && { range }) } },
    cursor: { y: false, drag: { x: onzoom !== undefined, setScale: false } },
    axes: [
      {
        ...axis,
        space: 80,
        size: 32,
        ...(x.splits && { splits: splitsThatFit }),
        values: (_plot, ticks, _axis, _space, step) => ticks.map((tick) => x.tick(tick, step)),
      },
      {
        ...axis,
        space: 40,
        size: (_plot, texts) => 16 + 7 * Math.max(0, ...(texts ?? []).map((text) => text.length)),
        values: (_plot, ticks) => ticks.map(unit),
      },
    ],
    series: [
      { label: x.label, value: (_plot, value) => (value == null ? "–" : x.value(value)) },
      ...series.map((own) => ({
        value: (_plot, value) => unit(value),
        show: !hiddenLines.has(`${title} ${own.label}`),
        ...own,
      })),
    ],
    bands,
    hooks: {
      drawAxes: [(plot) => drawShades(plot, shades ?? [])],
      draw: [(plot) => drawMarks(plot, marks ?? [])],
      setSelect: [zoom],
      setSeries: [noteHidden],
    },
  };
  const element = h("div", {
    className: "chart",
    role: "img",
    "aria-label": title,
    style: { minHeight: `${height + 30}px` },
  });
  let plot;
  const observer = new ResizeObserver(() => {
    const width = element.clientWidth;
    if (!element.isConnected) {
      observer.disconnect();
      plot?.destroy();
    } else if (plot?.width !== width) {
      // Resizing inside the observer's own callback would make it report a loop.
      requestAnimationFrame(() =>
        plot ? plot.setSize({ width, height }) : (plot = new uPlot({ ...options, width }, data, element)),
      );
    }
  });
  observer.observe(element);
  return element;
}

/** A history's points, with a null wherever observations are missing. */
export function withGaps({ times, values, bucketMs }, summary) {
  const usualMs = (toMs(summary.lastTime) - toMs(summary.firstTime)) / Math.max(summary.observationCount - 1, 1);
  const gapMs = 3 * Math.max(spanMs(summary.step), usualMs, bucketMs);
  return times.flatMap((time, at) => [...(time - times[at - 1] > gapMs ? [[time - 1, null]] : []), [time, values[at]]]);
}

export function sparkline(points) {
  const [width, height] = [160, 28];
  const scale = (values, size) => {
    const [low, high] = [Math.min(...values), Math.max(...values)];
    return (value) => (high > low ? 1 + ((size - 2) * (value - low)) / (high - low) : size / 2);
  };
  const x = scale(
    points.map(([time]) => time),
    width,
  );
  const y = scale(
    points.flatMap(([, value]) => value ?? []),
    height,
  );
  const step = ([time, value], at) =>
    value == null ? "" : `${points[at - 1]?.[1] == null ? "M" : "L"}${x(time)} ${height - y(value)}h0`;
  const [svg, path] = ["svg", "path"].map((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));
  Object.entries({ width, height, viewBox: `0 0 ${width} ${height}`, class: "sparkline", "aria-hidden": true }).forEach(
    ([name, value]) => svg.setAttribute(name, `${value}`),
  );
  path.setAttribute("d", points.map(step).join(""));
  svg.append(path);
  return svg;
}
