// Take back what a unit has learnt. The effect on its parameters is shown before it is applied.

import { el } from "../parts/dom.js";
import { counted, dateAndClock, estimate, percent } from "../parts/format.js";
import { label, measure } from "../parts/words.js";
import { act, freshId } from "./dialog.js";
import { changeTable, operatorField, selectField, textField, timeField } from "./fields.js";

const POLL_MS = 700;

/** What a request asks for, in words. */
export function undoInWords({ exclude, back_to: back, reset, cancel }) {
  if (exclude?.first) return `Exclude ${exclude.first} to ${exclude.last}`;
  if (exclude) return `Exclude ${dateAndClock(exclude.start)} to ${dateAndClock(exclude.end)}`;
  if (back) return `Go back to ${dateAndClock(back)}`;
  return reset
    ? "Forget everything"
    : cancel
      ? "Cancel an earlier undo"
      : "Go on without the lost data";
}

export function undo({ unit, results }) {
  const newest = { value: results.at(-1)?.id, required: true };
  const [first, last] = [
    textField(`First ${unit.noun}`, newest),
    textField(`Last ${unit.noun}`, newest),
  ];
  const [start, end, back] = ["From", "Until", "Back to"].map(timeField);
  const ways = {
    heats: [
      `Exclude a run of ${unit.noun}s`,
      [first, last],
      () => ({ exclude: { first: first.read(), last: last.read() } }),
    ],
    period: [
      "Exclude a period",
      [start, end],
      () => ({ exclude: { start: start.read(), end: end.read() } }),
    ],
    back: ["Go back to a time", [back], () => ({ back_to: back.read() })],
    reset: ["Forget everything that was learnt", [], () => ({ reset: true })],
  };
  const detail = el(".pairs");
  const show = () => detail.replaceChildren(...ways[way.read()][1].map((it) => it.root));
  const way = selectField(
    "What to undo",
    Object.entries(ways).map(([key, [words]]) => [key, words]),
    { onchange: show },
  );
  show();
  ask(unit, "Undo learning", [way.root, detail], () => ways[way.read()][2]());
}

export function cancelUndo(unit, id) {
  ask(unit, "Cancel an undo", [], () => ({ cancel: id }));
}

export function acceptLoss(unit) {
  ask(unit, "Go on without the lost data", [], () => ({ accept_loss: true }));
}

function ask(unit, title, fields, what) {
  const [by, reason] = [operatorField(), textField("Reason")];
  act({
    title,
    intro: "You will see the effect before anything changes. Advice goes on meanwhile.",
    fields: [fields, by.root, reason.root],
    wide: true,
    async review(send) {
      const body = { id: freshId(), ...what(), by: by.read(), reason: reason.read() };
      const { heats, before, after } = await finished(send, unit, body, true);
      const all = Object.entries(after?.parameters ?? {}).map(([name, it]) => [
        label(unit, name),
        estimate(before?.parameters[name]),
        estimate(it),
        measure(unit, name),
      ]);
      const rows = all.filter(([, now, then]) => now !== then);
      const same = all.length - rows.length;
      const rest = same > 0 && el("p.remark", `Unchanged: ${counted(same, "parameter")}.`);
      const apply = async (send) => {
        await finished(send, unit, body, false);
        return `Done: ${undoInWords(body)}.`;
      };
      const count =
        heats > 0 && ` This takes ${counted(heats, unit.noun)} out of what it has learnt.`;
      const asked = el("p", el("b", undoInWords(body)), ` on ${unit.name}.`, count);
      return {
        summary: [asked, rows.length > 0 && changeTable(rows, ["Now", "After"]), rest],
        choices: { Apply: apply },
      };
    },
  });
}

/** Sending the same request again is harmless, and tells how far it is. */
async function finished(send, unit, body, dry) {
  for (;;) {
    const job = await send(`/${unit.name}/undo?dry_run=${dry}`, body);
    if (job.status === "failed") throw new Error(job.detail);
    if (job.status === "previewed" || job.status === "applied") return job;
    if (dry && !send.isWanted()) throw new Error("the preview was closed");
    send.tell(`Learning again: ${percent(job.progress)} %`);
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}
