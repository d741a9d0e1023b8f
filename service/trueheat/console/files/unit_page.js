// One unit: its set-points, trends, and the newest or a chosen heat.

import { currentAdvice } from "./advice.js";
import { Charts } from "./chart.js";
import { badTags, unitConditions } from "./conditions.js";
import { el, fill, link, notice, panel } from "./dom.js";
import { duration, sentence } from "./format.js";
import {
  earlierFindings,
  heatBackground,
  heatNotices,
  heatStrip,
  heatSummary,
  heatTable,
} from "./heat.js";
import { isBehind, loadHeat, loadUnit, now } from "./service.js";
import * as trends from "./trends.js";
import { whatIf } from "./what_if.js";

const HEATS = 60;
const STRIP = 40;
const PARAMETERS = 24;
const WATCHED = 8;

export class UnitPage {
  constructor(name) {
    this.name = name;
    const open = (id) => (location.hash = link(name, id));
    this.conditions = el(".conditions", { role: "status" });
    this.advice = panel("advice");
    this.ends = panel("ends");
    this.watch = panel("watch", "Measured and reconciled");
    this.learnt = panel("learnt", "Parameters");
    this.heat = panel("heat");
    for (const box of [this.ends, this.watch, this.learnt]) {
      box.notices = el("div");
      const container = el(".charts");
      box.body.append(box.notices, container);
      box.charts = new Charts(container, open);
    }
    this.age = el("span");
    const tryOut = () => this.root.appendChild(whatIf(this.data)).showModal();
    this.tryOut = el("button", { onclick: tryOut }, "What if…");
    this.advice.aside.append(this.age, this.tryOut);

    const search = el("input", {
      "aria-label": "Find by id",
      placeholder: "Find by id",
      size: 10,
    });
    const find = (event) => {
      event.preventDefault();
      open(search.value.trim() || undefined);
      search.value = "";
    };
    this.steps = el(".steps");
    this.heat.aside.append(this.steps, el("form", { onsubmit: find }, search));
    this.detail = el("div");
    this.background = el("div");
    this.more = el("details", el("summary", "Forecast, parameters and notes"), this.background);
    this.earlier = el(".earlier");
    this.tags = el("div");
    this.heat.body.append(this.detail, this.tags, this.more, this.earlier);

    const boxes = [this.advice, this.ends, this.watch, this.learnt].map((box) => box.root);
    this.layout = el(".unit-page", { hidden: true }, el(".main", boxes), this.heat.root);
    this.root = el(".whole", this.conditions, this.layout);
  }

  /** Fetch what has changed. `heat` is the id of the chosen heat, if there is one. */
  async refresh(summaries, heat) {
    const summary = summaries.find((unit) => unit.name === this.name);
    const behind = isBehind(this.data, summary);
    if (behind || heat !== this.chosen) {
      const data = behind ? await loadUnit(this.name, HEATS) : this.data;
      const recent = data.results.find((result) => result.id === heat);
      this.shown =
        heat === undefined ? data.results.at(-1) : (recent ?? (await loadHeat(this.name, heat)));
      Object.assign(this, { data, chosen: heat });
      this.#draw();
    }
    this.summary = summary;
  }

  /** Renew what depends on the time. */
  tick() {
    if (!this.summary) return;
    const conditions = unitConditions(this.summary, this.data);
    fill(
      this.conditions,
      conditions.map((condition) => notice(...condition)),
    );
    const { title, age, content } = currentAdvice(this.data);
    const connector = this.summary.status.connector;
    const withheld = connector?.connected && !connector.writing;
    const why = connector?.detail ? `: ${connector.detail}` : "";
    fill(this.advice.heading, title);
    fill(this.age, age);
    fill(
      this.advice.body,
      content,
      withheld && el("p.remark", sentence(`Not written to the control system${why}`)),
    );
    const unread = this.chosen === undefined && badTags(this.summary.status, { readings: true });
    fill(this.tags, unread && el("p.remark", `Bad tags: ${unread}`));
    const last = this.summary.status.last_heat;
    const since = last && `${duration((now() - Date.parse(last)) / 1000)} ago`;
    fill(
      this.heat.heading,
      `${this.chosen === undefined ? "Latest" : "Past"} ${this.data.unit.noun} `,
      el("b", this.chosen ?? this.shown?.id),
      this.chosen === undefined && el("span.since", since),
    );
  }

  close() {
    for (const box of [this.ends, this.watch, this.learnt]) box.charts.draw([]);
  }

  #draw() {
    const { data, chosen } = this;
    const { unit, results, learnt } = data;
    const ends = trends.endPoints(data, chosen);
    // Until the operator chooses, a unit without end points to show has its main sensors there.
    const all = Object.keys(unit.variables);
    const outputs = all.filter((name) => unit.aims[name]?.optional === false);
    const sensors = outputs.length ? outputs : all.filter((name) => unit.variables[name].measured);
    const unchosen = ends.length || !results.length ? [] : sensors.slice(0, WATCHED);
    this.watched = new Set(this.picked?.filter((name) => all.includes(name)) ?? unchosen);
    const watched = trends.variables(data, [...this.watched], chosen);
    const test = trends.balanceTest(data, chosen);
    const parameters = trends.parameters(data, PARAMETERS, chosen);

    const testLast = ends.length > 0 && parameters.length > 0;

    this.layout.hidden = false;
    this.advice.root.hidden = !data.advises;
    this.tryOut.hidden = unit.advises_samples;
    for (const [box, shown] of [
      [this.ends, ends],
      [this.watch, testLast ? watched : [...watched, ...test]],
      [this.learnt, testLast ? [...parameters, ...test] : parameters],
    ]) {
      box.root.hidden = !shown.length;
      box.charts.draw(shown);
    }
    if (!results.length) this.watch.root.hidden = false;
    fill(this.watch.notices, !results.length && el("p.empty", "Trends start with the first heat."));
    fill(
      this.learnt.heading,
      testLast && test.length ? "Parameters and balance test" : "Parameters",
    );
    const span = results.length === 1 ? `one ${unit.noun}` : `last ${results.length} ${unit.noun}s`;
    const left =
      Object.values(learnt.parameters).filter((it) => it.sigma !== 0).length - PARAMETERS;
    fill(this.ends.heading, trends.endPointsTitle(unit));
    fill(this.ends.aside, el("span", trends.hitRate(results)));
    fill(
      this.watch.aside,
      results.length > 0 && `dots: readings · line: reconciled ± 2σ · ${span}`,
    );
    fill(
      this.learnt.aside,
      `estimate ± 2σ · ${span}${left > 0 ? ` · ${left} more not shown` : ""}`,
    );
    const alarms = Object.entries(learnt.parameters).filter(([, it]) => it.alarm);
    fill(
      this.learnt.notices,
      alarms.map(([name, it]) => notice("warning", `Drift of ${name}:`, sentence(it.alarm))),
    );
    this.#drawHeat();
  }

  #drawHeat() {
    const { shown, chosen } = this;
    const { unit, results } = this.data;
    const toggle = (name) => {
      if (!this.watched.delete(name)) this.watched.add(name);
      this.picked = [...this.watched];
      this.#draw();
    };
    const at = results.findIndex((result) => result.id === shown?.id);
    const step = (label, name, result) =>
      el("a.button", { href: result && link(unit.name, result.id), "aria-label": name }, label);
    this.heat.root.classList.toggle("past", chosen !== undefined);
    fill(
      this.steps,
      chosen !== undefined && el("a.button.primary", { href: link(unit.name) }, "Latest"),
      step("‹", "Heat before", results[at - 1]),
      step("›", "Heat after", at < 0 ? undefined : results[at + 1]),
    );
    const absent = chosen === undefined ? "No heat has arrived yet." : "There is no such heat.";
    fill(
      this.detail,
      results.length > 0 && el(".strip", heatStrip(unit, results.slice(-STRIP), shown)),
      shown
        ? [
            el("p.summary", heatSummary(shown)),
            heatNotices(unit, shown),
            heatTable(unit, shown, this.watched, toggle),
          ]
        : el("p.empty", absent),
    );
    fill(this.earlier, earlierFindings(unit, results, shown));
    this.more.hidden = !shown;
    fill(this.background, shown && heatBackground(unit, shown));
  }
}
