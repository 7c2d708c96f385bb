// One run. It draws from the run's counters and from pages, and never reads the log.

import { get, keepFresh, post } from "../api.js";
import { h, region } from "../dom.js";
import { ago, capitalised, counted, dollars, duration, number, words } from "../format.js";
import {
  ENDED,
  button,
  facts,
  guarded,
  heading,
  notice,
  progressOf,
  section,
  statusBadge,
  table,
} from "../widgets.js";
import { charts } from "./charts.js";
import { recipeGraph } from "./graph.js";
import { jobsAndResults } from "./run-lists.js";

const REFRESH_MS = 1000;
const DETAIL_MS = 2000;
const FORMATS = { csv: "CSV", jsonl: "JSON Lines", parquet: "Parquet" };

export async function runView(view, id) {
  const path = `/runs/${id}`;
  let [run, shape] = await Promise.all([get(path, view.left), get(`${path}/recipe`, view.left)]);
  const problem = h("div");
  const act = (action, body) =>
    guarded(problem, async () => {
      await post(`${path}/${action}`, body?.());
      hurry();
    });
  const top = region("div", (state) => header(state, act, view.server.dashboard_url));
  const figures = region("div", summary);
  const alerts = region("div", (state) => notices(state, act));
  const graph = recipeGraph(shape);
  const pace = region("div.charts", charts);
  const failures = region("div", (groups) => failureTable(groups, run));
  const lists = jobsAndResults(view, run);
  let tooLong = 0;

  function draw() {
    const { name, status, type, session_id, error, steps, pending_batches } = run;
    const canResume =
      status === "paused" || (ENDED.has(status) && (status !== "completed" || hasLosses(steps)));
    top.show({
      id,
      name,
      status,
      type,
      session_id,
      canResume: canResume && error?.details?.scope !== "run",
    });
    figures.show({ ...run, age: ago(run.created_at), seconds: elapsed(run) });
    alerts.show({
      status,
      error,
      tooLong,
      pending_batches,
      partial: steps.at(-1).partial,
      reduced: steps.reduce((sum, step) => sum + step.reduced, 0),
    });
    graph.show(steps);
  }

  const whenChanged = (refresh) => {
    let drawnAt;
    return async () => {
      if (drawnAt === run.last_seq) return;
      drawnAt = run.last_seq;
      await refresh();
    };
  };
  const hurry = keepFresh(
    async () => {
      run = await get(path, view.left);
      draw();
    },
    REFRESH_MS,
    view,
  );
  keepFresh(whenChanged(lists.refresh), DETAIL_MS, view);
  keepFresh(
    whenChanged(async () =>
      pace.show({ ...(await get(`${path}/timeline`, view.left)), isPriced: run.cost !== null }),
    ),
    DETAIL_MS,
    view,
  );
  keepFresh(
    whenChanged(async () => {
      const groups = hasLosses(run.steps) ? (await get(`${path}/failures`, view.left)).items : [];
      tooLong = groups
        .filter(({ type }) => type === "context_exceeded")
        .reduce((sum, { jobs }) => sum + jobs, 0);
      failures.show(groups);
      draw();
    }),
    DETAIL_MS,
    view,
  );
  pace.show(null);
  draw();
  return [top, problem, alerts, figures, section("Steps", graph), failures, pace, lists];
}

const hasLosses = (steps) => steps.some((step) => step.failed + step.skipped > 0);

function elapsed({ started_at, finished_at }) {
  return (
    started_at &&
    Math.round(((finished_at ? new Date(finished_at) : Date.now()) - new Date(started_at)) / 1000)
  );
}

function header({ id, name, status, type, session_id, canResume }, act, dashboardUrl) {
  const download = ([format, label]) =>
    h("a", { href: `/api/runs/${id}/download?format=${format}`, download: true }, label);
  const actions = [
    type !== "plan" && h("a.button", { href: `#/results/${id}` }, "Job details"),
    dashboardUrl &&
      h("a.button", { href: dashboardUrl, target: "_blank", rel: "noreferrer" }, "Ray dashboard ↗"),
    h(
      "details.menu",
      h("summary.button", "Download"),
      h("div.card", Object.entries(FORMATS).map(download)),
    ),
    !ENDED.has(status) && button("Cancel", act("cancel"), "danger"),
    canResume &&
      button(status === "completed" ? "Retry failures" : "Resume", act("resume"), "primary"),
  ];
  const parent = session_id
    ? { name: "Session", href: `#/sessions/${session_id}` }
    : { name: "Runs", href: "#/runs" };
  return heading(name, { parent, badge: statusBadge(status), actions });
}

function summary(run) {
  const { completed, total } = progressOf(run.steps);
  const cap = run.max_cost === null ? "" : ` of ${dollars(run.max_cost)}`;
  return facts(
    ["Jobs done", `${number(completed)} of ${number(total)}`],
    ["Model calls", number(run.calls)],
    ["Cost", dollars(run.cost) + cap],
    ["Duration", run.seconds === null ? "–" : duration(run.seconds)],
    ["Started", run.age],
    ["Models", run.models.join(", ") || null],
  );
}

function notices({ status, error, tooLong, partial, reduced, pending_batches }, act) {
  const isPaused = status === "paused";
  return [
    error &&
      status !== "cancelled" &&
      notice(
        isPaused ? "warning" : "danger",
        isPaused ? "Paused" : "The run failed",
        h("p", error.message),
        error.details?.scope === "run" && capForm(act),
      ),
    tooLong > 0 &&
      notice(
        "danger",
        `${counted(tooLong, "prompt")} could not be made to fit`,
        h("p", "Nothing was cut. Each such job failed in tier 4, and its page says what to do."),
      ),
    partial > 0 &&
      notice(
        "warning",
        `${counted(partial, "result")} saw only part of the sources`,
        h("p", "Each is marked with the share that a model read."),
      ),
    reduced > 0 &&
      notice(
        "warning",
        `${counted(reduced, "job")} had more sources than one prompt holds`,
        h(
          "p",
          "Their sources were merged, folded or searched to fit. The list of jobs marks them.",
        ),
      ),
    pending_batches.map((batch) =>
      notice("info", `Waiting for a batch of ${counted(batch.calls, "call")}`, h("p", batch.id)),
    ),
  ];
}

function capForm(act) {
  const cap = h("input", { type: "number", min: 0, step: "any", required: true });
  const onsubmit = act("resume", () => ({ max_cost: cap.valueAsNumber }));
  return h(
    "form.actions",
    { onsubmit },
    h("label.inline", "New cap, in US dollars", cap),
    h("button.primary", "Resume"),
  );
}

function failureTable(groups, run) {
  const row = (group) =>
    h(
      "tr",
      h(
        "td.label",
        h("span.name", capitalised(words(group.type))),
        h("small", run.steps[group.step - 1].step_name),
      ),
      h("td.figure", number(group.jobs)),
      h(
        "td",
        h("a", { href: `#/results/${group.job_id}` }, group.key ?? "Open one"),
        h("small.clamped", group.message),
      ),
    );
  return (
    groups.length > 0 &&
    section(
      "Failures by cause",
      table(["Cause", "Jobs.figure", "Example"], h("tbody", groups.map(row))),
    )
  );
}
