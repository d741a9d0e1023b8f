// What people call a unit's quantities, in place of their names in the plant file.

import { el } from "./dom.js";
import { capital, sentence, unitName } from "./format.js";

/** The label of a variable, a parameter, or a balance named `equations.NAME`. */
export function label(unit, name) {
  if (Object.hasOwn(unit.labels, name)) return unit.labels[name];
  const balance = name.match(/^equations\.(.*)/)?.[1];
  if (balance) return spelt(balance) + (/balance/i.test(balance) ? "" : " balance");
  return spelt(name);
}

/** Words are set apart, and a tag such as FI_101 is left as it is. */
export function spelt(name) {
  if (!/^[a-z]{3}[a-z0-9_]*$/.test(name)) return name;
  return name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
}

/** The name, to stand beside a label that does not show it already. */
export function tag(text, name) {
  const bare = (words) => `_${words.toLowerCase().replace(/[^a-z0-9]+/g, "_")}_`;
  return !bare(text).includes(bare(name)) && [" ", el("span.tag", name)];
}

export function labelAndName(unit, name) {
  return [label(unit, name), tag(label(unit, name), name)];
}

export function quantity(unit, name) {
  return unit.variables[name] ?? unit.parameters[name] ?? {};
}

export function measure(unit, name) {
  return unitName(quantity(unit, name).unit);
}

/**
 * A message of the service as a sentence with labels, as `Labels.plain` gives for alarms. A name
 * that may be a word or a unit stays, unless it is one of `names` and opens the text.
 */
export function plain(unit, message, names = []) {
  const text = message.replace(/(?<=this )heat\b|(?<=\d )heat(?=s\b)/g, unit.noun);
  const replaced = text.replace(/(?<![\w./])(?:equations\.)?[A-Za-z]\w*(?![\w/])/g, (name, at) => {
    const code = name.length > 1 && !/^[a-z]+$/.test(name) && Object.hasOwn(unit.labels, name);
    const opens = names.includes(name) && ["", "either "].includes(text.slice(0, at));
    return opens || code || name.includes(".") ? label(unit, name) : name;
  });
  return sentence(capital(replaced));
}
