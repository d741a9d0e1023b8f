"""Text on its way into and out of a cell."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import count
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from trueheat_connectors.tables.request import TableError

MAX_TEXT = 128

Item = TypeVar("Item")


class Percent(float):
    """A workbook's number as it is shown with a % sign: 4.5 for a stored 0.045."""


Cell = str | float | datetime | date | time
"""An empty cell is the empty string."""
Row = tuple[int, list[Cell]]
"""A row's number, from 1, and its cells."""

_INVISIBLE = dict.fromkeys(map(ord, "\0\x1a\ufeff\u200b\u200e\u200f\u00ad"))
_RUNS_AS_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])")
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')


def safe_cell(value: str | float | None) -> str:
    """A CSV cell that no spreadsheet runs as a formula. `read_table` gives the text back.

    >>> safe_cell("=1+1"), safe_cell(-1.5), safe_cell(None)
    ("'=1+1", '-1.5', '')
    """
    if isinstance(value, str):
        return f"'{value}" if _RUNS_AS_FORMULA.match(value) else value
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None or not math.isfinite(value) else str(value)


def tidy(text: str) -> str:
    """Without padding or invisible marks, and with accents and spaces in one spelling."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    text = " ".join(text.split())
    if text.startswith("=") and (kept := _KEPT_AS_TEXT.fullmatch(text)):
        return kept[1]
    return text


def is_tidy(texts: Iterable[str]) -> bool:
    """A quick test of many texts at once. If it holds, `tidy` would change none of them."""
    text = f"|{'|'.join(texts)}|"
    if " " in text and ("  " in text or "| " in text or " |" in text):
        return False
    return text.isprintable() and ('"' not in text) and unicodedata.is_normalized("NFC", text)


def as_cell(value: object) -> Cell:
    """A value of a format that has types, such as JSON or Parquet."""
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int):
        return float(value) if abs(value) < 2**53 else str(value)
    if isinstance(value, float | Decimal):
        number = float(value)
        return number if math.isfinite(number) else "" if math.isnan(number) else str(number)
    if isinstance(value, date | time):
        return value
    if isinstance(value, timedelta):
        return value.total_seconds()
    return "" if value is None else tidy(str(value))


def fold(name: str) -> str:
    """What is left of a name when letter case, spaces and their stand-ins do not count."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold())


def as_text(cell: Cell) -> str:
    """An id or a category. 12, 12.0 and "12" are the same one."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(float(cell))
    if not isinstance(cell, str):
        return cell.isoformat()
    if cell.startswith("'") and _RUNS_AS_FORMULA.match(cell):
        return cell[1:]
    return cell[:-2] if cell.endswith(".0") and cell[:-2].isdecimal() else cell


def as_lines(cells: Sequence[Cell]) -> str | None:
    """One text with a line for each cell, if all are texts. A tidy text has no line break."""
    try:
        return "\n".join(cells)  # type: ignore[arg-type]
    except TypeError:
        return None


def distinct(items: Sequence[Item]) -> tuple[list[Item], NDArray[np.intp]]:
    """The different items in the order of their first use, and the number of each among them."""
    numbers = dict(zip(dict.fromkeys(items), count()))
    return list(numbers), np.fromiter(map(numbers.__getitem__, items), np.intp, len(items))


def checked_text(cell: Cell) -> str:
    text = as_text(cell)
    if len(text) > MAX_TEXT:
        raise TableError(f"{quote(text)} is longer than {MAX_TEXT} characters")
    if not text.isprintable():
        raise TableError(f"{quote(text)} holds an invisible or control character; remove it")
    return text


def quote(cell: Cell) -> str:
    """A cell as a message shows it: short, and harmless to a terminal."""
    text = cell if isinstance(cell, str) else as_text(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(names: list[str], most: int = 20) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(quote, names[:most])) + more
