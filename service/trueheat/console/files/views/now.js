// A unit at a glance: its set-points, its flowsheet, short trends, and the newest or a chosen heat.

import { whatIf } from "../actions/what_if.js";
import { currentAdvice } from "../panels/advice.js";
import { Economics } from "../panels/economics.js";
import { Flowsheet } from "../panels/flowsheet.js";
import { HeatPanel, suspects } from "../panels/heat.js";
import * as trends from "../panels/trends.js";
import { link } from "../parts/address.js";
import { Charts } from "../parts/chart.js";
import { el, fill, panel } from "../parts/dom.js";
import { counted, sentence } from "../parts/format.js";

const PARAMETERS = 11;
const WATCHED = 4;

export class Now {
  constructor(name) {
    this.advice = panel("advice");
    this.economics = new Economics(name);
    this.ends = panel("ends");
    this.sheet = new Flowsheet({ whole: false });
    this.watch = panel("watch", "Measured and reconciled");
    this.learnt = panel("learnt");
    this.heat = new HeatPanel(name);
    for (const box of [this.ends, this.watch, this.learnt]) {
      const container = box.body.appendChild(el(".charts"));
      box.charts = new Charts(container, { onPick: (id) => (location.hash = link(name, id)) });
    }
    this.advised = el("div");
    this.advice.body.append(this.advised, this.economics.moves.root);
    this.age = el("span");
    this.tryOut = el("button", { onclick: () => whatIf(this.data) }, "What if…");
    this.advice.aside.append(this.age, this.tryOut);
    this.main = el(".main");
    this.root = el(".unit-page", this.main, this.heat.root);
  }

  draw(context) {
    const { data, heat: chosen } = context;
    const { unit, results, learnt } = data;
    const looped = Object.keys(unit.loops).length > 0;
    if (unit !== this.data?.unit) {
      // A plant that is steered by its aims has little to read from a picture of its balances.
      const trended = [this.watch, this.learnt];
      const rest = Object.keys(unit.aims).length
        ? [...trended, this.sheet]
        : [this.sheet, ...trended];
      this.main.replaceChildren(
        ...[this.advice, this.economics, this.ends, ...rest].map((it) => it.root),
      );
    }
    this.data = data;
    const ends =
      looped && results.length ? trends.loops(data, chosen) : trends.endPoints(data, chosen);
    const watched = ends.length ? [] : trends.variables(data, mainSensors(data), chosen);
    const test = trends.balanceTest(data, chosen);
    const parameters = trends.parameters(data, PARAMETERS, chosen);
    const testLast = parameters.length > 0;

    this.advice.root.hidden = !data.advises;
    this.tryOut.hidden = unit.advises_samples;
    this.ends.root.classList.toggle("loops", looped);
    this.economics.draw(data);
    for (const [box, shown] of [
      [this.ends, ends],
      [this.watch, testLast ? watched : [...watched.slice(0, WATCHED - test.length), ...test]],
      [this.learnt, testLast ? [...parameters, ...test] : []],
    ]) {
      box.root.hidden = !shown.length;
      box.charts.draw(shown);
    }
    const span = `last ${counted(results.length, unit.noun)}`;
    const left = trends.learning(learnt).length - PARAMETERS;
    fill(this.ends.heading, trends.endPointsTitle(unit));
    fill(this.ends.aside, el("span", looped ? "dashed: aim, and advice" : trends.hitRate(results)));
    fill(this.watch.aside, `dots: readings · line: reconciled, with its 95 % band · ${span}`);
    fill(this.learnt.heading, "What the model has learnt");
    fill(
      this.learnt.aside,
      `with 95 % bands · ${span}${left > 0 ? ` · ${left} more under Trends` : ""}`,
    );
    this.heat.draw(context);
    this.sheet.draw(context);
  }

  tick(summary) {
    const { title, age, content } = currentAdvice(this.data);
    const { connector } = summary.status;
    const withheld = connector?.connected && !connector.writing;
    const why = connector?.detail ? `: ${connector.detail}` : "";
    fill(this.advice.heading, title);
    fill(this.age, age);
    fill(
      this.advised,
      content,
      withheld && el("p.remark", sentence(`Not written to the control system${why}`)),
    );
    this.heat.tick(summary);
  }

  close() {
    for (const box of [this.ends, this.watch, this.learnt]) box.charts.draw([]);
    this.sheet.close();
  }
}

/** Those that were suspect more than once lately, then the outputs, then the file's first. */
function mainSensors({ unit, results }) {
  const blamed = results.flatMap(suspects);
  const rank = (name) =>
    blamed.indexOf(name) !== blamed.lastIndexOf(name) ? 2 : Number(unit.variables[name].output);
  const sensors = Object.keys(unit.variables).filter((name) => unit.variables[name].measured);
  return results.length ? sensors.sort((a, b) => rank(b) - rank(a)).slice(0, WATCHED) : [];
}
