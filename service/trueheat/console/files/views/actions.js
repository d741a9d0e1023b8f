// What can be done to a unit, and the log of what has been done.

import { amend, exclude } from "../actions/heats.js";
import { changeAims, declarable, declareChange } from "../actions/plant.js";
import { cancelUndo, undo, undoInWords } from "../actions/undo.js";
import { upload } from "../actions/upload.js";
import { el, fill, panel } from "../parts/dom.js";
import { dateAndClock } from "../parts/format.js";
import { patiently } from "../parts/service.js";
import { Table } from "../parts/table.js";
import { label, measure, spelt } from "../parts/words.js";

const LOGGED = "amendment,change,aims,outage,undo";
const REREAD_MS = 10000;

export class Actions {
  constructor(name) {
    this.name = name;
    const [offer, record] = [panel("offer", "Actions"), panel("record", "What has been done")];
    this.cards = offer.body.appendChild(el(".cards"));
    fill(offer.aside, "Each is shown for you to confirm, and needs the write token.");
    this.log = new Table({
      name: "this log",
      file: `${name}-actions`,
      page: 20,
      empty: "Nothing yet.",
    });
    record.body.append(this.log.root);
    this.root = el(".stack", offer.root, record.root);
    this.reread = () => this.#readLog();
    addEventListener("acted", this.reread);
  }

  draw({ data }) {
    const first = !this.data;
    this.data = data;
    const { unit } = data;
    const named = Object.keys(unit.changes).map((name) => name.replaceAll("_", " "));
    const steerable = Object.keys({ ...unit.aims, ...unit.prices }).length > 0;
    const card = (title, words, action) =>
      el(
        "button.offer-card",
        { onclick: () => action(this.data) },
        el("b", `${title}…`),
        el("span", words),
      );
    fill(
      this.cards,
      card(
        "Enter or correct a value",
        "A lab analysis that came late, or a reading that was wrong",
        amend,
      ),
      card(`Exclude a ${unit.noun}`, "Learn nothing from it, or put it back", exclude),
      declarable(unit).length > 0 &&
        card(
          "Declare a change",
          named.length
            ? `A new ${named.join(" or ")}`
            : "After maintenance, learn a parameter afresh",
          declareChange,
        ),
      steerable &&
        card("Change aims and prices", "What the set-points are worked out for", changeAims),
      card(
        "Undo learning",
        "Exclude a bad period however old, go back to a time, or start afresh",
        undo,
      ),
      card("Upload a history file", "See how it is read, then get its report or import it", upload),
    );
    if (first) this.#readLog();
  }

  tick() {
    if (performance.now() > this.due) this.#readLog();
  }

  close() {
    removeEventListener("acted", this.reread);
  }

  /** In the background, since rare events may lie far back in the archive. */
  async #readLog() {
    this.due = Infinity;
    const { unit } = this.data;
    let entries = [];
    try {
      ({ entries } = await patiently(`/${this.name}/history?kind=${LOGGED}&newest=true&limit=200`));
      this.log.empty = "Nothing yet.";
    } catch (error) {
      this.log.empty = `The log cannot be read: ${error.message}`;
    }
    this.due = performance.now() + REREAD_MS;
    const acts = entries.filter((it) => !it.event.dry_run);
    const cancelled = new Set(acts.map((it) => it.event.cancel));
    const cancels = ({ kind, id, event, refusal }) =>
      kind === "undo" &&
      !refusal &&
      !event.cancel &&
      !event.accept_loss &&
      !cancelled.has(id) &&
      el("button", { "data-undo": id, onclick: () => cancelUndo(unit, id) }, "Cancel this undo…");
    this.log.draw(
      [
        {
          title: "When",
          kind: "when",
          value: (it) => it.received,
          show: (it) => dateAndClock(it.received),
        },
        {
          title: "What",
          value: (it) => inWords(unit, it) + (it.refusal ? ` (refused: ${it.refusal})` : ""),
        },
        { title: "By", value: (it) => it.event.by },
        { title: "Reason", value: (it) => it.event.reason },
        { title: "Cancel", untitled: true, kind: "number", show: cancels },
      ],
      acts,
    );
  }
}

function inWords(unit, { kind, id, event }) {
  const pairs = (values, title) =>
    Object.entries(values ?? {}).map(([name, value]) =>
      value === null
        ? `${title(name)} withdrawn`
        : `${title(name)} ${value} ${measure(unit, name)}`.trim(),
    );
  const labelled = (name) => label(unit, name);
  if (kind === "undo") return undoInWords(event);
  if (kind === "outage")
    return `${labelled(event.sensor)} ${event.in_service ? "put back in" : "taken out of"} service`;
  if (kind === "change") return `Change declared: ${event.reopen.map(labelled).join(", ")}`;
  if (kind === "aims")
    return `New aims or prices: ${[...pairs(event.aims, labelled), ...pairs(event.prices, spelt)].join(", ")}`;
  const struck = { true: ["excluded"], false: ["put back"] }[event.exclude] ?? [];
  return `${id}: ${[...pairs(event.values, labelled), ...struck].join(", ")}`;
}
