// Builds the page out of nodes. No string is ever parsed as markup.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter(Boolean);

// element makes one from a tag with classes, such as "td.number". Children that are false or empty are left out.
export function element(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const made = document.createElement(tag);
  if (classes.length > 0) made.classList.add(...classes);
  made.append(...present(children));
  return made;
}

export function withData(made, data) {
  Object.assign(made.dataset, data);
  return made;
}

// Control and direction characters, line breaks, and whatever else has no shape of its own.
const invisible = /([\p{C}\p{Zl}\p{Zp}]+)/u;

function escaped(characters) {
  const named = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };
  return [...characters].map((c) => named[c] ?? `\\u{${c.codePointAt(0).toString(16)}}`).join("");
}

// userText shows a name, an owner or a value so that it can neither hide a part of itself nor reorder its neighbours.
export function userText(text, longest = Infinity) {
  const characters = [...text];
  const shown = characters.length > longest ? `${characters.slice(0, longest - 1).join("")}…` : text;
  return element("bdi", shown.split(invisible).map((part, i) => (i % 2 ? element("span.escape", escaped(part)) : part)));
}

// render gives parent these children. It keeps the nodes that are there already, matched by data-key or else by
// place, so that a refresh takes neither the focus nor a selection away.
export function render(parent, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  const keyOf = (node, place) => `${node.nodeName} ${node.dataset?.key ?? place}`;
  const old = new Map([...parent.childNodes].map((node, place) => [keyOf(node, place), node]));
  const kept = wanted.map((node, place) => {
    const key = keyOf(node, place);
    const match = old.get(key);
    old.delete(key);
    return match ? update(match, node) : node;
  });
  for (const node of old.values()) node.remove();
  kept.forEach((node, place) => {
    if (parent.childNodes[place] !== node) parent.insertBefore(node, parent.childNodes[place] ?? null);
  });
}

function update(node, model) {
  if (node.isEqualNode(model)) return node;
  if (node instanceof Text) {
    node.data = model.data;
    return node;
  }
  for (const name of node.getAttributeNames()) {
    if (!model.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of model.attributes) node.setAttribute(name, value);
  render(node, [...model.childNodes]);
  return node;
}
