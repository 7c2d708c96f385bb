import { getAll, post } from "../api.js";
import { h, region } from "../dom.js";
import { ago } from "../format.js";
import { keepTyped, setTyped } from "../memory.js";
import { empty, field, guarded, heading, modelChoice, paged, table } from "../widgets.js";

export async function sessionsView(view) {
  const path = `/projects/${view.project}/sessions`;
  const list = region("div", (sessions) =>
    sessions.length
      ? sessionTable(sessions)
      : empty(
          "No sessions yet",
          h("p", "In a session, models draft, criticise and merge while you steer."),
        ),
  );
  const pager = paged(path, list.show, view);
  const [processes] = await Promise.all([getAll("/processes", view.left), pager.refresh()]);
  const usable = processes.filter(({ project_id }) => [null, view.project].includes(project_id));
  return [
    heading("Sessions"),
    h("div.beside", h("div", list, pager), newSession(view, path, usable)),
  ];
}

function sessionTable(sessions) {
  const row = (session) =>
    h(
      "tr",
      h(
        "td",
        h("a.name", { href: `#/sessions/${session.id}` }, session.title ?? "Untitled"),
        h("small", session.process),
      ),
      h("td", session.models.join(", ")),
      h("td.figure.quiet", ago(session.created_at)),
    );
  return table(["Session", "Models", "Started.figure"], h("tbody", sessions.map(row)));
}

function newSession(view, path, processes) {
  const title = h("input", { maxlength: 200 });
  const prompt = keepTyped(h("textarea", { rows: 4, required: true }), "task");
  const models = modelChoice(view.server.models);
  const process = h(
    "select",
    processes.toReversed().map(({ id, name }) => h("option", { value: id }, name)),
  );
  const problem = h("div");
  const onsubmit = guarded(problem, async () => {
    const firstLine = prompt.value.trim().split("\n")[0].slice(0, 80);
    const session = await post(path, {
      title: title.value.trim() || firstLine || null,
      prompt: prompt.value,
      models: models.chosen(),
      process: process.value,
    });
    setTyped(prompt, "");
    location.hash = `#/sessions/${session.id}`;
  });
  const fields = [
    field("Task", prompt),
    field("Title", title, "Optional"),
    models,
    field("Process", process),
  ];
  return h(
    "form.card.form",
    { onsubmit },
    h("h2", "New session"),
    fields,
    problem,
    h("button.primary", "Start session"),
  );
}
