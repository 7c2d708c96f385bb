// Small parts that several views share.

import { get, withQuery } from "./api.js";
import { h, replace } from "./dom.js";
import { capitalised, number, percent, words } from "./format.js";

const PAGE_SIZE = 25;
const LOUD = new Set(["danger", "warning"]);

export const ENDED = new Set(["completed", "failed", "cancelled", "skipped"]);

export const statusBadge = (status) => h(`span.badge.${status}`, capitalised(words(status)));

export const loading = () => h("p.quiet.loading", { role: "status" }, "Loading…");

export const empty = (title, ...more) => h("div.empty", h("strong", title), more);

export function notice(tone, title, ...more) {
  return h(`div.notice.${tone}`, { role: LOUD.has(tone) && "alert" }, h("strong", title), more);
}

export const failure = (title, error) => notice("danger", title, h("p.lines", error.message));

export function heading(title, { parent, badge, actions } = {}) {
  document.title = `${title} · Fanfold`;
  return h(
    "div.heading",
    h(
      "div",
      parent && h("a.parent", { href: parent.href }, `← ${parent.name}`),
      h("div.title", h("h1", title), badge),
    ),
    h("div.actions", actions),
  );
}

export const section = (title, ...contents) => h("section", h("h2", title), contents);

export const field = (label, control, hint) =>
  h("label.field", h("span", label), control, hint && h("small", hint));

/** Takes [name, value] pairs, and leaves out those without a value. */
export function facts(...pairs) {
  const given = pairs.filter(
    ([, value]) => value !== null && value !== undefined && value !== false,
  );
  return h(
    "dl.facts",
    given.map(([name, value]) => h("div", h("dt", name), h("dd", value))),
  );
}

export function table(headings, body) {
  return h("div.card.scroller", h("table", h("thead", h("tr", headings.map(headingCell))), body));
}

function headingCell(description) {
  const [name, ...classes] = description.split(".");
  return h(["th", ...classes].join("."), { scope: "col" }, name);
}

export function progressOf(steps) {
  const sum = (name) => steps.reduce((total, step) => total + step[name], 0);
  const ended = sum("completed") + sum("failed") + sum("skipped") + sum("cancelled");
  return {
    completed: sum("completed"),
    failed: sum("failed"),
    total: Math.max(sum("planned"), ended),
  };
}

export function progressBar({ completed, failed, total }) {
  const part = (kind, jobs) => {
    const element = h(`span.${kind}`);
    element.style.width = jobs ? `max(2px, ${(100 * jobs) / total}%)` : "0";
    return element;
  };
  const label = `${number(completed)} of ${number(total)} completed, ${number(failed)} failed`;
  return h(
    "div.bar",
    { role: "img", "aria-label": label },
    part("done", completed),
    part("lost", failed),
  );
}

/** Says so wherever a model did not get its sources as they are. */
export function contextBadge(tier, coverage = 1) {
  if (tier === 4) return h("span.badge.failed", "Too long to fit");
  if (coverage < 1) return h("span.badge.paused", `Read ${percent(coverage)}`);
  return tier > 1 && h("span.badge.paused", tier === 2 ? "Merged to fit" : "Reduced to fit");
}

/** Runs `action` once at a time. Its failure is shown in `problem`. */
export function guarded(problem, action) {
  let isBusy = false;
  return async (event) => {
    event.preventDefault();
    if (isBusy) return;
    const control = event.currentTarget;
    isBusy = true;
    control.setAttribute("aria-busy", "true");
    replace(problem);
    try {
      await action();
    } catch (error) {
      if (error.name !== "AbortError") replace(problem, failure("That did not work", error));
    } finally {
      isBusy = false;
      control.removeAttribute("aria-busy");
    }
  };
}

export const button = (label, onclick, kind = "") =>
  h(`button${kind && `.${kind}`}`, { type: "button", onclick }, label);

export function modelChoice(models) {
  const boxes = models.map((name, place) =>
    h("input", { type: "checkbox", value: name, checked: place === 0 }),
  );
  const element = h(
    "fieldset.choices",
    h("legend", "Models"),
    boxes.map((box) => h("label", box, box.value)),
  );
  element.chosen = () => {
    const names = boxes.filter((box) => box.checked).map((box) => box.value);
    if (!names.length) throw new Error("Choose at least one model.");
    return names;
  };
  return element;
}

/** One page of a list at a time. `draw` gets its items; `refresh()` reads the page again. */
export function paged(path, draw, { left, fail }) {
  const cursors = [null];
  const controls = h("div.pager");
  let drawn;
  const turn = (change) => () => {
    change();
    controls.refresh().catch(fail);
  };
  controls.refresh = async () => {
    const cursor = cursors.at(-1);
    const page = await get(withQuery(path, { limit: PAGE_SIZE, cursor }), left);
    if (cursor !== cursors.at(-1)) return;
    draw(page.items);
    const place = `${cursor} ${page.next_cursor}`;
    if (place === drawn) return;
    drawn = place;
    const next = () => cursors.at(-1) === cursor && cursors.push(page.next_cursor);
    const previous = () => cursors.length > 1 && cursors.pop();
    replace(
      controls,
      cursor && button("Previous", turn(previous)),
      (cursor || page.next_cursor) && h("span.quiet", `Page ${cursors.length}`),
      page.next_cursor && button("Next", turn(next)),
    );
  };
  return controls;
}
