// The one place where HTML enters the page. The server has rendered and sanitised it.

import { patiently, post } from "./api.js";
import { h } from "./dom.js";

const TEXTS_PER_REQUEST = 100;
const CHARACTERS_PER_REQUEST = 300_000;

const asIs = { createHTML: (html) => html };
const policy = globalThis.trustedTypes?.createPolicy("markdown", asIs) ?? asIs;
const waiting = [];

/** It shows the plain text until the HTML has come, and for good if that never does. */
export function markdown(text) {
  const element = h("div.prose.plain", text);
  if (text.length <= CHARACTERS_PER_REQUEST && waiting.push({ element, text }) === 1) {
    queueMicrotask(renderWaiting);
  }
  return element;
}

function renderWaiting() {
  while (waiting.length) {
    let characters = 0;
    const isPastLimit = ({ text }, place) =>
      place === TEXTS_PER_REQUEST || (characters += text.length) > CHARACTERS_PER_REQUEST;
    const end = waiting.findIndex(isPastLimit);
    render(waiting.splice(0, end < 0 ? waiting.length : end)).catch(() => {});
  }
}

async function render(batch) {
  const { html } = await patiently(() =>
    post("/markdown", { texts: batch.map(({ text }) => text) }),
  );
  batch.forEach(({ element }, place) => {
    element.innerHTML = policy.createHTML(html[place]);
    element.classList.remove("plain");
  });
}
