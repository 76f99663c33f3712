// Builds elements and updates the page in place. Strings only ever become text nodes or attribute
// values, so no name can become markup.

/** @typedef {Node | string | false | null | undefined} Child */
/** @typedef {Record<string, string | number | false | undefined>} Attributes */

/** @param {Child[]} children */
const present = (children) => /** @type {(Node | string)[]} */ (children.filter(Boolean));

/** @param {string} namespace */
const builder =
  (namespace) =>
  /** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
  (tag, attributes = {}, ...children) => {
    const element = document.createElementNS(namespace, tag);
    for (const [name, value] of Object.entries(attributes)) {
      if (value !== false && value !== undefined) element.setAttribute(name, String(value));
    }
    element.append(...present(children));
    return element;
  };

export const html = builder("http://www.w3.org/1999/xhtml");
export const svg = builder("http://www.w3.org/2000/svg");

/** @param {string} id */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`the page has no #${id}`);
  return element;
}

/** Long names tend to differ at their ends, so at least so many characters of that are always shown. */
const TAIL = 12;

/** A name that may be long: cut in the middle to fit, and whole in its tooltip. @param {string} text */
export function named(text) {
  const letters = Array.from(text);
  const parts = letters.length > TAIL ? [letters.slice(0, -TAIL).join(""), letters.slice(-TAIL).join("")] : [text];
  return html("bdi", { class: "name", title: text }, ...parts.map((part) => html("span", {}, part)));
}

/** @param {string} tone @param {string} text */
export const pill = (tone, text) => html("span", { class: `pill ${tone}` }, text);

/** @param {Child} text */
export const note = (text) => html("p", { class: "muted" }, text);

/** @param {Child} title @param {Child[]} remarks */
export const heading = (title, ...remarks) =>
  html("div", { class: "heading" }, html("h2", {}, title), html("span", { class: "muted" }, ...remarks));

/** @param {[string, string][]} keys each swatch's class and meaning */
export const legend = (keys) =>
  html("span", { class: "legend" }, ...keys.map(([kind, text]) => html("span", { class: `key ${kind}` }, text)));

/** @param {[Child, string][]} columns each one's title and class @param {Child[][]} rows */
export function table(columns, rows) {
  const titles = columns.map(([title, kind]) => html("th", { class: kind, scope: "col" }, title));
  const body = rows.map((cells) => html("tr", {}, ...columns.map(([, kind], i) => html("td", { class: kind }, cells[i]))));
  const whole = html("table", {}, html("thead", {}, html("tr", {}, ...titles)), html("tbody", {}, ...body));
  return html("div", { class: "scroll" }, whole);
}

/**
 * Gives `target` these children, keeping the nodes that it has where they fit, so that focus,
 * scrolling, selected text and a click in progress all survive the next second's update.
 * @param {Element} target @param {Child[]} children
 */
export function patch(target, ...children) {
  const wanted = present(children).map((child) => (typeof child === "string" ? new Text(child) : child));
  wanted.forEach((fresh, i) => {
    const old = target.childNodes[i];
    if (!old) target.append(fresh);
    else if (old.nodeName !== fresh.nodeName) old.replaceWith(fresh);
    else if (old instanceof Element && fresh instanceof Element) adopt(old, fresh);
    else if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
  });
  while (target.childNodes.length > wanted.length) target.lastChild?.remove();
}

/** @param {Element} old @param {Element} fresh */
function adopt(old, fresh) {
  // Whether a <details> is open is the reader's choice.
  for (const name of old.getAttributeNames()) {
    if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of Array.from(fresh.attributes)) {
    if (name !== "open" && old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  patch(old, ...Array.from(fresh.childNodes));
}
