// Tell the unit of the plant: new equipment, new aims and prices, and sensors out of service.

import { el } from "../parts/dom.js";
import { label, measure, spelt } from "../parts/words.js";
import { act, freshId } from "./dialog.js";
import { changeTable, numberField, operatorField, selectField, textField } from "./fields.js";

/** Pairs of what can be declared and its words: the file's named changes, then single parameters. */
export function declarable(unit) {
  const named = Object.keys(unit.changes).map((name) => [name, `New ${name.replaceAll("_", " ")}`]);
  const single = Object.entries(unit.parameters)
    .filter(([name, it]) => it.sigma !== 0 && !(name in unit.changes))
    .map(([name]) => [name, `Only: ${label(unit, name)}`]);
  return [...named, ...single];
}

export function declareChange({ unit }) {
  const options = declarable(unit);
  const what = selectField("What has changed", options);
  act({
    title: "Declare a change",
    intro: "After maintenance, the model should not go on trusting what it had learnt.",
    fields: [what.root],
    review() {
      const body = { id: freshId(), reopen: [what.read()] };
      const names = unit.changes[what.read()] ?? body.reopen;
      const words = new Map(options).get(what.read());
      const run = async (send) => {
        await send(`/${unit.name}/changes`, body);
        return `Declared. ${words}.`;
      };
      const summary = [
        el(
          "p",
          el("b", words),
          ` on ${unit.name}. These are learnt afresh, so the next few ${unit.noun}s are less certain:`,
        ),
        el(
          "ul",
          names.map((name) => el("li", label(unit, name))),
        ),
      ];
      return { summary, choices: { Declare: run } };
    },
  });
}

export function changeAims({ unit, learnt }) {
  const entry = (section, title) => (name) => {
    const before = learnt[section][name];
    const its = section === "aims" ? measure(unit, name) : "";
    return {
      section,
      name,
      before,
      title: title(name),
      its,
      ...numberField(title(name), its, { value: before }),
    };
  };
  const aims = Object.keys(unit.aims).map(entry("aims", (name) => label(unit, name)));
  const prices = Object.keys(unit.prices).map(entry("prices", spelt));
  const group = (legend, entries) =>
    entries.length > 0 &&
    el(
      "fieldset",
      el("legend", legend),
      el(
        ".fields",
        entries.map((it) => it.root),
      ),
    );
  act({
    title: "Change aims and prices",
    intro:
      "An empty field goes back to the plant file. A charge that brings its own aims keeps them.",
    fields: [group("Aims", aims), group("Prices", prices)],
    review() {
      const changed = [...aims, ...prices].filter((it) => it.read() !== it.before);
      if (!changed.length) throw new Error("nothing has been changed");
      const body = { id: freshId(), aims: {}, prices: {} };
      for (const it of changed) body[it.section][it.name] = it.read() ?? null;
      const row = (it) => [
        it.title,
        String(it.before ?? "none"),
        String(it.read() ?? "as in the file"),
        it.its,
      ];
      const run = async (send) => {
        await send(`/${unit.name}/aims`, body);
        return "The new aims and prices are in force.";
      };
      const from = unit.advises_samples ? "sample" : "charge";
      const when = el("p", `The set-points of ${unit.name} follow these from the next ${from} on.`);
      return { summary: [when, changeTable(changed.map(row))], choices: { Change: run } };
    },
  });
}

/** Takes the sensor out of service, or puts it back if it is out. */
export function switchSensor(unit, sensor) {
  const back = sensor.state === "out_of_service";
  const verb = back ? "Put back in service" : "Take out of service";
  const [by, reason] = [operatorField(), textField("Reason")];
  const without = sensor.checked
    ? "The balances stand in for it."
    : "No balance checks it, so its value may become unknown, and advice may be refused.";
  act({
    title: verb,
    intro: sensor.label,
    fields: [by.root, reason.root],
    review() {
      const body = {
        id: freshId(),
        sensor: sensor.name,
        in_service: back,
        by: by.read(),
        reason: reason.read(),
      };
      const run = async (send) => {
        await send(`/${unit.name}/outages`, body);
        return `${sensor.label} is ${back ? "back in" : "out of"} service.`;
      };
      const effect = back ? "count again." : `are ignored until it is put back. ${without}`;
      const summary = el(
        "p",
        "The readings of ",
        el("b", sensor.label),
        ` on ${unit.name} ${effect}`,
      );
      return { summary, choices: { [verb]: run } };
    },
  });
}
