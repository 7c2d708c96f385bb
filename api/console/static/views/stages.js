// A session's stages, with the models' contributions side by side.

import { get, post } from "../api.js";
import { h, listRegion, region, replace } from "../dom.js";
import { capitalised, number } from "../format.js";
import { markdown } from "../markdown.js";
import { keepTyped, setTyped } from "../memory.js";
import {
  ENDED,
  button,
  contextBadge,
  empty,
  field,
  guarded,
  notice,
  progressBar,
  progressOf,
  statusBadge,
} from "../widgets.js";

/** Its `show` takes the session and its active run. */
export function stagesPanel(context) {
  const problem = h("div");
  const act = (action, body) => async () => {
    await post(`${context.path}/${action}`, body);
    context.hurry();
  };
  const tabs = region("div.tabs", ({ reached, ahead, shown }) => [
    reached.map((label, place) =>
      h(
        "button.tab",
        { type: "button", "aria-pressed": String(place === shown), onclick: () => choose(place) },
        label,
      ),
    ),
    ahead.map((slug) => h("button.tab", { type: "button", disabled: true }, capitalised(slug))),
  ]);
  const state = region("div", (stage) =>
    standing(stage, guarded(problem, act("generate-contributions")), context),
  );
  const columns = listRegion("div.contributions", (column) =>
    h(
      "div.column",
      column.contributions.map((made) => card(made, column)),
    ),
  );
  const closing = region("div", (stage) =>
    stage.takesFeedback
      ? feedbackForm(stage, columns, problem, act)
      : givenFeedback(stage.feedback),
  );
  let chosen = null;
  let latest;

  function choose(place) {
    chosen = place < latest.session.stages.length - 1 ? place : null;
    element.show(latest.session, latest.run);
  }

  const element = h("section", tabs, state, columns, closing, problem);
  element.show = (session, run) => {
    latest = { session, run };
    if (!session.stages.length) return;
    const shown = chosen ?? session.stages.length - 1;
    const { slug, status, run_id, feedback, contributions } = session.stages[shown];
    const ahead = session.stage_slugs.slice(session.stage_slugs.indexOf(session.stage) + 1);
    const label = (stage) =>
      capitalised(stage.slug) + (session.iteration > 1 ? ` ${stage.iteration}` : "");
    const takesFeedback =
      !feedback &&
      ["completed", "failed"].includes(status) &&
      contributions.some(({ error }) => !error);
    tabs.show({ reached: session.stages.map(label), ahead, shown });
    state.show({
      slug,
      status,
      run_id,
      isPast: Boolean(feedback),
      progress: run?.id === run_id && progressOf(run.steps),
    });
    const column = (model) => ({
      id: model,
      takesFeedback,
      contributions: contributions.filter((made) => made.model === model),
    });
    columns.show([...new Set(contributions.map(({ model }) => model))].map(column));
    closing.show({ takesFeedback, feedback, run_id, next: ahead[0] });
  };
  return element;
}

function standing({ slug, status, run_id, isPast, progress }, generate, context) {
  if (!status)
    return empty(
      `Ready for the ${slug} stage`,
      button("Generate contributions", generate, "primary"),
    );
  const cause = h("div");
  if (["failed", "paused"].includes(status)) {
    const explain = ({ error }) => replace(cause, error && h("p.quiet.standing", error.message));
    get(`/runs/${run_id}`, context.left).then(explain, context.fail);
  }
  const canRetry = !isPast && status !== "completed" && (ENDED.has(status) || status === "paused");
  return [
    h(
      "div.actions.standing",
      statusBadge(status),
      progress && [
        progressBar(progress),
        h("span.quiet", `${number(progress.completed)} of ${number(progress.total)}`),
      ],
      h("a", { href: `#/runs/${run_id}` }, "Open the run"),
      canRetry && button("Generate again", generate),
    ),
    cause,
  ];
}

function card(made, { takesFeedback }) {
  const subject = [null, "prompt"].includes(made.responds_to) ? "" : ` on ${made.responds_to}`;
  const response =
    takesFeedback &&
    !made.error &&
    keepTyped(
      h("textarea", {
        rows: 1,
        "data-on": made.artifact_id,
        "aria-label": `Feedback on ${made.key}`,
        placeholder: "Feedback on this one",
      }),
      `response ${made.artifact_id}`,
    );
  return h(
    "article.card.contribution",
    h(
      "header",
      h("strong", made.model),
      h("a", { href: `#/results/${made.artifact_id}` }, made.key + subject),
      !made.error && contextBadge(1, made.coverage),
    ),
    made.error
      ? notice("danger", capitalised(made.status), h("p", made.error.message))
      : markdown(made.text),
    response,
  );
}

function feedbackForm({ run_id, next }, columns, problem, act) {
  const feedback = keepTyped(h("textarea", { rows: 2 }), `feedback ${run_id}`);
  const onsubmit = guarded(problem, async () => {
    const filled = [...columns.querySelectorAll("textarea")].filter(({ value }) => value.trim());
    const responses = filled.map(({ dataset, value }) => ({
      artifact_id: dataset.on,
      text: value,
    }));
    await act("submit-stage-responses", { feedback: feedback.value, responses })();
    for (const box of [feedback, ...filled]) setTyped(box, "");
  });
  const onward = h("button.primary", next ? `Continue to ${next}` : "Begin another iteration");
  return h(
    "form.form.feedback",
    { onsubmit },
    field("Feedback on the stage", feedback, "Optional. It opens every prompt of the next stage."),
    h("div.actions", onward),
  );
}

function givenFeedback(feedback) {
  const said = feedback
    ? [["the stage", feedback.text], ...feedback.responses.map(({ key, text }) => [key, text])]
    : [];
  return said
    .filter(([, text]) => text)
    .map(([subject, text]) => notice("info", `Your feedback on ${subject}`, h("p.lines", text)));
}
