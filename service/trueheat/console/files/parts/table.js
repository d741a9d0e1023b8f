// A table that can be filtered and downloaded, and that shows a long list a part at a time.

import { el, fill } from "./dom.js";
import { downloadCsv } from "./download.js";

const FILTERED_FROM = 30;
const PAGE = 50;

/**
 * A column has a `title`, and `value(row)` for the file and the filter, `show(row)` for the screen,
 * or both. With `show: false` it is only in the file. `kind` is the class of its cells, and the
 * first on the screen heads its row. `marks(row)` gives a row's attributes.
 */
export class Table {
  constructor({
    name,
    file,
    kind = "",
    marks = () => ({}),
    empty = "Nothing to show.",
    save,
    page = PAGE,
  }) {
    Object.assign(this, { file, marks, empty, most: page, columns: [], rows: [] });
    const narrow = () => {
      this.most = page;
      this.#draw();
    };
    const hint = `Filter ${name}`;
    this.filter = el("input", {
      type: "search",
      "aria-label": hint,
      placeholder: hint,
      oninput: narrow,
    });
    this.count = el("span.quiet");
    const more = () => {
      this.most += 4 * PAGE;
      this.#draw();
    };
    this.more = el("button", { type: "button", onclick: more }, "Show more");
    this.save = el(
      "button",
      { type: "button", onclick: () => this.#download() },
      save ?? `Download ${name}`,
    );
    this.table = el(`table.${kind}`, { "aria-label": name });
    this.nothing = el("p.empty");
    const scroller = el(
      ".scroller",
      { tabindex: 0, role: "group", "aria-label": name },
      this.table,
    );
    this.scroller = scroller;
    const foot = el(".tools", this.count, this.more, this.save);
    this.root = el(".table", this.filter, scroller, this.nothing, foot);
  }

  /** Gives its element. */
  draw(columns, rows) {
    Object.assign(this, { columns: columns.filter(Boolean), rows });
    this.#draw();
    return this.root;
  }

  #matching() {
    const words = this.filter.value.toLowerCase().split(/\s+/).filter(Boolean);
    if (!words.length) return this.rows;
    return this.rows.filter((row) => {
      const cells = this.columns.map((column) => column.value?.(row));
      const text = cells
        .filter((cell) => typeof cell === "string")
        .join(" ")
        .toLowerCase();
      return words.every((word) => text.includes(word));
    });
  }

  #draw() {
    const matching = this.#matching();
    const shown = matching.slice(0, this.most);
    const columns = this.columns.filter((column) => column.show !== false);
    const head = ({ title, kind = "", untitled }) =>
      el(`th.${kind}`, { scope: "col" }, untitled ? el("span.unseen", title) : title);
    const cell = (row) => (column, index) => {
      const content = (column.show ?? column.value)(row);
      const kind = column.kind ?? "";
      return index ? el(`td.${kind}`, content) : el(`th.${kind}`, { scope: "row" }, content);
    };
    const lines = shown.map((row) => el("tr", this.marks(row), columns.map(cell(row))));
    fill(this.table, el("thead", el("tr", columns.map(head))), el("tbody", lines));
    this.filter.hidden = this.rows.length < FILTERED_FROM && !this.filter.value;
    this.scroller.hidden = this.save.hidden = !shown.length;
    this.nothing.hidden = shown.length > 0;
    fill(this.nothing, this.rows.length ? "Nothing matches the filter." : this.empty);
    this.more.hidden = shown.length === matching.length;
    fill(this.count, shown.length < this.rows.length && `${shown.length} of ${this.rows.length}`);
  }

  #download() {
    const columns = this.columns.filter((column) => column.value);
    const rows = this.#matching().map((row) => columns.map((column) => column.value(row)));
    downloadCsv(this.file, [columns.map((column) => column.title), ...rows]);
  }
}
