// Enter or correct the values of a heat, and exclude it or put it back.

import { el, notice } from "../parts/dom.js";
import { number } from "../parts/format.js";
import { loadHeat } from "../parts/service.js";
import { label, measure } from "../parts/words.js";
import { act } from "./dialog.js";
import { changeTable, numberField, selectField, textField } from "./fields.js";

function heatField({ unit, results }, shown) {
  const title = unit.noun === "heat" ? "Heat" : "Sample";
  const id = textField(title, { value: (shown ?? results.at(-1))?.id, required: true });
  const find = async () => {
    const result = await loadHeat(unit.name, id.read());
    if (!result) throw new Error(`there is no ${unit.noun} "${id.read()}"`);
    return result;
  };
  return { root: id.root, find };
}

function patch(send, unit, result, body) {
  return send(`/${unit.name}/heats/${encodeURIComponent(result.id)}`, body, { method: "PATCH" });
}

export function amend(data, shown) {
  const { unit } = data;
  const heat = heatField(data, shown);
  const rank = (name) => Number(Boolean(unit.variables[name].output) || name in unit.aims);
  const options = Object.keys(unit.variables)
    .filter((name) => unit.variables[name].measured || unit.variables[name].exact)
    .sort((a, b) => rank(b) - rank(a))
    .map((name) => [
      name,
      `${label(unit, name)}${measure(unit, name) && `, ${measure(unit, name)}`}`,
    ]);
  const pairs = [];
  const list = el(".pairs");
  const add = () => {
    const name = selectField("Quantity", options, { value: options[pairs.length]?.[0] });
    const value = numberField("Value", "", { required: !pairs.length });
    pairs.push({ name, value });
    list.append(name.root, value.root);
    name.input.focus();
  };
  add();
  act({
    title: "Enter or correct a value",
    intro: "For a lab analysis that came late, or a reading that was wrong.",
    fields: [heat.root, list, el("button", { type: "button", onclick: add }, "Another value")],
    async review() {
      const given = pairs
        .map((it) => [it.name.read(), it.value.read()])
        .filter(([, it]) => it !== undefined);
      const values = Object.fromEntries(given);
      if (Object.keys(values).length < given.length) throw new Error("a quantity is given twice");
      const result = await heat.find();
      const row = ([name, value]) => {
        const before = result.variables[name]?.measured ?? null;
        const text = before === null ? "no reading" : String(Number(before.toPrecision(6)));
        return [label(unit, name), text, String(value), measure(unit, name)];
      };
      const doubts = given.map(([name, value]) => {
        const [low, high] = unit.variables[name].plausible ?? [];
        const words = `${label(unit, name)} should lie between ${number(low)} and ${number(high)}, so it will be left out.`;
        return (value < low || value > high) && notice("warning", "Impossible reading.", words);
      });
      const save = async (send) => {
        await patch(send, unit, result, { values });
        return `Saved for ${unit.noun} ${result.id}.`;
      };
      const which = el(
        "p",
        `The ${unit.noun} `,
        el("b", result.id),
        ` of ${unit.name} is worked out again, and the model learns from it.`,
      );
      return { summary: [which, changeTable(given.map(row)), doubts], choices: { Save: save } };
    },
  });
}

export function exclude(data, shown) {
  const { unit } = data;
  const heat = heatField(data, shown);
  act({
    title: `Exclude a ${unit.noun}, or put it back`,
    intro: "For one that says nothing true about the plant. It stays on record.",
    fields: [heat.root],
    async review() {
      const result = await heat.find();
      const out = result.status !== "excluded" || result.steady === false;
      const effect = out ? "forgets what it learnt from" : "learns again from";
      const run = async (send) => {
        await patch(send, unit, result, { exclude: out });
        return `${result.id} is ${out ? "excluded" : "back in"}.`;
      };
      return {
        summary: el(
          "p",
          `The model of ${unit.name} ${effect} the ${unit.noun} `,
          el("b", result.id),
          ".",
        ),
        choices: { [out ? "Exclude" : "Put back"]: run },
      };
    },
  });
}
