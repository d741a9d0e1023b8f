"""The first pass over a table: put its readings aside, and learn how it spells them."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import compress
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trueheat_connectors.tables.cells.sheet import MAX_COLUMNS, Sheet
from trueheat_connectors.tables.layout.names import Match, Names
from trueheat_connectors.tables.layout.plan import Clock, Field, Layout
from trueheat_connectors.tables.records.rows import CELLS_AT_ONCE, Columns, Rows, Sifter
from trueheat_connectors.tables.records.series import Series
from trueheat_connectors.tables.request import Options, Progress, TableError
from trueheat_connectors.tables.spelling import dates
from trueheat_connectors.tables.spelling.numbers import NumberColumn
from trueheat_connectors.tables.spelling.qualities import QualityColumn
from trueheat_connectors.tables.spelling.times import Stamps, TimeColumn
from trueheat_connectors.tables.spool import Spool
from trueheat_connectors.tables.text import Cell, as_lines, as_text, distinct, quote
from trueheat_connectors.units import same_unit

Indices = NDArray[np.intp]


class Part(NamedTuple):
    """The cells of one series in a block, and the block's rows in which they stand."""

    series: int
    at: Indices
    packed: str | Sequence[Cell]
    """Texts are joined into lines, which are stored several times faster."""
    qualities: list[int]

    @property
    def cells(self) -> Sequence[Cell]:
        return self.packed.split("\n") if isinstance(self.packed, str) else self.packed


class Block(NamedTuple):
    """Some rows of one strand, with their cells still as written."""

    strand: int
    rows: NDArray[np.int64]
    ids: list[str]
    stamps: Stamps | None
    parts: list[Part]
    qualities: dict[int, tuple[list[Cell], Indices]]
    """By column: its different codes, and which of them each row has."""


class Survey:
    """One table, which is a sheet or a part of one."""

    def __init__(self, sheet: Sheet, layout: Layout, names: Names, options: Options) -> None:
        self.sheet, self.layout = sheet, layout
        self.sifter = Sifter(layout, names, delimited=sheet.separator is not None)
        self.series: list[Series] = []
        self.unmatched = [t for at, t in enumerate(layout.titles) if t and at not in layout.used]
        self.times = [
            TimeColumn(options, strand.clock.title, strand.clock.format) if strand.clock else None
            for strand in layout.strands
        ]
        said = names.role("quality")
        good, uncertain = options.good or said.good, options.uncertain or said.uncertain
        bad = [*(options.missing or ()), *(as_text(_cell(code)) for code in said.missing)]
        self.qualities = {
            column: QualityColumn(layout.title(column), good, uncertain, bad)
            for field in layout.fields
            for column in field.qualities
        }
        self.notes = list(layout.notes)
        self.blocks: Spool[Block] = Spool(())
        self._names, self._options = names, options
        self._tags: dict[str, int] = {}
        self._own = {
            field.values[0]: self._add(field.title, field.match, field.unit)
            for field in layout.fields
            if field.match
        }

    def take(self, rows: Rows, progress: Progress) -> None:
        """Up to the end of the sheet, or the header of another table."""

        def blocks() -> Iterator[Block]:
            for numbers, columns in self.sifter.blocks(rows):
                for strand in range(len(self.layout.strands)):
                    if block := self._block(strand, np.array(numbers), columns):
                        yield block
                progress("Reading", self.sheet.share_read())

        with _fewer_collections():
            self.blocks = Spool(((0, 0, 0), block) for block in blocks())

    def _add(self, title: str, match: Match, unit: str | None) -> int:
        numbers, is_text = NumberColumn(self._options.decimal), self._names.is_text(match.names[0])
        self.series.append(Series(title, match, unit, numbers, is_text))
        return len(self.series) - 1

    def _series_of(self, tag: str, field: Field) -> int:
        if tag not in self._tags:
            if len(self._tags) == MAX_COLUMNS:
                raise TableError(f"there are more than {MAX_COLUMNS:,} tags")
            if match := self._names.match(tag):
                self._tags[tag] = self._add(tag, match, match.unit or field.unit)
            else:
                self._tags[tag] = -1
                self.unmatched.append(tag)
        return self._tags[tag]

    def _block(self, index: int, rows: NDArray[np.int64], columns: Columns) -> Block | None:
        strand, first = self.layout.strands[index], self.layout.strands[index].fields[0]
        series, keep = np.zeros(len(rows), np.intp), np.ones(len(rows), bool)
        if first.tag:
            tags, codes = distinct(_joined(columns, first.tag, "."))
            series = np.array([self._series_of(as_text(tag), first) for tag in tags])[codes]
            keep = series >= 0
        elif len(self.layout.strands) > 1:
            own = [columns[field.values[0]] for field in strand.fields]
            keep = np.array([any(cell != "" for cell in row) for row in zip(*own, strict=True)])
        if not keep.any():
            return None
        if not keep.all():
            wanted, used = keep.tolist(), self.layout.used
            columns = [[*compress(c, wanted)] if at in used else () for at, c in enumerate(columns)]
            rows, series = rows[keep], series[keep]
        parts, qualities = list[Part](), {}
        for field in strand.fields:
            cells = _first_filled(columns, field.values)
            parts += self._parts(field, rows, series, cells, columns)
            for column in field.qualities:
                qualities[column] = distinct(columns[column])
                self.qualities[column].observe(rows, *qualities[column], cells)
        stamps = None
        if strand.clock and (times := self.times[index]):
            stamps = _stamps(strand.clock, columns, whole=times.has_pattern)
            times.observe(stamps)
        ids = [*map(as_text, _joined(columns, self.layout.id, "-"))] if self.layout.id else []
        return Block(index, rows, ids, stamps, parts, qualities)

    def _parts(
        self,
        field: Field,
        rows: NDArray[np.int64],
        series: Indices,
        cells: Sequence[Cell],
        columns: Columns,
    ) -> Iterator[Part]:
        if field.tag:
            order = np.argsort(series, kind="stable")
            groups = np.split(order, np.flatnonzero(np.diff(series[order])) + 1)
        else:
            groups = [np.arange(len(rows))]
        for at in groups:
            index = int(series[at[0]]) if field.tag else self._own[field.values[0]]
            own = _picked(cells, at)
            if not self.series[index].is_text:
                self.series[index].numbers.observe(rows[at], own)
            if field.unit_at is not None and not self.series[index].is_text:
                self._take_unit(index, rows[at], _picked(columns[field.unit_at], at))
            yield Part(index, at, as_lines(own) or own, field.qualities)

    def _take_unit(self, index: int, rows: NDArray[np.int64], cells: Sequence[Cell]) -> None:
        series = self.series[index]
        for cell in dict.fromkeys(cells):
            if (unit := as_text(cell)) in ("", "-"):
                continue
            if series.stated and not same_unit(series.stated, unit):
                raise TableError(
                    f"row {rows[cells.index(cell)]}: {quote(series.title)} changes its unit from "
                    f"{quote(series.stated)} to {quote(unit)}; export it in one"
                )
            series.stated = series.stated or unit


@contextmanager
def _fewer_collections() -> Iterator[None]:
    """Searching a block's many short-lived rows for cycles would take a fourth of the time."""
    usual = gc.get_threshold()
    gc.set_threshold(max(usual[0], 2 * CELLS_AT_ONCE) if usual[0] else 0)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _cell(value: float | str) -> Cell:
    return value if isinstance(value, str) else float(value)


def _picked(cells: Sequence[Cell], at: Indices) -> Sequence[Cell]:
    if len(at) == len(cells):
        return cells
    return itemgetter(*at.tolist())(cells) if len(at) > 1 else [cells[at[0]]]


def _joined(columns: Columns, which: list[int], mark: str) -> Sequence[Cell]:
    if len(which) == 1:
        return columns[which[0]]
    rows = zip(*(columns[at] for at in which), strict=True)
    return [mark.join(filter(None, map(as_text, row))) for row in rows]


def _first_filled(columns: Columns, which: list[int]) -> Sequence[Cell]:
    cells = columns[which[0]]
    for other in (columns[at] for at in which[1:]):
        cells = [b if a in ("", "NULL") else a for a, b in zip(cells, other, strict=True)]
    return cells


def _stamps(clock: Clock, columns: Columns, *, whole: bool) -> Stamps:
    parts = {part: columns[at] for part, at in clock.parts.items()}

    def figures(*names: str) -> Iterator[list[str]]:
        rows = zip(*(parts[name] for name in names if name in parts), strict=True)
        return ([as_text(cell).zfill(2) for cell in row] for row in rows)

    cells = parts.get("date") or ["-".join(row) for row in figures("year", "month", "day")]
    if "ordinal" in parts:
        cells = [dates.from_ordinal(*row) for row in figures("year", "ordinal")]
    if "hour" in parts:
        parts["clock"] = [":".join([*row, "00"][:2]) for row in figures("hour", "minute")]
    if "clock" in parts and whole:
        cells = _joined([cells, parts["clock"]], [0, 1], " ")
    elif "clock" in parts:
        cells = dates.joined_columns(cells, parts["clock"])
    if "zone" in parts:
        cells = _joined([cells, parts["zone"]], [0, 1], " ")
    stamps = Stamps.of(cells, whole=whole)
    for part, microseconds in (("second", 1e6), ("millisecond", 1e3)):
        if part in parts:
            added = np.array([dates.as_number(cell) or 0.0 for cell in parts[part]])
            stamps.offsets[:] += np.round(added.clip(0, 1000) * microseconds)
    return stamps
