// Upload a history file, see how it was read, and get its report or import it.

import { el, notice } from "../parts/dom.js";
import { download } from "../parts/download.js";
import { capital, counted, dateAndClock, sentence } from "../parts/format.js";
import { Table } from "../parts/table.js";
import { label, measure } from "../parts/words.js";
import { act } from "./dialog.js";
import { selectField, textField, tickField } from "./fields.js";

const MOST_MB = 20;
const FIRST = 3;
const FIND = ["", "As the file shows"];

export function upload({ unit }) {
  const picker = el("input", { type: "file" });
  const options = {
    decimal: selectField("Decimal mark", [FIND, ["point", "Point"], ["comma", "Comma"]]),
    date_order: selectField("Date order", [
      FIND,
      ["dmy", "Day first"],
      ["mdy", "Month first"],
      ["ymd", "Year first"],
    ]),
    timezone: textField("Time zone", { placeholder: "UTC, or Europe/Berlin" }),
    encoding: textField("Encoding", { placeholder: "such as cp1251" }),
    sheet: textField("Sheet"),
    every: textField("Make samples every", { placeholder: "such as 1min" }),
  };
  const prefix = textField("Prefix for its ids", { maxlength: 32 });
  const force = tickField(`Import it even if the unit has newer ${unit.noun}s`);
  const more = el(
    "details",
    el("summary", "Options, if the file leaves something open"),
    el(
      ".fields",
      [...Object.values(options), prefix].map((it) => it.root),
    ),
    force.root,
  );
  act({
    title: "Upload a history file",
    intro: "A text file or a workbook, as your historian or laboratory writes it.",
    fields: [el("label.field", el("span", "File"), picker), more],
    wide: true,
    async review(send) {
      const [file] = picker.files;
      if (!file) throw new Error("choose a file first");
      if (file.size > MOST_MB * 2 ** 20)
        throw new Error(
          `a file may have at most ${MOST_MB} MB here; use the command trueheat import`,
        );
      const put = (send, what, extra, text) => {
        const given = Object.entries(options).map(([key, it]) => [key, it.read()]);
        const query = [["name", file.name], ...given, ...Object.entries(extra ?? {})].filter(
          ([, it]) => it,
        );
        return send(`/${unit.name}/file/${what}?${new URLSearchParams(query)}`, file, {
          method: "PUT",
          seconds: 1800,
          text,
        });
      };
      const preview = await put(send, "preview").catch((error) => {
        more.open ||= error.message.includes("--");
        throw error;
      });
      const report = async (send) => {
        const name = `${file.name.replace(/\.[^.]*$/, "")}-report.html`;
        download(name, await put(send, "report", {}, true), "text/html");
        return { note: `The report is saved as ${name}. Nothing was imported.` };
      };
      const take = async (send) => {
        const { accepted, duplicates } = await put(send, "import", {
          prefix: prefix.read(),
          force: force.read(),
        });
        return `Imported ${counted(accepted, unit.noun)}${duplicates ? `; ${duplicates} were there already` : ""}.`;
      };
      return {
        summary: reading(unit, file, preview),
        choices: { "Get the report": report, [`Import into ${unit.name}`]: take },
      };
    },
  });
}

/** A row for each of the plant's inputs, so that one without a column stands out. */
function reading(unit, file, { heats, first, last, readings, notes, sample }) {
  const names = Object.keys(unit.variables).filter((name) => {
    const { measured, exact, category } = unit.variables[name];
    return measured || exact || category;
  });
  const table = new Table({ name: "this summary", file: `${unit.name}-file` });
  const example = ({ id, values }) => ({
    title: id,
    kind: "number",
    value: (name) => values[name],
    show: (name) =>
      Number.isFinite(values[name]) ? Number(values[name].toPrecision(8)) : (values[name] ?? "–"),
  });
  const columns = [
    { title: "Quantity", value: (name) => label(unit, name) },
    { title: "Values", kind: "number", value: (name) => readings[name] ?? "none" },
    ...sample.slice(0, FIRST).map(example),
    { title: "Unit", untitled: true, kind: "unit", value: (name) => measure(unit, name) },
  ];
  const span = first && `, from ${dateAndClock(first)} to ${dateAndClock(last)}`;
  return [
    el("p", el("b", file.name), ` holds ${counted(heats, unit.noun)}`, span, "."),
    notes.map((note) => notice("note", "", sentence(capital(note)))),
    table.draw(columns, names),
    el("p.remark", "The report changes nothing. An import makes the unit learn from every row."),
  ];
}
