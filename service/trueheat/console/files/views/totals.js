// What flowed and what was in stock over a month or a day, for a plant that keeps accounts.

import { el, fill, notice, panel } from "../parts/dom.js";
import { counted, decimals, estimate, number, sentence, unitName } from "../parts/format.js";
import { patiently } from "../parts/service.js";
import { Table } from "../parts/table.js";
import { label, plain } from "../parts/words.js";

export class Totals {
  constructor(name) {
    this.box = panel("totals", "Totals");
    this.root = this.box.root;
    const shape = { placeholder: "2026-03 or 2026-03-14", pattern: "\\d{4}-\\d\\d(-\\d\\d)?" };
    this.period = el("input", shape);
    const show = (event) => {
      event.preventDefault();
      this.#load();
    };
    const field = el("label", "Month or day ", this.period);
    this.box.aside.append(el("form.tools", { onsubmit: show }, field, el("button", "Show")));
    this.about = el("div", { role: "status" });
    this.flows = new Table({ name: "flows", file: `${name}-flows` });
    this.stocks = new Table({ name: "stocks", file: `${name}-stocks` });
    this.box.body.append(this.about, this.flows.root, this.stocks.root);
  }

  /** A month is reconciled as a whole, which is too much work to repeat for every sample. */
  draw({ data: { unit } }) {
    const first = !this.unit;
    this.unit = unit;
    if (first) this.#load();
  }

  async #load() {
    const { unit } = this;
    const turn = (this.turn = Symbol());
    this.flows.root.hidden = this.stocks.root.hidden = true;
    fill(this.about, el("p.empty", "Working…"));
    let totals, trouble;
    try {
      const query = this.period.value && `?period=${this.period.value}`;
      totals = (await patiently(`/${unit.name}/totals${query}`)).at(-1);
    } catch (error) {
      trouble = notice("warning", "No totals.", sentence(error.message));
    }
    if (turn !== this.turn) return;
    if (!totals) return fill(this.about, trouble ?? el("p.empty", "No samples in this period."));
    const words = `${counted(totals.samples, "sample")}${totals.complete ? "" : ", with gaps"}`;
    fill(
      this.about,
      el("p", el("b", totals.period), `: ${words}. ± is a 95 % interval.`),
      totals.notes.map((note) => el("p.remark", plain(unit, note))),
    );
    const draw = (table, title, rows, ...columns) => {
      table.root.hidden = !Object.keys(rows).length;
      table.draw(
        [
          { title, value: (it) => label(unit, it.name) },
          { title: "Unit", kind: "unit", value: (it) => unitName(it.unit) },
          { title: "Period", value: () => totals.period, show: false },
          ...columns.flat(),
        ],
        Object.entries(rows).map(([name, it]) => ({ name, ...it })),
      );
    };
    const metered = (it) => number(it.measured, decimals(it.sigma, it.value));
    draw(
      this.flows,
      "Flow",
      totals.flows,
      interval("Reconciled", (it) => it),
      { title: "Metered", kind: "number", value: (it) => it.measured, show: metered },
      { title: "Readings missing", kind: "number.quiet", value: (it) => it.missing },
    );
    const stock = (title) => interval(title, (it) => it[title.toLowerCase()]);
    draw(this.stocks, "Stock", totals.stocks, ...["Opening", "Closing", "Unaccounted"].map(stock));
  }
}

function interval(title, pick) {
  const wide = (it) => ({ value: pick(it).value, sigma: pick(it).sigma && 1.96 * pick(it).sigma });
  return [
    { title, kind: "number", value: (it) => pick(it).value, show: (it) => estimate(wide(it)) },
    { title: `${title} ±`, value: (it) => wide(it).sigma, show: false },
  ];
}
