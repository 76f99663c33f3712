// What became of one budget's requests in the last minute, as the proxies have counted them.
// Red means that requests were refused, and green that every region says that none was.

import { html, named, note, pill, table } from "./dom.js";
import { few, number, percent, perMinute } from "./figures.js";

/** @typedef {import("./types").Budget} Budget */
/** @typedef {import("./types").Focus} Focus */
/** @typedef {import("./types").Overview} Overview */
/** @typedef {import("./types").Tally} Tally */

/** The regions that there are no figures from. @param {Overview} overview */
export const unheard = ({ regions }) => regions.filter(({ reach }) => reach === "silent").map(({ name }) => name);

/** @param {Tally} tally @param {Overview} overview */
export function tone({ refused, would_refuse }, overview) {
  if (refused > 0) return "bad";
  if (would_refuse > 0) return "warn";
  return unheard(overview).length ? "muted" : "good";
}

/** @param {Focus} focus @returns {Tally} */
function bothClasses({ last_minute: { high, "best-effort": other } }) {
  const sum = (/** @type {keyof Tally} */ count) => high[count] + other[count];
  return { admitted: sum("admitted"), refused: sum("refused"), would_refuse: sum("would_refuse") };
}

/** Whether the budget is blocked, or not fully enforced. @param {Focus} focus */
export function modes({ budget, enforce_percents: [least, most] }) {
  const percents = least === most ? `${least}` : `${least} to ${most} by region`;
  const mode = most === 0 ? "shadow" : `enforce_percent ${percents}`;
  return [budget?.rpm === 0 && pill("muted mode", "blocked"), least < 100 && pill("warn mode", mode)];
}

/** The answer to "is anyone being refused?" @param {Focus} focus @param {Overview} overview */
export function verdict(focus, overview) {
  const [all, silent] = [bothClasses(focus), unheard(overview)];
  const refusals = () => {
    if (focus.last_minute.high.refused > 0) return "High requests were refused in the last minute.";
    if (all.refused > 0) return `${silent.length ? "Best" : "Only best"}-effort requests were refused in the last minute.`;
    if (silent.length) return "Whether requests were refused is unknown.";
    return `Nothing was refused in the last minute${all.would_refuse > 0 ? ", but enforcing the budget would have" : ""}.`;
  };
  const blocked = focus.budget?.rpm === 0 && " This budget is blocked: its rate is 0.";
  const missing = silent.length > 0 && ` No figures from ${few(silent)}, which this endpoint does not hear.`;
  return html("p", { class: "summary verdict" }, html("strong", { class: tone(all, overview) }, refusals()), blocked, missing);
}

/** @param {Focus} focus @param {Budget} budget @param {Overview} overview */
export function tiles(focus, { rpm, unit, measured }, overview) {
  const [all, silent] = [bothClasses(focus), unheard(overview)];
  /** @param {string} kind @param {string} title @param {number} count @param {string} remark @param {string} remarkTone */
  const tile = (kind, title, count, remark, remarkTone = "muted") =>
    html(
      "div",
      { class: kind },
      html("dt", {}, title),
      html("dd", { class: "figure" }, silent.length > 0 && "≥ ", number(count), html("small", {}, ` ${unit}`)),
      html("dd", { class: remarkTone }, remark),
    );
  /** @param {"high" | "best-effort"} kind @param {string} title */
  const ofClass = (kind, title) => {
    const { admitted, refused, would_refuse } = focus.last_minute[kind];
    const offered = admitted + refused + would_refuse;
    const none = silent.length ? `unknown in ${few(silent)}` : "none";
    const remark = refused > 0 ? `${percent(refused / offered)} of ${number(offered)}` : none;
    return tile(`refused-${kind}`, title, refused, remark, tone({ admitted, refused, would_refuse: 0 }, overview));
  };
  const mean = `${number(focus.passed_rpm)} ${perMinute(unit)}`;
  const ofHigh = `${number(focus.last_minute.high.would_refuse)} of them high`;
  const counted = measured.map(({ region }) => region);
  const isPartial = counted.length + silent.length < overview.regions.length;
  return [
    html(
      "dl",
      { class: "tiles" },
      tile("passed", "Passed, last minute", all.admitted + all.would_refuse, rpm ? `${mean}, ${percent(focus.passed_rpm / rpm)} of the budget` : mean),
      ofClass("high", "High refused"),
      ofClass("best-effort", "Best-effort refused"),
      (all.would_refuse > 0 || focus.enforce_percents[0] < 100) &&
        tile("would-refuse", "Would have been refused", all.would_refuse, ofHigh, all.would_refuse > 0 ? "warn" : "muted"),
    ),
    isPartial && note(`What passed is counted in ${few(counted)} only. The others report a budget once it is busy or refuses a request.`),
  ];
}

/** @param {Focus} focus @param {Budget} budget @param {string} own this endpoint's region */
export function heavyClients(focus, { measured }, own) {
  const clients = focus.heavy_clients;
  const elsewhere = measured.filter((one) => one.has_heavy_clients && one.region !== own).map(({ region }) => region);
  const title = html("span", {}, "Heaviest clients in ", named(own));
  const rows = clients.map((one) => [named(one.client), one.class, number(one.demand)]);
  const { refused, would_refuse } = bothClasses(focus);
  const isUnranked = refused + would_refuse > 0 && !clients.length && !elsewhere.length;
  const hints = [
    elsewhere.length > 0 && `The heaviest clients in ${few(elsewhere)} are on that region's own page.`,
    isUnranked && "Heaviest clients are listed during a flood, if the config has a top-level client.",
    (elsewhere.length > 0 || clients.some(({ client }) => client.startsWith("key:"))) &&
      "A client that is shown as key:… is a hash, and “tidegate hash VALUE” tells which hash a value has.",
  ].filter(Boolean);
  return [
    rows.length > 0 && table([[title, ""], ["Class", ""], ["Demand", "number"]], rows),
    hints.length > 0 && html("p", { class: "muted clients" }, hints.join(" ")),
  ];
}
