// What the reader has picked. It is in the address's fragment, so that a link shows a colleague the
// same budget and Back returns to the one before.
//
// While the page follows the most urgent budget, the address still names the one on show. Only this
// tab's history knows that nobody picked it.

/** @typedef {{ search: string, sort: string, budget: string }} Choices */

/** @returns {Choices} with no budget while the page is following */
export function choices() {
  const named = new URLSearchParams(location.hash.slice(1));
  const budget = history.state?.following ? "" : (named.get("budget") ?? "");
  return { search: named.get("search") ?? "", sort: named.get("sort") ?? "", budget };
}

/** Those that are not blank. @param {Record<string, string>} values */
export const encoded = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => value));

/** A change of budget is a step that Back undoes, and typing is not. @param {Partial<Choices>} change */
export function choose(change) {
  const [before, chosen] = [choices(), { ...choices(), ...change }];
  const write = chosen.budget === before.budget ? "replaceState" : "pushState";
  history[write]({ following: !chosen.budget }, "", `#${encoded(chosen)}`);
}

/** Puts the budget that is on show in the address. @param {string} budget */
export function noteShown(budget) {
  const chosen = choices();
  const fragment = `#${encoded({ ...chosen, budget })}`;
  if (!chosen.budget && fragment !== (location.hash || "#")) history.replaceState({ following: true }, "", fragment);
}
