// Asks the service once a second what is new, and says loudly when it cannot.

import { serviceConditions, worst } from "./conditions.js";
import { el, fill, link, mark } from "./dom.js";
import { clock, duration, sentence } from "./format.js";
import { Overview } from "./overview.js";
import { ServiceError, call, keepToken, now, token } from "./service.js";
import { UnitPage } from "./unit_page.js";

const POLL_MS = 1000;
const SILENCE_MS = 8000;
const MAX_TABS = 8;

const $ = (id) => document.getElementById(id);
let units = [];
let page;
let lastContact;
let failure;
let wake = () => {};

/** The unit and heat in the address. A site with one unit needs no overview. */
function route() {
  const [, name, heat] = location.hash.match(/^#\/([^/]+)(?:\/(.+))?$/) ?? [];
  const unit = units.length === 1 ? units[0] : units.find((it) => it.name === name);
  try {
    return { name: unit?.name, heat: heat && decodeURIComponent(heat) };
  } catch {
    return { name: unit?.name, heat };
  }
}

async function refresh() {
  units = await call("");
  const { name, heat } = route();
  if (!page || page.name !== name) {
    page?.close();
    page = name ? new UnitPage(name) : new Overview();
    $("view").replaceChildren(page.root);
  }
  await page.refresh(units, heat);
}

function tabs() {
  const tab = (href, current, ...content) =>
    el("a", { href, "aria-current": current && "page" }, content);
  const alarmed = (list) => {
    const level = worst(list.flatMap(serviceConditions));
    return level && mark(level);
  };
  const listed = units.filter((unit) => units.length <= MAX_TABS || unit.name === page?.name);
  const current = units.find((unit) => unit.name === page?.name);
  return [
    units.length > 1 && tab("#/", !current, alarmed(units), "All units"),
    listed.map((unit) => tab(link(unit.name), unit === current, alarmed([unit]), unit.name)),
    current?.description && el("span.description", current.description),
  ];
}

function tick() {
  const silence = lastContact === undefined ? 0 : now() - lastContact;
  const lost = failure ?? (silence > SILENCE_MS ? "The service is slow to answer." : undefined);
  document.body.classList.toggle("lost", Boolean(lost));
  $("lost").hidden = !lost;
  if (lost) {
    const frozen =
      lastContact && `Everything below is from ${clock(lastContact)}. Do not act on it.`;
    fill($("lost"), el("b", "Connection lost"), el("span", sentence(lost), " ", frozen));
  }
  const live = lastContact === undefined ? "Connecting" : "Live";
  fill($("link"), lost ? `Not live${silence ? ` for ${duration(silence / 1000)}` : ""}` : live);
  fill($("clock"), clock(now()));
  fill($("units"), tabs());
  document.title = [lost && "NOT LIVE", page?.name, "trueheat"].filter(Boolean).join(" · ");
  page?.tick();
}

function askForToken() {
  const dialog = $("sign-in");
  const { elements } = dialog.querySelector("form");
  fill(
    $("sign-in-reason"),
    token() ? "The service refused the token." : "The read token is enough.",
  );
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      const typed = elements.token.value.trim();
      if (/^[!-~]+$/.test(typed)) keepToken(typed, elements.remember.checked);
      elements.token.value = "";
      resolve();
    };
  });
}

async function poll() {
  for (;;) {
    const woken = new Promise((resolve) => (wake = resolve));
    try {
      await refresh();
      [lastContact, failure] = [now(), undefined];
    } catch (error) {
      if (error.status === 401) {
        if (lastContact !== undefined) failure = "A token is needed.";
        await askForToken();
        continue;
      }
      failure = error.message;
      if (!(error instanceof ServiceError)) {
        // A page that failed half way must be drawn afresh, not taken for current.
        page?.close();
        page = undefined;
        reportError(error);
      }
    }
    tick();
    await Promise.race([woken, new Promise((resolve) => setTimeout(resolve, POLL_MS))]);
  }
}

for (const event of ["hashchange", "visibilitychange"]) addEventListener(event, () => wake());
setInterval(tick, 500);
poll();
