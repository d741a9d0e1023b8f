// Set-points in large type, with what is expected of them.

import { el, notice } from "./dom.js";
import { decimals, duration, number, percent, sentence, signed, unitName } from "./format.js";
import { now } from "./service.js";

/** The published advice: its title, its age, and the content of its box. */
export function currentAdvice({ unit, advice, results }, { brief = false } = {}) {
  const sampled = unit.advises_samples;
  if (!advice) {
    const none = sampled ? "No advice has been given yet." : "No charge has arrived yet.";
    return { title: "Set-points", age: "", content: el("p.empty", none) };
  }
  const left = advice.expires ? (Date.parse(advice.expires) - now()) / 1000 : Infinity;
  const finished = !sampled && results.some((result) => result.id === advice.id);
  const lapses = advice.status !== "refused" && advice.status !== "withheld";
  const expired = advice.status === "expired" || (lapses && left <= 0);
  const given = advice.time ? `${duration((now() - Date.parse(advice.time)) / 1000)} old` : "";
  const lasts = lapses && !finished && !expired && left < Infinity;
  const shown = expired ? { ...advice, status: "expired", setpoints: {}, reasons: [] } : advice;
  const subject = sampled ? "after sample" : finished ? "of finished heat" : "for heat";
  const remedy = sampled ? "no newer sample has brought advice" : "send the charge again";
  return {
    title: [`Set-points ${subject} `, el("b", advice.id)],
    age: given + (lasts ? ` · valid for ${duration(left)}` : ""),
    content: el(
      finished ? ".finished" : "div",
      adviceContent(unit, shown, { brief }),
      expired && !finished && notice("alarm", "Expired.", `Do not use them; ${remedy}.`),
      expired && finished && el("p.remark", "Expired. Waiting for the next charge."),
    ),
  };
}

/** Any advice, published or a what-if. */
export function adviceContent(unit, advice, { brief = false } = {}) {
  const usable = Object.keys(advice.setpoints).length > 0;
  const required = Object.keys(unit.setpoints).filter((name) => unit.setpoints[name].always);
  const names = usable ? Object.keys(advice.setpoints) : required;
  const reasons = advice.reasons.map(sentence).join("\n");
  if (advice.status === "withheld") {
    const hold = el(
      ".figures",
      el(".figure", el(".label", "keep the set-points"), el("span.value", "Hold")),
    );
    return [hold, economics(unit, advice), !brief && el("p.remark", reasons)];
  }
  return [
    el(
      names.length > 3 ? ".figures.many" : ".figures",
      names.map((name) => setPoint(unit, name, advice.setpoints[name])),
    ),
    usable && Number.isFinite(advice.hit_probability) && chance(advice.hit_probability),
    advice.status === "refused" && notice("alarm", "No advice.", reasons),
    advice.status === "limited" &&
      notice("warning", "Limited.", brief ? sentence(advice.reasons[0] ?? "") : reasons),
    usable && economics(unit, advice),
    !brief && usable && forecast(unit, advice),
    !brief && usable && breakdown(advice),
    !brief && advice.status === "ok" && reasons !== "" && el("p.remark", reasons),
  ];
}

/** Four figures for a large set-point, and no more than a weigher could use for a small one. */
function places(value) {
  const size = Math.abs(value);
  return size >= 1000 ? 0 : size >= 100 ? 1 : size >= 1 || size < 1e-12 ? 2 : undefined;
}

function setPoint(unit, name, setpoint) {
  const { description, unit: measure } = unit.variables[name];
  const remaining = setpoint?.remaining ?? null;
  return el(
    ".figure",
    { "data-setpoint": name },
    el(".label", { title: description }, name),
    el(
      ".reading",
      el("span.value", setpoint ? number(setpoint.value, places(setpoint.value)) : "–"),
      el("span.unit", unitName(measure)),
    ),
    remaining !== null && el("b", `${number(remaining, places(setpoint.value))} still to go`),
  );
}

function chance(probability) {
  return el(
    ".chance",
    el("span.label", "hit probability"),
    el("progress", { value: probability.toFixed(3), "aria-hidden": "true" }),
    el("span", el("b", percent(probability)), el("span.unit", "%")),
  );
}

/** What the move is expected to earn, what the last one did, and the limits that stop it. */
function economics(unit, { gain, limits, shadow_prices: prices = {}, audit, probing }) {
  const money = ({ value, sigma }) => {
    const digits = decimals(sigma);
    const spread = ` ± ${number(sigma, digits)} ${unitName(unit.objective?.unit)}`;
    return el("span", el("b", signed(value, digits)), el("span.unit", spread));
  };
  const line = (label, estimate) => el(".chance", el("span.label", label), money(estimate));
  const priced = (name) => (name in prices ? `${name} (${number(prices[name])} per unit)` : name);
  return [
    gain && line(probing ? "probing move: expected gain" : "expected gain", gain),
    audit && [line("last move promised", audit.promised), line("and realised", audit.realised)],
    audit && !audit.agrees && notice("warning", "Audit:", "The last move broke its promise."),
    limits?.length > 0 && el("p.remark", `At their limits: ${limits.map(priced).join(", ")}`),
  ];
}

function forecast(unit, advice) {
  const rows = Object.entries(advice.aims).map(([name, aim]) => {
    const { value, sigma } = advice.predicted[name] ?? {};
    const { tolerance } = unit.aims[name] ?? {};
    const digits = decimals(tolerance);
    return el(
      "tr",
      el("th", { scope: "row", title: unit.variables[name]?.description }, name),
      el("td.number", `${number(aim, digits)} ± ${number(tolerance, digits)}`),
      el("td.number", el("b", number(value, digits)), ` ± ${number(sigma, digits)}`),
      el("td.unit", unitName(unit.variables[name]?.unit)),
    );
  });
  const head = el(
    "tr",
    el("td"),
    el("th.number", "Aim window"),
    el("th.number", "Expected ± σ"),
    el("td"),
  );
  return rows.length > 0 && el("table.forecast", el("thead", head), el("tbody", rows));
}

function breakdown(advice) {
  const lines = Object.entries(advice.breakdown).map(([name, causes]) => {
    const digits = places(advice.setpoints[name]?.value ?? 0);
    const total = Object.values(causes).reduce((sum, change) => sum + change, 0);
    const largest = Object.entries(causes)
      .sort((a, b) => Math.abs(b[1]) - Math.abs(a[1]))
      .slice(0, 3)
      .map(([cause, change]) => `${cause}\u00a0${signed(change, digits)}`)
      .filter((text) => /[+−]/.test(text));
    const change = el("b", `${name} ${signed(total, digits)}`);
    return largest.length > 0 && el("li", change, ` since the last: ${largest.join(", ")}`);
  });
  return lines.some(Boolean) && el("ul.breakdown", lines);
}
