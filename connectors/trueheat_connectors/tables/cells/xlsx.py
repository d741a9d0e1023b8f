"""The sheets of an XLSX workbook."""

import re
import zipfile
from collections.abc import Iterator
from datetime import date, time
from functools import partial
from typing import IO, Any

import openpyxl
from openpyxl.utils import column_index_from_string

from trueheat_connectors.tables.cells.workbook import (
    MAX_OTHER_BYTES,
    MAX_ROWS,
    MAX_SHEET_BYTES,
    Merges,
    Sheets,
    as_shown,
    damage_reported,
    unmerged,
)
from trueheat_connectors.tables.request import TableError
from trueheat_connectors.tables.text import Cell, Row, tidy

_MERGE = re.compile(rb"""mergeCell ref=["']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})["']""")


def xlsx_sheets(file: IO[bytes]) -> Sheets:
    with damage_reported():
        _check_size(file)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)

    def rows(sheet: Any) -> Iterator[Row]:
        return unmerged(_rows(file, sheet), _merges(sheet))

    return {sheet.title: partial(rows, sheet) for sheet in book.worksheets}


def _check_size(file: IO[bytes]) -> None:
    with zipfile.ZipFile(file) as archive:
        parts = [part for part in archive.infolist() if part.filename.endswith((".xml", ".rels"))]
    for part in parts:
        limit = MAX_SHEET_BYTES if "worksheets/" in part.filename else MAX_OTHER_BYTES
        if part.file_size > limit:
            raise TableError(f"a part unpacks to more than {limit >> 20} MiB; save it as CSV")


def _rows(file: IO[bytes], sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some exporters declare every sheet to be one cell large
    rows = enumerate(sheet.iter_rows(), 1)
    formulas = _formula_rows(file, sheet.title)
    while True:
        with damage_reported():
            number, row = next(((n, row) for n, row in rows if row or n > MAX_ROWS), (0, ()))
            if number > MAX_ROWS:
                raise TableError(f"the sheet has more than {MAX_ROWS:,} rows")
            cells = [_content(cell) for cell in row]
            # A formula that was never calculated looks like a formatted empty cell.
            blank = [
                index
                for index, cell in enumerate(row)
                if cell.value is None and cell.data_type == "n" and hasattr(cell, "row")
            ]
            if blank:
                written = next(values for at, values in formulas if at == number)
                for index in blank:
                    cells[index] = "" if written[index] is None else str(written[index])
        if not number:
            return
        yield number, cells


def _merges(sheet: Any) -> Merges:
    merges: Merges = {}
    # In its streaming mode openpyxl does not tell of merged cells, so they are looked up here.
    with damage_reported(), sheet._get_source() as xml:
        tail = b""
        while block := xml.read(1 << 20):
            for letters, top, bottom in _MERGE.findall(tail + block):
                column = column_index_from_string(letters.decode()) - 1
                merges.setdefault(int(top), {})[column] = int(bottom)
            tail = block[-64:]
            if len(merges) > MAX_ROWS:
                raise TableError(f"the sheet has more than {MAX_ROWS:,} merged cells")
    return merges


def _formula_rows(file: IO[bytes], title: str) -> Iterator[tuple[int, tuple[Any, ...]]]:
    sheet: Any = openpyxl.load_workbook(file, read_only=True, keep_links=False)[title]
    sheet.reset_dimensions()
    yield from enumerate(sheet.iter_rows(values_only=True), 1)


def _content(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, date | time):
        return value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return tidy(str(value))
    return as_shown(value, cell.number_format)
