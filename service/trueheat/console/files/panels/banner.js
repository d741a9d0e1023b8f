// The most urgent alarms, above every page. It is one row high, so the page never jumps.

import { acknowledge } from "../actions/alarms.js";
import { link } from "../parts/address.js";
import { feed, headline, levelOf, onset, sounding, wording } from "../parts/alarm_feed.js";
import { el, fill, mark } from "../parts/dom.js";
import { counted } from "../parts/format.js";

const SHOWN = 3;
let announced = new Set();

/** `unit` is the one on the screen, if any. The site has `several`, or only that one. */
export function drawBanner(root, unit, several) {
  const all = sounding();
  const [first] = all.filter((it) => it.priority === all[0].priority).sort(ownFirst(unit));
  const shown = [first, ...all.filter((it) => it !== first).sort(ownFirst(unit))].slice(0, SHOWN);
  const href = link(unit, undefined, { view: "alarms" });
  const cell = (alarm) =>
    el(
      `.cell.${levelOf(alarm)}.${alarm.state}.${unit && alarm.unit !== unit ? "elsewhere" : ""}`,
      { "data-alarm": `${alarm.unit}/${alarm.id}` },
      mark(levelOf(alarm)),
      el(
        "a",
        { href },
        several && `${alarm.unit} · `,
        el("b", `${alarm.title}.`),
        ` ${wording(alarm)}`,
      ),
      el("span.onset", `since ${onset(alarm)}`),
      alarm === first &&
        alarm.state === "new" &&
        el("button", { onclick: () => acknowledge(alarm) }, "Acknowledge"),
    );
  const shelved = feed.alarms?.filter((it) => it.state === "shelved").length;
  const total = [
    all.length ? counted(all.length, "alarm") : "Alarm list",
    shelved && `${shelved} shelved`,
  ];
  const quiet = feed.failure
    ? el(".cell.warning", mark("warning"), el("b", "Alarms are not live."))
    : el(".cell.calm", feed.alarms ? "No alarms" : "Fetching the alarms…");
  fill(
    root,
    first ? shown.map(cell) : quiet,
    el("a.total", { href }, total.filter(Boolean).join(" · ")),
  );
  announce(all.filter((it) => it.state === "new" && it.priority !== "low"));
}

const ownFirst = (unit) => (a, b) => (b.unit === unit) - (a.unit === unit);

/** A screen reader is told of each alarm once, however often its figures change. */
function announce(alarms) {
  const texts = new Set(alarms.map((it) => `${it.unit}: ${headline(it)}.`));
  const fresh = [...texts].filter((text) => !announced.has(text));
  if (fresh.length) fill(document.getElementById("announced"), fresh.slice(0, SHOWN).join(" "));
  announced = texts;
}
