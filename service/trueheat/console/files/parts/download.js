// Files that the browser saves.

export function download(name, content, type) {
  const href = URL.createObjectURL(new Blob([content], { type }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/** With the byte-order mark that Excel needs. No cell of text can run as a formula. */
export function downloadCsv(name, rows) {
  const cell = (value) => {
    if (typeof value !== "string") return value ?? "";
    const text = /^'*\s*[=+\-@]|^[\t\r]/.test(value) ? `'${value}` : value;
    return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  };
  const lines = rows.map((row) => `${row.map(cell).join(",")}\r\n`);
  download(`${name}.csv`, `\ufeff${lines.join("")}`, "text/csv");
}
