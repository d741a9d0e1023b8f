"""Tell rows of readings from totals, comments and the headings of a further table."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from trueheat_connectors.tables.cells.sheet import HEADER_WITHIN
from trueheat_connectors.tables.layout.heading import filled, holds_data
from trueheat_connectors.tables.layout.names import Names
from trueheat_connectors.tables.layout.plan import Layout
from trueheat_connectors.tables.request import TableError
from trueheat_connectors.tables.spelling.kinds import Kind, kind_of
from trueheat_connectors.tables.text import Cell, Row, as_text
from trueheat_connectors.units import is_common_unit

CELLS_AT_ONCE = 60_000

Columns = Sequence[Sequence[Cell]]

_SUMMARY = re.compile(
    r"(?:(?:grand |sub-?)?totals?|sum|average|avg|mean|median|min(?:imum)?|max(?:imum)?|count"
    r"|std\.? ?dev\w*|summe|gesamt|mittelwert|итого|всего|среднее|合计|合計|平均)[.: ]*",
    re.IGNORECASE,
)


class Rows:
    """The rows of a sheet, of which some can be put back."""

    def __init__(self, rows: Iterator[Row]) -> None:
        self._rows, self._back = rows, list[Row]()

    def take(self, count: int) -> list[Row]:
        taken, self._back = self._back[:count], self._back[count:]
        taken += islice(self._rows, count - len(taken))
        return taken

    def put_back(self, rows: list[Row]) -> None:
        self._back = rows + self._back


class Sifter:
    """Gives the rows of readings of one table, up to the header of the next."""

    def __init__(self, layout: Layout, names: Names, *, delimited: bool) -> None:
        self.skipped = layout.skipped[:10]
        self.skipped_count = len(layout.skipped)
        self.first_short_row: int | None = None
        self.unnamed: dict[int, None] = {}
        self.next_heading = 0
        """How many rows, which were put back, come before the next table's readings."""
        self._layout, self._names, self._delimited = layout, names, delimited
        self._heading = {_trimmed(cells) for _, cells in layout.heading}
        self._header = _trimmed(dict(layout.heading)[layout.row])
        self._tags = [field.tag[0] for field in layout.fields if field.tag]
        self._places = self._tags or [field.values[0] for field in layout.fields]
        self._texts = {*self._tags, *(f.values[0] for f in layout.fields if f.is_text)}
        numeric = [at for field in layout.fields if not field.is_text for at in field.values]
        self._figures = layout.time_columns + numeric
        self._keeps_blanks = any(names.source(name).blank is not None for name in names.variables)
        self._nameless = [at for at, title in enumerate(layout.titles) if not title]
        self._nameless = [at for at in self._nameless if at not in layout.used]
        self._words: list[Row] = []
        self._started = False

    def blocks(self, rows: Rows) -> Iterator[tuple[Sequence[int], Columns]]:
        """Row numbers and columns, some thousand rows at a time."""
        count = 1 + CELLS_AT_ONCE // len(self._layout.titles)
        while not self.next_heading and (block := rows.take(count)):
            numbers, cells = zip(*block, strict=True)
            if not self._words and (columns := self._if_regular(cells)):
                self._started = True
                yield numbers, columns
            elif kept := self._sifted(block, rows):
                yield _transposed(kept)
        if kept := [row for row in self._own_words() if self._is_reading(*row)]:
            yield _transposed(kept)

    def _if_regular(self, rows: Sequence[list[Cell]]) -> Columns | None:
        """The columns, if a few quick tests show that every row is one of readings."""
        layout = self._layout
        if set(map(len, rows)) != {len(layout.titles)} or not self._figures:
            return None
        columns: list[Any] = list(zip(*rows, strict=True))
        anchor = columns[self._figures[0]]
        try:
            if not "0" <= min(anchor)[:1] <= max(anchor)[:1] <= "9":
                return None
        except TypeError:
            return None
        if any(map(filled, columns[layout.width :])) or all(
            "" in columns[at] for at in self._places
        ):
            return None
        for at in set(range(self._figures[0])) - self._texts:
            if any(_SUMMARY.fullmatch(cell) for cell in set(columns[at]) if isinstance(cell, str)):
                return None
        self.unnamed |= dict.fromkeys(at for at in self._nameless if filled(columns[at]))
        return columns

    def _sifted(self, block: list[Row], rows: Rows) -> list[Row]:
        kept = []
        for index, (number, cells) in enumerate(block):
            if not filled(cells):
                continue
            if self._started and len(self._words) < HEADER_WITHIN and self._is_words(cells):
                self._words.append((number, cells))
                continue
            if self._words and self._begins_a_table():
                rows.put_back(self._words + block[index:])
                self.next_heading, self._words = len(self._words), []
                break
            kept += [row for row in [*self._own_words(), (number, cells)] if self._is_reading(*row)]
            self._started = True
        return kept

    def _is_words(self, cells: list[Cell]) -> bool:
        """No time and no reading, but text in their place: a header, units, or a remark."""
        figures = [cells[at] for at in self._figures if at < len(cells)]
        if holds_data(figures) or any(
            self._names.match(as_text(_at(cells, at))) for at in self._tags
        ):
            return False
        if _trimmed(cells) in self._heading:
            return True
        return any(kind_of(cell) is Kind.TEXT for cell in figures)

    def _begins_a_table(self) -> bool:
        """Whether the rows of words are a heading that differs from this table's."""
        rows = [_trimmed(cells) for _, cells in self._words]
        new = [row for row in rows if row not in self._heading]
        if self._header in rows:
            return any(
                is_common_unit(_at(row, at).strip("([])")) for row in new for at in self._figures
            )
        if self._layout.named_above:
            return bool(new)
        titles = set(filter(None, self._header))
        for row in new:
            known = self._names.known_in(row)
            if len(titles.intersection(row)) > 1 or (known and not self._tags and filled(row) > 1):
                return True
        return False

    def _own_words(self) -> list[Row]:
        """The rows of words that are to be read like any other. A repeated heading is not."""
        words, self._words = self._words, []
        repeated = any(_trimmed(cells) == self._header for _, cells in words)
        for number, cells in words:
            if repeated or _trimmed(cells) in self._heading:
                self._skip(number)
        return [row for row in words if not repeated and _trimmed(row[1]) not in self._heading]

    def _is_reading(self, number: int, cells: list[Cell]) -> bool:
        layout, length = self._layout, len(cells)
        cells += [""] * (len(layout.titles) - length)
        if self._is_not_data(cells):
            self._skip(number)
            return False
        if self._delimited and filled(cells[layout.width :]):
            raise TableError(
                f"row {number} has more cells than the header in row {layout.row} has names; "
                "name every column, and put quotes around a cell that holds the separator"
            )
        if self._delimited and length < layout.width and len(layout.strands) == 1:
            self.first_short_row = self.first_short_row or number
        beyond = range(len(layout.titles), len(cells))
        self.unnamed |= dict.fromkeys(at for at in [*self._nameless, *beyond] if cells[at] != "")
        return True

    def _is_not_data(self, cells: list[Cell]) -> bool:
        """A repeated header, a total, a comment, or a row without any reading."""
        layout = self._layout
        if all(cells[at] == layout.titles[at] != "" for at in self._places):
            return True
        if all(cells[at] == "" for at in self._places):
            keys = [as_text(cells[at]) for at in layout.id + layout.time_columns]
            keyed = keys and all(re.search(r"\d", key) for key in keys)
            if self._tags or not (keyed and self._keeps_blanks):
                return True
        at, first = next((at, cell) for at, cell in enumerate(cells) if cell != "")
        if not isinstance(first, str):
            return False
        if first.startswith(("# ", "//", "```")) and not filled(cells[at + 1 :]):
            return True
        return at not in self._texts and _SUMMARY.fullmatch(first) is not None

    def _skip(self, row: int) -> None:
        self.skipped_count += 1
        if len(self.skipped) < 10:
            self.skipped.append(row)


def _at(cells: Sequence[Cell], column: int) -> str:
    return as_text(cells[column]) if column < len(cells) else ""


def _trimmed(cells: Sequence[Cell]) -> tuple[str, ...]:
    texts = [as_text(cell) for cell in cells]
    while texts and not texts[-1]:
        texts.pop()
    return tuple(texts)


def _transposed(rows: list[Row]) -> tuple[Sequence[int], Columns]:
    numbers, cells = zip(*rows, strict=True)
    return numbers, list(zip(*cells, strict=False))
