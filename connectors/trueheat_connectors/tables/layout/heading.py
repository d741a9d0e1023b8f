"""The top of a table: its header, the rows around that, and a sample of the rows below."""

import re
from collections.abc import Sequence
from itertools import islice

from trueheat_connectors.tables.cells.sheet import MAX_COLUMNS
from trueheat_connectors.tables.layout import titles
from trueheat_connectors.tables.layout.names import Names
from trueheat_connectors.tables.request import TableError
from trueheat_connectors.tables.spelling.kinds import DATA, Kind, kind_of, usual_kind
from trueheat_connectors.tables.text import Cell, Row, as_text, quote
from trueheat_connectors.units import converts, is_common_unit, is_unit, same_unit

_ROWS_ABOVE = 6
_HEAT_NUMBER = re.compile(
    r"(?:(?:no|nr|n°|№|номер)\W* ?(?:de )?)?"
    r"(?:heat|melt|schmelzen?|coulée|colada|плавк[аи]|炉次号?)"
    r"[\W_]*(?:no|nr|num|number|nummer|id)?\W*",
    re.IGNORECASE,
)


def holds_data(cells: Sequence[Cell]) -> bool:
    return any(kind_of(cell) in DATA for cell in cells)


def filled(cells: Sequence[Cell]) -> int:
    return len(cells) - cells.count("")


class Heading:
    """Rows `at` and `start` of `head` are the header, if any, and the first row of readings."""

    def __init__(self, head: list[Row], at: int | None, start: int, names: Names) -> None:
        self.names, self.start = names, start
        self.row = head[at][0] if at is not None else 0
        self.header = [as_text(cell) for cell in head[at][1]] if at is not None else []
        self.preamble = head[: at or 0]
        self.above = self.preamble[-_ROWS_ABOVE:]
        self.below = (
            [row for row in head[at + 1 : start] if filled(row[1])] if at is not None else []
        )
        self.rows = [*self.above, (self.row, list[Cell](self.header)), *self.below]
        sample: list[list[Cell]] = []
        for _, cells in head[start:]:
            if holds_data(cells) or not (sample and names.score(cells)):
                sample += [cells] if filled(cells) else []
            else:
                break
        self.width = max([len(self.header), *map(len, sample)])
        if self.width > MAX_COLUMNS:
            raise TableError(f"row {self.row} has more than {MAX_COLUMNS:,} columns")
        self.sample = [[*cells, *[""] * (self.width - len(cells))] for cells in sample]
        self.titles = self.header + [""] * (self.width - len(self.header))
        self._kinds: dict[int, Kind] = {}
        self.units_row: int | None = None
        # "Date" and "Time" may stand below the tags' names, or be merged upwards beside them.
        for _, cells in [*self.below, *self.above[-1:]]:
            row = [as_text(cell) for cell in cells[: self.width]]
            for columns in names.roles(row).values():
                for column in columns:
                    self.titles[column] = self.titles[column] or row[column]

    def cells(self, column: int) -> list[Cell]:
        return [row[column] for row in self.sample if row[column] != ""]

    def kind(self, column: int) -> Kind:
        if column >= self.width:
            return Kind.EMPTY
        if column not in self._kinds:
            cells = (row[column] for row in self.sample if row[column] != "")
            self._kinds[column] = usual_kind(islice(cells, 40))
        return self._kinds[column]

    def labels(self, column: int) -> list[str]:
        """The column's title, and the texts between that and its readings."""
        below = [as_text(cells[column]) for _, cells in self.below if column < len(cells)]
        return list(dict.fromkeys(filter(None, [self.titles[column], *below])))

    def is_called(self, column: int, words: str) -> bool:
        return any(re.fullmatch(rf"(?i)[\W_]*(?:{words})[\W_\d]*", t) for t in self.labels(column))

    def ids(self, *, by_heat_number: bool) -> list[int]:
        found = self.names.roles(self.titles).get("id", [])
        if found or not by_heat_number or self.names.role("id").columns == ():
            return self.single(found)
        free = [(at, title) for at, title in enumerate(self.titles) if not self.names.match(title)]
        return [at for at, title in free if _HEAT_NUMBER.fullmatch(title)][:1]

    def single(self, columns: list[int]) -> list[int]:
        """These columns, unless two have one title."""
        if (
            len(columns) > 1
            and self.titles[columns[0]].lower() == self.titles[columns[1]].lower() != ""
        ):
            raise TableError(
                f"row {self.row}: columns {columns[0] + 1} and {columns[1] + 1} are both called "
                f"{quote(self.titles[columns[0]])}; keep one"
            )
        return columns

    def units(self, targets: dict[int, str | None]) -> dict[int, str]:
        """Of these columns, from the one row around the header that most looks like units."""
        best, units = 0.0, {}
        for number, cells in [*self.below, *reversed(self.above)]:
            texts = {at: _bare(as_text(cells[at])) for at in targets if at < len(cells)}
            words = {at: t for at, t in texts.items() if t not in ("", "-", self.titles[at])}
            if words and (merit := self._as_units(number, cells, words, targets)) > best:
                best, units, self.units_row = merit, words, number
        return units

    def _as_units(
        self, number: int, cells: list[Cell], words: dict[int, str], targets: dict[int, str | None]
    ) -> float:
        """How many of a row's words fit their columns, or a little if they are other units."""
        below, common = number > self.row, [*filter(is_common_unit, words.values())]
        fitting = sum(
            word == targets[at] or ((below or word in common) and converts(word, targets[at]))
            for at, word in words.items()
        )
        labelled = any(re.fullmatch(rf"(?i){titles.UNIT_WORD}\W*", as_text(c)) for c in cells)
        if fitting:
            return fitting + labelled
        # "Shift, A" and "Interval, 60, s" above a table are no units, nor is "min" below its names.
        if not below and (holds_data(cells) or all(len(word) < 2 for word in common)):
            return 0
        known = all(word in common or ("/" in word and is_unit(word)) for word in words.values())
        return 0.5 * (labelled or (known and "min" not in common))

    def listed_unit(self, name: str) -> str | None:
        """From a list of tags above the table."""
        for _, cells in self.preamble:
            if self.names.known_in(cells) == {name} and not self.names.is_text(name):
                for word in (_bare(cell) for cell in cells if isinstance(cell, str)):
                    if is_common_unit(word) and converts(word, self.names.unit(name)):
                        return word
        return None

    def one_unit(self, title: str, *stated: str | None) -> str | None:
        first = next(filter(None, stated), None)
        for other in stated:
            if first and other and not same_unit(first, other):
                raise TableError(
                    f"column {quote(title)} is said to be in {quote(first)} and in {quote(other)}; "
                    "remove one"
                )
        return first


def _bare(word: str) -> str:
    """A unit without its brackets, or out of a description that ends in it."""
    if word[:1] + word[-1:] in ("()", "[]"):
        return word[1:-1].strip()
    inside = (inside for _, inside in titles.bracketed(word) if is_common_unit(inside))
    return word if is_common_unit(word) else next(inside, word)


def header_above(head: list[Row], first: int, names: Names) -> int | None:
    """Of the rows of words above row `first`, the one that most looks like titles."""
    full = [at for at in range(first) if filled(head[at][1])][-_ROWS_ABOVE:]
    needed = min(2, filled(head[first][1]))

    figures = max((at for at in full if holds_data(head[at][1])), default=-1)

    def merit(at: int) -> tuple[int, bool, int]:
        row = [as_text(cell) for cell in head[at][1]]
        words = {t for t in row if kind_of(t) is Kind.TEXT and not is_common_unit(_bare(t))}
        roles = len(names.roles(row)) * (2 * filled(row) > filled(head[first][1]))
        return roles * bool(words - {row[0]}), at > figures, len(words) - len(names.known_in(row))

    candidates = [
        at for at in full if not holds_data(head[at][1]) and filled(head[at][1]) >= needed
    ]
    return max(candidates, key=merit, default=None)


def first_of_data(head: list[Row]) -> int | None:
    """Where the longest run of rows with numbers or dates begins."""
    runs: list[list[int]] = [[]]
    for at, (_, cells) in enumerate(head):
        if holds_data(cells):
            runs[-1].append(at)
        elif any(kind_of(cell) is Kind.TEXT for cell in cells):
            runs.append([])
    longest = sorted(runs, key=len)[-1]
    return longest[0] if longest else None
