// Acknowledge an alarm, shelve it, or take it off the shelf.

import { headline } from "../parts/alarm_feed.js";
import { el } from "../parts/dom.js";
import { act, done, write } from "./dialog.js";
import { operator, operatorField, selectField, textField } from "./fields.js";

const SPANS = { 1: "1 hour", 8: "8 hours", 24: "1 day", 168: "1 week", 720: "30 days" };

function marking(alarm, body, words) {
  return async (send) => {
    const path = `/${alarm.unit}/alarms/${encodeURIComponent(alarm.id)}`;
    await send(path, body, { method: "PATCH" });
    return `${words}: ${headline(alarm)}.`;
  };
}

/** These change nothing in the plant or the model, so only a refusal opens a dialog. */
async function atOnce(alarm, title, run) {
  try {
    done(await run(write));
  } catch (refusal) {
    const summary = el("p", el("b", headline(alarm)), ` on ${alarm.unit}`);
    act({ title, refusal, review: () => ({ summary, choices: { [title]: run } }) });
  }
}

export function acknowledge(alarm) {
  const body = { state: "acknowledged", by: operator() };
  return atOnce(alarm, "Acknowledge", marking(alarm, body, "Acknowledged"));
}

export function unshelve(alarm) {
  return atOnce(alarm, "Unshelve", marking(alarm, { state: "new" }, "Unshelved"));
}

export function shelve(alarm) {
  const span = selectField("For how long", Object.entries(SPANS), { value: "8" });
  const [by, note] = [operatorField(), textField("Reason", { required: true })];
  act({
    title: "Shelve an alarm",
    intro: headline(alarm),
    fields: [span.root, by.root, note.root],
    review() {
      const body = {
        state: "shelved",
        hours: Number(span.read()),
        by: by.read(),
        note: note.read(),
      };
      const summary = [
        el(
          "p",
          el("b", headline(alarm)),
          ` on ${alarm.unit} leaves the banner for ${SPANS[body.hours]}.`,
        ),
        el("p", "It comes back sooner if it gets more urgent. The calculations do not change."),
      ];
      return { summary, choices: { Shelve: marking(alarm, body, "Shelved") } };
    },
  });
}
