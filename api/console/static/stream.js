// Follows a run's text. A reload or a lost connection goes on from the last event received.

import { backOff, send, setOffline } from "./api.js";
import { forget, recall, remember } from "./memory.js";

const SILENCE_MS = 45_000; // three heartbeats
const EVENTS_EXPIRED = 410;
const BAD_CURSOR = 400;

const beginning = () => ({ cursor: 0, jobs: {} });

/** `hear(texts, event)` gets each job's text so far, by job id. Resolves when the run has ended. */
export async function followRun(runId, hear, left) {
  const name = `stream ${runId}`;
  // The text is kept with the cursor: a cursor alone would skip what the page no longer shows.
  let state = recall(name) ?? beginning();
  hear(state.jobs, null);
  for (let failures = 0; ; failures++) {
    try {
      for await (const events of eventsAfter(runId, state.cursor, left)) {
        failures = 0;
        for (const event of events) {
          if (event === null) return forget(name);
          apply(state, event);
          hear(state.jobs, event);
        }
        remember(name, state);
      }
      setOffline(true);
    } catch (error) {
      left.throwIfAborted();
      if (error.status === EVENTS_EXPIRED) return forget(name);
      if (error.status === BAD_CURSOR) state = beginning();
      else if (error.status === 401 || error.status === 404) throw error;
      else setOffline(true);
    }
    await backOff(failures, left);
  }
}

function apply(state, event) {
  state.cursor = event.seq;
  const known = state.jobs[event.job_id];
  if (event.type === "job_retrying" || (known && event.attempt > known.attempt)) {
    delete state.jobs[event.job_id];
  }
  if (event.type === "text_delta") {
    (state.jobs[event.job_id] ??= { attempt: event.attempt, text: "" }).text += event.data.text;
  }
}

/** Yields the events of each chunk. The end of a finished run is `null`. */
async function* eventsAfter(runId, cursor, left) {
  const silence = new AbortController();
  let timer;
  const expectSoon = () => {
    clearTimeout(timer);
    timer = setTimeout(() => silence.abort(), SILENCE_MS);
  };
  try {
    expectSoon();
    const signal = AbortSignal.any([left, silence.signal]);
    const response = await send(`/api/runs/${runId}/stream?lastEventId=seq:${cursor}`, { signal });
    if (response.status === 204) return yield [null];
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let unfinished = "";
    for (let chunk; !(chunk = await reader.read()).done;) {
      expectSoon();
      const lines = (unfinished + chunk.value).split("\n");
      unfinished = lines.pop();
      yield lines
        .filter((line) => line.startsWith("data: "))
        .map((line) => (line === "data: [DONE]" ? null : JSON.parse(line.slice("data: ".length))));
    }
  } finally {
    clearTimeout(timer);
    silence.abort();
  }
}

/** Calls `hear` at each event of the session's jobs. It may miss some, so it only saves time. */
export async function listenToSession(sessionId, hear, left) {
  const url = `${location.origin.replace("http", "ws")}/api/ws?session_id=${sessionId}`;
  for (let failures = 0; !left.aborted; failures++) {
    const socket = new WebSocket(url);
    const close = () => socket.close();
    left.addEventListener("abort", close);
    socket.onopen = () => (failures = 0);
    socket.onmessage = ({ data }) => hear(JSON.parse(data));
    await new Promise((closed) => (socket.onclose = closed));
    left.removeEventListener("abort", close);
    await backOff(failures);
  }
}
