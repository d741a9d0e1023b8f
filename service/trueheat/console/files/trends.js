// What the charts show. Each function gives a list of [key, trend] for `Charts.draw`.

import { spread } from "./chart.js";
import { el, mark } from "./dom.js";
import { decimals, number, signed, unitName } from "./format.js";

function title(name, quantity, level) {
  const label = el("b", { title: quantity?.description }, name);
  return [level && mark(level), label, el("span.unit", unitName(quantity?.unit))];
}

function heats(entries, selected) {
  const ids = entries.map((entry) => entry.id);
  return { ids, selected: ids.lastIndexOf(selected) };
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
    const { tolerance } = unit.aims[name];
    const digits = decimals(tolerance);
    const measured = results.map((result) => result.variables[name]?.measured ?? null);
    const points = results.map(({ aims }, index) =>
      measured[index] !== null && name in aims ? measured[index] - aims[name] : null,
    );
    const trend = {
      ...heats(results, selected),
      title: title(name, unit.variables[name]),
      caption: (index) => [
        el("b", number(measured[index], digits)),
        points[index] !== null &&
          el("span.off", ` · ${signed(points[index], digits)} from its aim`),
      ],
      low: results.map(() => -tolerance),
      high: results.map(() => tolerance),
      points,
      flagged: points.map((miss) => Math.abs(miss) > tolerance),
      ticks: [-2, -1, 0, 1, 2].map((times) => times * tolerance),
      range: [-2.6 * tolerance, 2.6 * tolerance],
    };
    return [name, trend];
  });
}

export function endPointsTitle(unit) {
  return `${unit.advises_samples ? "Readings" : "End points"} in the aim window`;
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
    const [low, high] = spread([reconciled.line, points.filter((_, index) => !flagged[index])]);
    const near = (y) => (y === null ? null : Math.max(2 * low - high, Math.min(2 * high - low, y)));
    const trend = {
      ...heats(results, selected),
      ...reconciled,
      title: title(name, unit.variables[name], flagged.at(-1) && "warning"),
      caption: (index) => el("b", number(found[index]?.value, decimals(found[index]?.sigma))),
      points,
      flagged,
      range: spread([reconciled.low, reconciled.high, points].flat().map(near)),
    };
    return [name, trend];
  });
}

/** The global test of each heat, with the band in which it passes. */
export function balanceTest({ results }, selected) {
  const points = results.map((result) => result.global_test?.quality ?? null);
  const trend = {
    ...heats(results, selected),
    title: [el("b", "balance test"), el("span.unit", "limit 1")],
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

/** At most `most` parameters, among them all that are in alarm. */
export function parameters({ unit, learnt }, most, selected) {
  const current = learnt.parameters;
  const names = Object.keys(current).filter((name) => current[name].sigma !== 0);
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
        ...heats(history, selected),
        title: title(name, unit.parameters[name], current[name].alarm && "warning"),
        caption: (index) => el("b", number(past[index]?.value, decimals(past[index]?.sigma))),
        line,
        low,
        high,
        points: past.length === 1 ? line : undefined,
        range: spread([line, low.slice(settled), high.slice(settled)]),
      };
      return [name, trend];
    });
}
