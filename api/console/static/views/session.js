// One session. Streams and the WebSocket say when to look again; polling covers what they miss.

import { get, getAll, keepFresh } from "../api.js";
import { h, region } from "../dom.js";
import { followRun, listenToSession } from "../stream.js";
import { heading, section } from "../widgets.js";
import { composer } from "./composer.js";
import { stagesPanel } from "./stages.js";
import { transcriptPanel } from "./transcript.js";

const REFRESH_MS = 2000;
const QUIET_EVENTS = new Set(["text_delta", "thinking_delta", "job_progress"]);

export async function sessionView(view, id) {
  const path = `/sessions/${id}`;
  const first = await get(path, view.left);
  const context = { ...view, id, path, hurry: () => hurry() };
  const stages = stagesPanel(context);
  const transcript = transcriptPanel();
  const writing = composer(context);
  const documents = region("div.marks", (all) =>
    all.map(({ name, version, artifact_id }) =>
      h("a.chip", { href: `#/results/${artifact_id}` }, `${name} · v${version}`),
    ),
  );
  let followed = null;

  async function follow(runId) {
    followed = runId;
    const hear = (texts, event) => {
      transcript.stream(runId, texts);
      if (event && !QUIET_EVENTS.has(event.type)) hurry();
    };
    await followRun(runId, hear, view.left);
    if (followed === runId) followed = null;
    hurry();
  }

  async function refresh() {
    // The run first: if it has ended by then, the transcript is sure to have all of it.
    const { run } = await get(`${path}/active-run`, view.left);
    const [session, entries] = await Promise.all([
      get(path, view.left),
      getAll(`${path}/transcript`, view.left),
    ]);
    const agent = run?.type === "agent" ? run : null;
    stages.show(session, run);
    documents.show(session.documents);
    transcript.show(entries, agent);
    writing.show(agent, entries.length > 0);
    if (agent && followed !== agent.id) follow(agent.id).catch(view.fail);
  }

  stages.show(first, null);
  const hurry = keepFresh(refresh, REFRESH_MS, view);
  listenToSession(
    id,
    (event) => {
      writing.hear(event);
      hurry();
    },
    view.left,
  );
  return [
    heading(first.title ?? "Untitled", { parent: { name: "Sessions", href: "#/sessions" } }),
    first.prompt !== first.title && h("p.task.lines", first.prompt),
    stages,
    !first.system_owned &&
      section("Conversation", documents, h("div.card.conversation", transcript, writing)),
  ];
}
