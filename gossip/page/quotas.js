// Each quota's requests, and the clients that have spent most of it.

import { heading, html, named, note, pill, table } from "./dom.js";
import { counted, duration, number } from "./figures.js";

/** @param {import("./types").Overview} overview */
export function quotas({ quotas: { rows, total }, tabs_forgotten: forgotten }) {
  const shown = rows.length < total ? `${rows.length} of ${total}, those that refuse most` : "over the whole fleet";
  const lost = `${counted(forgotten, "client")} had to be forgotten here, because the table was full.`;
  return [heading("Quotas", shown), forgotten > 0 && note(lost), ...rows.map(quota)];
}

/** @param {import("./types").Quota} one */
function quota(one) {
  const { admitted, refused, would_refuse: wouldRefuse } = one.last_minute;
  const limit = one.rate === null ? "unlimited" : `${one.unit === "tokens" ? one.rate.replace("/", " tokens/") : one.rate} for each client`;
  const shadow = wouldRefuse > 0 ? `, and ${number(wouldRefuse)} would have been` : "";
  const requests = `In the last minute, ${number(admitted)} admitted and ${number(refused)} refused${shadow}.`;
  const clients = `${counted(one.clients, "client")}, ${number(one.clients_over)} over.`;
  const title = html("h3", {}, named(one.name), " ", html("span", { class: "muted" }, limit));
  return html("div", { class: "quota" }, title, note(`${requests} ${clients}`), one.top.length > 0 && top(one.top));
}

/** @param {import("./types").ClientSpending[]} clients */
function top(clients) {
  const rows = clients.map((one) => [
    html("span", {}, named(one.client), one.is_over && " ", one.is_over && pill("warn", "over")),
    one.rate,
    number(one.spent),
    number(one.remaining),
    duration(one.clear_in_ms),
  ]);
  const figures = ["Rate", "Spent", "Remaining", "All back in"];
  return table([["Top clients", ""], ...figures.map((title) => /** @type {[string, string]} */ ([title, "number"]))], rows);
}
