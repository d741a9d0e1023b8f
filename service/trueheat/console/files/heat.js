// One heat in detail: measured against reconciled, and what is wrong in plain words.

import { suspects } from "./conditions.js";
import { el, link, mark, notice } from "./dom.js";
import { dateAndClock, decimals, number, sentence, signed, unitName } from "./format.js";

const EARLIER = 2;
const FINDINGS = {
  gross_error: "Suspect reading:",
  bias: "Sensor off:",
  frozen: "Sensor frozen:",
  implausible: "Impossible reading:",
  drift: "Drift:",
  misfit: "Model does not fit:",
  deviation: "Loop off its aim:",
  oscillation: "Loop oscillates:",
  stuck_input: "Input stuck:",
  saturation: "Input saturated:",
};

/** A cell for each recent heat, newest on the right. Each opens that heat. */
export function heatStrip(unit, results, shown) {
  return results.map((result) => {
    const level = result.status === "failed" ? "alarm" : suspects(result).length && "warning";
    const state = { alarm: "failed", warning: "has a suspect" }[level] ?? result.status;
    const attributes = {
      href: link(unit.name, result.id),
      title: `${result.id}: ${state}`,
      "aria-current": result.id === shown?.id && "true",
      tabindex: -1,
    };
    return el("a", attributes, level ? mark(level) : el("i.dot"));
  });
}

/** What needs an operator's attention in this heat. */
export function heatNotices(unit, result) {
  const explained = new Set(result.findings.flatMap((finding) => finding.names));
  const unexplained = suspects(result).filter((name) => !explained.has(name));
  const test = result.global_test;
  return [
    result.status === "failed" && notice("alarm", "Not solved:", sentence(result.reason ?? "")),
    result.findings.map(({ kind, message }) =>
      kind in FINDINGS
        ? notice("warning", FINDINGS[kind], sentence(message))
        : el("p.remark", sentence(message)),
    ),
    unexplained.map((name) => {
      const { measured, value, sigma } = result.variables[name];
      const [read, given] = [measured, value].map((it) => number(it, decimals(sigma)));
      const words = `${name} reads ${read}, but the balances give ${given}`;
      return notice(
        "warning",
        FINDINGS.gross_error,
        `${words} ${unitName(unit.variables[name]?.unit)}`.trim() + ".",
      );
    }),
    test?.passed === false &&
      !suspects(result).length &&
      notice("warning", "The balances do not close,", "and no single reading explains it."),
  ];
}

/** `watched` holds the names whose trends are open; `toggle(name)` opens or closes one. */
export function heatTable(unit, result, watched, toggle) {
  const hasSensor = ([name]) => Number(unit.variables[name]?.measured ?? false);
  const entries = Object.entries(result.variables).sort((a, b) => hasSensor(b) - hasSensor(a));
  const isGiven = ([name]) => unit.variables[name]?.exact;
  const rows = entries
    .filter((entry) => !isGiven(entry))
    .map(([name, it]) => {
      const info = unit.variables[name] ?? {};
      // A suspect's own sigma is wide, but its reading is still shown as finely as its sensor reads.
      const sensor = Math.hypot(info.sigma ?? 0, (info.relative_sigma ?? 0) * (it.measured ?? 0));
      const digits = decimals(
        it.measured !== null && sensor ? Math.min(it.sigma ?? sensor, sensor) : it.sigma,
      );
      const button = {
        title: `${info.description ?? name}: show or hide its trend`,
        "aria-pressed": String(watched.has(name)),
        onclick: () => toggle(name),
      };
      return el(
        it.suspect ? "tr.suspect" : "tr",
        { "data-variable": name },
        el("th", { scope: "row" }, el("button.name", button, name)),
        el("td.number", number(it.measured, digits)),
        el("td.number", el("b", number(it.value, digits))),
        el("td.number.quiet", number(it.sigma, digits)),
        el("td.unit", unitName(info.unit)),
        el("td.number.verdict", verdict(it, info) ?? signed(it.value - it.measured, digits)),
      );
    });
  const titles = ["Measured", "Reconciled", "± σ", "", "Change"].map((t) => el("th.number", t));
  const given = entries
    .filter((entry) => isGiven(entry) && entry[1].measured !== null)
    .map(([name, it]) => `${name}\u00a0${Number(it.measured.toPrecision(6))}`);
  return [
    rows.length > 0 &&
      el("table.readings", el("thead", el("tr", el("td"), titles)), el("tbody", rows)),
    given.length > 0 && el("p.remark", `Taken as given: ${given.join(", ")}`),
  ];
}

/** A word in place of the change, for a reading that was not simply reconciled. */
function verdict(variable, info) {
  if (variable.suspect) return [mark("warning"), el("b", "suspect")];
  if (variable.value === null) return "unknown";
  if (variable.measured === null && variable.value === info.default) return "default";
  if (variable.measured === null) return info.measured ? "no reading" : "calculated";
  return variable.class === "nonredundant" ? "unchecked" : undefined;
}

/** What was found in the heats before the shown one, newest first. */
export function earlierFindings(unit, results, shown) {
  const before = results.slice(
    0,
    Math.max(
      0,
      results.findIndex((result) => result.id === shown?.id),
    ),
  );
  const items = before.reverse().flatMap(({ id, status, reason, findings }) => {
    const messages = [
      status === "failed" && `not solved: ${reason}`,
      ...findings.map((it) => it.message),
    ];
    return messages
      .filter(Boolean)
      .map((text) => el("li", el("a", { href: link(unit.name, id) }, id), text));
  });
  return items.length > 0 && [el("h3", "Earlier findings"), el("ul", items.slice(0, EARLIER))];
}

/** One line on how the heat went. */
export function heatSummary(result) {
  const test = result.global_test;
  const parts = [
    result.time && dateAndClock(result.time),
    result.steady === true && "steady",
    result.steady === false && "not steady",
    result.condition && `condition ${result.condition}`,
    result.status === "excluded" &&
      result.steady !== false &&
      "excluded: nothing was learnt from it",
    result.hit !== null && (result.hit ? "hit its aims" : "missed its aims"),
    test?.dof > 0 && `balance test ${test.passed ? "passed" : "failed"}`,
  ];
  return parts.filter(Boolean).join(" · ");
}

/** What an engineer asks next: the forecast, the parameters, and the model that was used. */
export function heatBackground(unit, result) {
  const estimate = ({ value, sigma }) =>
    `${number(value, decimals(sigma))} ± ${number(sigma, decimals(sigma))}`;
  const row = (name, text, measure) =>
    el(
      "tr",
      el("th", { scope: "row" }, name),
      el("td.number", text),
      el("td.unit", unitName(measure)),
    );
  const test = result.global_test;
  const rows = [
    Object.entries(result.aims).map(([name, aim]) =>
      row(`${name}, aim`, number(aim), unit.variables[name]?.unit),
    ),
    Object.entries(result.predicted).map(([name, it]) =>
      row(`${name}, forecast`, estimate(it), unit.variables[name]?.unit),
    ),
    Object.entries(result.parameters).map(([name, it]) =>
      row(name, estimate(it), unit.parameters[name]?.unit),
    ),
    test && row(`χ², ${test.dof} degrees of freedom`, number(test.statistic, 2)),
    row("model version", result.model),
  ];
  return [
    result.notes.map((note) => el("p.remark", sentence(note))),
    el("table", el("tbody", rows)),
  ];
}
