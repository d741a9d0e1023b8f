// Asks the service once a second what is new, and says loudly when it cannot.

import { drawBanner } from "./panels/banner.js";
import { link, place } from "./parts/address.js";
import { feed, levelOf, pollAlarms, sounding } from "./parts/alarm_feed.js";
import { el, fill, mark } from "./parts/dom.js";
import { clock, duration, sentence } from "./parts/format.js";
import { ServiceError, call, keepToken, now, token } from "./parts/service.js";
import { AlarmList } from "./views/alarms.js";
import { Overview } from "./views/overview.js";
import { UnitPage } from "./views/unit_page.js";

const POLL_MS = 1000;
const SILENCE_MS = 8000;
const MAX_TABS = 8;

const $ = (id) => document.getElementById(id);
let units = [];
let page;
let lastContact;
let failure;
let wake = () => {};

/** A site with one unit needs no overview. */
async function refresh() {
  units = await call("");
  const wanted = place();
  const name = (units.length === 1 ? units[0] : units.find((it) => it.name === wanted.unit))?.name;
  const Page = name ? UnitPage : wanted.view === "alarms" ? AlarmList : Overview;
  if (!(page instanceof Page) || page.name !== name) {
    page?.close();
    page = new Page(name);
    $("view").replaceChildren(page.root);
  }
  await page.refresh?.(units, wanted);
}

function tabs() {
  const tab = (href, current, ...content) =>
    el("a", { href, "aria-current": current && "page" }, content);
  const alarmed = (name) => {
    const [worst] = sounding(name);
    return worst && worst.priority !== "low" && mark(levelOf(worst));
  };
  const listed = units.filter((unit) => units.length <= MAX_TABS || unit.name === page?.name);
  const current = units.find((unit) => unit.name === page?.name);
  return [
    units.length > 1 && tab("#/", !current, alarmed(), "All units"),
    listed.map((unit) => tab(link(unit.name), unit === current, alarmed(unit.name), unit.name)),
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
  if (fill($("units"), tabs())) {
    const tab = $("units").querySelector("[aria-current]")?.getBoundingClientRect();
    $("units").scrollLeft += Math.max(
      0,
      tab?.right - $("units").getBoundingClientRect().right || 0,
    );
  }
  drawBanner($("alarms"), page?.name, units.length > 1);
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
        feed.wake();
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
addEventListener("acted", () => {
  wake();
  feed.wake();
});
setInterval(tick, 500);
poll();
pollAlarms(tick);
