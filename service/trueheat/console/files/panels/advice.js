// Set-points in large type, with what is expected of them.

import { el, notice } from "../parts/dom.js";
import { decimals, duration, number, percent, signed, uncertainty } from "../parts/format.js";
import { now } from "../parts/service.js";
import { label, measure, plain } from "../parts/words.js";
import { expectedGain } from "./economics.js";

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
      adviceContent(unit, shown, { brief, latest: results.at(-1) }),
      expired && !finished && notice("alarm", "Expired.", `Do not use them; ${remedy}.`),
      expired && finished && el("p.remark", "Expired. Waiting for the next charge."),
    ),
  };
}

/** Any advice, published or a what-if. The `latest` result tells the set-points in force. */
export function adviceContent(unit, advice, { brief = false, latest } = {}) {
  const usable = Object.keys(advice.setpoints).length > 0;
  const required = Object.keys(unit.setpoints).filter((name) => unit.setpoints[name].always);
  const names = usable ? Object.keys(advice.setpoints) : required;
  const reasons = advice.reasons.map((reason) => plain(unit, reason)).join("\n");
  if (advice.status === "withheld") {
    const inForce = (name) => {
      const { value, measured } = latest?.variables[name] ?? {};
      const known = value ?? measured ?? null;
      return setPoint(unit, name, known === null ? undefined : { value: known }, ".held");
    };
    return [
      el(
        ".hold",
        el("span.value", "Hold"),
        el("span.label", brief ? "Keep the set-points" : "Keep the set-points where they are:"),
      ),
      !brief && [el(".figures.many", required.map(inForce)), el("p.remark", reasons)],
    ];
  }
  return [
    el(
      names.length > 3 ? ".figures.many" : ".figures",
      names.map((name) => setPoint(unit, name, advice.setpoints[name])),
    ),
    usable && Number.isFinite(advice.hit_probability) && chance(advice.hit_probability),
    advice.status === "refused" && notice("alarm", "No advice.", reasons),
    advice.status === "limited" &&
      notice("warning", "Limited.", brief ? reasons.split("\n")[0] : reasons),
    usable && expectedGain(unit, advice),
    !brief && usable && forecast(unit, advice),
    !brief && usable && breakdown(unit, advice),
    !brief && advice.status === "ok" && reasons !== "" && el("p.remark", reasons),
  ];
}

/** Four figures for a large set-point, and no more than a weigher could use for a small one. */
function places(value) {
  const size = Math.abs(value);
  return size >= 1000 ? 0 : size >= 100 ? 1 : size >= 1 || size < 1e-12 ? 2 : undefined;
}

function setPoint(unit, name, setpoint, kind = ".value") {
  const remaining = setpoint?.remaining ?? null;
  return el(
    ".figure",
    { "data-setpoint": name },
    el(".label", label(unit, name)),
    el(
      ".reading",
      el(`span${kind}`, setpoint ? number(setpoint.value, places(setpoint.value)) : "–"),
      el("span.unit", measure(unit, name)),
    ),
    remaining !== null && el("b", `${number(remaining, places(setpoint.value))} still to go`),
  );
}

function chance(probability) {
  return el(
    ".chance",
    el("span.label", "Chance to hit every aim"),
    el("progress", { value: probability.toFixed(3), "aria-hidden": "true" }),
    el("span", el("b", percent(probability)), el("span.unit", "%")),
  );
}

function forecast(unit, advice) {
  const rows = Object.entries(advice.aims).map(([name, aim]) => {
    const { value, sigma } = advice.predicted[name] ?? {};
    const { tolerance, kind } = unit.aims[name] ?? {};
    const digits = decimals(tolerance);
    const side = { upper: "at most", lower: "at least" }[kind];
    const [wanted, width] = [aim, tolerance].map((it) => number(it, digits));
    return el(
      "tr",
      el("th", { scope: "row" }, label(unit, name)),
      el("td.number", side ? `${side} ${wanted}` : `${wanted} ± ${width}`),
      el(
        "td.number",
        el("b", number(value, digits)),
        sigma > 0 && ` ± ${uncertainty(sigma, digits)}`,
      ),
      el("td.unit", measure(unit, name)),
    );
  });
  const head = el("tr", el("td"), el("th.number", "Aim"), el("th.number", "Expected"), el("td"));
  return rows.length > 0 && el("table.forecast", el("thead", head), el("tbody", rows));
}

/** Every amount carries the set-point's unit, since it would be read in its cause's otherwise. */
function breakdown(unit, advice) {
  const lines = Object.entries(advice.breakdown).map(([name, causes]) => {
    const digits = places(advice.setpoints[name]?.value ?? 0);
    const amount = (change) => `${signed(change, digits)}\u00a0${measure(unit, name)}`.trim();
    const total = Object.values(causes).reduce((sum, change) => sum + change, 0);
    const largest = Object.entries(causes)
      .sort((a, b) => Math.abs(b[1]) - Math.abs(a[1]))
      .slice(0, 3)
      .filter(([, change]) => /[+−]/.test(signed(change, digits)))
      .map(([cause, change]) => `${amount(change)} for ${causeInWords(unit, cause)}`);
    const change = el("b", `${label(unit, name)} ${amount(total)}`);
    return largest.length > 0 && el("li", change, ` since the last advice: ${largest.join(", ")}`);
  });
  return lines.some(Boolean) && el("ul.breakdown", lines);
}

function causeInWords(unit, cause) {
  if (cause === "other") return "other causes";
  const [, section, name] = cause.match(/^(?:(aims|parameters)\.)?(.*)/);
  const words = label(unit, name).replace(/^[A-Z](?=[a-z]{2})/, (letter) => letter.toLowerCase());
  return (
    { aims: `the aim of ${words}`, parameters: `what was learnt of ${words}` }[section] ?? words
  );
}
