// Asks the endpoint for an overview each second, and shows it.

import { budgetCount, budgets } from "./budgets.js";
import { stepped } from "./chart.js";
import { choices, choose, encoded, noteShown } from "./choices.js";
import { byId, patch } from "./dom.js";
import { clock, duration } from "./figures.js";
import { focus, unpaused } from "./focus.js";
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
/** The epoch whose figures the charts spell out, if not the latest. @type {number | undefined} */
let pointed;

/** Shows what the address asks for. A page that is paused asks the endpoint nothing. */
function follow() {
  search.value = choices().search;
  sort.value = choices().sort === "name" ? "name" : "pressure";
  if (paused) draw();
  else refresh();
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
  const query = encoded({ ...choices(), following: latest?.overview.focus?.name ?? "", pausing: paused ? "1" : "" });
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

/** The overview, with the budget that has been picked since it was paused. @param {import("./types").Overview} overview */
function shown(overview) {
  const { budget } = choices();
  if (!paused || !budget || budget === overview.focus?.name) return overview;
  return { ...overview, focus: overview.paused.find(({ name }) => name === budget) ?? null };
}

function draw() {
  if (!latest) return;
  const overview = shown(latest.overview);
  const { budget: picked } = choices();
  noteShown(overview.focus?.name ?? "");
  document.querySelector("main")?.removeAttribute("hidden");
  const pointedAt = Array.from(document.querySelectorAll("#budgets:is(:hover, :has(:focus-visible)) [data-budget]"));
  const held = pointedAt.map((row) => row.getAttribute("data-budget") ?? "");
  const view = { picked: picked !== "", width: inside("focus"), pointed };
  patch(byId("identity"), ...identity(overview));
  patch(byId("problems"), ...problems(overview), ...notices(overview));
  patch(byId("focus"), ...(picked && !overview.focus ? unpaused(picked) : focus(overview, view)));
  byId("quotas").hidden = overview.quotas.total === 0;
  patch(byId("quotas"), ...quotas(overview));
  patch(byId("regions"), ...regions(overview));
  patch(byId("budget-count"), ...budgetCount(overview));
  patch(byId("budgets"), ...budgets(overview, held));
  patch(byId("hearing"), ...hearing(overview, inside("hearing")));
  patch(byId("proxies"), ...proxies(overview));
}

/** @param {number | undefined} epoch */
function point(epoch) {
  if (epoch === pointed) return;
  pointed = epoch;
  draw();
}

/** A finger leaves its reading behind, and a mouse takes its own away. @param {PointerEvent} event */
function onPointer({ clientX, clientY }) {
  const epoch = document.elementFromPoint(clientX, clientY)?.getAttribute("data-epoch");
  point(epoch ? Number(epoch) : undefined);
}

document.addEventListener("click", ({ target }) => {
  const button = target instanceof Element && target.closest("[data-budget]");
  if (!button) return;
  choose({ budget: button.getAttribute("data-budget") ?? "" });
  follow();
  // On a narrow screen the list is below the budget that it picks.
  if (byId("focus").getBoundingClientRect().top < 0) byId("focus").scrollIntoView();
});
document.addEventListener("pointerdown", onPointer);
document.addEventListener("pointermove", onPointer);
document.addEventListener("keydown", (event) => {
  const past = latest && shown(latest.overview).focus?.history;
  const epoch = past && event.target instanceof Element && event.target.matches(".charts") && stepped(past, pointed, event.key);
  if (!epoch) return;
  event.preventDefault();
  point(epoch === past.at(-1)?.epoch ? undefined : epoch);
});
byId("pause").addEventListener("click", () => {
  paused = !paused;
  patch(byId("pause"), paused ? "Resume" : "Pause");
  // Another list would need new figures.
  search.disabled = paused;
  sort.disabled = paused;
  refresh();
});
document.addEventListener("visibilitychange", () => {
  if (!paused && !document.hidden) refresh();
});
search.addEventListener("input", () => {
  choose({ search: search.value });
  refresh();
});
sort.addEventListener("change", () => {
  choose({ sort: sort.value });
  refresh();
});
addEventListener("popstate", follow);
addEventListener("resize", draw);
follow();
