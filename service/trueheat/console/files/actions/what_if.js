// A form that asks for advice on an imagined charge. Nothing is stored or published.

import { adviceContent } from "../panels/advice.js";
import { el, fill, notice } from "../parts/dom.js";
import { sentence } from "../parts/format.js";
import { call } from "../parts/service.js";
import { label, measure } from "../parts/words.js";
import { numberField, textField } from "./fields.js";

/** Opens a dialog, filled in with the newest heat's readings and the newest aims. */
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
  const quoted = (name) => `“${label(unit, name)}”`;
  const hints = Object.keys(unit.aims).map((aim) => {
    const freed = Object.keys(unit.setpoints).filter(
      (name) => unit.setpoints[name].with_aim === aim,
    );
    return (
      freed.length > 0 &&
      el("p.remark", `To aim at ${quoted(aim)}, leave ${freed.map(quoted).join(" or ")} empty.`)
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
        aims.map((it) => it.root),
      ),
      group(
        origin,
        values.map((it) => it.root),
      ),
      hints.some(Boolean) && el("div", hints),
      group(
        "Also work out",
        choices.map((box) => el("label.tick", box, label(unit, box.value))),
      ),
      button,
    ),
    answer,
  );
  forget();
  document.body.appendChild(dialog).showModal();
}

function field(unit, name, value) {
  const start = { name, value: Number.isFinite(value) ? Number(value.toPrecision(5)) : "" };
  const made = unit.variables[name].category
    ? textField(label(unit, name), start)
    : numberField(label(unit, name), measure(unit, name), start);
  return { name, ...made };
}

function read(fields) {
  const pairs = fields.map((it) => [it.name, it.read()]);
  return Object.fromEntries(pairs.filter(([, value]) => value !== undefined));
}
