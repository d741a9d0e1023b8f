// A form that asks for advice on an imagined charge. Nothing is stored or published.

import { adviceContent } from "./advice.js";
import { el, fill, notice } from "./dom.js";
import { sentence, unitName } from "./format.js";
import { call } from "./service.js";

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

/** A dialog, filled in with the newest heat's readings and the newest aims. */
export function whatIf({ unit, advice, results }) {
  const last = results.findLast((result) => result.status === "ok");
  const isInput = ([name, it]) =>
    (it.measured || it.exact || it.category) &&
    !it.output &&
    !(name in unit.aims) &&
    !unit.setpoints[name]?.always;
  const aims = Object.entries(unit.aims).map(([name, aim]) =>
    field(
      unit,
      name,
      advice?.aims[name] ?? last?.aims[name] ?? (aim.optional ? null : aim.default),
    ),
  );
  const values = Object.entries(unit.variables)
    .filter(isInput)
    .map(([name]) => {
      const it = last?.variables[name];
      return field(unit, name, it?.suspect ? it.value : it?.measured);
    });
  const optional = Object.keys(unit.setpoints).filter((name) => unit.setpoints[name].optional);
  const choices = optional.map((name) => el("input", { type: "checkbox", value: name }));
  const answer = el(".answer", { "aria-live": "polite" });
  const button = el("button.primary", "Calculate");
  let edits = 0;

  function forget() {
    edits += 1;
    fill(answer, el("p.empty", "Change any value, then calculate."));
  }

  async function ask(event) {
    event.preventDefault();
    const asked = edits;
    button.disabled = true;
    let content;
    try {
      const solved = choices.filter((box) => box.checked).map((box) => box.value);
      const given = values.filter(({ name }) => !solved.includes(name));
      const charge = { id: "what-if", values: read(given), aims: read(aims), solve_for: solved };
      content = adviceContent(unit, await call(`/${unit.name}/charges?dry_run=true`, charge));
    } catch (error) {
      content = notice("warning", "No answer:", sentence(error.message));
    }
    if (asked === edits) fill(answer, content);
    button.disabled = false;
  }

  const group = (legend, fields) =>
    fields.length > 0 && el("fieldset", el("legend", legend), el(".fields", fields));
  const hints = Object.keys(unit.aims).map((aim) => {
    const freed = Object.keys(unit.setpoints).filter(
      (name) => unit.setpoints[name].with_aim === aim,
    );
    return (
      freed.length > 0 && el("p.remark", `To aim at ${aim}, leave ${freed.join(" or ")} empty.`)
    );
  });
  const origin = last ? `Charge, starting from heat ${last.id}` : "Charge";
  const dialog = el(
    "dialog.what-if",
    { onclose: () => dialog.remove(), "aria-label": "What if" },
    el(
      ".head",
      el("h2", "What if"),
      el(".aside", "A trial only. Nothing is stored or sent to the plant."),
      el("button", { onclick: () => dialog.close() }, "Close"),
    ),
    el(
      "form",
      { onsubmit: ask, oninput: forget },
      group(
        "Aims",
        aims.map(({ label }) => label),
      ),
      group(
        origin,
        values.map(({ label }) => label),
      ),
      hints.some(Boolean) && el("div", hints),
      group(
        "Also work out",
        choices.map((box) => el("label", box, ` ${box.value}`)),
      ),
      button,
    ),
    answer,
  );
  forget();
  return dialog;
}

// Not type="number": some browsers drop a typed comma, and 12,5 becomes 125.
function field(unit, name, value) {
  const { category, description, unit: measure } = unit.variables[name];
  const input = el("input", {
    name,
    value: Number.isFinite(value) ? Number(value.toPrecision(5)) : "",
    inputmode: category ? "text" : "decimal",
    autocomplete: "off",
    maxlength: 128,
  });
  const title = el("span", name, el("span.unit", unitName(measure)));
  return { name, category, input, label: el("label.field", { title: description }, title, input) };
}

function read(fields) {
  const filled = fields.filter(({ input }) => input.value.trim() !== "");
  return Object.fromEntries(
    filled.map(({ name, category, input }) => {
      const text = input.value.trim();
      if (category) return [name, text];
      if (NUMBER.test(text) && Number.isFinite(Number(text))) return [name, Number(text)];
      input.focus();
      throw new Error(`${name}: "${text}" is not a number; write it like 1234.5`);
    }),
  );
}
