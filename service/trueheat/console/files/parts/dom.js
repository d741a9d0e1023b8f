// Elements are built from nodes and never from markup, so a heat's id or a grade stays text.

const SVG = "http://www.w3.org/2000/svg";

/** `el("td.number", { title }, ...children)`. Children that are null or false are left out. */
export function el(selector, ...content) {
  return build((tag) => document.createElement(tag || "div"), selector, content);
}

/** The same inside an SVG picture. */
export function svg(selector, ...content) {
  return build((tag) => document.createElementNS(SVG, tag), selector, content);
}

function build(create, selector, content) {
  const [tag, ...classes] = selector.split(".");
  const element = create(tag);
  element.classList.add(...classes.filter(Boolean));
  const attributes = content[0]?.constructor === Object ? content.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (present(value)) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...flat(content));
  return element;
}

/** Replace the children if they differ, and tell whether they did. The focus survives. */
export function fill(element, ...content) {
  const fresh = el("div", ...flat(content));
  fresh.normalize();
  const old = element.childNodes;
  const same = (node, index) => node.isEqualNode(old[index]);
  if (fresh.childNodes.length === old.length && [...fresh.childNodes].every(same)) return false;
  const controls = () => [...element.querySelectorAll("a, button")];
  const focused = controls().indexOf(document.activeElement);
  element.replaceChildren(...fresh.childNodes);
  controls()[focused]?.focus({ preventScroll: true });
  return true;
}

/** A titled box. `aside` and `body` are for the caller to fill. */
export function panel(kind, title) {
  const heading = el("h2", title);
  const aside = el(".aside");
  const body = el(".body");
  const root = el(`section.panel.${kind}`, el(".head", heading, aside), body);
  return { root, heading, aside, body };
}

/** Something abnormal: a shape and words as well as a colour. `level` is one of `LEVELS`. */
export function notice(level, title, detail) {
  return el(`p.notice.${level}`, mark(level), el("span", el("b", title), detail && ` ${detail}`));
}

/** The look of each priority of alarm. */
export const LEVELS = { high: "alarm", medium: "warning", low: "note" };

export function mark(level) {
  return el(`i.mark.${level}`, { role: "img", "aria-label": level });
}

/** Buttons of which one is pressed. `choices` maps each label to its value. */
export function choice(name, choices, current, onChoose) {
  const button = ([label, value]) =>
    el(
      "button",
      { "aria-pressed": String(value === current), onclick: () => onChoose(value) },
      label,
    );
  return el(".choice", { role: "group", "aria-label": name }, Object.entries(choices).map(button));
}

/** How many columns leave a grid of `count` boxes without a nearly empty last row. */
export function columnsFor(count) {
  return count <= 3 ? count : count === 4 ? 2 : [5, 6, 9].includes(count) ? 3 : 4;
}

const present = (value) => value !== null && value !== undefined && value !== false;
const flat = (content) => content.flat(Infinity).filter(present);
