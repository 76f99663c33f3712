// A budget over time: what was offered, what passed and what was refused. Each has its own scale,
// because in an attack demand would flatten all else.

import { html, legend, svg } from "./dom.js";
import { clock, duration, number, percent, perMinute, ratio, short, sum, total } from "./figures.js";

/** @typedef {"demand" | "passed" | "refused" | "would_refuse"} Measure */
/** @typedef {import("./types").Point} Point */
/** @typedef {{ first: number, last: number, epochMs: number, width: number, pointed?: number }} Window */

const LEFT = 44;
const TOP = 8;
/** A short history is stretched over the width, down to this many epochs. */
const FEWEST_EPOCHS = 30;

/** @type {[Measure, string, number][]} each one's title and height */
const PLOTS = [
  ["demand", "Demand (smoothed)", 72],
  ["passed", "Passed to the origin", 120],
  ["refused", "Refused", 60],
  ["would_refuse", "Would have been refused", 60],
];

/** @param {import("./types").Focus} focus @param {import("./types").Overview} overview @param {import("./types").View} view */
export function charts({ budget, history, history_epochs }, { epoch, epoch_ms }, { width, pointed }) {
  const last = history.at(-1)?.epoch === epoch - 1 ? epoch - 1 : epoch;
  const known = last - (history[0]?.epoch ?? last);
  const first = last - Math.min(Math.max(known, FEWEST_EPOCHS), history_epochs);
  const window = { first, last, epochMs: epoch_ms, width, pointed };
  const points = history.filter((point) => point.epoch >= first);
  /** @type {[string, string][]} */
  const keys = [["high", "high"], ["best-effort", "best-effort"], ["budget", "budget"]];
  if (points.some(isPartial)) keys.push(["stakes", "stakes of the regions reporting"]);
  const plots = PLOTS.filter(([measure]) => measure === "passed" || points.some((point) => total(point[measure]) > 0));
  const drawn = plots.flatMap(([measure, title, height], i) => [
    html("div", { class: "heading" }, html("h3", {}, `${title}, ${perMinute(budget?.unit)}`), i === 0 && legend(keys)),
    plot(points, measure, window, height),
  ]);
  const point = points.find((one) => one.epoch === pointed) ?? points.at(-1);
  const said = point ? reading(point, plots, epoch_ms) : "";
  const slider = { role: "slider", "aria-valuemin": first, "aria-valuemax": last, "aria-valuenow": point?.epoch ?? last };
  return html(
    "div",
    { class: "charts", tabindex: 0, "aria-label": "the time that the charts are read at", "aria-valuetext": said, ...slider },
    ...drawn,
    times(window),
    html("p", { class: "readout muted" }, said),
    budget && budget.rpm > 0 && points.length > 0 && html("p", { class: "mean" }, mean(points, budget, epoch_ms)),
  );
}

/** The epoch that a key leads to from the `pointed` one. @param {Point[]} points @param {number | undefined} pointed @param {string} key */
export function stepped(points, pointed, key) {
  const found = points.findIndex(({ epoch }) => epoch === pointed);
  const place = found < 0 ? points.length - 1 : found;
  const next = { ArrowLeft: Math.max(0, place - 1), ArrowRight: place + 1, Home: 0, End: points.length }[key];
  return next === undefined ? undefined : (points[next] ?? points.at(-1))?.epoch;
}

/** @param {Point} point @param {typeof PLOTS} plots @param {number} epochMs */
function reading(point, plots, epochMs) {
  const figures = plots.map(([measure]) => {
    const { high, "best-effort": bestEffort } = point[measure];
    return `${measure.replace("_", " ")} ${number(high)} high and ${number(bestEffort)} best-effort`;
  });
  return `At ${clock(point.epoch * epochMs)} UTC: ${figures.join("; ")}.`;
}

/** Whether the origin stayed within its budget, and what explains the peaks. @param {Point[]} points @param {import("./types").Budget} budget @param {number} epochMs */
function mean(points, { rpm, burst, unit }, epochMs) {
  const rates = points.map(({ passed }) => total(passed));
  const [average, peak] = [sum(rates, (rate) => rate) / rates.length, Math.max(...rates)];
  const over = `Over these ${duration(points.length * epochMs)}, ${number(average)} ${perMinute(unit)} passed on average`;
  const sentences = [`${over}, which is ${percent(average / rpm)} of the budget.`];
  if (points.some(isPartial)) sentences.push("Some regions did not report for all of that time.");
  if (points.some((point) => total(point.would_refuse) > 0)) {
    sentences.push("The budget let requests through that it would have refused if it were fully enforced.");
  } else if (peak > 1.1 * rpm) {
    const most = ratio(1 + (burst * 60e3) / epochMs / rpm);
    sentences.push(`The peak is ${ratio(peak / rpm)}. A burst of ${number(burst)} ${unit} may pass at once on top of the rate, which would read as ${most}.`);
  }
  return sentences.join(" ");
}

/** Whether some regions' figures are missing. @param {import("./types").Load} load */
export const isPartial = (load) => load.stakes < load.rpm * 0.999;

/** @param {Window} window @param {number} epoch */
const across = ({ first, last, width }, epoch) => LEFT + ((epoch - first) / (last - first)) * (width - LEFT);

/** @param {Point[]} points @param {Measure} measure @param {Window} window @param {number} height */
function plot(points, measure, window, height) {
  // Refusals are not measured against the budget, which would flatten a few of them.
  const hasBudget = measure === "demand" || measure === "passed";
  const peak = Math.max(1, ...points.map((point) => Math.max(hasBudget ? point.rpm * 1.15 : 0, total(point[measure]))));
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
      hasBudget && svg("polyline", { class: "stakes", points: trace(run, (point) => point.stakes).join(" ") }),
      hasBudget && svg("polyline", { class: "budget", points: trace(run, (point) => point.rpm).join(" ") }),
    ];
  });
  const grid = ticks(points.length ? peak : 0, Math.max(2, height / 36)).flatMap((rpm) => [
    svg("line", { class: "grid", x1: LEFT, x2: window.width, y1: y(rpm), y2: y(rpm) }),
    svg("text", { x: LEFT - 6, y: y(rpm) + 4, "text-anchor": "end" }, short(rpm)),
  ]);
  const step = across(window, window.first + 1) - LEFT;
  const readings = points.map(({ epoch }) => {
    const place = { x: (across(window, epoch) - step / 2).toFixed(1), width: step.toFixed(1), height };
    return svg("rect", { class: epoch === window.pointed ? "reading pointed" : "reading", "data-epoch": epoch, ...place });
  });
  const label = `${measure.replace("_", " ")} over time`;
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
