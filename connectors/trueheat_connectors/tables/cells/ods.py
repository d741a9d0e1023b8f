"""The sheets of an OpenDocument spreadsheet.

The XML is streamed here, since the libraries for the format either hold a whole document in
memory or do not tell that a cell shows 0.045 as 4.5 %.
"""

import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

from defusedxml.ElementTree import iterparse

from trueheat_connectors.tables.cells.sheet import MAX_COLUMNS
from trueheat_connectors.tables.cells.workbook import (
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

MAX_CELLS = 1 << 26
_TABLE, _OFFICE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("table", "office", "text")
)


def ods_sheets(path: Path) -> Sheets:
    names = [name for name, _ in groupby(name for name, _ in _elements(path))]
    return {name: partial(_sheet, path, name) for name in names}


def _elements(path: Path) -> Iterator[tuple[str, Any]]:
    """Each row's element, with the name of its sheet."""
    with damage_reported(), zipfile.ZipFile(path) as archive:
        if archive.getinfo("content.xml").file_size > MAX_SHEET_BYTES:
            raise TableError(f"it unpacks to more than {MAX_SHEET_BYTES >> 20} MiB; save it as CSV")
        name, parents = "", []
        for event, element in iterparse(archive.open("content.xml"), ("start", "end")):
            if event == "start":
                parents.append(element)
                name = element.get(f"{_TABLE}name") if element.tag == f"{_TABLE}table" else name
            elif parents.pop().tag == f"{_TABLE}table-row":
                yield name, element
                parents[-1].remove(element)


def _sheet(path: Path, name: str) -> Iterator[Row]:
    merges: Merges = {}
    return unmerged(_rows(path, name, merges), merges)


def _rows(path: Path, name: str, merges: Merges) -> Iterator[Row]:
    number = total = 0
    for element in (element for sheet, element in _elements(path) if sheet == name):
        with damage_reported():
            cells = _cells(element, number + 1, merges)
            repeats = int(element.get(f"{_TABLE}number-rows-repeated", 1))
        total += len(cells) * repeats
        if cells and (number + repeats > MAX_ROWS or total > MAX_CELLS):
            raise TableError(f"the sheet has more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
        for offset in range(repeats if cells else 0):
            yield number + 1 + offset, list(cells)
        number += repeats


def _cells(row: Any, number: int, merges: Merges) -> list[Cell]:
    cells: list[Cell] = []
    column = 0
    for element in row:
        repeats = int(element.get(f"{_TABLE}number-columns-repeated", 1))
        if (cell := _content(element)) != "":
            if column + repeats > MAX_COLUMNS:
                raise TableError(f"row {number} has more than {MAX_COLUMNS:,} columns")
            if (span := int(element.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                merges.setdefault(number, {})[column] = number + span - 1
            cells += [""] * (column - len(cells)) + [cell] * repeats
        column += repeats
    return cells


def _content(element: Any) -> Cell:
    for space in element.iter(f"{_TEXT}s"):
        space.text = " "
    shown = tidy(" ".join("".join(part.itertext()) for part in element.findall(f"{_TEXT}p")))
    kind = element.get(f"{_OFFICE}value-type")
    if shown.startswith(("#", "Err:")) or re.fullmatch("0[0-9]+", shown):
        return shown
    if kind in ("float", "currency", "percentage"):
        return as_shown(float(element.get(f"{_OFFICE}value")), "%" * (kind == "percentage"))
    if kind == "date":
        return datetime.fromisoformat(element.get(f"{_OFFICE}date-value"))
    clock = re.fullmatch(r"PT(\d\d?)H(\d+)M([\d.]+)S", element.get(f"{_OFFICE}time-value", ""))
    if clock and int(clock[1]) < 24:
        hours, minutes, seconds = map(float, clock.groups())
        return (datetime.min + timedelta(hours=hours, minutes=minutes, seconds=seconds)).time()
    return shown or tidy(element.get(f"{_TABLE}formula", "").removeprefix("of:"))
