import { keepFresh, withQuery } from "../api.js";
import { h, listRegion, replace } from "../dom.js";
import { ago, dollars, number } from "../format.js";
import {
  empty,
  heading,
  loading,
  paged,
  progressBar,
  progressOf,
  statusBadge,
  table,
} from "../widgets.js";

const REFRESH_MS = 1000;

export function runsView(view) {
  const list = h("div");
  let listing;
  const show = (type) => {
    listing?.abort();
    listing = new AbortController();
    replace(list, runList({ ...view, left: AbortSignal.any([view.left, listing.signal]) }, type));
  };
  const kinds = h(
    "select",
    { "aria-label": "Which runs", onchange: ({ target }) => show(target.value) },
    h("option", { value: "plan" }, "Recipes"),
    h("option", { value: "" }, "All jobs"),
  );
  show("plan");
  return [
    heading("Runs", { actions: [kinds, h("a.button.primary", { href: "#/runs/new" }, "New run")] }),
    list,
  ];
}

function runList(view, type) {
  const rows = listRegion("tbody", row);
  const filled = table(
    ["Run", "Status", "Progress.wide", "Calls.figure.wide", "Cost.figure", "Started.figure.wide"],
    rows,
  );
  const none = empty(
    "No runs yet",
    h("p", "Start one from an example, or with ", h("code", "fanfold run"), "."),
  );
  const holder = h("div", loading());
  const draw = (runs) => {
    rows.show(runs.map((run) => ({ ...run, age: ago(run.created_at) })));
    const wanted = runs.length ? filled : none;
    if (!wanted.isConnected) replace(holder, wanted);
  };
  const pager = paged(withQuery("/runs", { project_id: view.project, type }), draw, view);
  keepFresh(pager.refresh, REFRESH_MS, view);
  return [holder, pager];
}

function row(run) {
  const progress = progressOf(run.steps);
  const done = `${number(progress.completed)} of ${number(progress.total)}`;
  return h(
    "tr",
    h("td", h("a.name", { href: `#/runs/${run.id}` }, run.name), h("small.id", run.id.slice(0, 8))),
    h("td", statusBadge(run.status), h("small.narrow", done)),
    h("td.progress.wide", progressBar(progress), h("small", done)),
    h("td.figure.wide", number(run.calls)),
    h("td.figure", run.cost === null ? "–" : dollars(run.cost)),
    h("td.figure.wide.quiet", { title: new Date(run.created_at).toLocaleString() }, run.age),
  );
}
