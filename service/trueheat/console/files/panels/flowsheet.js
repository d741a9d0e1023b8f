// The plant as a picture, with one heat's values on it. A box opens its trend.

import { link } from "../parts/address.js";
import { choice, el, fill, panel, svg } from "../parts/dom.js";
import { counted, decimals, number, signed } from "../parts/format.js";
import { ServiceError, absent, patiently } from "../parts/service.js";
import { Viewport } from "../parts/viewport.js";
import { label, measure } from "../parts/words.js";
import { suspects } from "./heat.js";

const LONGEST = 30;
const TABBED = 60;
const TRENDS = 8;
const MOST_LINKS = 2000;
const PATIENCE_MS = 90000;
// An imbalance beyond so many sigmas is marked.
const OFF = 3;

const layouts = new Map();
const pen = new OffscreenCanvas(1, 1).getContext("2d");
const cut = (text) => (text.length > LONGEST ? `${text.slice(0, LONGEST - 1)}…` : text);

/** The variable that a node shows: its stock, or the one that its heat rests on. */
function inside({ equations, stock, carries }) {
  return equations && (stock ?? (carries.length === 1 ? carries[0] : undefined));
}

export class Flowsheet {
  balances = false;
  boxes = [];

  /** A `whole` one has the page to itself. */
  constructor({ whole }) {
    this.whole = whole;
    this.box = panel(whole ? "sheet.alone" : "sheet", "Flowsheet");
    this.root = this.box.root;
    const about = { id: "flowsheet", role: "group", "aria-label": "Flowsheet", tabindex: 0 };
    this.picture = svg("svg", about);
    this.viewport = new Viewport(this.picture, { wheel: whole });
    const hint = "Find in the flowsheet";
    const search = el("input", { type: "search", "aria-label": hint, placeholder: hint });
    const find = (event) => {
      event.preventDefault();
      const text = search.value.trim().toLowerCase();
      const exact = this.boxes.filter((box) => box.words.includes(text));
      const partly = this.boxes.filter((box) => box.words.some((word) => word.includes(text)));
      this.#visit(text ? [...new Set([...exact, ...partly])] : [], "Nothing has that name.");
    };
    const button = (name, sign, onclick) => el("button", { "aria-label": name, onclick }, sign);
    const marked = () => this.boxes.filter((box) => box.group.classList.contains("suspect"));
    this.next = el("button", { onclick: () => this.#visit(marked()), hidden: true });
    this.kinds = el("div");
    this.found = el("span", { role: "status" });
    this.box.aside.append(
      this.found,
      this.next,
      this.kinds,
      el("form", { onsubmit: find }, search),
      button("Zoom in", "+", () => this.viewport.zoom(1.5)),
      button("Zoom out", "−", () => this.viewport.zoom(1 / 1.5)),
      el("button", { onclick: () => this.viewport.fit() }, "Fit"),
    );
    this.key = el("p.remark");
    this.box.body.append(el(".canvas", this.picture), this.key);
  }

  /** Goes on in the background: a large layout must not hold up the rest of the page. */
  draw(context) {
    this.context = context;
    const turn = (this.turn = Symbol());
    this.picture.setAttribute("aria-busy", "true");
    this.#update(context, turn).catch((error) => {
      if (turn !== this.turn) return;
      this.picture.replaceChildren();
      this.picture.setAttribute("aria-busy", "false");
      this.drawn = undefined;
      fill(this.key, `The flowsheet cannot be drawn. ${error.message}`);
    });
  }

  close() {
    this.turn = undefined;
    this.viewport.observer.disconnect();
  }

  async #update({ data: { unit }, shown, heat }, turn) {
    const width = this.picture.clientWidth;
    const height = this.whole ? this.picture.clientHeight : 0.8 * innerHeight;
    const key = [unit.name, unit.model, this.balances, width > height].join();
    if (!layouts.has(key)) {
      fill(this.key, "Laying out…");
      layouts.set(key, layOut(unit, this.balances, { width, height }));
      // Only a failed request is worth another try.
      layouts.get(key).catch((error) => error instanceof ServiceError && layouts.delete(key));
    }
    const path = `/${unit.name}/imbalances?id=${encodeURIComponent(shown?.id)}`;
    const [sheet, misses] = await Promise.all([
      layouts.get(key),
      shown && patiently(path).catch(absent),
    ]);
    // A newer heat may be on its way. This one is still better than the one on the screen.
    if (this.turn === undefined || (turn !== this.turn && this.context.heat !== heat)) return;
    if (this.drawn !== sheet) this.#build(unit, (this.drawn = sheet));
    this.#fillIn(unit, shown, misses?.balances ?? {});
    const which = shown && `${heat === undefined ? "latest" : "past"} ${unit.noun} `;
    fill(this.box.heading, "Flowsheet", shown && [" of ", which, el("b", shown.id)]);
    this.picture.setAttribute("aria-busy", String(turn !== this.turn));
  }

  #build(unit, sheet) {
    const { nodes, links, byStreams } = sheet;
    const tabindex = nodes.length + links.length > TABBED ? -1 : 0;
    const box = (item, kind, names, lines) => {
      const { x, y, width, height } = item;
      const rows = inside(item) ? [37, 54] : [37];
      const figures = rows.map((row) => svg("text.figure", { y: row - height / 2 }));
      const title = svg("title");
      const group = svg(
        `a.${kind}`,
        {
          href: link(unit.name, undefined, { view: "trends", names: names.slice(0, TRENDS) }),
          transform: `translate(${x} ${y})`,
          "data-name": item.name,
          tabindex,
          onpointerenter: () => light(true),
          onpointerleave: () => light(false),
          onfocus: () => light(true),
          onblur: () => light(false),
        },
        title,
        svg("rect", { x: -width / 2, y: -height / 2, width, height, rx: kind === "node" ? 3 : 10 }),
        svg("text.words", { y: -4 }, cut(item.label)),
        figures,
      );
      const light = (on) => lines.forEach((line) => line.classList.toggle("lit", on));
      const words = [item.name, item.label, ...item.carries].map((it) => it.toLowerCase());
      return { item, kind, group, figures, title, lines, words };
    };
    const around = new Map(nodes.map((node) => [node.name, { names: [], lines: [] }]));
    const chips = links.map((item) => {
      const lines = item.lines.map((points) => svg("path.line", { d: curve(points) }));
      [...item.sources, ...item.targets].forEach((node, index) => {
        around.get(node).names.push(item.name);
        around.get(node).lines.push(lines[Math.min(index, lines.length - 1)]);
      });
      return box(item, "link", [item.name, ...item.carries], lines);
    });
    const blocks = nodes.map((item) => {
      const { names, lines } = around.get(item.name);
      return { ...box(item, "node", [...item.carries, ...names], lines), first: names[0] };
    });
    this.boxes = [...blocks, ...chips];
    const head = { id: "arrow", viewBox: "0 0 10 10", refX: 9, refY: 5, orient: "auto" };
    const size = { markerUnits: "userSpaceOnUse", markerWidth: 9, markerHeight: 9 };
    this.picture.replaceChildren(
      svg("defs", svg("marker", { ...head, ...size }, svg("path", { d: "M0 0L10 5L0 10z" }))),
      svg(
        "g",
        chips.map((chip) => chip.lines),
      ),
      svg(
        "g",
        this.boxes.map((it) => it.group),
      ),
    );
    this.picture.classList.toggle("streams", byStreams);
    if (!this.whole) {
      const scale = Math.min(1.2, this.picture.clientWidth / sheet.width);
      this.picture.parentNode.style.minHeight = `clamp(16rem, ${scale * sheet.height + 20}px, 80vh)`;
    }
    this.viewport.fit(sheet);
    const choose = (balances) => {
      this.balances = balances;
      this.draw(this.context);
    };
    fill(
      this.kinds,
      sheet.has_streams &&
        choice("Drawn by", { Streams: false, Balances: true }, this.balances, choose),
    );
    const square = `Grey ones show by how much the readings miss the balance${byStreams ? " (in less out)" : ""}`;
    fill(
      this.key,
      `Rounded boxes show reconciled values, dashed where there is no reading. ${square}. Choose a box for its trend.`,
    );
  }

  #fillIn(unit, result, misses) {
    const blamed = new Set(result ? suspects(result) : []);
    for (const { kind, names } of result?.findings ?? [])
      if (["frozen", "implausible", "bias", "gross_error"].includes(kind)) blamed.add(names[0]);
    let count = 0;
    for (const { item, kind, group, figures, title, lines, first } of this.boxes) {
      const own = kind === "link" ? [item.name] : item.equations.map((name) => `equations.${name}`);
      const wrong = [...own, ...item.carries].filter((name) => blamed.has(name));
      const suspect = wrong.length > 0;
      const it = result?.variables[kind === "link" ? item.name : inside(item)];
      let texts;
      if (kind === "link") {
        texts = [amount(unit, item.name, it)];
        group.classList.toggle("unread", (it?.measured ?? null) === null);
        for (const line of lines) line.classList.toggle("suspect", suspect);
      } else {
        const { text, off } = imbalance(item, misses, this.drawn.byStreams && measure(unit, first));
        texts = [
          text || (suspect ? "suspect" : ""),
          inside(item) && (item.stock ? "holds " : "") + amount(unit, inside(item), it),
        ];
        group.classList.toggle("off", off);
        figures[0].previousSibling.setAttribute(
          "y",
          texts.some(Boolean) ? 18 - item.height / 2 : 5,
        );
      }
      const read =
        Number.isFinite(it?.measured) &&
        it.value !== null &&
        `read as ${number(it.measured, roughly(it))}`;
      const blames = wrong.map((name) => `${label(unit, name)} is suspect`);
      title.textContent = [item.label, ...texts, read, ...blames].filter(Boolean).join("; ");
      count += suspect;
      group.classList.toggle("suspect", suspect);
      figures.forEach(
        (figure, row) => (figure.textContent = (suspect && !row ? "▲ " : "") + texts[row]),
      );
    }
    this.next.hidden = !count;
    fill(this.next, `Show ${counted(count, "suspect")}`);
  }

  /** Each call goes on to the next of these boxes. Tab then leads to it. */
  #visit(boxes, none) {
    const at = (boxes.indexOf(this.visited) + 1) % boxes.length;
    this.visited?.group.classList.remove("found");
    this.visited = boxes[at];
    fill(
      this.found,
      this.visited ? `${this.visited.item.label}: ${at + 1} of ${boxes.length}` : none,
    );
    if (!this.visited) return;
    this.visited.group.classList.add("found");
    this.visited.group.setAttribute("tabindex", 0);
    this.viewport.centre(this.visited.item);
  }
}

/** A variable's reconciled value, or its reading where it has none. */
function amount(unit, name, it) {
  const raw = it?.value === null && it.measured !== null;
  const text = raw ? `read ${number(it.measured)}` : number(it?.value, roughly(it));
  return `${text} ${measure(unit, name)}`.trim();
}

/** A node's own imbalance in words, unless another of its balances is the one that is off. */
function imbalance({ name, equations }, misses, flow) {
  const size = (key) => Math.abs(misses[key]?.value / misses[key]?.sigma) || 0;
  const [worst] = equations.toSorted((a, b) => size(b) - size(a));
  const off = size(worst) > OFF;
  const own = misses[name] ?? (equations.length === 1 ? misses[worst] : undefined);
  if (off && own !== misses[worst] && size(name) <= OFF)
    return { off, text: `${worst.slice(name.length + 1) || "balance"} is off` };
  if (!own)
    return {
      off,
      text: equations.length > 1 && flow === false ? counted(equations.length, "balance") : "",
    };
  const text = `${off ? "off by " : ""}${signed(own.value, decimals(own.sigma))} ${flow || ""}`;
  return { off, text: text.trim() };
}

/** No more than five figures, which is what a box has room for. */
function roughly(it) {
  return it?.sigma ? decimals(Math.max(it.sigma, 1e-3 * Math.abs(it.value)), it.value) : undefined;
}

async function layOut(unit, balances, room) {
  const sheet = await patiently(`/${unit.name}/flowsheet?balances=${balances}`);
  if (sheet.links.length > MOST_LINKS)
    throw new Error(`It has over ${MOST_LINKS} streams or variables.`);
  pen.font = `600 14px ${getComputedStyle(document.body).fontFamily}`;
  const size = (words, figure) => ({
    width: 18 + Math.max(...[cut(words), figure].map((text) => pen.measureText(text).width)),
    height: 44,
  });
  const index = new Map(sheet.nodes.map((node, at) => [node.name, at]));
  const byStreams = sheet.has_streams && !balances;
  const flow = byStreams ? measure(unit, sheet.links[0].name) : "";
  const nodes = sheet.nodes.map((node) => ({
    ...size(node.label, `off by +0.00 ${flow}`),
    height: inside(node) ? 61 : 44,
  }));
  const links = sheet.links.map((it) => ({
    ...size(it.label, `read 00.00 ${measure(unit, it.name)}`),
    sources: it.sources.map((name) => index.get(name)),
    targets: it.targets.map((name) => index.get(name)),
  }));
  const worker = new Worker(new URL("layout.js", import.meta.url), { type: "module" });
  const placed = await new Promise((resolve, reject) => {
    worker.onmessage = ({ data }) => resolve(data);
    worker.onerror = () => reject(new Error("Its layout failed."));
    setTimeout(() => reject(new Error("It is too tangled to lay out.")), PATIENCE_MS);
    worker.postMessage({ nodes, links, room });
  }).finally(() => worker.terminate());
  return {
    ...sheet,
    ...placed,
    byStreams,
    nodes: sheet.nodes.map((it, at) => ({ ...nodes[at], ...it, ...placed.nodes[at] })),
    links: sheet.links.map((it, at) => ({ ...links[at], ...it, ...placed.links[at] })),
  };
}

/** Through the middles of the segments, so that the corners are round. */
function curve([start, ...rest]) {
  const at = ({ x, y }) => `${x.toFixed(1)} ${y.toFixed(1)}`;
  const middle = (a, b) => at({ x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 });
  const bends = rest
    .slice(0, -1)
    .map((point, index) => `Q${at(point)} ${middle(point, rest[index + 1])}`);
  return `M${at(start)}L${middle(start, rest[0])}${bends.join("")}L${at(rest.at(-1))}`;
}
