// Builds the page. Text only ever becomes text nodes, so no name can become markup.

export function el(spec, attributes = {}, ...children) {
  const [tag, ...classes] = spec.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "style") for (const entry of Object.entries(value)) node.style.setProperty(...entry);
    else if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) node.setAttribute(name, value);
  }
  node.append(...present(children));
  return node;
}

const present = (children) => children.flat(2).filter((child) => child != null && child !== false);
const focusable = (node) => [...node.querySelectorAll("a, button")];

/** Replace a node's children if they differ, and keep the keyboard's place among them. */
export function fill(node, ...children) {
  const next = node.cloneNode();
  next.append(...present(children));
  if (next.isEqualNode(node)) return;
  const before = document.activeElement;
  const place = focusable(node).indexOf(before);
  node.replaceChildren(...next.childNodes);
  if (place < 0) return;
  const choices = focusable(node);
  (choices.find((choice) => choice.isEqualNode(before)) ?? choices[place])?.focus({ preventScroll: true });
}

export function panel(title, span, body, ...controls) {
  const head = el("div.head", {}, el("h2", {}, title), controls);
  return el("section.panel", { style: { "--span": span }, "aria-label": title }, head, body);
}

export const note = (...text) => el("p.note", {}, text);

export function tile(label, value, detail, { href, level } = {}) {
  return el(
    `${href ? "a" : "div"}.tile${level ? `.${level}` : ""}`,
    { href },
    el("span", {}, label),
    el(level ? "strong.sign" : "strong", {}, value),
    el("span", { title: typeof detail === "string" && detail }, detail),
  );
}

/** Terms and values for a `dl`; a row without a value is left out. */
export const facts = (rows) =>
  rows.filter(([, value]) => value != null).map(([term, value]) => [el("dt", {}, term), el("dd", {}, value)]);

export function select(label, options, value, onchange) {
  const choices = options.map(([key, text]) => el("option", { value: key, selected: key === value }, text));
  return el("select", { "aria-label": label, onchange: (event) => onchange(event.target.value) }, choices);
}
