// What an artifact came from, one generation after another.

import { get, withQuery } from "../api.js";
import { h, replace } from "../dom.js";
import { capitalised, number, words } from "../format.js";
import { button, loading } from "../widgets.js";

const PAGE_SIZE = 1000;
const SHOWN_AT_FIRST = 12;
const SHOWN_AT_ONCE = 200;

const byName = new Intl.Collator("en", { numeric: true });

export function lineage(view, artifact) {
  const element = h("div.card.padded.lineage", loading());
  (async () => {
    const ancestors = [];
    let page;
    do {
      const query = { limit: PAGE_SIZE, cursor: page?.next_cursor };
      page = await get(withQuery(`/artifacts/${artifact.id}/lineage`, query), view.left);
      ancestors.push(...page.items);
    } while (page.next_cursor);
    const generations = Map.groupBy(ancestors, ({ depth, type }) => `${depth} ${type}`);
    replace(
      element,
      ancestors.length
        ? h("ol", [...generations.values()].map(generation))
        : h("p.quiet", "It is an input, and came from nothing else."),
      page.truncated &&
        h("p.quiet", "There are more than can be listed here. Open one to go on from it."),
    );
  })().catch(view.fail);
  return element;
}

function generation(members) {
  const { type, source_count, model } = members[0];
  const named = members.map(({ id, key }, place) => ({
    id,
    name: key ?? `${words(type)} ${place + 1}`,
  }));
  named.sort((one, other) => byName.compare(one.name, other.name));
  const chips = h("div.marks");
  const show = (count) =>
    replace(
      chips,
      named.slice(0, count).map(({ id, name }) => h("a.chip", { href: `#/results/${id}` }, name)),
      named.length > count &&
        button(`${number(named.length - count)} more`, () => show(count + SHOWN_AT_ONCE), "subtle"),
    );
  show(SHOWN_AT_FIRST);
  return h(
    "li",
    h("small", source_count || model ? capitalised(words(type)) : `Input: ${words(type)}`),
    chips,
  );
}
