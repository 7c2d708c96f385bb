// One job with its result, or one artifact that no job made, such as an input row.

import { get } from "../api.js";
import { h } from "../dom.js";
import { asText, capitalised, dollars, duration, number, percent, words } from "../format.js";
import { markdown } from "../markdown.js";
import { facts, heading, notice, section, statusBadge, table } from "../widgets.js";
import { lineage } from "./lineage.js";

const RUN_ID_LENGTH = 16;
const TIERS = { 1: "1, in full", 2: "2, merged", 3: "3, reduced", 4: "4, too long" };
const REDUCTIONS = {
  2: "The sources were a little too long, so a model merged them first. The merge was checked for numbers, names and quotations.",
  3: "The sources were too long for one prompt, so they were folded in pieces, or searched for the best passages.",
};

const orNull = (reading) =>
  reading.catch((error) => (error.status === 404 ? null : Promise.reject(error)));

export async function resultView(view, id) {
  const [job, found] = await Promise.all([
    orNull(get(`/jobs/${id}`, view.left)),
    orNull(get(`/artifacts/${id}`, view.left)),
  ]);
  if (!job && !found) throw Object.assign(new Error(`There is no result ${id}.`), { status: 404 });
  const artifact = !job || job.status === "completed" ? found : null;
  const owner = id.slice(0, RUN_ID_LENGTH);
  const parent =
    job || artifact.run_id
      ? { name: "Run", href: `#/runs/${owner}` }
      : { name: "Session", href: `#/sessions/${owner}` };
  const group = job?.group === null || !job ? null : asText(job.group);
  const title =
    artifact?.key ?? job?.key ?? group ?? capitalised(words(artifact?.type ?? job.type));
  const actions =
    artifact && h("a.button", { href: `/api/artifacts/${id}/content`, download: true }, "Download");
  return [
    heading(title, { parent, badge: job && statusBadge(job.status), actions }),
    warnings(job, artifact),
    figures(job, artifact),
    artifact && content(job, artifact),
    job?.prompt && section("Exact prompt", h("div.card.prompt", job.prompt.map(message))),
    job?.payload && section("Payload", json(job.payload)),
    job?.retries.length > 0 && section("Earlier attempts", attempts(job.retries)),
    artifact && section("Lineage", lineage(view, artifact)),
  ];
}

function warnings(job, artifact) {
  const isPartial = artifact?.coverage < 1;
  return [
    job?.error &&
      notice(
        job.status === "failed" ? "danger" : "warning",
        job.tier === 4
          ? "Tier 4: the prompt could not be made to fit"
          : capitalised(words(job.error.type)),
        h("p.lines", job.error.message),
        job.stack_trace && h("details", h("summary", "Stack trace"), h("pre", job.stack_trace)),
      ),
    artifact &&
      (isPartial || job?.tier > 1) &&
      notice(
        "warning",
        isPartial
          ? `Reduced context: a model read ${percent(artifact.coverage)} of the sources`
          : "Reduced context",
        h(
          "p",
          REDUCTIONS[job?.tier] ??
            "A step on the way went on without some of its inputs, or read only parts of them.",
        ),
      ),
  ];
}

function figures(job, artifact) {
  if (!job)
    return facts(
      ["Type", words(artifact.type)],
      ["Model", artifact.model],
      ["Characters", number(artifact.text?.length ?? 0)],
    );
  return facts(
    ["Model", job.model ?? artifact?.data?.provider],
    ["Tier", TIERS[job.tier]],
    ["Coverage", artifact && percent(artifact.coverage)],
    ["Attempts", job.cached ? "Reused" : number(job.attempts)],
    ["Tokens in, out", `${number(job.usage.input_tokens)}, ${number(job.usage.output_tokens)}`],
    ["Cost", dollars(job.usage.cost)],
  );
}

function content(job, { id, text, data, fields }) {
  const columns = Object.entries(fields).map(([name, value]) =>
    h("tr", h("td.label.quiet", name), h("td.lines", asText(value))),
  );
  const picture = (_, place) =>
    h("img", { src: `/api/artifacts/${id}/content?image=${place + 1}`, alt: `Image ${place + 1}` });
  let body = text !== null && h("div.card.padded", job ? markdown(text) : h("div.lines", text));
  if (job?.type === "media_generation") body = h("div.pictures", data.images.map(picture));
  else if (data !== null && typeof data === "object" && job?.type !== "turn") body = json(data);
  return [
    body && section(job ? "Result" : "Text", body),
    columns.length > 0 && section("Columns", table(["Name", "Value"], h("tbody", columns))),
  ];
}

const json = (value) => h("pre.card.padded", JSON.stringify(value, null, 2));

function message({ role, content, tool_calls = [] }) {
  const calls = tool_calls.map((call) => `${call.name}(${call.arguments})`);
  return h(
    "div",
    h("small", capitalised(role)),
    h("pre", [content, ...calls].filter(Boolean).join("\n")),
  );
}

function attempts(retries) {
  const row = ({ attempt, error, delay_seconds }) =>
    h(
      "tr",
      h("td", attempt),
      h("td", error?.message),
      h("td.figure", duration(delay_seconds ?? 0)),
    );
  return table(["Attempt", "What went wrong", "Wait.figure"], h("tbody", retries.map(row)));
}
