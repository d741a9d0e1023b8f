// One kind of chart serves every trend: heats across, and any of a band, a line and points.

import { columnsFor, el, fill } from "./dom.js";
import { number } from "./format.js";

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

/**
 * `draw` takes a trend. Its `ids`, `low`, `high`, `line`, `points` and `flagged` are arrays with an
 * entry per heat, and may hold null. A flagged point is a triangle, and a point beyond `range` is
 * drawn at the edge. Beside `title` stands `caption(index)`, for the heat under the pointer, else
 * the `selected` index, else the newest. `ticks` may fix the axis's labels.
 */
export class Chart {
  constructor(onPick) {
    this.title = el("span.title");
    this.caption = el("span.caption");
    this.area = el(".area", { onclick: () => this.#pick(onPick) });
    this.root = el("figure.chart", el("figcaption", this.title, this.caption), this.area);
    this.observer = new ResizeObserver(() => this.#plot());
    this.observer.observe(this.area);
  }

  draw(trend) {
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
    const { ids, caption, selected } = this.trend;
    const at = index ?? (selected >= 0 ? selected : ids.length - 1);
    const heat = index !== null && ids[at] && el("span.heat", `${ids[at]}: `);
    fill(this.caption, heat, at >= 0 && caption(at));
  }

  #plot() {
    const size = { width: this.area.clientWidth, height: this.area.clientHeight };
    if (!size.width || !this.trend) return;
    const { ids, low, high, line, points } = this.trend;
    const [bottom, top] = (this.range = this.trend.range ?? spread([low, high, line, points]));
    const inside = points?.map((y) => (y === null ? null : Math.min(top, Math.max(bottom, y))));
    const series = [low, high, line, inside].map((values) => values ?? ids.map(() => null));
    const data = [ids.map((_, index) => index), ...series];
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
    return {
      legend: { show: false },
      padding: [8, 8, 8, 0],
      cursor: { y: false, points: { show: false }, drag: { x: false, y: false } },
      scales: {
        x: { time: false, range: () => [-0.5, Math.max(this.trend.ids.length, 10) - 0.5] },
        y: { range: () => this.range },
      },
      axes: [
        { show: false },
        {
          ...axis,
          size: (_plot, labels) =>
            em * Math.max(3.6, ...(labels ?? []).map((it) => 0.62 * it.length + 0.6)),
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
      ],
      bands: [{ series: [2, 1], fill: () => colour("band") }],
      hooks: {
        draw: [(plot) => this.#marks(plot)],
        setCursor: [(plot) => this.#describe(plot.cursor.idx ?? null)],
      },
    };
  }

  #marks(plot) {
    const { ctx, bbox } = plot;
    const scale = devicePixelRatio;
    const x = (index) => plot.valToPos(index, "x", true);
    ctx.save();
    ctx.lineWidth = scale;
    ctx.strokeStyle = ctx.fillStyle = colour("ink");
    if (this.trend.selected >= 0)
      ctx.fillRect(x(this.trend.selected), bbox.top, scale, bbox.height);
    plot.data[4].forEach((value, index) => {
      if (value === null) return;
      const y = plot.valToPos(value, "y", true);
      const flagged = this.trend.flagged?.[index];
      const size = (flagged ? 6.5 : bbox.width / scale > 400 ? 3.2 : 2.4) * scale;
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
  constructor(container, onPick) {
    Object.assign(this, { container, onPick, charts: new Map() });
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
        this.charts.set(key, new Chart(this.onPick));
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
  const margin = Math.max(0.08 * (high - low), 1e-4 * Math.abs(high)) || 1;
  return [low - margin, high + margin];
}
