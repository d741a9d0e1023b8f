// The site's alarms. They are polled apart from the page, so that nothing on it can hide them.

import { LEVELS } from "./dom.js";
import { capital, moment, sentence } from "./format.js";
import { now, request } from "./service.js";

const POLL_MS = 1000;

export const feed = {
  /** Most urgent first. Undefined until they have been fetched, and after a failure. */
  alarms: undefined,
  failure: undefined,
  /** Whether those that have ended are wanted too. */
  ended: false,
  wake() {},
};

export async function pollAlarms(onChange) {
  for (;;) {
    const woken = new Promise((resolve) => (feed.wake = resolve));
    const start = performance.now();
    try {
      feed.alarms = await request(`v1/alarms?ended=${feed.ended}`, {
        seconds: feed.alarms ? 15 : 120,
      });
      feed.failure = undefined;
    } catch (error) {
      [feed.alarms, feed.failure] = [undefined, error.message];
    }
    onChange();
    // A site with hundreds of units is asked less often.
    const pause = Math.min(5000, Math.max(POLL_MS, 3 * (performance.now() - start)));
    await Promise.race([woken, new Promise((resolve) => setTimeout(resolve, pause))]);
  }
}

/** Those that stand and are not shelved, of one unit or of all. */
export function sounding(unit) {
  const stands = (it) => it.state === "new" || it.state === "acknowledged";
  return (feed.alarms ?? []).filter((it) => stands(it) && (!unit || it.unit === unit));
}

export const levelOf = (alarm) => LEVELS[alarm.priority];
export const headline = ({ title, subject }) => (subject ? `${title}: ${subject}` : title);
export const wording = (alarm) => sentence(capital(alarm.message));

export function onset(alarm) {
  const when = alarm.onset ? moment(alarm.onset, now()) : alarm.onset_heat;
  return `${alarm.began_earlier ? "before " : ""}${when}`;
}
