// Chooses the view for the address. A view is `async (view, id) => its elements`.

import { get, getAll, send } from "./api.js";
import { h, replace } from "./dom.js";
import { recall, remember } from "./memory.js";
import { newRunView } from "./views/new-run.js";
import { resultView } from "./views/result.js";
import { runView } from "./views/run.js";
import { runsView } from "./views/runs.js";
import { sessionView } from "./views/session.js";
import { sessionsView } from "./views/sessions.js";
import { signInView } from "./views/sign-in.js";
import { button, empty, failure, loading } from "./widgets.js";

const ROUTES = [
  [/^(?:#\/?|#\/runs)?$/, "Runs", runsView],
  [/^#\/runs\/new$/, "Runs", newRunView],
  [/^#\/runs\/(\w+)$/, "Runs", runView],
  [/^#\/results\/(\w+)$/, "Runs", resultView],
  [/^#\/sessions$/, "Sessions", sessionsView],
  [/^#\/sessions\/(\w+)$/, "Sessions", sessionView],
];

const [page, sections, account] = ["page", "sections", "account"].map((id) =>
  document.getElementById(id),
);
let leaving = new AbortController();
let caller = null;

function leave() {
  leaving.abort();
  leaving = new AbortController();
  return leaving.signal;
}

async function show() {
  const left = leave();
  const fail = (error) => {
    if (left.aborted) return;
    leave();
    const title = error.status === 404 ? "Not found" : "This page could not be shown";
    replace(page, failure(title, error), button("Try again", show));
  };
  const [pattern, name, draw] = ROUTES.find(([pattern]) => pattern.test(location.hash)) ?? [];
  replace(page, loading());
  try {
    caller ??= await introduce(left);
    showMasthead(name);
    const view = { left, fail, server: caller.server, project: caller.project };
    const lost = () => empty("There is no such page.", h("a", { href: "#/runs" }, "See the runs"));
    const elements = draw ? await draw(view, location.hash.match(pattern)[1]) : lost();
    if (left.aborted) return;
    replace(page, elements);
    scrollTo(0, 0);
    page.focus({ preventScroll: true });
  } catch (error) {
    fail(error);
  }
}

async function introduce(left) {
  const [server, projects] = await Promise.all([get("/server", left), getAll("/projects", left)]);
  const ids = projects.map(({ id }) => id);
  const project = [recall("project"), "default", ids[0]].find((id) => ids.includes(id));
  return { server, projects, project };
}

function showMasthead(current) {
  const link = (name) =>
    h("a", { href: `#/${name.toLowerCase()}`, "aria-current": name === current && "page" }, name);
  replace(sections, ["Runs", "Sessions"].map(link));
  replace(
    account,
    caller.projects.length > 1 && projectChoice(),
    button("Sign out", signOut, "subtle"),
  );
}

function projectChoice() {
  const onchange = ({ target }) => {
    remember("project", (caller.project = target.value));
    history.pushState(null, "", location.hash.startsWith("#/sessions") ? "#/sessions" : "#/runs");
    show();
  };
  const option = ({ id, name }) =>
    h("option", { value: id, selected: id === caller.project }, name);
  return h("select", { "aria-label": "Project", onchange }, caller.projects.map(option));
}

async function signOut() {
  await send("/sign-out", { method: "POST" });
  sessionStorage.clear();
  askToSignIn();
}

function askToSignIn() {
  if (page.querySelector(".sign-in")) return;
  leave();
  caller = null;
  for (const element of [sections, account]) replace(element);
  replace(page, signInView(show));
  page.querySelector("input").focus();
}

addEventListener("hashchange", show);
addEventListener("signed-out", askToSignIn);
show();
