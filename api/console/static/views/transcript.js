// The conversation: what is stored, and after it the text that is still streaming.

import { h, listRegion, region } from "../dom.js";
import { capitalised, shortened, words } from "../format.js";
import { markdown } from "../markdown.js";
import { empty, loading, notice, statusBadge } from "../widgets.js";

const SHOWN_DIFF_LINES = 400;
const SHOWN_RESULT_CHARACTERS = 4000;
const DIFF_HEADER_LINES = 2;
const LINE_KINDS = { "+": ".added", "-": ".removed", "@": ".quiet", "\\": ".quiet" };

export function transcriptPanel() {
  const list = listRegion("div.entries", (entry) => (DRAW[entry.type] ?? aside)(entry));
  const live = region("div.entries", (texts) =>
    texts.map((text) => h("div.message.assistant.streaming.lines", text)),
  );
  const state = region("div", standing);
  let entries = [];
  let agent = null;
  let streamed = {};

  function drawLive() {
    // A turn's entry has the id of the job that streamed it, so its text is never shown twice.
    const stored = new Set(entries.map(({ id }) => id));
    const texts = Object.entries(streamed[agent?.id] ?? {}).filter(([id]) => !stored.has(id));
    live.show(texts.map(([, { text }]) => text));
  }

  const element = h("div.transcript", { role: "log" }, list, live, state);
  state.show(null);
  element.show = (all, run) => {
    entries = all.filter(({ type, status }) => type !== "ending" || status !== "pending");
    agent = run;
    list.show(entries);
    state.show({
      isEmpty: !all.length,
      run: run && { id: run.id, status: run.status, error: run.error },
    });
    drawLive();
  };
  element.stream = (runId, texts) => {
    streamed = { [runId]: texts };
    drawLive();
  };
  return element;
}

function standing(state) {
  if (!state) return loading();
  const { isEmpty, run } = state;
  if (isEmpty)
    return empty(
      "Nothing said yet",
      h("p", "Ask the agent to turn a contribution into a document, and revise it with you."),
    );
  if (run?.status === "paused")
    return notice("warning", "Paused", h("p", run.error?.message), runLink(run.id));
  return (
    run && h("p.quiet.loading", run.status === "pending" ? "Waiting for a worker…" : "Working…")
  );
}

const runLink = (id) => h("a", { href: `#/runs/${id}` }, "Open the run");

const aside = ({ text }) => h("p.quiet.aside", text);

const DRAW = {
  message: ({ role, text }) =>
    role === "user"
      ? h("div.message.user.lines", text)
      : h("div.message.assistant", markdown(text)),

  tool_call: ({ status, text, data }) =>
    h(
      "details.tool",
      h("summary", capitalised(words(data.name)), status !== "completed" && statusBadge(status)),
      [data.arguments, text].map((part) => h("pre", shortened(part, SHOWN_RESULT_CHARACTERS))),
    ),

  file_change: ({ text, data }) => {
    const lines = text.split("\n").slice(DIFF_HEADER_LINES, -1);
    const hidden = lines.length - SHOWN_DIFF_LINES;
    return h(
      "figure.diff",
      h(
        "figcaption",
        h("a", { href: `#/results/${data.artifact_id}` }, data.name),
        h("span.quiet", `Version ${data.version}`),
      ),
      h(
        "pre",
        { tabindex: 0 },
        lines
          .slice(0, SHOWN_DIFF_LINES)
          .map((line) => h(`span${LINE_KINDS[line[0]] ?? ""}`, `${line}\n`)),
      ),
      hidden > 0 &&
        h(
          "p.quiet",
          `${hidden.toLocaleString("en")} more lines. Open the document to read it whole.`,
        ),
    );
  },

  explanation: ({ status, text, data }) => {
    if (status === "pending") return h("div.explanation.quiet.loading", "Explaining this change…");
    if (status !== "completed") return h("div.explanation.quiet", `No explanation: ${text}`);
    return h(
      "div.explanation",
      markdown(text),
      data.diff_capped && h("small", "It covers only the start of a long change."),
    );
  },

  nudge: () => aside({ text: "The agent made no progress, and was nudged." }),

  ending: ({ status, text, job_id }) => {
    if (status === "cancelled") return aside({ text: "Interrupted." });
    return notice(
      status === "failed" ? "danger" : "warning",
      status === "failed" ? "The agent failed" : "Stopped",
      h("p", text),
      job_id && runLink(job_id),
    );
  },
};
