// The choice of what to trend. What is abnormal stands first.

import { sounding } from "../parts/alarm_feed.js";
import { el, fill, mark, panel } from "../parts/dom.js";
import { label, labelAndName } from "../parts/words.js";
import { suspects } from "./heat.js";

export const MOST_TRENDS = 12;
const LISTED = 60;

/** Every name that has a trend, best first, and the set of those that are abnormal. */
export function candidates({ unit, results, learnt }) {
  const drifting = Object.keys(learnt.parameters).filter((name) => learnt.parameters[name].alarm);
  const alarmed = sounding(unit.name).map((alarm) => alarm.names[0]);
  const variables = Object.keys(unit.variables).filter((name) => !unit.variables[name].category);
  const known = new Set([...variables, ...Object.keys(unit.parameters)]);
  const abnormal = [...alarmed, ...results.slice(-1).flatMap(suspects), ...drifting].filter(
    (name) => known.has(name),
  );
  const steered = [
    ...Object.entries(unit.loops).flat(),
    ...Object.keys(unit.aims).filter((name) => !unit.aims[name].optional),
    ...Object.keys(unit.setpoints).filter((name) => unit.setpoints[name].always),
  ];
  const sensors = variables.filter((name) => unit.variables[name].measured);
  return {
    names: [...new Set([...abnormal, ...steered, ...sensors, ...known])],
    abnormal: new Set(abnormal),
  };
}

export class Picker {
  constructor(onChange) {
    this.onChange = onChange;
    const box = panel("picker", "Variables");
    const hint = "Filter variables";
    this.filter = el("input", {
      type: "search",
      "aria-label": hint,
      placeholder: hint,
      oninput: () => this.#list(),
    });
    this.items = el(".items", { onchange: ({ target }) => this.#toggle(target) });
    this.left = el("p.remark");
    box.body.append(this.filter, this.items, this.left);
    this.root = box.root;
  }

  /** The order is set once, so that no line moves under the pointer. */
  draw(data, chosen) {
    const { names, abnormal } = candidates(data);
    this.names ??= [...new Set([...abnormal, ...chosen, ...names])];
    Object.assign(this, { unit: data.unit, abnormal, chosen });
    this.#list();
  }

  #toggle({ value, checked }) {
    this.onChange(checked ? [...this.chosen, value] : this.chosen.filter((name) => name !== value));
  }

  #list() {
    const { unit, chosen } = this;
    const text = this.filter.value.trim().toLowerCase();
    const matching = this.names.filter((name) =>
      `${name} ${label(unit, name)}`.toLowerCase().includes(text),
    );
    const item = (name) =>
      el(
        "label.tick",
        el("input", { type: "checkbox", value: name }),
        el("span", this.abnormal.has(name) && [mark("warning"), " "], labelAndName(unit, name)),
      );
    const listed = matching.filter((name, index) => index < LISTED || chosen.includes(name));
    fill(this.items, listed.map(item));
    for (const input of this.items.querySelectorAll("input"))
      input.checked = chosen.includes(input.value);
    const more = matching.length - listed.length;
    fill(this.left, more > 0 && `Filter to find ${more} more. `, `Up to ${MOST_TRENDS} are drawn.`);
  }
}
