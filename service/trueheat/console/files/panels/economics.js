// What a plant that is run for an objective earns, how near its limits it is, and what moves brought.

import { el, fill, mark, panel } from "../parts/dom.js";
import { decimals, moment, number, signed, uncertainty, unitName } from "../parts/format.js";
import { now } from "../parts/service.js";
import { Table } from "../parts/table.js";
import { label, plain, spelt } from "../parts/words.js";

const MOVES = 4;

function gain({ value, sigma }) {
  const digits = decimals(sigma, value);
  return [el("b", signed(value, digits)), el("span.unit", ` ± ${uncertainty(sigma, digits)}`)];
}

const money = (unit) => unitName(unit.objective?.unit);

/** What the advised move is to earn, and the limits that stop it. */
export function expectedGain(unit, advice) {
  const { limits = [], shadow_prices: prices = {}, probing } = advice;
  const limit = (name) => {
    const [, variable, side] = name.match(/^(.*?)(?:\.(min|max|max_step))?$/);
    const which = { min: "lower limit", max: "upper limit", max_step: "step limit" }[side];
    const words = which ? `${which} of ${label(unit, variable)}` : spelt(name);
    if (!(name in prices)) return words;
    return `${words} (worth ${`${number(prices[name])} ${money(unit)}`.trim()} for each unit it is eased)`;
  };
  const title = probing ? "Probing move: expected gain" : "Expected gain";
  return [
    advice.gain &&
      el(
        ".chance",
        el("span.label", title),
        el("span", gain(advice.gain), el("span.unit", money(unit))),
      ),
    limits.length > 0 && el("p.remark", `Held back by: ${limits.map(limit).join("; ")}.`),
  ];
}

export class Economics {
  constructor(name) {
    this.box = panel("economics");
    this.root = this.box.root;
    this.figures = el(".figures.many");
    this.margins = new Table({ name: "margins", file: `${name}-margins` });
    this.moves = new Table({
      name: "moves",
      file: `${name}-moves`,
      page: MOVES,
      empty: "No move has been judged yet.",
    });
    this.box.body.append(this.figures, this.margins.root);
  }

  draw({ unit, standing, results }) {
    this.root.hidden = this.moves.root.hidden = !standing;
    if (!standing) return;
    const noun = unit.objective.maximize ? "Profit" : "Cost";
    const { objective, margins, moves } = standing;
    const figure = (title, text) =>
      el(
        ".figure",
        el(".label", title),
        el(".reading", el("span.held", text), el("span.unit", money(unit))),
      );
    const total = moves.reduce((sum, move) => sum + move.realised.value, 0);
    fill(this.box.heading, margins.length ? `${noun} and limits` : noun);
    fill(
      this.figures,
      figure(
        `${noun} ${standing.id === results.at(-1)?.id ? "now" : "when last steady"}`,
        number(objective),
      ),
      moves.length > 0 &&
        figure(
          `Gained by the last ${moves.length > 1 ? `${moves.length} moves` : "move"}`,
          signed(total, decimals(moves.at(-1).realised.sigma, total)),
        ),
    );
    this.margins.root.hidden = !margins.length;
    this.margins.draw(
      [
        { title: "Name", value: (it) => it.name, show: false },
        {
          title: "Limit",
          value: (it) => it.limit,
          show: (it) => plain(unit, it.limit).slice(0, -1).replace("<=", "≤").replace(">=", "≥"),
        },
        {
          title: "Room left",
          kind: "number",
          value: (it) => it.margin,
          show: (it) => [
            it.margin < 0 && [mark("warning"), " "],
            el("b", number(it.margin, decimals(Math.abs(it.margin) / 20))),
          ],
        },
        { title: "Unit", untitled: true, kind: "unit", value: (it) => unitName(it.unit) },
      ],
      margins,
    );
    const sum = (key) => ({
      kind: "number",
      value: (it) => it[key].value,
      show: (it) => gain(it[key]),
    });
    this.moves.draw(
      [
        {
          title: "Past move",
          value: (it) => it.time ?? it.id,
          show: (it) => (it.time ? moment(it.time, now()) : it.id),
        },
        { title: "Promised", ...sum("promised") },
        { title: "Realised", ...sum("realised") },
        {
          title: "Promise",
          kind: "verdict",
          value: (it) => (it.agrees ? "kept" : "missed"),
          show: (it) => (it.agrees ? "kept" : [mark("warning"), "missed"]),
        },
      ],
      moves.toReversed(),
    );
  }
}
