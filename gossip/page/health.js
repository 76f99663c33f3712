// The fleet itself: problems, notices, regions, who hears whom, and this region's proxies.

import { heading, html, legend, named, note, pill, svg, table } from "./dom.js";
import { counted, duration, few, number } from "./figures.js";

/** @typedef {import("./types").Overview} Overview */
/** @typedef {import("./types").Region} Region */

/** Problems or notices beyond these are folded, so that the budget stays on the first screen. */
const UNFOLDED = 3;
const STATE_TONES = { starting: "warn", serving: "good", "stepped-down": "bad" };
const REACH_TONES = { own: "", direct: "good", forwarded: "warn", silent: "bad" };

/** @param {Overview} overview */
const isStandby = ({ notices }) => notices.rows.some(({ kind }) => kind === "standing-by");

/** @param {Overview} overview */
export function identity(overview) {
  const { region, fleet, state, epoch_ms, version, problems } = overview;
  return [
    html("strong", {}, named(region)),
    isStandby(overview) ? pill("good", "standing by") : pill(STATE_TONES[state], state.replace("-", " ")),
    problems.total ? pill("bad", counted(problems.total, "problem")) : pill("good", "no problems"),
    html("span", { class: "muted" }, "fleet ", named(fleet), ` · epochs of ${duration(epoch_ms)} · v${version}`),
  ];
}

/** @param {Overview} overview */
export function problems({ problems: { rows, total } }) {
  const items = rows.map(({ kind, message, fix }) =>
    html(
      "div",
      { class: "problem" },
      pill(kind === "cut-link" ? "warn" : "bad", kind.replaceAll("-", " ")),
      html("p", {}, html("strong", {}, `${message}.`), html("span", { class: "muted" }, ` Fix: ${fix}.`)),
    ),
  );
  return folded(items, total, "more problem");
}

/** @param {Overview} overview */
export function notices({ notices: { rows, total } }) {
  const items = rows.map(({ kind, message }) =>
    html(
      "div",
      { class: "problem mild" },
      pill(kind === "standing-by" ? "good" : "warn", kind.replaceAll("-", " ")),
      html("p", {}, `${message}.`),
    ),
  );
  return folded(items, total, "more notice");
}

/** @param {Element[]} items the first of `total` @param {number} total @param {string} noun */
function folded(items, total, noun) {
  if (total <= UNFOLDED) return items;
  const unlisted = total > items.length && note(`tidegate status lists the other ${number(total - items.length)}.`);
  const title = html("summary", {}, counted(total - UNFOLDED, noun));
  return [...items.slice(0, UNFOLDED), html("details", {}, title, ...items.slice(UNFOLDED), unlisted)];
}

/** @param {Overview} overview */
const ownConfig = ({ regions }) => regions.find(({ reach }) => reach === "own")?.config;

/** @param {string | null} config @param {string | null | undefined} ours */
const fingerprint = (config, ours) =>
  config ? html("code", { class: ours && config !== ours ? "bad" : "muted", title: config }, config.slice(0, 8)) : "–";

/** @param {Overview} overview */
export function regions(overview) {
  /** @param {number | null} value @param {(value: number) => string} show */
  const known = (value, show) => (value === null ? "–" : show(value));
  const used = new Map(overview.failovers.map(({ region, part }) => [region, `, ${Math.round(part * 100)}% used here`]));
  const rows = overview.regions.map(({ name, reach, weight, proxies, age_ms, skew_ms, config }) => [
    named(name),
    pill(REACH_TONES[reach], reach === "own" ? "this region" : reach + (used.get(name) ?? "")),
    known(weight, number),
    known(proxies, number),
    known(age_ms, (ms) => `${duration(ms)} ago`),
    known(skew_ms, (ms) => `${ms < 0 ? "−" : "+"}${duration(Math.abs(ms))}`),
    fingerprint(config, ownConfig(overview)),
  ]);
  /** @type {[string, string][]} */
  const figures = ["Weight", "Proxies", "Last record", "Clock", "Config"].map((title) => [title, "number"]);
  return [heading("Regions", "as this endpoint hears them"), table([["Region", ""], ["Reach", ""], ...figures], rows)];
}

/** @param {Overview} overview @param {number} width */
export function hearing({ regions }, width) {
  if (regions.length < 2) return [heading("Who hears whom"), note("This is the only region.")];
  // A partition leaves many regions deaf to the same few, which is one sentence.
  /** @type {Map<string, { deaf: string[], unheard: string[] }>} */
  const groups = new Map();
  for (const { name, deaf_to } of regions.filter((region) => region.deaf_to.length)) {
    const key = JSON.stringify(deaf_to);
    groups.set(key, { deaf: [...(groups.get(key)?.deaf ?? []), name], unheard: deaf_to });
  }
  const sentences = [...groups.values()].slice(0, 5).map(({ deaf, unheard }) =>
    html("p", { class: "bad" }, `${few(deaf)} cannot hear ${few(unheard)}.`),
  );
  return [
    heading("Who hears whom", legend([["heard", "hears"], ["deaf", "does not"], ["unknown", "not known"]])),
    html("div", {}, ...(groups.size ? sentences : [note("Every region hears every other.")])),
    matrix(regions, width),
  ];
}

/** A row for each listener and a column for each speaker. @param {Region[]} regions @param {number} width */
function matrix(regions, width) {
  const letters = Math.min(14, Math.max(...regions.map(({ name }) => name.length)));
  const room = 10 + letters * 6;
  const cell = Math.min(24, (width - room) / regions.length);
  const margin = cell >= 9 ? room : 0;
  const size = margin ? cell : width / regions.length;
  const side = size * regions.length;
  /** @param {string} kind @param {number} row @param {number} column @param {number} columns @param {string} text */
  const block = (kind, row, column, columns, text) => {
    const place = { x: margin + column * size, y: margin + row * size, width: columns * size, height: size };
    return svg("rect", { class: kind, ...place }, svg("title", {}, text));
  };
  const columns = new Map(regions.map(({ name }, i) => [name, i]));
  const cells = regions.flatMap(({ name, reach, deaf_to }, row) => [
    reach === "silent"
      ? block("unknown", row, 0, regions.length, `${name} is silent, so whom it hears is not known`)
      : block("heard", row, 0, regions.length, `${name} hears this region`),
    block("self", row, row, 1, name),
    ...deaf_to.map((other) => block("deaf", row, columns.get(other) ?? 0, 1, `${name} cannot hear ${other}`)),
  ]);
  const rules = regions.map((_, i) => `M${margin},${margin + i * size}h${side}M${margin + i * size},${margin}v${side}`);
  const labels = regions.flatMap(({ name }, i) => {
    const text = name.length > letters ? `${name.slice(0, 5)}…${name.slice(6 - letters)}` : name;
    const middle = margin + (i + 0.5) * size + 3.5;
    return [
      svg("text", { x: margin - 5, y: middle, "text-anchor": "end" }, text),
      svg("text", { transform: `translate(${middle},${margin - 5}) rotate(-90)` }, text),
    ];
  });
  const frame = { class: "matrix", width: margin + side, height: margin + side, role: "img" };
  return svg(
    "svg",
    { ...frame, "aria-label": "whether each row's region hears each column's" },
    svg("g", {}, ...cells),
    size >= 5 && svg("path", { class: "rules", d: rules.join("") }),
    margin > 0 && svg("g", {}, ...labels),
  );
}

/** @param {Overview} overview */
export function proxies(overview) {
  const { rows, total } = overview.proxies;
  const expected = overview.expected_proxies !== null && `, ${number(overview.expected_proxies)} expected`;
  const title = heading("Proxies", `${number(total)} in this region`, expected);
  if (!total) return [title, note(isStandby(overview) ? "Its twin has them." : "None is calling.")];
  const cells = rows.map(({ name, planned, age_ms, config }) => [
    named(name),
    !planned && pill("warn", "no plan"),
    `${duration(age_ms)} ago`,
    fingerprint(config, ownConfig(overview)),
  ]);
  return [
    title,
    table([["Name", ""], ["", ""], ["Last call", "number"], ["Config", "number"]], cells),
    total > rows.length && note(`${number(total - rows.length)} more; any in trouble come first.`),
  ];
}
