// One kind of chart serves every trend: heats or time across, and any of a band, a line and points.

import { columnsFor, el, fill } from "./dom.js";
import { dateAndClock, number } from "./format.js";

// Dates as ISO 8601 has them and a 24-hour clock, by the least step between ticks in seconds.
const DATE = "\n{YYYY}-{MM}-{DD}";
const TIME_TICKS = [
  [365 * 86400, "{YYYY}", null, null, null, null, null, null, 1],
  [28 * 86400, "{YYYY}-{MM}", null, null, null, null, null, null, 1],
  [86400, "{MM}-{DD}", "\n{YYYY}", null, null, null, null, null, 1],
  [60, "{HH}:{mm}", DATE, null, DATE, null, null, null, 1],
  [1, "{HH}:{mm}:{ss}", DATE, null, DATE, null, null, null, 1],
  [0.001, "{mm}:{ss}.{fff}", null, null, null, null, null, null, 1],
];

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

/**
 * `draw` takes a trend. Its `ids`, `low`, `high`, `line`, `dashed`, `points` and `flagged` are arrays
 * with an entry per heat, and may hold null. A flagged point is a triangle, and a point beyond
 * `range` is drawn at the edge. Beside `title` stands `caption(index)`, for the heat under the
 * pointer, else the `selected` index, else the newest. `ticks` may fix the axis's labels.
 * Heats are evenly spaced and named by `across` or their ids, unless there are `seconds` to place
 * them by, within `span`. All charts share one cursor. With `onZoom`, a drag gives two indices.
 */
export class Chart {
  constructor({ onPick, onZoom }) {
    this.onZoom = onZoom;
    this.title = el("span.title");
    this.caption = el("span.caption");
    this.area = el(".area", {
      onpointerdown: (event) => (this.pressed = event.clientX),
      onclick: (event) => Math.abs(event.clientX - this.pressed) < 5 && this.#pick(onPick),
    });
    this.root = el("figure.chart", el("figcaption", this.title, this.caption), this.area);
    this.observer = new ResizeObserver(() => this.#plot());
    this.observer.observe(this.area);
  }

  draw(trend) {
    if (this.plot && !trend.seconds !== !this.trend.seconds) {
      this.plot.destroy();
      this.plot = undefined;
    }
    this.trend = trend;
    fill(this.title, trend.title);
    this.#describe(null);
    this.#plot();
  }

  close() {
    this.observer.disconnect();
    this.plot?.destroy();
    this.root.remove();
  }

  #pick(onPick) {
    const id = this.trend.ids[this.plot?.cursor.idx];
    if (id !== undefined) onPick(id);
  }

  #describe(index) {
    const { ids, seconds, caption, selected } = this.trend;
    const at = index ?? (selected >= 0 ? selected : ids.length - 1);
    const heat =
      index !== null && ids[at] && (seconds ? dateAndClock(1000 * seconds[at]) : ids[at]);
    fill(this.caption, heat && el("span.when", `${heat}: `), at >= 0 && caption(at));
  }

  #plot() {
    const size = { width: this.area.clientWidth, height: this.area.clientHeight };
    if (!size.width || !this.trend) return;
    const { ids, low, high, line, points, dashed, seconds } = this.trend;
    this.range = this.trend.range ?? spread([low, high, line, points, dashed]);
    const [bottom, top] = this.range;
    const inside = points?.map((y) => (y === null ? null : Math.min(top, Math.max(bottom, y))));
    const series = [low, high, line, inside, dashed].map((it) => it ?? ids.map(() => null));
    const data = [seconds ?? ids.map((_, index) => index), ...series];
    this.plot ??= new uPlot({ ...size, ...this.#options() }, data, this.area);
    this.plot.batch(() => {
      this.plot.setSize(size);
      this.plot.setData(data);
    });
  }

  #options() {
    const unseen = { points: { show: false }, width: 0 };
    const { fontSize, fontFamily } = getComputedStyle(document.documentElement);
    const em = Math.round(0.8 * parseFloat(fontSize));
    const axis = {
      font: `${em}px ${fontFamily}`,
      stroke: () => colour("muted"),
      ticks: { show: false },
      gap: 6,
    };
    const timed = Boolean(this.trend.seconds);
    const named = () => this.trend.across ?? this.trend.ids;
    const short = (name = "") => (name.length > 20 ? `…${name.slice(-19)}` : name);
    const byHeat = {
      size: 1.6 * em,
      space: () => em * (2 + 0.65 * short(named().at(-1)).length),
      incrs: [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000],
      values: (_plot, ticks) => ticks.map((tick) => short(named()[tick])),
    };
    const byTime = { size: 3.2 * em, space: 7 * em, values: TIME_TICKS };
    return {
      legend: { show: false },
      padding: [8, 8, 0, 0],
      cursor: {
        y: false,
        points: { show: false },
        drag: { x: Boolean(this.onZoom), y: false, setScale: false, dist: 5 },
        sync: {
          key: "all",
          filters: { pub: (type) => type === "mousemove" || type === "mouseleave" },
        },
      },
      scales: {
        x: timed
          ? { time: true, range: () => this.trend.span }
          : { time: false, range: () => [-0.5, Math.max(this.trend.ids.length, 10) - 0.5] },
        y: { range: () => this.range },
      },
      axes: [
        { ...axis, gap: 3, grid: { show: false }, ...(timed ? byTime : byHeat) },
        {
          ...axis,
          size: (_plot, labels) =>
            em *
            Math.max(
              this.onZoom ? 5.5 : 3.6,
              ...(labels ?? []).map((it) => 0.62 * it.length + 0.6),
            ),
          space: (_plot, _axis, _low, _high, height) =>
            Math.max(em, Math.min(2.1 * em, height / 5)),
          grid: { stroke: () => colour("grid"), width: 1 },
          ...(this.trend.ticks && { splits: () => this.trend.ticks }),
          values: (_plot, ticks) => {
            const step = Number((ticks[1] - ticks[0]).toPrecision(3)) || ticks[0];
            const places = Math.abs(step) < 1e-6 ? 8 : (String(step).split(".")[1] ?? "").length;
            return ticks.map((tick) => (tick ? number(tick, places) : "0"));
          },
        },
      ],
      series: [
        {},
        unseen,
        unseen,
        { points: { show: false }, width: 2, stroke: () => colour("line") },
        { points: { show: false }, paths: () => null },
        {
          points: { show: false },
          width: 1.5,
          dash: [6, 4],
          stroke: () => colour("aim"),
          paths: uPlot.paths.stepped({ align: 1 }),
        },
      ],
      bands: [{ series: [2, 1], fill: () => colour("band") }],
      hooks: {
        draw: [(plot) => this.#marks(plot)],
        setCursor: [(plot) => this.#describe(plot.cursor.idx ?? null)],
        setSelect: [(plot) => this.#zoom(plot)],
      },
    };
  }

  #zoom(plot) {
    const { left, width } = plot.select;
    plot.setSelect({ width: 0, height: 0 }, false);
    if (width >= 5) this.onZoom(plot.posToIdx(left), plot.posToIdx(left + width));
  }

  #marks(plot) {
    const { ctx, bbox } = plot;
    const scale = devicePixelRatio;
    const x = (index) => plot.valToPos(plot.data[0][index], "x", true);
    const roomy = bbox.width / scale > 7 * plot.data[0].length;
    ctx.save();
    ctx.setLineDash([]);
    ctx.lineWidth = scale;
    ctx.strokeStyle = ctx.fillStyle = colour("ink");
    if (this.trend.selected >= 0)
      ctx.fillRect(x(this.trend.selected), bbox.top, scale, bbox.height);
    plot.data[4].forEach((value, index) => {
      if (value === null) return;
      const y = plot.valToPos(value, "y", true);
      const flagged = this.trend.flagged?.[index];
      const size = (flagged ? (roomy ? 6.5 : 5) : roomy ? 3.2 : 2) * scale;
      ctx.beginPath();
      ctx.fillStyle = colour(flagged ? "warning" : "ink");
      if (flagged) {
        for (const [dx, dy] of [
          [0, -1],
          [1, 0.8],
          [-1, 0.8],
        ]) {
          ctx.lineTo(x(index) + dx * size, y + dy * size);
        }
        ctx.closePath();
      } else ctx.arc(x(index), y, size, 0, 2 * Math.PI);
      ctx.fill();
      if (flagged) ctx.stroke();
    });
    ctx.restore();
  }
}

/** Charts by key in a container, kept from one update to the next. */
export class Charts {
  constructor(container, handlers) {
    Object.assign(this, { container, handlers, charts: new Map() });
  }

  /** `trends` is a list of [key, trend]. */
  draw(trends) {
    const wanted = new Map(trends);
    this.container.hidden = !trends.length;
    this.container.style.setProperty("--columns", columnsFor(trends.length));
    for (const [key, chart] of this.charts) {
      if (!wanted.has(key)) {
        chart.close();
        this.charts.delete(key);
      }
    }
    for (const [key, trend] of wanted) {
      if (!this.charts.has(key)) {
        this.charts.set(key, new Chart(this.handlers));
        this.container.append(this.charts.get(key).root);
      }
      this.charts.get(key).root.style.order = [...wanted.keys()].indexOf(key);
      this.charts.get(key).draw(trend);
    }
  }
}

/** The range that holds these series, with a margin. */
export function spread(series) {
  const values = series.flat().filter(Number.isFinite);
  if (!values.length) return [0, 1];
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = Math.max(0.08 * (high - low), (high > low ? 1e-4 : 0.02) * Math.abs(high)) || 1;
  return [low - margin, high + margin];
}
