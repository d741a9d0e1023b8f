// The fields of forms. Each has a `root`, and `read()` gives its value or throws why it cannot.

import { el } from "../parts/dom.js";
import { typedNumber } from "../parts/format.js";

const OPERATOR = "trueheat-operator";

function field(title, input, convert) {
  const root = el("label.field", el("span", title), input);
  const read = () => {
    try {
      return convert(input.value.trim());
    } catch (error) {
      input.focus();
      throw new Error(`${root.firstChild.firstChild.textContent}: ${error.message}`);
    }
  };
  return { root, input, read };
}

function unlessEmpty(required, convert) {
  return (text) => {
    if (text === "" && required) throw new Error("must be filled in");
    return text === "" ? undefined : convert(text);
  };
}

export function textField(title, { value, required, ...attributes } = {}) {
  const input = el("input", { value, autocomplete: "off", maxlength: 128, ...attributes });
  return field(title, input, unlessEmpty(required, String));
}

// Not type="number": some browsers drop a typed comma, and 12,5 becomes 125.
export function numberField(title, measure, { value, required, ...attributes } = {}) {
  const input = el("input", {
    value,
    inputmode: "decimal",
    autocomplete: "off",
    maxlength: 40,
    ...attributes,
  });
  return field(
    [el("span", title), el("span.unit", measure)],
    input,
    unlessEmpty(required, typedNumber),
  );
}

/** In the operator's time zone. Gives a Date. */
export function timeField(title) {
  const input = el("input", { type: "datetime-local", step: 1 });
  return field(
    title,
    input,
    unlessEmpty(true, (text) => new Date(text)),
  );
}

/** `options` is a list of [value, words]. */
export function selectField(title, options, { value, ...attributes } = {}) {
  const option = ([it, words]) => el("option", { value: it, selected: it === value }, words);
  return field(title, el("select", attributes, options.map(option)), (text) => text || undefined);
}

export function tickField(title) {
  const input = el("input", { type: "checkbox" });
  return { root: el("label.tick", input, title), input, read: () => input.checked };
}

/** The name that the log keeps. The tab remembers it. */
export const operator = () => sessionStorage.getItem(OPERATOR) ?? undefined;

export function operatorField() {
  const name = textField("Your name", { value: operator(), required: true });
  const read = () => {
    sessionStorage.setItem(OPERATOR, name.read());
    return operator();
  };
  return { ...name, read };
}

/** For a summary: rows of what changes, from what, to what, and in which unit. */
export function changeTable(rows, titles = ["Now", "New"]) {
  const line = ([what, before, after, measure]) =>
    el(
      "tr",
      el("th", { scope: "row" }, what),
      el("td.number", before),
      el("td.number", el("b", after)),
      el("td.unit", measure),
    );
  const head = el(
    "tr",
    el("td"),
    titles.map((title) => el("th.number", title)),
    el("td"),
  );
  return el("table", el("thead", head), el("tbody", rows.map(line)));
}
