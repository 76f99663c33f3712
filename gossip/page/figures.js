// Numbers as the page writes them.

/** @typedef {import("./types").PerClass} PerClass */

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const SMALL = new Intl.NumberFormat("en", { maximumSignificantDigits: 2 });
const SHORT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** @param {PerClass} rates */
export const total = (rates) => rates.high + rates["best-effort"];

/** @template T @param {T[]} items @param {(item: T) => number} value */
export const sum = (items, value) => items.reduce((all, item) => all + value(item), 0);

/** @param {number} value */
export const short = (value) => SHORT.format(value);

/** @param {number} value */
export function number(value) {
  if (value < 10) return value < 0.005 ? "0" : SMALL.format(value);
  return value < 1e7 ? WHOLE.format(value) : short(value);
}

/** A sliver is never shown as nothing. @param {number} part */
export const percent = (part) => (part > 0 && part < 0.005 ? "<1%" : `${WHOLE.format(part * 100)}%`);

/** A percentage while that reads well, and then a multiple. @param {number} part */
export const ratio = (part) => (part < 2 ? percent(part) : `${SMALL.format(part)}×`);

/** @param {number} count @param {string} one @param {string} many */
export const counted = (count, one, many = `${one}s`) => `${WHOLE.format(count)} ${count === 1 ? one : many}`;

/** @param {number} ms */
export function duration(ms) {
  if (ms < 1e3) return `${Math.round(ms)} ms`;
  if (ms < 120e3) return `${number(ms / 1e3)} s`;
  return ms < 7200e3 ? `${number(ms / 60e3)} min` : `${number(ms / 3600e3)} h`;
}

/** The time of day in UTC, as logs have it. @param {number} ms since 1970 */
export const clock = (ms) => new Date(ms).toISOString().slice(11, 19);

/** A few names, and how many more. @param {string[]} names */
export function few(names) {
  return names.length > 4 ? `${names.slice(0, 3).join(", ")} and ${names.length - 3} more` : names.join(", ");
}

/** The abbreviation for so many of a budget's unit a minute. @param {import("./types").Unit} [unit] */
export const perMinute = (unit) => (unit === "tokens" ? "tpm" : "rpm");
