// One unit: its data, and the tabs that choose a view of it.

import { Flowsheet } from "../panels/flowsheet.js";
import { link } from "../parts/address.js";
import { el, fill, notice } from "../parts/dom.js";
import { isBehind, loadHeat, loadUnit } from "../parts/service.js";
import { Actions } from "./actions.js";
import { AlarmList } from "./alarms.js";
import { History } from "./history.js";
import { Now } from "./now.js";
import { Sensors } from "./sensors.js";
import { Totals } from "./totals.js";

const HEATS = 60;
// Each view has a `root`. It may `draw` what has changed, `tick` with the clock, and `close`.
const VIEWS = {
  now: ["Now", (name) => new Now(name)],
  flowsheet: ["Flowsheet", () => new Flowsheet({ whole: true })],
  trends: ["Trends", (name) => new History(name)],
  alarms: ["Alarms", () => new AlarmList()],
  sensors: ["Sensors", (name) => new Sensors(name)],
  totals: ["Totals", (name) => new Totals(name)],
  actions: ["Actions", (name) => new Actions(name)],
};

export class UnitPage {
  constructor(name) {
    this.name = name;
    this.tabs = el("nav.views", { "aria-label": "Views" });
    this.trial = el("div");
    this.root = el(".whole", el("h1.unseen", name), this.tabs, this.trial);
  }

  /** Fetch what has changed. `place` may name a view, a past heat, and the names of trends. */
  async refresh(summaries, place) {
    const summary = summaries.find((unit) => unit.name === this.name);
    const behind = isBehind(this.data, summary);
    const address = JSON.stringify(place);
    if (behind || address !== this.address) {
      const { heat, names } = place;
      const data = behind ? await loadUnit(summary, HEATS) : this.data;
      const recent = data.results.find((result) => result.id === heat);
      const shown =
        heat === undefined ? data.results.at(-1) : (recent ?? (await loadHeat(this.name, heat)));
      const offered = Object.keys(VIEWS).filter((key) => key !== "totals" || data.unit.totals);
      this.#open(offered.includes(place.view) ? place.view : "now", offered, heat);
      await this.view.draw?.({ data, shown, heat, names });
      Object.assign(this, { data, address });
    }
    const words = `It follows ${summary.follows} to try another plant file. Do not steer by it.`;
    fill(this.trial, summary.follows && notice("note", "This unit is a trial.", words));
    this.summary = summary;
    this.ready = true;
  }

  tick() {
    if (this.ready) this.view.tick?.(this.summary);
  }

  close() {
    this.view?.close?.();
  }

  #open(key, offered, heat) {
    if (key !== this.key) {
      this.close();
      this.view?.root.remove();
      Object.assign(this, { key, view: VIEWS[key][1](this.name), ready: false });
      this.root.append(this.view.root);
    }
    const tab = (view) => {
      const ofHeat = view === "now" || view === "flowsheet";
      const href = link(this.name, ofHeat ? heat : undefined, { view: view !== "now" && view });
      return el("a", { href, "aria-current": view === key && "page" }, VIEWS[view][0]);
    };
    fill(this.tabs, offered.map(tab));
  }
}
