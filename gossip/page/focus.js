// One budget: what is happening to it, in words and figures, and who holds it.

import { charts, isPartial } from "./chart.js";
import { heading, html, legend, named, note, svg, table } from "./dom.js";
import { counted, duration, number, percent, perMinute, ratio, sum, total } from "./figures.js";
import { heavyClients, modes, tiles, verdict } from "./outcomes.js";

/** @typedef {import("./types").Budget} Budget */
/** @typedef {import("./types").Holding} Holding */
/** @typedef {import("./types").Load} Load */
/** @typedef {import("./types").Overview} Overview */

/** @param {Overview} overview @param {import("./types").View} view */
export function focus(overview, view) {
  const shown = overview.focus;
  if (!shown) return [heading("No budget to show"), note(absence(overview))];
  const { name, budget, load } = shown;
  const choice = view.picked ? html("button", { type: "button", "data-budget": "" }, "Follow the most urgent") : "the most urgent";
  if (!budget || !load) {
    const idle = note("This budget has had no requests here lately, or is not in the config.");
    return [heading(named(name), choice), verdict(shown, overview), idle, charts(shown, overview, view)];
  }
  const terms = `${number(load.rpm)} ${perMinute(budget.unit)} · burst ${number(budget.burst)} · ${budget.policy} · `;
  const isBlocked = budget.rpm === 0;
  const division = () => [holdings(budget), loans(budget), savings(shown.savings, overview.region, budget.unit)];
  return [
    heading(named(name), ...modes(shown), !isBlocked && terms, choice),
    verdict(shown, overview),
    !isBlocked && summary(budget, load),
    ...following(budget),
    ...tiles(shown, budget, overview),
    charts(shown, overview, view),
    ...(isBlocked ? [] : division()),
    ...heavyClients(shown, budget, overview.region),
  ];
}

/** For a budget that was not listed when the page was paused. @param {string} name */
export const unpaused = (name) => [heading(named(name)), note("The paused figures do not include this budget. Resume to see it.")];

/** @param {Overview} overview */
function absence({ budgets_in_use, budgets_configured }) {
  if (budgets_in_use) return "No budget in use matches the search.";
  if (!budgets_configured) return "The endpoint learns the budgets from its proxies, and none has told it yet.";
  return `The config has ${counted(budgets_configured, "budget")}, and no requests are arriving.`;
}

/** What `load.stakes` is, in words. @param {Holding[]} regions @param {Load} load */
function whole(regions, load) {
  if (!isPartial(load)) return "the budget";
  return regions.length === 1 ? "this region's stake" : `${regions.length} regions' stakes`;
}

/** @param {Budget} budget @param {Load} load */
function summary({ regions }, load) {
  const demand = total(load.demand);
  const pressure = demand / (load.stakes || 1e-6);
  const sentences = [`Demand is ${ratio(pressure)} ${pressure < 2 ? "of " : ""}${whole(regions, load)}.`];
  const [busiest] = [...regions].sort((a, b) => total(b.demand) - total(a.demand));
  if (regions.length > 1 && total(busiest.demand) > busiest.stake) {
    sentences.push(`${percent(total(busiest.demand) / demand)} of it arrives in ${busiest.region}.`);
  }
  return html("p", { class: "summary pressure" }, sentences.join(" "));
}

/** @param {Budget} budget */
function following({ follow, unit }) {
  if (!follow) return [];
  const rate = `It follows its origin, at ${number(follow.rpm)} ${perMinute(unit)}`;
  const why = follow.reason ? `: ${follow.reason}.` : `, and may go down to ${number(follow.floor)}.`;
  return [html("p", { class: "summary follow" }, html("strong", { class: follow.reason ? "warn" : "" }, rate), why)];
}

/** @param {Budget} budget */
function holdings({ regions, loans }) {
  // Regions past their stake come first. The rest keep name order, so that rows hold still.
  const excess = (/** @type {Holding} */ holding) => Math.max(0, total(holding.demand) - holding.stake);
  const rows = [...regions].sort((a, b) => excess(b) - excess(a));
  const scale = 1.25 * Math.max(1e-6, ...regions.flatMap(({ stake, limit }) => [stake, total(limit)]));
  const stacked = (/** @type {string} */ above, /** @type {string} */ below) =>
    html("span", {}, above, html("br"), below);
  const cells = (/** @type {Holding} */ holding) => {
    const { region, stake, demand, limit } = holding;
    const net = sum(loans, ({ from, to, rpm }) => (Number(to === region) - Number(from === region)) * rpm);
    const loan = net !== 0 && `${net > 0 ? "+" : "−"}${number(Math.abs(net))}`;
    const rates = [demand.high, demand["best-effort"], limit.high, limit["best-effort"], stake];
    return [named(region), bars(holding, scale), ...rates.map(number), loan && html("span", { class: net > 0 ? "strong" : "muted" }, loan)];
  };
  return table(
    [
      ["Region", ""],
      [legend([["demand", "demand"], ["limit", "limit"], ["stake", "stake"]]), "bars"],
      [stacked("Demand", "high"), "number group"],
      ["best-effort", "number"],
      [stacked("Limit", "high"), "number group"],
      ["best-effort", "number"],
      ["Stake", "number group"],
      ["Loans", "number"],
    ],
    rows.map(cells),
  );
}

/** Demand above limit, with a mark at the stake. @param {Holding} holding @param {number} scale */
function bars({ demand, limit, stake }, scale) {
  const at = (/** @type {number} */ rpm) => `${(Math.min(rpm / scale, 1) * 94).toFixed(1)}%`;
  /** @param {import("./types").PerClass} rates @param {string} kind @param {number} y @param {number} height */
  const bar = (rates, kind, y, height) =>
    svg(
      "g",
      { class: kind },
      svg("rect", { class: "best-effort", y, height, width: at(total(rates)) }),
      svg("rect", { class: "high", y, height, width: at(rates.high) }),
    );
  return svg(
    "svg",
    { width: "100%", height: 18, "aria-hidden": "true" },
    bar(demand, "demand", 2, 5),
    bar(limit, "limit", 8, 8),
    svg("line", { class: "stake", x1: at(stake), x2: at(stake), y1: 0, y2: 18 }),
    total(demand) > scale && svg("text", { class: "beyond", x: "95%", y: 8 }, "»"),
  );
}

/** @param {Budget} budget */
function loans({ loans, unit }) {
  if (!loans.length) return note("No loans: each region has its own stake.");
  const lent = number(sum(loans, (loan) => loan.rpm));
  const items = loans.map(({ from, to, rpm }) =>
    html("li", {}, named(from), " → ", named(to), html("span", { class: "number" }, number(rpm))),
  );
  const title = html("summary", {}, `${counted(loans.length, "loan")}, ${lent} ${perMinute(unit)} in all`);
  return html("details", { open: loans.length <= 6 && "" }, title, html("ul", { class: "loans" }, ...items));
}

/** @param {import("./types").Savings | null} savings @param {string} region @param {string} unit */
function savings(savings, region, unit) {
  /** @param {string} text */
  const line = (text) => html("p", { class: "savings" }, html("strong", {}, "Savings in ", named(region), ": "), text);
  if (!savings) return line("none. Each proxy keeps its whole part of the burst.");
  const { saved, capacity, to_proxies, to_peers, from_peers, waited, mean_wait_ms, longest_wait_ms } = savings;
  const state =
    `${number(saved)} of ${number(capacity)} ${unit}${savings.flooded ? ", in a flood" : ""}. ` +
    `Advanced so far: ${number(to_proxies)} to its proxies, ${number(to_peers)} to peers and ${number(from_peers)} from peers.`;
  const waits = waited
    ? `Lately ${counted(waited, "request")} waited, ${duration(mean_wait_ms)} on average and ${duration(longest_wait_ms)} at most.`
    : "No request has waited lately.";
  return line(`${state} ${waits}`);
}
