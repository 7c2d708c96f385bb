// Where the person writes. A suggestion never replaces a draft that changed while it was made.

import { get, keepFresh, newKey, post } from "../api.js";
import { h, region, replace } from "../dom.js";
import { forget, keepTyped, recall, remember, setTyped } from "../memory.js";
import { ENDED, button, failure, guarded } from "../widgets.js";

const POLL_MS = 1500;

/** Its `show` takes the agent's active run; its `hear`, the events of the session's jobs. */
export function composer(context) {
  const { id, path, hurry } = context;
  const draft = keepTyped(
    h("textarea", {
      rows: 3,
      "aria-label": "Message",
      placeholder: "Ask the agent to write or revise a document",
    }),
    `draft ${id}`,
  );
  const [problem, offer] = [h("div"), h("div")];
  let pending = recall(`suggestion ${id}`);
  let standing = { isBusy: false, canUndo: false };
  let key = newKey();
  draft.addEventListener("input", () => (key = newKey()));

  const send = guarded(problem, async () => {
    const text = draft.value;
    if (!text.trim() || standing.isBusy) return;
    await post(`${path}/messages`, { text }, { "Idempotency-Key": key });
    if (draft.value === text) setTyped(draft, "");
    if (pending) expect({ ...pending, draft: null });
    replace(offer);
    hurry();
  });
  const interrupt = guarded(problem, async () => {
    await post(`${path}/interrupt`);
    hurry();
  });
  const undo = guarded(problem, async () => {
    if (!confirm("Undo your last message, with the agent's replies and edits?")) return;
    const { text } = await post(`${path}/rollback`);
    if (text && !draft.value) setTyped(draft, text);
    hurry();
  });
  const suggest = guarded(problem, async () => {
    if (pending) return;
    const before = draft.value;
    replace(offer);
    expect({ jobId: (await post(`${path}/suggested-reply/jobs`)).id, draft: before });
    lookSoon();
  });

  function expect(suggestion) {
    pending = suggestion;
    if (pending) remember(`suggestion ${id}`, pending);
    else forget(`suggestion ${id}`);
    drawControls();
  }

  async function collect() {
    if (!pending) return;
    const gone = (error) =>
      error.status === 404 ? { status: "cancelled" } : Promise.reject(error);
    const job = await get(`/jobs/${pending.jobId}`, context.left).catch(gone);
    if (!ENDED.has(job.status)) return;
    const isUntouched = draft.value === pending.draft;
    expect(null);
    if (job.status === "failed") replace(problem, failure("No suggestion", job.error));
    if (job.status !== "completed") return;
    if (isUntouched) setTyped(draft, job.result.suggestion);
    else replace(offer, offered(job.result.suggestion));
  }

  function offered(text) {
    const use = () => {
      setTyped(draft, text);
      replace(offer);
      draft.focus();
    };
    const choices = h(
      "div.actions",
      button("Use it", use),
      button("Dismiss", () => replace(offer), "subtle"),
    );
    return h(
      "div.notice.info",
      { role: "status" },
      h("strong", "A suggestion is ready. Your draft has been kept."),
      h("p.lines", text),
      choices,
    );
  }

  const controls = region("div.actions", ({ isBusy, canUndo, isSuggesting }) => [
    context.server.suggest_reply &&
      h(
        "button",
        { type: "button", onclick: suggest, "aria-busy": isSuggesting && "true" },
        isSuggesting ? "Suggesting…" : "Suggest reply",
      ),
    canUndo && !isBusy && button("Undo last turn", undo, "subtle"),
    isBusy
      ? button("Interrupt", interrupt, "danger")
      : h("button.primary", { title: "Ctrl+Enter" }, "Send"),
  ]);
  const drawControls = () => controls.show({ ...standing, isSuggesting: Boolean(pending) });
  const lookSoon = keepFresh(collect, POLL_MS, context);

  const onkeydown = (event) =>
    event.key === "Enter" && (event.ctrlKey || event.metaKey) && send(event);
  const element = h(
    "form.composer",
    { onsubmit: send, onkeydown },
    offer,
    problem,
    draft,
    controls,
  );
  element.show = (agent, canUndo) => {
    standing = { isBusy: Boolean(agent), canUndo };
    drawControls();
  };
  element.hear = (event) =>
    event.job_id === pending?.jobId && ENDED.has(event.status) && lookSoon();
  drawControls();
  return element;
}
