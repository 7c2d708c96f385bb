import { get, newKey, post, withQuery } from "../api.js";
import { h, replace } from "../dom.js";
import { keepTyped, setTyped } from "../memory.js";
import { button, field, guarded, heading, modelChoice, section } from "../widgets.js";
import { estimateTable } from "./estimate.js";

const FORMATS = ".jsonl,.ndjson,.json,.csv,.tsv,.xlsx,.parquet,.txt,.md,.pdf";

export async function newRunView(view) {
  const { items: examples } = await get("/examples", view.left);
  const recipe = keepTyped(
    h("textarea.code", { rows: 16, required: true, spellcheck: "false" }),
    "recipe",
  );
  const file = h("input", { type: "file", accept: FORMATS, required: true });
  const params = h("textarea.code", { rows: 2, spellcheck: "false" });
  const cap = h("input", { type: "number", min: 0, step: "any" });
  const models = modelChoice(view.server.models);
  const [problem, outcome] = [h("div"), h("div")];
  const uploads = new WeakMap();
  let edits = 0;

  async function describeRun() {
    const [chosen] = file.files;
    const path = withQuery("/uploads", { filename: chosen.name, project_id: view.project });
    const run = { recipe: recipe.value, models: models.chosen(), params: readParams(params.value) };
    if (!uploads.has(chosen)) uploads.set(chosen, await post(path, chosen));
    const inputs = { document: { upload_id: uploads.get(chosen).id } };
    return {
      ...run,
      inputs,
      project_id: view.project,
      max_cost: cap.value === "" ? null : cap.valueAsNumber,
    };
  }

  async function estimate() {
    const editsBefore = edits;
    const run = await describeRun();
    // An input can be too large to estimate in time, and still be fine to run.
    const found = await post("/estimates", run).catch((error) => {
      if (!error.details?.max_seconds) throw error;
      return error;
    });
    if (edits !== editsBefore) return;
    const headers = { "Idempotency-Key": newKey() };
    const start = guarded(problem, async () => {
      location.hash = `#/runs/${(await post("/runs", run, headers)).id}`;
    });
    const figures =
      found instanceof Error ? h("p", found.message) : estimateTable(found, run.max_cost);
    replace(
      outcome,
      section("Estimate", figures, h("div.actions.end", button("Start run", start, "primary"))),
    );
    outcome.scrollIntoView({ block: "nearest" });
  }

  function outdate() {
    edits += 1;
    replace(outcome);
  }

  function use(example) {
    const transfer = new DataTransfer();
    transfer.items.add(new File([example.content], example.filename));
    file.files = transfer.files;
    setTyped(recipe, example.recipe);
    outdate();
  }

  const offer = (example) =>
    button(
      [h("strong", example.name), h("small", example.description)],
      () => use(example),
      "example",
    );
  return [
    heading("New run", { parent: { name: "Runs", href: "#/runs" } }),
    h("p.quiet", "Start from an example, whose data is made up, or paste a recipe of your own."),
    h("div.examples", examples.map(offer)),
    h(
      "form.card.form.two-columns",
      { onsubmit: guarded(problem, estimate), oninput: outdate },
      field("Recipe", recipe, "JSON, JSON5 or YAML"),
      h(
        "div.form",
        field("Input file", file, "The recipe reads its rows as the type “document”."),
        models,
        field("Parameters", params, "Optional. One KEY=VALUE on each line."),
        field("Spending cap", cap, "Optional. In US dollars."),
        h("button.primary", "Estimate"),
      ),
    ),
    problem,
    outcome,
  ];
}

function readParams(text) {
  const pair = (line) => {
    const [, key, value] = line.match(/^([^=]+)=(.*)$/) ?? [];
    if (!key) throw new Error(`Write each parameter as KEY=VALUE, not “${line}”.`);
    return [key.trim(), value];
  };
  return Object.fromEntries(
    text
      .split("\n")
      .filter((line) => line.trim())
      .map(pair),
  );
}
