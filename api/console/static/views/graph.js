// A recipe as columns of cards, each to the right of all that it reads.

import { h, region, replace, svg } from "../dom.js";
import { counted, dollars, number, words } from "../format.js";
import { progressBar, progressOf } from "../widgets.js";

/** Its `show` takes the run's steps. */
export function recipeGraph({ recipe, inputs, reads }) {
  const cards = new Map();
  const depths = new Map();
  const columns = [];
  const place = (name, depth, card) => {
    cards.set(name, card);
    depths.set(name, depth);
    (columns[depth] ??= h("div.column")).append(card);
  };
  for (const [name, rows] of Object.entries(inputs)) {
    place(name, 0, h("div.node.input", h("strong", name), h("small", counted(rows, "row"))));
  }
  const counters = recipe.steps.map((step, index) => {
    const counter = region("div", counts);
    const kind = words(step.granularity_strategy) + (step.group_by ? `: ${step.group_by}` : "");
    const depth = 1 + Math.max(0, ...reads[index].map((source) => depths.get(source)));
    place(index + 1, depth, h("div.node", h("strong", step.step_name), h("small", kind), counter));
    return counter;
  });
  const edges = svg("svg", { "aria-hidden": "true" });
  const canvas = h("div.canvas", edges, columns);
  const link = (sources, index) =>
    sources.map((source) => edge(cards.get(source), cards.get(index + 1)));
  new ResizeObserver(() => canvas.isConnected && replace(edges, reads.map(link))).observe(canvas);
  const element = h(
    "div.card.scroller.graph",
    { tabindex: 0, role: "group", "aria-label": "The recipe's steps" },
    canvas,
  );
  element.show = (steps) => steps.forEach((step, index) => counters[index].show(step));
  return element;
}

function edge(from, to) {
  const isStacked = to.offsetLeft < from.offsetLeft + from.offsetWidth;
  return isStacked ? edgeDown(from, to) : edgeAcross(from, to);
}

function edgeDown(from, to) {
  const [top, end] = [from.offsetTop + from.offsetHeight, to.offsetTop - 2];
  const isNext =
    from.parentElement.nextElementSibling === to.parentElement &&
    !from.nextElementSibling &&
    !to.previousElementSibling;
  if (isNext)
    return svg("path", {
      d: `M${to.offsetLeft + to.offsetWidth / 2},${top} V${end} m-4,-6 l4,6 l4,-6`,
    });
  // Any other passes beside the cards between them.
  return svg("path", {
    d: `M${from.offsetLeft},${top - 16} H8 V${end + 18} H${to.offsetLeft - 2} m-6,-4 l6,4 l-6,4`,
  });
}

function edgeAcross(from, to) {
  const [x1, y1] = [from.offsetLeft + from.offsetWidth, from.offsetTop + from.offsetHeight / 2];
  const [x2, y2] = [to.offsetLeft - 2, to.offsetTop + to.offsetHeight / 2];
  const skipsColumn = from.parentElement.nextElementSibling !== to.parentElement;
  const floor = from.offsetParent.offsetHeight - 6;
  // One that skips a column passes beneath it, or it would seem to end there.
  const path = skipsColumn
    ? `C${x1 + 25},${y1} ${x1 + 10},${floor} ${x1 + 45},${floor} H${x2 - 45} C${x2 - 10},${floor} ${x2 - 30},${y2} ${x2},${y2}`
    : `C${(x1 + x2) / 2},${y1} ${(x1 + x2) / 2},${y2} ${x2},${y2}`;
  return svg("path", { d: `M${x1},${y1} ${path} m-6,-4 l6,4 l-6,4` });
}

function counts(step) {
  const progress = progressOf([step]);
  const mark = (jobs, label, tone) =>
    jobs > 0 && h(`span.badge.${tone}`, `${number(jobs)} ${label}`);
  return [
    progressBar(progress),
    h(
      "div.count",
      h("span", `${number(step.completed)} of ${number(progress.total)}`),
      step.cost > 0 && h("span.quiet", dollars(step.cost)),
    ),
    h(
      "div.marks",
      mark(step.failed, "failed", "failed"),
      mark(step.reduced, "reduced to fit", "paused"),
      mark(step.partial, "read in part", "paused"),
      mark(step.skipped, "skipped", "skipped"),
      mark(step.cancelled, "cancelled", "cancelled"),
      mark(step.cached, "reused", "pending"),
    ),
  ];
}
