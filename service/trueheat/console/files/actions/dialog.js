// Every action goes the same way: a form, a summary to confirm, and the write token if it is needed.

import { el, fill, notice } from "../parts/dom.js";
import { capital, sentence } from "../parts/format.js";
import { call } from "../parts/service.js";

const DONE_MS = 8000;
// Never stored: it is gone when the tab is closed or reloaded.
let keptToken;
let fading;

/** Like `call`, with the write token if one is kept. */
export const write = (path, body, options) => call(path, body, { bearer: keptToken, ...options });

export const needsToken = (error) => error.status === 401 || error.status === 403;

/** An id for an event. Confirming twice sends the same one, which is harmless. */
export function freshId() {
  return `console-${crypto.getRandomValues(new Uint32Array(2)).reduce((id, it) => id + it.toString(36), "")}`;
}

/** Tell the operator that an action took effect, and have the page catch up. */
export function done(text) {
  const toast = document.getElementById("done");
  fill(toast, el("p", text));
  clearTimeout(fading);
  fading = setTimeout(() => fill(toast), DONE_MS);
  dispatchEvent(new Event("acted"));
}

/**
 * `review(send)` checks the `fields`, and gives the `summary` to confirm and its `choices`. Each
 * choice maps its button's words to a function of `send`, which gives the words for `done`, or
 * `{ note }` to stay open. `send` is like `call`. Without fields, it opens on the summary.
 */
export function act({ title, intro, fields, review, refusal, wide }) {
  const trouble = el("div", { role: "alert" });
  const progress = el("p.remark", { role: "status" });
  const secret = el("input", { type: "password", autocomplete: "off", name: "write-token" });
  const keep = el("input", { type: "checkbox" });
  const credentials = el(
    ".credentials",
    { hidden: true },
    el("label.field", el("span", "Write token"), secret),
    el("label.tick", keep, "Keep it until this tab is closed or reloaded"),
  );
  const inputs = el(".inputs", intro && el("p", intro), fields);
  const summary = el(".review", { hidden: true, tabindex: -1 });
  const buttons = el(".tools");
  let proceed, busy;
  const submit = (event) => {
    event.preventDefault();
    proceed();
  };
  const form = el(
    "form",
    { onsubmit: submit },
    inputs,
    summary,
    trouble,
    credentials,
    progress,
    buttons,
  );
  const about = { "aria-label": title, onclose: () => dialog.remove() };
  const dialog = el(wide ? "dialog.action.wide" : "dialog.action", about, el("h2", title), form);
  const button = (words, onclick) => el("button", { type: "button", onclick }, words);
  const cancel = () => button("Cancel", () => dialog.close());

  async function send(path, body, options) {
    const typed = secret.value.trim();
    if (typed && !/^[!-~]+$/.test(typed)) throw new Error("a token has no spaces or accents");
    const answer = await write(path, body, typed ? { bearer: typed, ...options } : options);
    if (typed && keep.checked) keptToken = typed;
    return answer;
  }
  send.tell = (text) => fill(progress, text);
  send.isWanted = () => dialog.open;

  function complain(error) {
    const refused = needsToken(error);
    const why = error.status === 401 ? "the service does not know that token" : error.message;
    fill(trouble, notice("warning", refused ? "Refused." : "Not done.", sentence(capital(why))));
    if (!refused) return;
    [credentials.hidden, secret.value] = [false, ""];
    secret.focus();
  }

  async function attempt(work) {
    if (busy) return;
    busy = true;
    form.setAttribute("aria-busy", "true");
    fill(trouble);
    send.tell("Working…");
    try {
      await work();
    } catch (error) {
      send.tell();
      complain(error);
    }
    busy = false;
    form.removeAttribute("aria-busy");
  }

  function edit() {
    [inputs.hidden, summary.hidden] = [false, true];
    proceed = () => attempt(confirm);
    fill(trouble);
    buttons.replaceChildren(el("button.primary", "Review"), cancel());
    inputs.querySelector("[autofocus], input, select")?.focus();
  }

  async function confirm() {
    const plan = await review(send);
    const choose = (run) => () =>
      attempt(async () => {
        const outcome = await run(send);
        send.tell(outcome.note);
        if (outcome.note) return;
        dialog.close();
        done(outcome);
      });
    const [[words, run], ...others] = Object.entries(plan.choices);
    proceed = choose(run);
    send.tell();
    summary.replaceChildren(el("div", plan.summary));
    [inputs.hidden, summary.hidden] = [true, false];
    if (secret.value) credentials.hidden = true;
    const more = others.map(([words, run]) => button(words, choose(run)));
    const back = fields ? [button("Back", edit)] : [];
    buttons.replaceChildren(el("button.primary", words), ...more, ...back, cancel());
    // Not the button: Enter held down must not confirm what nobody has read.
    summary.focus();
  }

  document.body.append(dialog);
  dialog.showModal();
  if (fields) edit();
  else attempt(confirm).then(() => refusal && complain(refusal));
}
