"""What the workbook formats share: limits, merged cells and number formats."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from trueheat_connectors.tables.request import TableError
from trueheat_connectors.tables.text import Cell, Percent, Row

MAX_ROWS = 1 << 20
MAX_SHEET_BYTES = 1 << 30
MAX_OTHER_BYTES = 1 << 26
"""For the parts that are held in memory, such as the workbook's texts and styles."""

Sheets = dict[str, Callable[[], Iterator[Row]]]
Merges = dict[int, dict[int, int]]
"""The last row of each merged cell, by its first row and its column."""


@contextmanager
def damage_reported(what: str = "workbook") -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            yield
    except TableError:
        raise
    except Exception as error:  # the libraries have no one error type for a damaged file
        raise TableError(f"the {what} is damaged ({error!r:.100}); save it again") from None


def unmerged(rows: Iterable[Row], merges: Merges) -> Iterator[Row]:
    """A cell that is merged downwards, such as a date or a grade, holds for each of its rows."""
    carried: dict[int, tuple[int, Cell]] = {}
    for number, cells in rows:
        carried = {column: held for column, held in carried.items() if held[0] >= number}
        for column, (_, cell) in carried.items():
            cells += [""] * (column + 1 - len(cells))
            cells[column] = cell
        for column, bottom in merges.get(number, {}).items():
            carried[column] = bottom, cells[column] if column < len(cells) else ""
        yield number, cells


def as_shown(value: float, number_format: str) -> Cell:
    """A number with the per cent sign or the leading zeros that its format gives it."""
    shown = re.sub(r'"[^"]*"|\\.', "", number_format)
    if "%" in shown:
        return Percent(f"{value * 100:.15g}")
    if re.fullmatch("00+", shown) and value == int(value):
        return str(int(value)).zfill(len(shown))
    return float(value) if abs(value) < 2**53 else str(value)
