// One heat in detail: measured against reconciled, and what is wrong in plain words.

import { amend, exclude } from "../actions/heats.js";
import { link } from "../parts/address.js";
import { el, fill, mark, notice, panel } from "../parts/dom.js";
import {
  dateAndClock,
  decimals,
  duration,
  estimate,
  number,
  signed,
  uncertainty,
} from "../parts/format.js";
import { now } from "../parts/service.js";
import { Table } from "../parts/table.js";
import { label, measure, plain } from "../parts/words.js";

const STRIP = 40;
const NOTICES = 4;
const FINDINGS = {
  gross_error: "Suspect reading:",
  bias: "Sensor reads wrong:",
  frozen: "Sensor frozen:",
  implausible: "Impossible reading:",
  drift: "Process has changed:",
  misfit: "Model does not fit:",
  deviation: "Loop off its aim:",
  oscillation: "Loop oscillates:",
  stuck_input: "Input does not follow:",
  saturation: "Input at its limit:",
};

function title(kind, [name]) {
  const blamed = kind === "bias" || kind === "gross_error";
  return blamed && name.startsWith("equations.") ? "Balance does not close:" : FINDINGS[kind];
}

export function suspects(result) {
  return Object.keys(result.variables).filter((name) => result.variables[name].suspect);
}

/** The newest heat, or a chosen one. */
export class HeatPanel {
  constructor(name) {
    this.box = panel("heat");
    this.root = this.box.root;
    const search = el("input", { "aria-label": "Find by id", placeholder: "Find by id", size: 10 });
    const find = (event) => {
      event.preventDefault();
      location.hash = link(name, search.value.trim() || undefined);
      search.value = "";
    };
    this.steps = el(".steps");
    this.box.aside.append(this.steps, el("form", { onsubmit: find }, search));
    this.detail = el("div");
    this.readings = new Table({
      name: "readings",
      file: `${name}-readings`,
      kind: "readings",
      marks: (row) => ({ "data-variable": row.name, class: row.suspect && "suspect" }),
    });
    this.exclude = el("button", { onclick: () => exclude(this.data, this.shown) });
    const enter = el("button", { onclick: () => amend(this.data, this.shown) }, "Enter a value…");
    this.line = el("p.summary");
    this.tools = el(".tools.doing", this.line, enter, this.exclude);
    this.strip = el("div");
    this.given = el("div");
    this.tags = el("div");
    this.notes = el("div");
    this.estimates = new Table({ name: "estimates", file: `${name}-estimates`, empty: "" });
    this.more = el(
      "details",
      el("summary", "Forecast, parameters and notes"),
      this.notes,
      this.estimates.root,
    );
    this.box.body.append(
      this.strip,
      this.tools,
      this.detail,
      this.readings.root,
      this.given,
      this.tags,
      this.more,
    );
  }

  draw({ data, shown, heat: chosen }) {
    Object.assign(this, { data, shown, chosen });
    const { unit, results } = data;
    const at = results.findIndex((result) => result.id === shown?.id);
    const step = (sign, name, result) =>
      result
        ? el("a.button", { href: link(unit.name, result.id), "aria-label": name }, sign)
        : el("button", { disabled: true, "aria-label": name }, sign);
    this.root.classList.toggle("past", chosen !== undefined);
    fill(
      this.steps,
      chosen !== undefined && el("a.button.primary", { href: link(unit.name) }, "Latest"),
      step("‹", "Heat before", results[at - 1]),
      step("›", "Heat after", at < 0 ? undefined : results[at + 1]),
    );
    const absent = chosen === undefined ? "No heat has arrived yet." : "There is no such heat.";
    fill(this.strip, results.length > 0 && strip(unit, results.slice(-STRIP), shown));
    fill(this.line, shown && summary(shown));
    fill(this.detail, shown ? notices(unit, shown) : el("p.empty", absent));
    this.readings.root.hidden = this.more.hidden = this.tools.hidden = !shown;
    fill(this.given, shown && given(unit, shown));
    if (!shown) return;
    const struck = shown.status === "excluded" && shown.steady !== false;
    fill(this.exclude, struck ? "Put back…" : "Exclude…");
    this.readings.draw(columns(unit), rows(data, shown));
    fill(this.notes, notes(unit, shown));
    this.estimates.draw(...estimates(unit, shown));
  }

  tick({ status }) {
    const latest = this.chosen === undefined;
    const bad = Object.entries(status.connector?.bad_tags ?? {})
      .filter(([tag]) => /^(heat|charge)\.values\./.test(tag))
      .map(([tag, why]) => `${tag} (${why})`);
    const more = bad.length > 3 ? ` and ${bad.length - 3} more` : "";
    fill(
      this.tags,
      latest && bad.length > 0 && el("p.remark", `Bad tags: ${bad.slice(0, 3).join(", ")}${more}.`),
    );
    const since =
      status.last_heat && `${duration((now() - Date.parse(status.last_heat)) / 1000)} ago`;
    fill(
      this.box.heading,
      `${latest ? "Latest" : "Past"} ${this.data.unit.noun} `,
      el("b", this.chosen ?? this.shown?.id),
      latest && el("span.since", since),
    );
  }
}

/** A cell for each recent heat, newest on the right. A shortcut for the mouse, beside ‹ and ›. */
function strip(unit, results, shown) {
  const cells = results.map((result) => {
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
  return el(".strip", cells);
}

/** What needs an operator's attention in this heat. */
function notices(unit, result) {
  const explained = new Set(result.findings.flatMap((finding) => finding.names));
  const unexplained = suspects(result).filter((name) => !explained.has(name));
  const all = [
    result.status === "failed" && notice("alarm", "Not solved:", plain(unit, result.reason ?? "")),
    ...result.findings.map(({ kind, names, message }) =>
      kind in FINDINGS
        ? notice("warning", title(kind, names), plain(unit, message, names))
        : el("p.remark", plain(unit, message)),
    ),
    ...unexplained.map((name) => {
      const { measured, value, sigma } = result.variables[name];
      const [read, given] = [measured, value].map((it) => number(it, decimals(sigma, value)));
      const words = `${label(unit, name)} reads ${read}, but the balances give ${given}`;
      return notice(
        "warning",
        FINDINGS.gross_error,
        `${`${words} ${measure(unit, name)}`.trim()}.`,
      );
    }),
    result.global_test?.passed === false &&
      !suspects(result).length &&
      notice(
        "note",
        "The balances do not close,",
        "and no single reading explains it. This happens by chance now and then.",
      ),
  ].filter(Boolean);
  const left = all.length - NOTICES;
  return [
    all.slice(0, NOTICES),
    left > 0 && el("details", el("summary", `${left} more`), all.slice(NOTICES)),
  ];
}

/** What is read now and then comes first. In a long table, suspects come before that. */
function rows({ unit, results }, result) {
  const isRead = (name) =>
    [result, ...results].some((it) => Number.isFinite(it.variables[name]?.measured));
  const all = Object.entries(result.variables)
    .filter(([name]) => !unit.variables[name]?.exact)
    .map(([name, it]) => {
      const info = unit.variables[name] ?? {};
      // A suspect's own sigma is wide, but its reading is still shown as finely as its sensor reads.
      const sensor = Math.hypot(info.sigma ?? 0, (info.relative_sigma ?? 0) * (it.measured ?? 0));
      const step = it.measured !== null && sensor ? Math.min(it.sigma || sensor, sensor) : it.sigma;
      return { ...it, name, info, digits: decimals(step, it.value ?? it.measured) };
    });
  const rank = (row) => (all.length > 30 && row.suspect ? 2 : Number(isRead(row.name)));
  return all.sort((a, b) => rank(b) - rank(a));
}

function columns(unit) {
  const trend = ({ name }) => link(unit.name, undefined, { view: "trends", names: [name] });
  const figure = (title, key, show) => ({ title, kind: "number", value: (row) => row[key], show });
  return [
    {
      title: "Variable",
      untitled: true,
      value: (row) => label(unit, row.name),
      show: (row) => el("a.name", { href: trend(row), title: row.name }, label(unit, row.name)),
    },
    { title: "Name", value: (row) => row.name, show: false },
    figure("Measured", "measured", (row) => number(row.measured, row.digits)),
    figure("Reconciled", "value", (row) => el("b", number(row.value, row.digits))),
    {
      ...figure("± σ", "sigma", (row) => (row.sigma ? uncertainty(row.sigma, row.digits) : "")),
      kind: "number.quiet",
    },
    { title: "Unit", untitled: true, kind: "unit", value: (row) => measure(unit, row.name) },
    {
      title: "Change",
      kind: "number.verdict",
      value: (row) => verdict(row) ?? row.value - row.measured,
      show: (row) =>
        row.suspect
          ? [mark("warning"), el("b", "suspect")]
          : (verdict(row) ?? signed(row.value - row.measured, row.digits)),
    },
  ];
}

/** A word in place of the change, for a reading that was not simply reconciled. */
function verdict({ info, ...variable }) {
  if (variable.suspect) return "suspect";
  if (variable.value === null) return variable.measured === null ? "unknown" : "as read";
  if (variable.measured === null && variable.value === info.default) return "default";
  if (variable.measured === null) return info.measured ? "no reading" : "calculated";
  return variable.class === "nonredundant" ? "unchecked" : undefined;
}

function given(unit, result) {
  const values = Object.entries(result.variables)
    .filter(([name, it]) => unit.variables[name]?.exact && it.measured !== null)
    .map(([name, it]) =>
      `${label(unit, name)} ${Number(it.measured.toPrecision(5))}\u00a0${measure(unit, name)}`.trim(),
    );
  return values.length > 0 && el("p.remark", `Taken as given: ${values.join(" · ")}`);
}

/** One line on how the heat went. */
function summary(result) {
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

/** What an engineer asks next: the aims, the forecast and the parameters. */
function estimates(unit, result) {
  const aims = Object.entries(result.aims).map(([name, value]) => [name, { value, sigma: null }]);
  const section = (entries, suffix) =>
    entries.map(([name, it]) => ({ ...it, name, title: label(unit, name) + suffix }));
  const columns = [
    { title: "Quantity", untitled: true, value: (it) => it.title },
    { title: "Value", kind: "number", value: (it) => it.value, show: estimate },
    { title: "Sigma", value: (it) => it.sigma, show: false },
    { title: "Unit", untitled: true, kind: "unit", value: (it) => measure(unit, it.name) },
  ];
  const rows = [
    ...section(aims, ", aim"),
    ...section(Object.entries(result.predicted), ", forecast"),
    ...section(Object.entries(result.parameters), ""),
  ];
  return [columns, rows];
}

function notes(unit, { notes: given, global_test: test, model }) {
  const tested =
    test && `χ² is ${number(test.statistic, 2)}, with ${test.dof} degrees of freedom. `;
  return [
    given.map((note) => el("p.remark", plain(unit, note))),
    el("p.remark", tested, `Model version ${model}.`),
  ];
}
