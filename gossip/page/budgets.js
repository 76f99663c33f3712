// The list of budgets to pick from.

import { html, named, note, svg } from "./dom.js";
import { number, ratio } from "./figures.js";
import { tone } from "./outcomes.js";

/** @typedef {import("./types").Overview} Overview */

/** @param {Overview} overview */
export function budgetCount({ budgets_refusing, budgets_in_use, budgets_configured }) {
  const over = budgets_refusing > 0 && html("span", { class: "bad" }, `${number(budgets_refusing)} refusing · `);
  return [over, `${number(budgets_in_use)} of ${number(budgets_configured)} in use`];
}

/**
 * @param {Overview} overview
 * @param {string[]} held an order to keep, so that a row does not move from under the pointer or the keyboard
 */
export function budgets(overview, held) {
  const { budgets: { rows, total: matches }, budgets_in_use, focus } = overview;
  if (!rows.length) return [note(budgets_in_use ? "Nothing matches." : "None is in use.")];
  const place = (/** @type {string} */ name) => (held.includes(name) ? held.indexOf(name) : held.length);
  const items = [...rows]
    .sort((a, b) => place(a.name) - place(b.name))
    .map(({ name, pressure, is_blocked, last_minute }) => {
      const colour = tone(last_minute, overview);
      const filled = svg("rect", { class: colour, height: 6, width: `${(Math.min(pressure, 1) * 100).toFixed(0)}%` });
      const attributes = {
        type: "button",
        "data-budget": name,
        "aria-current": name === focus?.name && "true",
        title: `${number(last_minute.refused)} refused in the last minute`,
      };
      const meter = svg("svg", { class: "meter", "aria-hidden": "true" }, filled);
      const figure = html("span", { class: `number ${colour === "good" ? "" : colour}` }, is_blocked ? "blocked" : ratio(pressure));
      return html("li", {}, html("button", attributes, named(name), meter, figure));
    });
  const more = matches > rows.length && note(`The first ${rows.length} of ${number(matches)}; search for others.`);
  return [html("ul", { class: "budgets" }, ...items), more];
}
