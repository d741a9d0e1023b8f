"""What sort of thing a cell holds, judged by itself."""

import re
from collections import Counter
from collections.abc import Iterable
from datetime import date, datetime, time
from enum import Enum, auto
from functools import lru_cache

from trueheat_connectors.tables.spelling import dates
from trueheat_connectors.tables.spelling.numbers import is_status, readings, split_unit
from trueheat_connectors.tables.text import Cell
from trueheat_connectors.units import is_common_unit


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    MOMENT = auto()
    """A date with a clock."""
    DATE = auto()
    CLOCK = auto()
    STATUS = auto()
    """A word that stands where a reading is missing."""
    TEXT = auto()


TIMES = (Kind.MOMENT, Kind.DATE, Kind.CLOCK)
DATA = (Kind.NUMBER, *TIMES)


def kind_of(cell: Cell) -> Kind:
    if isinstance(cell, str):
        return Kind.TEXT if len(cell) > 100 else _kind_of_text(cell)
    if isinstance(cell, datetime):
        return Kind.CLOCK if cell.year <= 1904 else Kind.MOMENT
    if isinstance(cell, date | time):
        return Kind.DATE if isinstance(cell, date) else Kind.CLOCK
    return Kind.NUMBER


@lru_cache(maxsize=4096)
def _kind_of_text(text: str) -> Kind:
    if not text:
        return Kind.EMPTY
    if readings(text):
        return Kind.NUMBER
    if re.search(r"\d", text):
        day, clock = dates.split(text)
        if dates.days(day) or re.match(r"\d{8}T\d\d", text):
            return Kind.MOMENT if clock or day[8:9] == "T" else Kind.DATE
        if clock and not day:
            return Kind.CLOCK
        if (unit := split_unit(text)[1]) and is_common_unit(unit):
            return Kind.NUMBER
    return Kind.STATUS if is_status(text) else Kind.TEXT


def usual_kind(cells: Iterable[Cell]) -> Kind:
    """Of most cells of a column. Dates whose clocks all show midnight are dates."""
    kinds: Counter[Kind] = Counter()
    timed = False
    for cell in cells:
        kind = kind_of(cell)
        timed |= kind is Kind.MOMENT and not re.search(r"[ T]00:00(:00[.0]*)?$", str(cell))
        kinds[Kind.DATE if kind is Kind.MOMENT else kind] += 1
    absent = Kind.STATUS if kinds.pop(Kind.STATUS, 0) else Kind.EMPTY
    del kinds[Kind.EMPTY]
    usual = max(kinds, key=lambda kind: (kinds[kind], kind is not Kind.TEXT), default=absent)
    return Kind.MOMENT if usual is Kind.DATE and timed else usual
