// A budget over time: what was offered, and below it what was admitted. Each has its own scale,
// because in an attack demand would flatten all else.

import { html, legend, svg } from "./dom.js";
import { clock, number, perMinute, short, total } from "./figures.js";

/** @typedef {import("./types").Point} Point */
/** @typedef {{ first: number, last: number, epochMs: number, width: number }} Window */

const LEFT = 44;
const TOP = 8;
/** A short history is stretched over the width, down to this many epochs. */
const FEWEST_EPOCHS = 30;

/** @param {import("./types").Focus} focus @param {import("./types").Overview} overview @param {number} width */
export function charts({ budget, history, history_epochs }, { epoch, epoch_ms }, width) {
  const last = history.at(-1)?.epoch === epoch - 1 ? epoch - 1 : epoch;
  const known = last - (history[0]?.epoch ?? last);
  const first = last - Math.min(Math.max(known, FEWEST_EPOCHS), history_epochs);
  const window = { first, last, epochMs: epoch_ms, width };
  const points = history.filter((point) => point.epoch >= first);
  /** @type {[string, string][]} */
  const keys = [["high", "high"], ["best-effort", "best-effort"], ["budget", "budget"]];
  if (points.some(isPartial)) keys.push(["stakes", "stakes of the regions reporting"]);
  return html(
    "div",
    { class: "charts" },
    html("div", { class: "heading" }, html("h3", {}, `Demand (smoothed), ${perMinute(budget?.unit)}`), legend(keys)),
    plot(points, "demand", window, 84),
    html("h3", {}, `Admitted, ${perMinute(budget?.unit)}`),
    plot(points, "admitted", window, 132),
    times(window),
  );
}

/** Whether some regions' figures are missing. @param {import("./types").Load} load */
export const isPartial = (load) => load.stakes < load.rpm * 0.999;

/** @param {Window} window @param {number} epoch */
const across = ({ first, last, width }, epoch) => LEFT + ((epoch - first) / (last - first)) * (width - LEFT);

/** @param {Point[]} points @param {"demand" | "admitted"} measure @param {Window} window @param {number} height */
function plot(points, measure, window, height) {
  const peak = Math.max(1e-6, ...points.map((point) => Math.max(point.rpm * 1.15, total(point[measure]))));
  const y = (/** @type {number} */ rpm) => height - 6 - (rpm / peak) * (height - 6 - TOP);
  /** @param {Point[]} run @param {(point: Point) => number} value */
  const trace = (run, value) => run.map((point) => `${across(window, point.epoch).toFixed(1)},${y(value(point)).toFixed(1)}`);

  const shapes = runs(points).flatMap((run) => {
    const floor = trace(run, () => 0).reverse();
    const high = trace(run, (point) => point[measure].high);
    const both = trace(run, (point) => total(point[measure]));
    return [
      svg("polygon", { class: "best-effort", points: [...both, ...floor].join(" ") }),
      svg("polygon", { class: "high", points: [...high, ...floor].join(" ") }),
      svg("polyline", { class: "stakes", points: trace(run, (point) => point.stakes).join(" ") }),
      svg("polyline", { class: "budget", points: trace(run, (point) => point.rpm).join(" ") }),
    ];
  });
  const grid = ticks(points.length ? peak : 0, height / 36).flatMap((rpm) => [
    svg("line", { class: "grid", x1: LEFT, x2: window.width, y1: y(rpm), y2: y(rpm) }),
    svg("text", { x: LEFT - 6, y: y(rpm) + 4, "text-anchor": "end" }, short(rpm)),
  ]);
  const step = across(window, window.first + 1) - LEFT;
  const readings = points.map((point) => {
    const { high, "best-effort": bestEffort } = point[measure];
    const text = `${clock(point.epoch * window.epochMs)}  ${number(high)} high, ${number(bestEffort)} best-effort`;
    const x = (across(window, point.epoch) - step / 2).toFixed(1);
    return svg("rect", { class: "reading", x, width: step.toFixed(1), height }, svg("title", {}, text));
  });
  const label = `${measure} against the budget over time`;
  const layers = [grid, shapes, readings].map((layer) => svg("g", {}, ...layer));
  return svg("svg", { class: measure, width: window.width, height, role: "img", "aria-label": label }, ...layers);
}

/** Splits the points where epochs are missing, so that no line crosses a gap. @param {Point[]} points */
function runs(points) {
  /** @type {Point[][]} */
  const found = [];
  points.forEach((point, i) => {
    if (i === 0 || point.epoch - points[i - 1].epoch > 3) found.push([]);
    found.at(-1)?.push(point);
  });
  return found;
}

/** Round values from 0 up to `peak`. @param {number} peak @param {number} most steps */
function ticks(peak, most) {
  if (peak === 0) return [0];
  const power = 10 ** Math.floor(Math.log10(peak / most));
  const step = power * ([1, 2, 2.5, 5].find((factor) => factor * power * most >= peak) ?? 10);
  return Array.from({ length: Math.floor(peak / step) + 1 }, (_, i) => i * step);
}

/** @param {Window} window */
function times(window) {
  const marks = window.width < 520 ? 2 : 4;
  const labels = Array.from({ length: marks + 1 }, (_, i) => {
    const epoch = window.first + ((window.last - window.first) * i) / marks;
    const anchor = { 0: "start", [marks]: "end" }[i] ?? "middle";
    const text = clock(epoch * window.epochMs) + (i === marks ? " UTC" : "");
    return svg("text", { x: across(window, epoch), y: 11, "text-anchor": anchor }, text);
  });
  return svg("svg", { width: window.width, height: 16, "aria-hidden": "true" }, ...labels);
}
