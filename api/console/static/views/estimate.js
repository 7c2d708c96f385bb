import { h } from "../dom.js";
import { counted, dollars, duration, number, span } from "../format.js";
import { notice, table } from "../widgets.js";

export function estimateTable(estimate, cap) {
  const rows = [
    ...estimate.steps.map((step) => row("tr", step.step_name, step)),
    row("tr.total", "In all", estimate),
  ];
  const doubts = estimate.steps.flatMap((step) =>
    step.inexact_because.map((why) => `${step.step_name}: ${why}.`),
  );
  const failing = estimate.steps.filter((step) => step.failing_jobs);
  return [
    table(
      [
        "Step",
        "Calls.figure",
        "Stored.figure.wide",
        "Input tokens.figure.wide",
        "Cost.figure",
        "Time.figure.wide",
      ],
      h("tbody", rows),
    ),
    cap !== null &&
      estimate.max_cost > cap &&
      notice(
        "warning",
        `It ${estimate.min_cost > cap ? "will" : "may"} pause at its cap of ${dollars(cap)}`,
        h("p", "You can raise the cap then, and nothing is paid for twice."),
      ),
    failing.map((step) =>
      notice(
        "danger",
        `${counted(step.failing_jobs, "job")} of “${step.step_name}” would fail`,
        h("p", step.first_failure),
      ),
    ),
    h(
      "ul.notes",
      [...estimate.warnings, ...doubts, ...estimate.notes].map((note) => h("li", note)),
    ),
  ];
}

function row(description, name, figures) {
  const range = (least, most, worded) => (most === null ? "–" : span(least, most, worded));
  return h(
    description,
    h("td", name),
    h("td.figure", range(figures.calls, figures.max_calls, number)),
    h("td.figure.wide", number(figures.reused)),
    h("td.figure.wide", range(figures.input_tokens, figures.max_input_tokens, number)),
    h("td.figure", range(figures.min_cost, figures.max_cost, dollars)),
    h("td.figure.wide", range(figures.min_seconds, figures.max_seconds, duration)),
  );
}
