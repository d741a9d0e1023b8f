"""The sheets of a workbook in Excel's format from before 2007."""

import io
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import xlrd

from trueheat_connectors.tables.cells.workbook import (
    Merges,
    Sheets,
    as_shown,
    damage_reported,
    unmerged,
)
from trueheat_connectors.tables.request import TableError
from trueheat_connectors.tables.text import Cell, Row, tidy

MAX_BYTES = 1 << 28


def xls_sheets(path: Path) -> Sheets:
    if path.stat().st_size > MAX_BYTES:
        raise TableError(f"an XLS workbook may have {MAX_BYTES >> 20} MiB; save it as CSV")
    try:
        book = xlrd.open_workbook(
            file_contents=path.read_bytes(),
            formatting_info=True,
            ragged_rows=True,
            logfile=io.StringIO(),
        )
    except Exception:  # xlrd passes on whatever unpacking a damaged record raises
        raise TableError(
            "this is a damaged or password-protected workbook; save it as plain XLSX"
        ) from None
    return {sheet.name: partial(_rows, book, sheet) for sheet in book.sheets()}


def _rows(book: Any, sheet: Any) -> Iterator[Row]:
    merges: Merges = {}
    for top, bottom, column, _ in sheet.merged_cells:
        merges.setdefault(top + 1, {})[column] = bottom

    def row(index: int) -> Row:
        with damage_reported():
            return index + 1, [_content(book, cell) for cell in sheet.row(index)]

    return unmerged(map(row, range(sheet.nrows)), merges)


def _content(book: Any, cell: Any) -> Cell:
    if cell.ctype == xlrd.XL_CELL_NUMBER:
        shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return as_shown(cell.value, (shown and shown.format_str) or "")
    if cell.ctype == xlrd.XL_CELL_DATE:
        moment: datetime = xlrd.xldate_as_datetime(cell.value, book.datemode)
        return moment.time() if cell.value < 1 else moment
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return str(xlrd.error_text_from_code.get(cell.value, "#N/A"))
    return str(bool(cell.value)) if cell.ctype == xlrd.XL_CELL_BOOLEAN else tidy(cell.value)
