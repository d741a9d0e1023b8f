// Every alarm of the site in one list: since when, why, what to do, and who has dealt with it.

import { acknowledge, shelve, unshelve } from "../actions/alarms.js";
import { acceptLoss } from "../actions/undo.js";
import { link } from "../parts/address.js";
import { feed, headline, levelOf, onset, wording } from "../parts/alarm_feed.js";
import { el, mark, panel } from "../parts/dom.js";
import { moment } from "../parts/format.js";
import { describe, now } from "../parts/service.js";
import { Table } from "../parts/table.js";
import { tag } from "../parts/words.js";

const PRIORITIES = { high: "High", medium: "Medium", low: "Low" };

export class AlarmList {
  constructor() {
    const marks = (it) => ({
      class: `${levelOf(it)} ${it.state}`,
      "data-alarm": `${it.unit}/${it.id}`,
    });
    const options = { kind: "alarm-list", marks };
    this.standing = new Table({ ...options, name: "alarms", file: "alarms" });
    this.ended = new Table({
      ...options,
      name: "ended alarms",
      file: "ended-alarms",
      page: 10,
      empty: "None lately.",
    });
    const [upper, lower] = [
      panel("standing", "Alarms, most urgent first"),
      panel("ended", "Ended"),
    ];
    upper.body.append(this.standing.root);
    lower.body.append(this.ended.root);
    this.root = el(".stack", upper.root, lower.root);
    feed.ended = true;
    feed.wake();
  }

  tick() {
    if (this.drawn === (feed.alarms ?? feed.failure ?? "")) return;
    this.drawn = feed.alarms ?? feed.failure ?? "";
    const all = feed.alarms ?? [];
    this.standing.empty = feed.alarms ? "No alarms." : (feed.failure ?? "Fetching the alarms…");
    this.standing.draw(
      [...COLUMNS, GUIDANCE, ...FILED, STATE],
      all.filter((it) => it.state !== "ended"),
    );
    const until = {
      title: "Until",
      kind: "when",
      value: (it) => it.last_time,
      show: (it) => [it.last_time && moment(it.last_time, now()), heat(it, it.last_heat)],
    };
    this.ended.draw(
      [...COLUMNS, until, FILED[0]],
      all.filter((it) => it.state === "ended"),
    );
  }

  close() {
    feed.ended = false;
  }
}

function heat(alarm, id) {
  return id !== null && el("div", el("a.quiet", { href: link(alarm.unit, id) }, id));
}

const COLUMNS = [
  {
    title: "Alarm",
    kind: "what",
    value: headline,
    show(it) {
      const names = it.names.filter((name) => !name.includes(".")).slice(0, 8);
      const trend = el("a", { href: link(it.unit, undefined, { view: "trends", names }) }, "Trend");
      return [
        el("b", headline(it)),
        it.subject && tag(it.subject, it.names[0]),
        el("div", wording(it), names.length > 0 && [" ", trend]),
      ];
    },
  },
  {
    title: "Priority",
    kind: "when",
    value: (it) => it.priority,
    show: (it) => [mark(levelOf(it)), ` ${PRIORITIES[it.priority]}`, el(".quiet", it.unit)],
  },
  { title: "Unit", value: (it) => it.unit, show: false },
  {
    title: "Since",
    kind: "when",
    value: (it) => it.onset,
    show: (it) => [
      onset(it),
      heat(it, it.heats && it.onset_heat),
      it.heats > 1 && el(".quiet", `seen ${it.heats} times`),
    ],
  },
];

const GUIDANCE = {
  title: "Likely cause, and what to do",
  kind: "guidance",
  show: (it) => [el(".quiet", it.cause), el("div", it.action)],
};

const FILED = Object.entries({
  Message: "message",
  "Likely cause": "cause",
  "What to do": "action",
  By: "by",
  Note: "note",
}).map(([title, key]) => ({ title, value: (it) => it[key], show: false }));

const STATE = {
  title: "State",
  kind: "handling",
  value: (it) => it.state,
  show(it) {
    const button = (words, action) =>
      el("button", { onclick: () => action(it), "aria-label": `${words} ${headline(it)}` }, words);
    const state =
      it.state === "shelved"
        ? `Shelved until ${moment(it.shelved_until, now())}`
        : it.marked && `Acknowledged at ${moment(it.marked, now())}`;
    return [
      state && el(".quiet", state, it.by ? ` by ${it.by}` : "", it.note ? `: ${it.note}` : ""),
      el(
        ".tools",
        it.state === "new" && button("Acknowledge", acknowledge),
        it.state === "shelved" ? button("Unshelve", unshelve) : button("Shelve…", shelve),
        it.kind === "lost" &&
          button("Go on without it…", async () =>
            acceptLoss(await describe({ name: it.unit, model: "" })),
          ),
      ),
    ];
  },
};
