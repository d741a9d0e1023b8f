// Every unit on one page, a card for each.

import { currentAdvice } from "../panels/advice.js";
import * as trends from "../panels/trends.js";
import { link } from "../parts/address.js";
import { headline, levelOf, sounding } from "../parts/alarm_feed.js";
import { Charts } from "../parts/chart.js";
import { columnsFor, el, fill, notice, panel } from "../parts/dom.js";
import { duration } from "../parts/format.js";
import { isBehind, loadUnit, now } from "../parts/service.js";

const HEATS = 30;
const ALARMS = 3;

export class Overview {
  root = el(".overview");
  cards = new Map();

  async refresh(summaries) {
    if (summaries.map((unit) => unit.name).join() !== [...this.cards.keys()].join()) {
      this.close();
      this.cards = new Map(summaries.map(({ name }) => [name, new Card(name)]));
      this.root.style.setProperty("--columns", columnsFor(summaries.length));
      this.root.replaceChildren(...[...this.cards.values()].map((card) => card.box.root));
    }
    // One unit after another, and only those in sight: a site may have hundreds.
    for (const summary of summaries) await this.cards.get(summary.name).refresh(summary);
  }

  tick() {
    for (const card of this.cards.values()) card.tick();
  }

  close() {
    for (const card of this.cards.values()) card.close();
  }
}

class Card {
  constructor(name) {
    const open = (id) => (location.hash = link(name, id));
    this.box = panel("card", el("a", { href: link(name) }, name));
    this.state = el(".state");
    this.rows = [0, 1].map(() => {
      const [heading, container] = [el("h3"), el(".charts")];
      return { heading, container, charts: new Charts(container, { onPick: open }) };
    });
    const rows = this.rows.flatMap((row) => [row.heading, row.container]);
    this.abnormal = el("div");
    this.box.body.before(this.abnormal);
    this.box.body.append(this.state, el(".history", rows));
  }

  async refresh(summary) {
    const { top, bottom } = this.box.root.getBoundingClientRect();
    const inSight = bottom > -innerHeight / 2 && top < 1.5 * innerHeight;
    if (inSight && isBehind(this.data, summary)) {
      this.data = await loadUnit(summary, HEATS);
      this.#draw();
    }
    this.box.root.classList.toggle("behind", !inSight && isBehind(this.data, summary));
    this.summary = summary;
  }

  tick() {
    const { summary, data } = this;
    if (!summary) return;
    const last = summary.status.last_heat;
    const since =
      last &&
      `last ${data?.unit.noun ?? "heat"} ${duration((now() - Date.parse(last)) / 1000)} ago`;
    const advice = data?.advises && currentAdvice(data, { brief: true });
    fill(this.box.aside, since ?? "no heat yet");
    const alarms = sounding(summary.name);
    fill(
      this.abnormal,
      alarms.slice(0, ALARMS).map((alarm) => notice(levelOf(alarm), headline(alarm))),
      alarms.length > ALARMS && el("p.remark", `and ${alarms.length - ALARMS} more`),
    );
    fill(
      this.state,
      advice && [el("h3", el("span", advice.title), el("span", advice.age)), advice.content],
    );
  }

  close() {
    for (const row of this.rows) row.charts.draw([]);
  }

  #draw() {
    const { data } = this;
    const { unit, results } = data;
    const sensors = Object.keys(unit.variables).filter((name) => unit.variables[name].measured);
    const ends = [...trends.loops(data), ...trends.endPoints(data)].slice(0, 2);
    const flows = trends.variables(
      data,
      results.length ? sensors.slice(0, data.advises ? 2 : 4) : [],
    );
    const upper = ends.length
      ? [ends, trends.endPointsTitle(unit), trends.hitRate(results)]
      : [flows, "Measured and reconciled"];
    [upper, [trends.parameters(data, 2), "Parameters"]].forEach(([shown, title, aside], index) => {
      const row = this.rows[index];
      row.heading.hidden = !shown.length;
      fill(row.heading, el("span", title), el("span", aside));
      row.charts.draw(shown);
    });
  }
}
