// Builds elements. A string always becomes a text node, so markup in it stays text.

const SVG = "http://www.w3.org/2000/svg";

/** h("a.button.primary", {href, onclick}, ...children). The attributes may be left out. */
export function h(description, ...contents) {
  const [tag, ...classes] = description.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.classList.add(...classes);
  return fill(element, contents);
}

export function svg(tag, ...contents) {
  return fill(document.createElementNS(SVG, tag), contents);
}

function fill(element, contents) {
  const attributes = contents[0]?.constructor === Object ? contents.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (isShown(value)) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...shown(contents));
  return element;
}

const isShown = (value) => value !== null && value !== undefined && value !== false;
const shown = (contents) => contents.flat(Infinity).filter(isShown);

export function replace(element, ...contents) {
  const focused = element.contains(document.activeElement) ? document.activeElement : null;
  element.replaceChildren(...shown(contents));
  if (focused && !focused.isConnected) {
    const twins = [...element.querySelectorAll(focused.localName)];
    const twin = twins.find(({ textContent }) => textContent === focused.textContent);
    // Without one, the keyboard goes on from this part of the page, not from its top.
    const holder = element.closest("section, form") ?? element;
    if (!twin) holder.tabIndex = -1;
    (twin ?? holder).focus({ preventScroll: true });
  }
}

/** An element whose `show(data)` draws it anew only if the data has changed. */
export function region(description, draw) {
  const element = h(description);
  let drawn;
  element.show = (data) => {
    const state = JSON.stringify(data);
    if (state !== drawn) replace(element, draw(data));
    drawn = state;
  };
  return element;
}

/** The same for a list of items with ids. Those that have not changed keep their elements. */
export function listRegion(description, drawItem) {
  const element = h(description);
  let drawn = new Map();
  element.show = (items) => {
    const next = new Map();
    for (const item of items) {
      const state = JSON.stringify(item);
      const known = drawn.get(item.id);
      const node = known?.state === state ? known.node : drawItem(item);
      next.set(item.id, { state, node });
      if (known && known.node !== node) swap(known.node, node);
    }
    for (const [id, { node }] of drawn) if (!next.has(id)) node.remove();
    [...next.values()].forEach(({ node }, place) => {
      if (element.children[place] !== node)
        element.insertBefore(node, element.children[place] ?? null);
    });
    drawn = next;
  };
  return element;
}

function swap(before, after) {
  const hadFocus = before.contains(document.activeElement);
  before.replaceWith(after);
  if (hadFocus) after.querySelector("a, button, summary")?.focus({ preventScroll: true });
}
