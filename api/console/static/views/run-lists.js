// A run's results, and its tree of jobs, a page at a time.

import { withQuery } from "../api.js";
import { h, listRegion, region, replace } from "../dom.js";
import { asText, capitalised, counted, shortened, words } from "../format.js";
import { contextBadge, empty, loading, paged, statusBadge, table } from "../widgets.js";

const STATUSES = ["completed", "failed", "skipped", "cancelled", "waiting_for_children"];
const EXCERPT_CHARACTERS = 400;

/** Its `refresh` reads the page that is showing again. */
export function jobsAndResults(view, run) {
  const panel = h("div");
  const filter = h(
    "select",
    { "aria-label": "Status of jobs", hidden: true, onchange: () => open("Jobs") },
    h("option", { value: "" }, "Any status"),
    STATUSES.map((status) => h("option", { value: status }, capitalised(words(status)))),
  );
  const tabs = ["Results", "Jobs"].map((name) =>
    h("button.tab", { type: "button", onclick: () => open(name) }, name),
  );
  let pager;

  function open(name, { atOnce = true } = {}) {
    for (const tab of tabs) tab.setAttribute("aria-pressed", tab.textContent === name);
    filter.hidden = name !== "Jobs";
    // A filter looks through the whole tree.
    const scope = filter.value ? { status: filter.value } : { parent_id: run.id };
    const list = name === "Jobs" ? jobList(view, run, scope) : resultList(view, run);
    pager = list.pager;
    replace(panel, list.element, pager);
    if (atOnce) pager.refresh().catch(view.fail);
  }

  open("Results", { atOnce: false });
  const element = h("section", h("div.tabs", tabs, filter), panel);
  element.refresh = () => pager.refresh();
  return element;
}

const labelOf = (job) => job.key ?? (job.group === null ? null : asText(job.group));

function resultList(view, run) {
  const element = region("div", (results) => {
    if (!results) return loading();
    if (!results.length)
      return empty("No results so far", h("p", "They appear as the last step's jobs end."));
    return table(
      ["Result", "Answer", "Status"],
      h(
        "tbody",
        results.map((result) => resultRow(result, run)),
      ),
    );
  });
  element.show(null);
  return { element, pager: paged(`/runs/${run.id}/results`, element.show, view) };
}

function resultRow(result, run) {
  const { tier, coverage } = result.context;
  const text = shortened(result.error?.message ?? result.text ?? "", EXCERPT_CHARACTERS);
  const thumbnail = (_, place) =>
    h("img.thumbnail", {
      src: `/api/artifacts/${result.id}/content?image=${place + 1}`,
      alt: `Image ${place + 1}`,
      loading: "lazy",
    });
  const isPicture = result.data?.action_type && Array.isArray(result.data.images);
  return h(
    "tr",
    h(
      "td.label",
      h("a.name", { href: `#/results/${result.id}` }, labelOf(result) ?? result.type),
      run.models.length > 1 && h("small", result.model),
    ),
    h(
      "td.answer",
      isPicture
        ? result.data.images.map(thumbnail)
        : h(result.error ? "span.clamped.quiet" : "span.clamped", text),
    ),
    h(
      "td.state",
      h("div.marks", statusBadge(result.status), contextBadge(tier, result.error ? 1 : coverage)),
    ),
  );
}

function jobList(view, run, scope) {
  const jobs = listRegion("ul.tree", (job) => jobItem(view, run, job));
  const isTop = scope.status || scope.parent_id === run.id;
  const state = h("div", loading());
  const draw = (items) => {
    jobs.show(items);
    const none = isTop
      ? empty(
          "No such jobs so far",
          h("p", "A job is listed once it has ended, or waits for children."),
        )
      : h("p.quiet", "It has no children.");
    replace(state, !items.length && none);
  };
  return {
    element: h("div", jobs, state),
    pager: paged(withQuery(`/runs/${run.id}/jobs`, scope), draw, view),
  };
}

function jobItem(view, run, job) {
  const children = h("div.children", { hidden: true });
  const toggle = ({ currentTarget }) => {
    children.hidden = !children.hidden;
    currentTarget.setAttribute("aria-expanded", !children.hidden);
    if (children.hidden) return;
    const list = jobList(view, run, { parent_id: job.id });
    replace(children, list.element, list.pager);
    list.pager.refresh().catch(view.fail);
  };
  const mayHaveChildren =
    job.tier > 1 || job.type === "plan" || job.status === "waiting_for_children";
  const step = run.steps[job.step - 1].step_name;
  const about = [
    step,
    job.type !== "execute" && job.type,
    job.cached ? "reused" : counted(job.calls, "call"),
  ];
  return h(
    "li",
    h(
      "div.job",
      mayHaveChildren
        ? h(
            "button.twisty",
            {
              type: "button",
              "aria-label": "Child jobs",
              "aria-expanded": "false",
              onclick: toggle,
            },
            "›",
          )
        : h("span.twisty"),
      h("a.name", { href: `#/results/${job.id}` }, labelOf(job) ?? step),
      h("span.quiet", about.filter(Boolean).join(" · ")),
      h("div.marks", contextBadge(job.tier), statusBadge(job.status)),
    ),
    children,
  );
}
