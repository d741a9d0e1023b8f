"""Find the header of a table, and tell its form."""

import csv
import re
from dataclasses import dataclass
from itertools import islice
from pathlib import PurePath

from trueheat_connectors.tables.cells.sheet import HEADER_WITHIN, Sheet
from trueheat_connectors.tables.layout.heading import (
    Heading,
    filled,
    first_of_data,
    header_above,
    holds_data,
)
from trueheat_connectors.tables.layout.long import VALUE_TITLE, long_layout
from trueheat_connectors.tables.layout.names import Names, NoTable, positions
from trueheat_connectors.tables.layout.plan import Field, Layout
from trueheat_connectors.tables.layout.wide import (
    state_units,
    wide_fields,
    wide_heading,
    wide_layout,
)
from trueheat_connectors.tables.request import Options, TableError
from trueheat_connectors.tables.spelling.kinds import TIMES, Kind, kind_of, usual_kind
from trueheat_connectors.tables.text import Cell, Row, as_text, fold, quote, tidy

HEAD_ROWS = 3 * HEADER_WITHIN
"""What the layout is judged by: room for the header, and a sample of readings."""


@dataclass(frozen=True)
class Finder:
    sheet: Sheet
    names: Names
    options: Options
    among_others: bool
    """Other tables are read with this one, so a heat number is looked for to join them."""

    def layout(self, head: list[Row], within: int = HEADER_WITHIN) -> Layout:
        """Of the table whose header is among the first rows of `head`. Raises NoTable."""
        if not any(filled(cells) for _, cells in head):
            raise NoTable("the file is empty")
        if self.options.header and within == HEADER_WITHIN:
            return self._with_given_header(head, self.options.header)
        at = self._best_header(head[:within], head)
        if found := self._long(head, at):
            return found
        if at is not None:
            return self._wide(wide_heading(head, at, self.names, self._missing))
        return self._without_names(head)

    @property
    def _missing(self) -> set[str]:
        return {fold(word) for word in self.options.missing or ()}

    def _with_given_header(self, head: list[Row], header: str) -> Layout:
        _, titles = given_header(header)
        first = first_of_data(head) or 0
        if first < len(head) and filled(head[first][1][len(titles) :]):
            raise TableError(f"row {head[first][0]} has more cells than --header has names")
        head = [(0, titles), *head[first:]]
        layout = self._long(head, 0) or self._wide(Heading(head, 0, 1, self.names))
        layout.start += first - 1
        return layout

    def _best_header(self, rows: list[Row], head: list[Row]) -> int | None:
        """The first row with most known names, unless a table like it begins before that."""
        scores = [self.names.score(cells) * self._is_titles(cells) for _, cells in rows]
        if not max(scores):
            return None
        best = scores.index(max(scores))

        def keys(at: int) -> set[str]:
            return {"id", "time", "date"} & self.names.roles([*map(as_text, rows[at][1])]).keys()

        for at in range(best):
            known = [i for i, cell in enumerate(rows[at][1]) if self.names.match(as_text(cell))]
            below = [cells for _, cells in head[at + 1 : best]]
            under = [[cells[i] for i in known if i < len(cells)] for cells in below]
            timed = sum(any(kind_of(cell) in TIMES for cell in cells) for cells in below)
            alike = keys(at) == keys(best) and (2 * scores[at] > scores[best] or timed > 1)
            if scores[at] and alike and any(map(holds_data, under)):
                return at
        return best

    def _is_titles(self, cells: list[Cell]) -> bool:
        others = [cell for cell in cells if not self.names.match(as_text(cell))]
        if any(kind_of(cell) in TIMES for cell in others):
            return False
        return len(self.names.known_in(cells)) > 1 or not holds_data(others)

    def _wide(self, heading: Heading) -> Layout:
        ids = heading.ids(by_heat_number=self.among_others)
        mapped = positions(self.names.role("time").columns, heading.titles) or []
        if not (fields := wide_fields(heading, {*ids, *mapped})):
            raise self.names.nothing_matches("column", [*filter(None, heading.titles)])
        return wide_layout(heading, ids, fields)

    def _long(self, head: list[Row], at: int | None) -> Layout | None:
        """If a column holds known names beside readings, or the titles say tag and value."""
        if self.names.role("tag").columns == ():
            return None
        titles = [] if at is None else [as_text(cell) for cell in head[at][1]]
        roles, start = self.names.roles(titles), 0 if at is None else at + 1
        titled = {"tag", "value"} <= roles.keys() and not self.names.known_in(titles)
        data = [index for index in range(start, len(head)) if holds_data(head[index][1])]
        column, hits = self._tag_column(head, data)
        if titled:
            column, first = column if hits else roles["tag"][0], data[0] if data else start
        elif not hits or (2 * len(hits) < len(data) and self._has_readings(titles, head, data)):
            return None
        else:
            first = hits[0]
            while first > start and _is_reading(head[first - 1][1], column):
                first -= 1
            above = header_above(head, first, self.names)
            at = at if above is None else above
            first = first if at is None else next(index for index in data if index > at)
        heading = Heading(head, at, first, self.names)
        if not self._has_values(heading):
            return None
        if at is None and column == 0 and len(hits) == len(data) < HEADER_WITHIN:
            kinds = [heading.kind(column) for column in range(heading.width)]
            if kinds.count(Kind.NUMBER) > 1 and not any(kind in TIMES for kind in kinds):
                raise NoTable(
                    "the variables' names run down a column, without times; each variable needs "
                    "a column of its own"
                )
        mapped = positions(self.names.role("tag").columns, heading.titles)
        return long_layout(heading, mapped or [column])

    def _tag_column(self, head: list[Row], data: list[int]) -> tuple[int, list[int]]:
        """The column with most known names, and the rows in which it has one."""
        rows: dict[int, list[int]] = {}
        for index in data:
            cells = head[index][1]
            found = [column for column, cell in enumerate(cells) if self._is_tag(cell, cells)]
            for column in found if found and not self._is_titles(cells) else ():
                rows.setdefault(column, []).append(index)
        return max(rows.items(), key=lambda item: len(item[1]), default=(0, []))

    def _has_readings(self, titles: list[str], head: list[Row], data: list[int]) -> bool:
        """Whether numbers stand under the known names among these titles."""
        matches = [(at, self.names.match(title)) for at, title in enumerate(titles)]
        known = [at for at, match in matches if match and not self.names.is_text(match.names[0])]
        rows = [head[index][1] for index in data]
        kinds = {usual_kind(row[at] for row in rows if at < len(row)) for at in known}
        return Kind.NUMBER in kinds and Kind.TEXT not in kinds

    def _has_values(self, heading: Heading) -> bool:
        """Beside columns with known names, a column of tags needs one that is plainly of values."""
        known = self.names.known_in(heading.titles)
        if not known or "value" in self.names.roles(heading.titles):
            return True
        free = [title for title in heading.titles if not self.names.match(title)]
        return all(map(self.names.is_text, known)) and any(map(VALUE_TITLE.search, free))

    def _is_tag(self, cell: Cell, row: list[Cell]) -> bool:
        return isinstance(cell, str) and len(row) > 1 and self.names.match(cell) is not None

    def _without_names(self, head: list[Row]) -> Layout:
        """A table whose known names, if any, are further down, in its own name, or numbers."""
        first = first_of_data(head)
        if first is None:
            _, widest = max(head, key=lambda row: filled(row[1]))
            raise self.names.nothing_matches("column", [as_text(c) for c in widest if c != ""])
        heading = Heading(head, header_above(head, first, self.names), first, self.names)
        if tag := positions(self.names.role("tag").columns, heading.titles):
            return long_layout(heading, tag)
        if any(re.fullmatch(r"#\d+", name) for name in self.names.users):
            return self._wide(heading)
        if (column := self._tags_further_down(heading, len(head))) is not None:
            return long_layout(heading, [column])
        if found := self._named_by_file(heading):
            return found
        if not heading.header:
            raise NoTable(
                "there is no header; name the columns with --header, as in --header "
                f"time,{','.join(self.names.variables[:2])}, or by number under [columns]"
            )
        for column in range(heading.width):
            tags = [as_text(cell) for cell in heading.cells(column)]
            if heading.kind(column) is Kind.TEXT and heading.is_called(
                column, r"\w*(?:tag|name)\w*"
            ):
                raise self.names.nothing_matches("tag", list(dict.fromkeys(tags)))
        raise self.names.nothing_matches("column", [*filter(None, heading.titles)])

    def _tags_further_down(self, heading: Heading, seen: int) -> int | None:
        """An export that is sorted by tag may begin with many rows of unwanted ones."""
        texts = [at for at in range(heading.width) if heading.kind(at) is Kind.TEXT]
        texts = [at for at in texts if 2 * len({*heading.cells(at)}) < len(heading.sample)]
        for _, cells in (
            islice(self.sheet.rows(), seen, None) if texts and seen == HEAD_ROWS else ()
        ):
            for column in texts:
                if column < len(cells) and self._is_tag(cells[column], cells):
                    return column
        return None

    def _named_by_file(self, heading: Heading) -> Layout | None:
        """One tag's times and values, in a sheet or a file that bears its name."""
        name = re.sub(r"(?i)\.(?:gz|bz2|xz)$", "", PurePath(self.sheet.file).name)
        for title in filter(None, [self.sheet.name, PurePath(name).stem]):
            numeric = [at for at in range(heading.width) if heading.kind(at) is Kind.NUMBER]
            values = [at for at in numeric if VALUE_TITLE.search(heading.titles[at])] or numeric
            if (match := self.names.match(title)) and len(values) == 1:
                fields = [Field(title, values, match)]
                state_units(heading, fields)
                layout = wide_layout(heading, heading.ids(by_heat_number=True), fields)
                layout.notes.append(f"its values are read as {quote(match.names[0])}, by its name")
                layout.named_above = False
                return layout
        return None


def given_header(names: str) -> Row:
    return 0, [tidy(title) for title in next(csv.reader([" ".join(names.split())]), [])]


def _is_reading(cells: list[Cell], tag: int) -> bool:
    """Whether a row is a reading too, perhaps of an unknown tag."""
    return len(cells) > tag and cells[tag] != "" and holds_data(cells) and filled(cells) > 2
