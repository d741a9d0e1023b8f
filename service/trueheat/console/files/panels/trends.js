// What the charts show. Each function gives a list of [key, trend] for `Charts.draw`.

import { spread } from "../parts/chart.js";
import { el, mark } from "../parts/dom.js";
import { clock, dateAndClock, decimals, number, signed } from "../parts/format.js";
import { label, measure, quantity } from "../parts/words.js";

export function title(unit, name, level) {
  const words = el("b", { title: quantity(unit, name).description }, label(unit, name));
  return [level && mark(level), words, el("span.unit", measure(unit, name))];
}

/** Samples are known by their time, and heats by their id. */
function heats(unit, entries, selected) {
  const ids = entries.map((entry) => entry.id);
  const timed = unit.continuous && entries.every((entry) => entry.time);
  const long = Date.parse(entries.at(-1)?.time) - Date.parse(entries[0]?.time) > 12 * 3600e3;
  const named = ({ time }) => (long ? dateAndClock(time).slice(5, -3) : clock(time));
  const across = timed ? entries.map(named) : undefined;
  return { ids, across, selected: ids.lastIndexOf(selected) };
}

function figure(it) {
  if (it?.value === null && Number.isFinite(it.measured)) return `read ${number(it.measured)}`;
  return el("b", number(it?.value, decimals(it?.sigma, it?.value)));
}

/** The points that set a chart's scale: not a few spikes, but all of a lasting bias. */
export function usual(points = [], flagged = []) {
  const sound = points.filter((_, index) => !flagged[index]);
  return sound.length < 0.9 * points.length ? points : sound;
}

/** Two sigmas to either side. */
function band(estimates) {
  const edge = (side) => (it) => (Number.isFinite(it?.sigma) ? it.value + side * it.sigma : null);
  const line = estimates.map((it) => it?.value ?? null);
  return { line, low: estimates.map(edge(-2)), high: estimates.map(edge(2)) };
}

/** Measured end point less its aim, so that one window serves heats of every grade. */
export function endPoints({ unit, results }, selected) {
  const aimed = Object.keys(unit.aims).filter((name) => results.some((r) => name in r.aims));
  return aimed.map((name) => {
    const { tolerance, kind } = unit.aims[name];
    const [least, most] = [kind === "upper", kind === "lower"].map((open, side) => {
      const limit = open ? Infinity : kind === "upper" || kind === "lower" ? 0 : tolerance;
      return side ? limit : -limit;
    });
    const digits = decimals(tolerance);
    const measured = results.map((result) => result.variables[name]?.measured ?? null);
    const points = results.map(({ aims }, index) =>
      measured[index] !== null && name in aims ? measured[index] - aims[name] : null,
    );
    const trend = {
      ...heats(unit, results, selected),
      title: title(unit, name),
      caption: (index) => [
        el("b", number(measured[index], digits)),
        points[index] !== null &&
          el(
            "span.off",
            ` · ${signed(points[index], digits)} from its ${least + most ? "limit" : "aim"}`,
          ),
      ],
      low: results.map(() => Math.max(least, -2.6 * tolerance)),
      high: results.map(() => Math.min(most, 2.6 * tolerance)),
      points,
      flagged: points.map((miss) => miss < least || miss > most),
      ticks: [-2, -1, 0, 1, 2].map((times) => times * tolerance),
      range: [-2.6 * tolerance, 2.6 * tolerance],
    };
    return [name, trend];
  });
}

export function endPointsTitle(unit) {
  if (Object.keys(unit.loops).length) return "Loops: aim, value and input";
  return `${unit.advises_samples ? "Readings" : "End points"} in the aim window`;
}

/** For each loop, its variable with the aim, and its input with what was advised. */
export function loops(data, selected) {
  const { results } = data;
  const beside = ([key, trend], word, dashed) => {
    const caption = (index) => [trend.caption(index), ` · ${word} ${number(dashed[index])}`];
    const [low, high] = spread([dashed]);
    const known = dashed.some((value) => value !== null);
    const range = [Math.min(low, trend.range[0]), Math.max(high, trend.range[1])];
    return [key, known ? { ...trend, dashed, caption, range } : trend];
  };
  return Object.entries(data.unit.loops).flatMap(([name, input]) => {
    const [value, pushed] = variables(data, [name, input], selected);
    const aims = results.map((it) => it.advice?.aims[name] ?? it.aims[name] ?? null);
    const advised = results.map((it) => it.advice?.setpoints[input]?.value ?? null);
    return [beside(value, "aim", aims), beside(pushed, "advised", advised)];
  });
}

export function hitRate(results) {
  const judged = results.filter((result) => result.hit !== null);
  const hits = judged.filter((result) => result.hit).length;
  return judged.length > 0 && [el("b", `${hits} of ${judged.length}`), " hit"];
}

/** Readings as points about the reconciled line. */
export function variables({ unit, results }, names, selected) {
  return names.map((name) => {
    const found = results.map((result) => result.variables[name]);
    const points = found.map((it) => it?.measured ?? null);
    const flagged = found.map((it) => it?.suspect);
    const reconciled = band(found);
    const [low, high] = spread([reconciled.line, usual(points, flagged)]);
    const near = (y) => (y === null ? null : Math.max(2 * low - high, Math.min(2 * high - low, y)));
    const trend = {
      ...heats(unit, results, selected),
      ...reconciled,
      title: title(unit, name, flagged.at(-1) && "warning"),
      caption: (index) => figure(found[index]),
      points,
      flagged,
      range: spread([reconciled.low, reconciled.high, points].flat().map(near)),
    };
    return [name, trend];
  });
}

/** The global test of each heat, with the band in which it passes. */
export function balanceTest({ unit, results }, selected) {
  const points = results.map((result) => result.global_test?.quality ?? null);
  const trend = {
    ...heats(unit, results, selected),
    title: [el("b", "Balance test"), el("span.unit", "passes below 1")],
    caption: (index) => el("b", number(points[index], 2)),
    low: results.map(() => 0),
    high: results.map(() => 1),
    points,
    flagged: points.map((ratio) => ratio > 1),
    ticks: [0, 1, 2, 3],
    range: [0, 3.2],
  };
  return points.some((ratio) => ratio !== null) ? [[" test", trend]] : [];
}

/** The parameters that the latest heats have moved. The others would be flat lines. */
export function learning({ parameters: current, history }) {
  const moved = (name) =>
    history.length < 3 ||
    history.some(
      (it) =>
        !(Math.abs(it.parameters[name]?.value - current[name].value) < 0.02 * current[name].sigma),
    );
  return Object.keys(current).filter(
    (name) => current[name].alarm || (current[name].sigma !== 0 && moved(name)),
  );
}

/** At most `most` parameters, among them all that are in alarm. */
export function parameters({ unit, learnt }, most, selected) {
  const current = learnt.parameters;
  const names = learning(learnt);
  const urgent = [...names.filter((name) => current[name].alarm), ...names];
  const shown = new Set([...new Set(urgent)].slice(0, most));
  const { history } = learnt;
  if (!history.length) return [];
  return names
    .filter((name) => shown.has(name))
    .map((name) => {
      const past = history.map((entry) => entry.parameters[name]);
      const { line, low, high } = band(past);
      // The wide band of the first heats would flatten everything that was learnt after them.
      const settled = Math.floor(past.length / 4);
      const trend = {
        ...heats(unit, history, selected),
        title: title(unit, name, current[name].alarm && "warning"),
        caption: (index) => figure(past[index]),
        line,
        low,
        high,
        points: past.length === 1 ? line : undefined,
        range: spread([line, low.slice(settled), high.slice(settled)]),
      };
      return [name, trend];
    });
}
