// Numbers, units and times as an operator reads them.

/** How many decimals show a quantity that is known to about `step`. */
export function decimals(step) {
  return step > 0 ? Math.max(0, Math.ceil(-Math.log10(step / 5))) : undefined;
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

export function sentence(text) {
  return /[.?!]$/.test(text) ? text : `${text}.`;
}
