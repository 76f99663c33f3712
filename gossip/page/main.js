// Asks the endpoint for an overview each second, and shows it. What the reader has picked is in
// the address's fragment, so that a link shows a colleague the same budget.

import { budgetCount, budgets } from "./budgets.js";
import { byId, patch } from "./dom.js";
import { clock, duration } from "./figures.js";
import { focus } from "./focus.js";
import { hearing, identity, notices, problems, proxies, regions } from "./health.js";
import { quotas } from "./quotas.js";

const INTERVAL_MS = 1000;
const TIMEOUT_MS = 4000;

const search = /** @type {HTMLInputElement} */ (byId("search"));
const sort = /** @type {HTMLSelectElement} */ (byId("sort"));

/** @type {{ overview: import("./types").Overview, at: number } | undefined} */
let latest;
/** @type {AbortController | undefined} */
let asking;
/** @type {number | undefined} */
let timer;
let paused = false;

const choices = () => new URLSearchParams(location.hash.slice(1));

/** @param {string} name @param {string} value */
function choose(name, value) {
  const chosen = choices();
  if (value) chosen.set(name, value);
  else chosen.delete(name);
  history.replaceState(null, "", `#${chosen}`);
  refresh();
}

function readChoices() {
  search.value = choices().get("search") ?? "";
  sort.value = choices().get("sort") === "name" ? "name" : "pressure";
  refresh();
}

/** Asks now, in place of any request that is waiting or under way. */
async function refresh() {
  clearTimeout(timer);
  asking?.abort();
  const request = new AbortController();
  asking = request;
  const deadline = setTimeout(() => request.abort(), TIMEOUT_MS);
  const overview = await ask(request.signal).catch(() => undefined);
  clearTimeout(deadline);
  if (asking !== request) return;
  if (!paused && !document.hidden) timer = setTimeout(refresh, INTERVAL_MS);
  if (overview) latest = { overview, at: Date.now() };
  announce(overview !== undefined);
  if (overview) draw();
}

/** @param {AbortSignal} signal @returns {Promise<import("./types").Overview | undefined>} */
async function ask(signal) {
  const query = choices();
  if (latest?.overview.focus) query.set("following", latest.overview.focus.name);
  const response = await fetch(`overview?${query}`, { signal });
  return response.ok ? response.json() : undefined;
}

/** Old figures must never pass for live ones. @param {boolean} answering */
function announce(answering) {
  const figures = latest ? ` These figures are from ${clock(latest.at)} UTC` : "";
  const age = latest ? `, ${duration(Date.now() - latest.at)} ago.` : "";
  const notice = byId("notice");
  notice.hidden = answering && !paused;
  patch(notice, answering ? `Paused.${figures}.` : `The endpoint is not answering.${figures}${age}`);
  document.body.classList.toggle("stale", !answering);
  const count = latest?.overview.problems.total;
  const prefix = answering ? count && `(${count})` : "(no answer)";
  document.title = [prefix, latest?.overview.region, "Tidegate"].filter(Boolean).join(" ");
}

/** The width inside a card's padding, or the least that a drawing needs. @param {string} id */
function inside(id) {
  const padding = Number.parseFloat(getComputedStyle(byId(id)).paddingLeft);
  return Math.max(200, byId(id).clientWidth - 2 * padding);
}

function draw() {
  if (!latest) return;
  const { overview } = latest;
  document.querySelector("main")?.removeAttribute("hidden");
  const pointedAt = Array.from(document.querySelectorAll("#budgets:is(:hover, :has(:focus-visible)) [data-budget]"));
  const held = pointedAt.map((row) => row.getAttribute("data-budget") ?? "");
  patch(byId("identity"), ...identity(overview));
  patch(byId("problems"), ...problems(overview), ...notices(overview));
  patch(byId("focus"), ...focus(overview, choices().has("budget"), inside("focus")));
  byId("quotas").hidden = overview.quotas.total === 0;
  patch(byId("quotas"), ...quotas(overview));
  patch(byId("regions"), ...regions(overview));
  patch(byId("budget-count"), ...budgetCount(overview));
  patch(byId("budgets"), ...budgets(overview, held));
  patch(byId("hearing"), ...hearing(overview, inside("hearing")));
  patch(byId("proxies"), ...proxies(overview));
}

document.addEventListener("click", ({ target }) => {
  const button = target instanceof Element && target.closest("[data-budget]");
  if (button) choose("budget", button.getAttribute("data-budget") ?? "");
});
byId("pause").addEventListener("click", () => {
  paused = !paused;
  patch(byId("pause"), paused ? "Resume" : "Pause");
  refresh();
});
document.addEventListener("visibilitychange", () => {
  if (!paused && !document.hidden) refresh();
});
search.addEventListener("input", () => choose("search", search.value));
sort.addEventListener("change", () => choose("sort", sort.value));
addEventListener("hashchange", readChoices);
addEventListener("resize", draw);
readChoices();
