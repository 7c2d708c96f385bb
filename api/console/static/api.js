// Requests to the API, and what the page does while they do not get through.

const ANSWER_MS = 30_000;
const FIRST_DELAY_MS = 250;
const LONGEST_DELAY_MS = 5000;

export class ApiError extends Error {
  constructor(status, { code, message, details }) {
    super(message);
    Object.assign(this, { status, code, details });
  }

  get isOutage() {
    return this.code === "unreachable" || this.code === "unavailable";
  }
}

const unreachable = () =>
  new ApiError(0, { code: "unreachable", message: "The server cannot be reached." });

export function setOffline(isOffline) {
  document.getElementById("offline").hidden = !isOffline;
}

/** Returns the response if it is a success. */
export async function send(path, options) {
  const response = await fetch(path, options).catch(() => null);
  if (response?.ok) {
    setOffline(false);
    return response;
  }
  const body = await response?.json().catch(() => null);
  const error = body?.error ? new ApiError(response.status, body.error) : unreachable();
  setOffline(error.isOutage);
  if (error.status === 401 && path.startsWith("/api")) dispatchEvent(new Event("signed-out"));
  throw error;
}

async function read(response) {
  if (response.status === 204) return null;
  return response.json().catch(() => Promise.reject(unreachable()));
}

export async function request(method, path, body, headers = {}) {
  const isJson = body !== undefined && !(body instanceof Blob);
  if (isJson) headers = { ...headers, "Content-Type": "application/json" };
  return read(
    await send(`/api${path}`, { method, headers, body: isJson ? JSON.stringify(body) : body }),
  );
}

export const post = (path, body, headers) => request("POST", path, body, headers);

/** Reads, and outwaits an outage. `left` is aborted when the person leaves the view. */
export function get(path, left) {
  const attempt = async () =>
    read(await send(`/api${path}`, { signal: AbortSignal.timeout(ANSWER_MS) }));
  return patiently(attempt, left);
}

export async function patiently(attempt, left) {
  for (let failures = 0; ; failures++) {
    try {
      const answer = await attempt();
      left?.throwIfAborted();
      return answer;
    } catch (error) {
      if (!error.isOutage) throw error;
    }
    await backOff(failures, left);
  }
}

export async function getAll(path, left) {
  const items = [];
  let cursor = null;
  do {
    const page = await get(withQuery(path, { limit: 1000, cursor }), left);
    items.push(...page.items);
    cursor = page.next_cursor;
  } while (cursor);
  return items;
}

export function withQuery(path, parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value);
  return `${path}${path.includes("?") ? "&" : "?"}${new URLSearchParams(given)}`;
}

export function backOff(failures, left) {
  const longest = Math.min(LONGEST_DELAY_MS, FIRST_DELAY_MS * 2 ** failures);
  return sleep(longest * (0.5 + Math.random() / 2), left);
}

export async function sleep(milliseconds, left) {
  await new Promise((wake) => setTimeout(wake, milliseconds));
  left?.throwIfAborted();
}

/** Calls `refresh` for as long as the view is open. Returns a function that calls it sooner. */
export function keepFresh(refresh, milliseconds, { left, fail }) {
  let isDue = false;
  let wake = () => {};
  (async () => {
    while (!left.aborted) {
      isDue = false;
      const began = performance.now();
      await refresh();
      // A question that is costly for the server is asked less often.
      const pause = Math.max(
        milliseconds,
        Math.min(5 * (performance.now() - began), 5 * milliseconds),
      );
      do {
        if (!isDue) await new Promise((done) => setTimeout((wake = done), pause));
      } while (document.hidden && !isDue && !left.aborted);
    }
  })().catch(fail);
  return () => {
    isDue = true;
    wake();
  };
}

/** For an Idempotency-Key. `randomUUID` exists only on https and localhost. */
export const newKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");
