// Numbers, units and times as an operator reads them.

/** How many decimals show a quantity that is known to about `step`: at most six figures of it. */
export function decimals(step, value) {
  if (!(step > 0)) return undefined;
  const wanted = Math.ceil(-Math.log10(step / 5));
  const most = value ? 5 - Math.floor(Math.log10(Math.max(Math.abs(value), step))) : Infinity;
  return Math.max(0, Math.min(wanted, most));
}

/** An uncertainty that rounds to nothing is not zero, so it gets its first figure. */
export function uncertainty(sigma, places) {
  if (sigma === 0) return "exact";
  const text = number(sigma, places);
  return !sigma || /[1-9]/.test(text) ? text : number(sigma, -Math.floor(Math.log10(sigma)));
}

export function estimate({ value, sigma } = {}) {
  const places = decimals(sigma, value);
  return number(value, places) + (sigma ? ` ± ${uncertainty(sigma, places)}` : "");
}

/** What was typed, with a decimal point or comma. Throws unless it can mean only one number. */
export function typedNumber(typed) {
  const text = typed
    .trim()
    .replace("−", "-")
    .replace(/(?<=\d)\s(?=\d{3}(\D|$))/g, "");
  const value = Number(text.replace(",", "."));
  if (!/^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i.test(text) || !Number.isFinite(value))
    throw new Error(`"${typed.trim()}" is not a number; write it like 1234.5 or 1234,5`);
  if (/^[+-]?[1-9]\d{0,2},\d{3}$/.test(text))
    throw new Error(`"${text}" can be read two ways; write ${text.replace(",", "")} or ${value}`);
  return value;
}

/** With `places` decimals, or else four significant figures. Unknown is a dash. */
export function number(value, places) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  places ??= size ? Math.max(0, 3 - Math.floor(Math.log10(size))) : 0;
  if (size >= 1e9 || (places > 7 && size > 0)) return value.toExponential(2).replaceAll("-", "−");
  const digits = size.toFixed(Math.min(places, 7));
  const grouped =
    size < 10000 ? digits : digits.replace(/(?<!\..*)\B(?=(\d{3})+(\.|$))/g, "\u202f");
  return (value < 0 && Number(digits) ? "−" : "") + grouped;
}

export function signed(value, places) {
  const text = number(value, places);
  return value > 0 && /[1-9]/.test(text) ? `+${text}` : text;
}

export function percent(share) {
  return share > 0.995 && share < 1
    ? ">99"
    : share < 0.005 && share > 0
      ? "<1"
      : (100 * share).toFixed();
}

export function unitName(unit) {
  return (unit ?? "")
    .replace(/m3\b/g, "m³")
    .replace(/m2\b/g, "m²")
    .replace(/\bdeg(?=[CF])/g, "°");
}

export function duration(seconds) {
  const s = Math.max(0, Math.round(seconds));
  if (s < 120) return `${s} s`;
  if (s < 7200) return `${Math.floor(s / 60)} min`;
  if (s < 172800) return `${Math.floor(s / 3600)} h ${Math.floor((s % 3600) / 60)} min`;
  return `${Math.floor(s / 86400)} days`;
}

const two = (part) => String(part).padStart(2, "0");

export function clock(time) {
  const at = new Date(time);
  return [at.getHours(), at.getMinutes(), at.getSeconds()].map(two).join(":");
}

export function dateAndClock(time) {
  const at = new Date(time);
  return `${at.getFullYear()}-${two(at.getMonth() + 1)}-${two(at.getDate())} ${clock(at)}`;
}

/** The clock alone for a time that lies within twelve hours of `present`. */
export function moment(time, present) {
  const near = Math.abs(present - new Date(time)) < 12 * 3600e3;
  return (near ? clock(time) : dateAndClock(time)).slice(0, -3);
}

export function counted(count, noun) {
  return `${number(count, 0)} ${noun}${count === 1 ? "" : "s"}`;
}

/** Unless the first word is a tag such as x1, whose case matters. */
export function capital(text) {
  return text.replace(/^[a-z](?=[a-z]+[ :,.])/, (letter) => letter.toUpperCase());
}

export function sentence(text) {
  return /[.?!]$/.test(text) ? text : `${text}.`;
}
