// Trends over any range of the unit's history, which the service thins to what a screen can show.

import { spread } from "../parts/chart.js";
import { el } from "../parts/dom.js";
import { decimals, number } from "../parts/format.js";
import { patiently } from "../parts/service.js";
import { label } from "../parts/words.js";
import { title, usual } from "./trends.js";

const POINTS = 600;

/** By role, the paths in a result that make up one name's chart. */
function paths(unit, name) {
  if (!(name in unit.variables))
    return { value: `parameters.${name}.value`, sigma: `parameters.${name}.sigma` };
  const roles = unit.variables[name].measured
    ? ["value", "sigma", "measured", "suspect"]
    : ["value", "sigma"];
  const found = Object.fromEntries(roles.map((role) => [role, `variables.${name}.${role}`]));
  if (name in unit.aims) found.aim = `aims.${name}`;
  else if (name in unit.setpoints && unit.advises_samples)
    found.advised = `advice.setpoints.${name}.value`;
  return found;
}

/** `range` has `last`, a count of heats, or a `start` and perhaps an `end` in milliseconds. */
export function loadTrends(unit, names, { last, start, end }) {
  const columns = names.flatMap((name) => Object.values(paths(unit, name)));
  const query = new URLSearchParams({ columns, points: POINTS, ...(last && { last }) });
  for (const [key, time] of Object.entries({ start, end }))
    if (time !== undefined) query.set(key, new Date(time).toISOString());
  return patiently(`/${unit.name}/trend?${query}`);
}

/** For `Charts.draw`. With a `span` of seconds, time runs across. */
export function longTrends(unit, names, loaded, span) {
  return names.map((name) => {
    const roles = paths(unit, name);
    const { value, sigma, measured, suspect, aim, advised } = Object.fromEntries(
      Object.entries(roles).map(([role, path]) => [role, loaded.columns[path]]),
    );
    const edge = (extreme, side) =>
      value[extreme].map((it, at) =>
        it === null || loaded.thinned ? it : it + side * (sigma.mean[at] ?? 0),
      );
    const flagged = suspect?.max.map(Boolean);
    // Where many heats share a point, a suspect shows as the reading that lies furthest out.
    const furthest = (at) =>
      measured.max[at] - value.mean[at] > value.mean[at] - measured.min[at] ? "max" : "min";
    const points = measured?.mean.map((it, at) => (flagged[at] ? measured[furthest(at)][at] : it));
    const dashed = (aim ?? advised)?.mean;
    const [low, high] = [edge("min", -2), edge("max", 2)];
    const [bottom, top] = spread([value.min, value.max, dashed, usual(points, flagged)]);
    const near = (y) =>
      Number.isFinite(y) ? Math.max(2 * bottom - top, Math.min(2 * top - bottom, y)) : null;
    const caption = (at) => {
      const figure = (it) => number(it, decimals(sigma.mean[at], value.mean[at]));
      return [
        el("b", figure(value.mean[at])),
        Number.isFinite(measured?.mean[at]) && ` · read ${figure(measured.mean[at])}`,
        Number.isFinite(dashed?.[at]) && ` · ${aim ? "aim" : "advised"} ${figure(dashed[at])}`,
      ];
    };
    const across = span && { seconds: loaded.time, span };
    const range = spread([low, high, points, dashed].flat().map(near));
    const trend = { ids: loaded.id, line: value.mean, low, high, points, flagged, dashed, range };
    return [name, { ...trend, ...across, title: title(unit, name), caption }];
  });
}

/** The points as rows for a spreadsheet, below their titles. */
export function trendRows(unit, names, loaded) {
  const words = { value: "", suspect: ": share suspect" };
  const columns = names.flatMap((name) =>
    Object.entries(paths(unit, name)).map(([role, path]) => [
      label(unit, name) + (words[role] ?? `: ${role}`),
      loaded.columns[path].mean,
    ]),
  );
  const row = (time, at) => [
    new Date(1000 * time).toISOString(),
    loaded.id[at],
    loaded.heats[at],
    ...columns.map(([, values]) => values[at]),
  ];
  return [["Time", "Id", "Count", ...columns.map(([title]) => title)], ...loaded.time.map(row)];
}
