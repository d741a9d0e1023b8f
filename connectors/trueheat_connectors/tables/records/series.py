"""From the cells of one tag to its readings."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from trueheat_connectors.tables.layout.names import Match
from trueheat_connectors.tables.request import CellError, TableError
from trueheat_connectors.tables.spelling.numbers import (
    MAX_MAGNITUDE,
    NumberColumn,
    is_status,
    not_a_number,
    readings,
    split_unit,
)
from trueheat_connectors.tables.spelling.qualities import BAD, BLANK
from trueheat_connectors.tables.spelling.times import Floats
from trueheat_connectors.tables.text import Cell, Percent, as_text, checked_text, fold, quote
from trueheat_connectors.units import UnitError, converter, is_common_unit, is_unit, same_unit

States = NDArray[np.uint8]


class Categories:
    """Texts by number, so that they travel in the same arrays as other readings."""

    def __init__(self) -> None:
        self.texts: list[str] = []
        self._numbers: dict[str, int] = {}

    def number(self, text: str) -> int:
        if text not in self._numbers:
            self._numbers[text] = len(self.texts)
            self.texts.append(text)
        return self._numbers[text]


@dataclass
class Series:
    """A column with a known name. In the long form, the rows of one tag."""

    title: str
    match: Match
    stated: str | None
    """The unit that the file gives it."""
    numbers: NumberColumn
    is_text: bool
    unit: str | None = None
    """The unit that it is read in. None if its cells' own units cannot be converted to one."""
    cell_unit: str | None = None
    tolerant: bool = False
    statuses: Counter[str] = field(default_factory=Counter)
    _words: set[str] = field(default_factory=set)
    _figures: set[float] = field(default_factory=set)

    @property
    def name(self) -> str:
        return self.match.names[0]

    def add_placeholder(self, word: str) -> None:
        meanings = set(readings(word).values())
        if len(meanings) == 1 and not self.is_text:
            self._figures |= meanings
        else:
            self._words.add(fold(as_text(word)))

    def read(
        self,
        cells: Sequence[Cell],
        states: States,
        category: Callable[[str], int],
        *,
        point_is_decimal: bool,
    ) -> Floats:
        """The values, or the numbers of the categories. Marks in `states` those that are none."""
        if self.is_text or any(map(readings, self._words)):
            values, others = np.full(len(cells), np.nan), list(range(len(cells)))
        else:
            values, others = self.numbers.read_simple(cells, point_is_decimal=point_is_decimal)
        if bad := int((states == BAD).sum()):
            self.statuses["bad quality"] += bad
        for at in others:
            if states[at] == BAD:
                continue
            try:
                value = self._value(cells[at], point_is_decimal)
                values[at] = category(value) if isinstance(value, str) else value
            except TableError as error:
                raise CellError(at, error) from None
            if value is None:
                states[at] = BLANK if cells[at] == "" else BAD
        states[np.isin(values, list(self._figures))] = BAD
        return values

    def _value(self, cell: Cell, point_is_decimal: bool) -> float | str | None:
        if cell == "" or (self._words and fold(as_text(cell)) in self._words):
            return None
        if self.is_text:
            return None if cell == "#N/A" else checked_text(cell)
        number = self.numbers.read(cell, point_is_decimal=point_is_decimal)
        unit = "%" if isinstance(number, Percent) else None
        if number is None and isinstance(cell, str) and not is_status(cell):
            figures, unit = split_unit(cell)
            if unit and (unit == self.unit or is_common_unit(unit) or is_unit(unit)):
                number = self.numbers.read(figures, point_is_decimal=point_is_decimal)
        if number is None:
            if not is_status(cell) and not self.tolerant:
                raise not_a_number(cell)
            self.statuses[as_text(cell)[:40] if len(self.statuses) < 20 else "others"] += 1
            return None
        if not abs(number) <= MAX_MAGNITUDE and number not in self._figures:
            raise TableError(f"{quote(cell)} is too large; mend it, or pass it to --missing")
        return self._converted(number, unit, cell) if unit else number

    def _converted(self, number: float, unit: str, cell: Cell) -> float:
        if self.unit is None and (unit != "%" or self.tolerant):
            self.cell_unit = self.cell_unit or unit
            if not same_unit(unit, self.cell_unit) and not self.tolerant:
                raise TableError(
                    f"{quote(cell)} is not in {quote(self.cell_unit)}, as the cells above are; "
                    "give the variable a unit, and no scale, in the plant file"
                )
        try:
            return converter(unit, self.unit or self.cell_unit or "")(number)
        except UnitError as error:
            if unit != "%":
                raise TableError(f"{quote(cell)}: {error}") from None
            raise TableError(
                f"{number:g} % is a percentage, but the column is in {self.unit or 'no unit'}; "
                "remove the sign, or give the variable a unit"
            ) from None
