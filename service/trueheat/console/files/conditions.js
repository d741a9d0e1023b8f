// What is abnormal about a unit, in words. Each condition is [level, title, detail].

import { duration, sentence } from "./format.js";
import { now } from "./service.js";

const STALLED_SECONDS = 10;

/** What the unit's status alone tells. */
export function serviceConditions({ status, opcua }) {
  const { connector } = status;
  const found = [];
  if (!status.worker) {
    found.push(["alarm", "No worker.", "New heats and charges are stored, but not answered."]);
  } else if (status.lag && status.lag_seconds > STALLED_SECONDS) {
    const level = status.stalled_seconds > STALLED_SECONDS ? "alarm" : "warning";
    const waiting = `${status.lag} waiting, the oldest for ${duration(status.lag_seconds)}.`;
    found.push([level, "The worker is behind.", `What is shown is not the newest: ${waiting}`]);
  }
  if (opcua && !connector?.connected) {
    const why = connector ? (connector.detail ?? "not connected") : "no connector is running";
    found.push(["alarm", "No link to the control system.", sentence(`OPC UA: ${why}`)]);
  }
  const failing = badTags(status, { readings: false });
  if (failing) found.push(["warning", "Tags fail:", failing]);
  return found;
}

/** The failing tags of readings, or all the others. A heat without one reading is no alarm. */
export function badTags({ connector }, { readings }) {
  const bad = Object.entries(connector?.bad_tags ?? {}).filter(
    ([tag]) => /^(heat|charge)\.values\./.test(tag) === readings,
  );
  const named = bad.slice(0, 3).map(([tag, why]) => `${tag} (${why})`);
  const more = bad.length > 3 ? ` and ${bad.length - 3} more` : "";
  return bad.length > 0 && `${named.join(", ")}${more}.`;
}

/** Those, and what the unit's recent history adds. */
export function unitConditions(summary, data) {
  const found = serviceConditions(summary);
  const last = summary.status.last_heat;
  const quiet = last ? (now() - Date.parse(last)) / 1000 : 0;
  if (quiet > patience(data)) {
    found.push([
      "warning",
      "Stale data.",
      `No ${data.unit.noun} has arrived for ${duration(quiet)}.`,
    ]);
  }
  return found;
}

/** Three usual gaps between heats; for a unit that advises, at least the life of its advice. */
function patience({ unit, advises, learnt }) {
  const times = learnt.history
    .filter((past) => past.kind === "heat")
    .map((p) => Date.parse(p.time));
  const gaps = times.slice(1).map((time, index) => (time - times[index]) / 1000);
  const recent = gaps.slice(-11).sort((a, b) => a - b);
  if (recent.length < 3) return unit.valid_for;
  return Math.max(3 * recent[recent.length >> 1], advises ? unit.valid_for : 60);
}

export function suspects(result) {
  return Object.keys(result.variables).filter((name) => result.variables[name].suspect);
}

export function worst(conditions) {
  return ["alarm", "warning"].find((level) => conditions.some(([its]) => its === level));
}
