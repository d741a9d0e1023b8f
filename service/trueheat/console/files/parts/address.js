// The address says what is on the screen, so that any view can be bookmarked.

/** `#/UNIT/HEAT?view=trends&names=a,b`. Every part may be missing. */
export function link(unit, heat, { view, names } = {}) {
  const path = [unit, heat === undefined ? undefined : encodeURIComponent(heat)].filter(Boolean);
  const query = [view && `view=${view}`, names && `names=${names.map(encodeURIComponent)}`];
  return `#/${path.join("/")}${query.some(Boolean) ? `?${query.filter(Boolean).join("&")}` : ""}`;
}

export function place() {
  const [, unit, heat, query] = location.hash.match(/^#\/([^/?]*)(?:\/([^?]+))?(?:\?(.*))?$/) ?? [];
  const options = new URLSearchParams(query);
  const names = options.get("names")?.split(",").filter(Boolean);
  return { unit, heat: heat && decoded(heat), view: options.get("view") ?? undefined, names };
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
