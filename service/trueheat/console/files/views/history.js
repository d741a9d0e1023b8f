// Trends of any variables, from the last hour to the unit's first day.

import { loadTrends, longTrends, trendRows } from "../panels/long_trends.js";
import { MOST_TRENDS, Picker, candidates } from "../panels/picker.js";
import { link } from "../parts/address.js";
import { Charts } from "../parts/chart.js";
import { choice, el, fill, notice, panel } from "../parts/dom.js";
import { downloadCsv } from "../parts/download.js";
import { counted, dateAndClock, sentence } from "../parts/format.js";
import { now } from "../parts/service.js";

const HOUR = 3600e3;
const LATEST = 200;
// A span ends at the newest heat, so that a unit that stands still shows its last hours of work.
const SPANS = {
  [`Last ${LATEST}`]: 0,
  "1 h": 1,
  "8 h": 8,
  Day: 24,
  Week: 168,
  Month: 744,
  Year: 8784,
  All: Infinity,
};
const FIRST_SHOWN = 4;

export class History {
  hours = 0;
  /** The start and end that were zoomed to or typed. Without them, the trends follow the plant. */
  fixed = undefined;

  constructor(name) {
    this.name = name;
    this.picker = new Picker((names) => {
      location.replace(link(name, undefined, { view: "trends", names: names.slice(-MOST_TRENDS) }));
    });
    this.box = panel("history-charts", "Trends");
    this.spans = el("div");
    this.axes = el("div");
    this.ends = ["From", "Until"].map(() =>
      el("input", { type: "datetime-local", step: 1, required: true }),
    );
    const typed = (event) => {
      event.preventDefault();
      this.#fix(...this.ends.map((input) => new Date(input.value).getTime()));
    };
    const button = (name, sign, shift, stretch) =>
      el("button", { "aria-label": name, onclick: () => this.#move(shift, stretch) }, sign);
    const save = () =>
      downloadCsv(`${name}-trends`, trendRows(this.data.unit, this.drawn, this.loaded));
    this.save = el("button", { onclick: save, disabled: true }, "Download");
    this.box.aside.append(this.spans, this.axes, this.save);
    const [from, until] = ["From", "until"].map((words, at) =>
      el("label", `${words} `, this.ends[at]),
    );
    const controls = el(
      ".tools.range",
      button("Earlier", "‹", -0.5, 1),
      button("Later", "›", 0.5, 1),
      button("Zoom in", "+", 0, 0.5),
      button("Zoom out", "−", 0, 2),
      el("form.tools", { onsubmit: typed }, from, until, el("button", "Show")),
    );
    this.status = el(".about");
    const container = el(".charts");
    this.charts = new Charts(container, {
      onPick: (id) => (location.hash = link(name, id)),
      onZoom: (...ends) => {
        const [start, end] = [ends[0], ends[1] + 1].map((at) => 1000 * this.loaded.time[at]);
        this.#fix(Math.floor(start), end || this.shown[1]);
      },
    });
    this.box.body.append(controls, this.status, container);
    this.root = el(".trend-page", this.picker.root, this.box.root);
  }

  draw({ data, names }) {
    this.data = data;
    this.byTime ??= data.unit.continuous;
    const { names: all, abnormal } = candidates(data);
    const unasked =
      this.names ?? all.slice(0, Math.min(MOST_TRENDS, Math.max(FIRST_SHOWN, abnormal.size)));
    const chosen = (names ?? unasked).filter((name) => all.includes(name)).slice(0, MOST_TRENDS);
    const changed = chosen.join() !== this.names?.join();
    this.names = chosen;
    this.picker.draw(data, chosen);
    if (changed) this.#load();
    else this.outdated = true;
  }

  tick() {
    if (this.outdated && !this.fixed && performance.now() > this.due) this.#load();
  }

  close() {
    this.turn = undefined;
    this.charts.draw([]);
  }

  #fix(start, end) {
    const first = Date.parse("1971-01-01T00:00Z");
    this.fixed = {
      start: Math.max(first, start),
      end: Math.min(Math.max(end, start + 1000), 4e12),
    };
    this.#load();
  }

  #move(shift, stretch) {
    if (!this.shown) return;
    const [start, end] = this.shown;
    const [middle, half] = [
      (start + end) / 2 + shift * (end - start),
      (stretch * (end - start)) / 2,
    ];
    this.#fix(middle - half, middle + half);
  }

  #range() {
    if (this.fixed) return this.fixed;
    if (!this.hours) return { last: LATEST };
    const newest = Date.parse(this.data.results.at(-1)?.time) || now();
    return this.hours < Infinity ? { start: newest - this.hours * HOUR } : {};
  }

  async #load() {
    const [turn, began] = [(this.turn = Symbol()), performance.now()];
    const { names } = this;
    const range = this.#range();
    Object.assign(this, { due: Infinity, outdated: false });
    this.box.root.setAttribute("aria-busy", "true");
    this.#controls();
    let loaded, failure;
    try {
      loaded = names.length ? await loadTrends(this.data.unit, names, range) : undefined;
    } catch (error) {
      failure = notice("warning", "No trends.", sentence(error.message));
    }
    if (turn !== this.turn) return;
    const [first, last] = [0, -1].map((at) => 1000 * loaded?.time.at(at));
    const shown = [range.start ?? first, range.end ?? last + Math.max(1, (last - first) / 200)];
    Object.assign(this, {
      loaded,
      drawn: names,
      shown: shown.every(Number.isFinite) ? shown : undefined,
    });
    this.outdated ||= Boolean(failure);
    this.#plot(failure);
    // A long range costs the service more, and is renewed less often.
    this.due = performance.now() + Math.max(2000, 20 * (performance.now() - began));
    this.box.root.setAttribute("aria-busy", "false");
  }

  #controls() {
    const follow = (hours) => {
      Object.assign(this, { hours, fixed: undefined });
      this.#load();
    };
    const turn = (byTime) => {
      this.byTime = byTime;
      this.#controls();
      this.#plot();
    };
    const each = this.data.unit.continuous ? "By sample" : "By heat";
    fill(this.spans, choice("Range", SPANS, this.fixed ? undefined : this.hours, follow));
    fill(this.axes, choice("Axis", { "By time": true, [each]: false }, this.byTime, turn));
  }

  #plot(failure) {
    const { loaded, drawn, shown } = this;
    const { unit } = this.data;
    const any = loaded?.count > 0;
    const span = this.byTime && shown?.map((time) => time / 1000);
    this.charts.draw(any ? longTrends(unit, drawn, loaded, span) : []);
    this.save.disabled = !any;
    if (shown && !this.ends[0].form.contains(document.activeElement))
      this.ends.forEach((input, at) => (input.value = dateAndClock(shown[at]).replace(" ", "T")));
    const key = loaded?.thinned
      ? `in ${loaded.time.length} points. Dots and line are means, and the band holds every reconciled value`
      : "shown one by one. Dots are readings, and the line is reconciled, with its 95 % band";
    const steered = drawn.some(
      (name) => name in unit.aims || (unit.advises_samples && name in unit.setpoints),
    );
    const dashed = steered ? " Dashed is the aim, or what was advised." : "";
    const nothing = drawn.length ? `No ${unit.noun}s in this range.` : "Choose a variable.";
    const words = any && `${counted(loaded.count, unit.noun)} ${key}.${dashed} Drag to zoom.`;
    const partly =
      loaded?.complete === false && " Only evenly spread parts of this range were read.";
    fill(this.status, failure ?? (any ? el("p.remark", words, partly) : el("p.empty", nothing)));
  }
}
