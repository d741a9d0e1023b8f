"""Make heats of the rows that share an id, or else a time, in one table or in several."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, zip_longest
from typing import NamedTuple

from trueheat_connectors.tables.heats.record import Record
from trueheat_connectors.tables.records.binding import Bindings, Reading, Slot
from trueheat_connectors.tables.records.reading import Reader
from trueheat_connectors.tables.request import Options, Progress, RowOrder, TableError
from trueheat_connectors.tables.spelling.qualities import BAD
from trueheat_connectors.tables.spelling.times import as_datetime
from trueheat_connectors.tables.spool import Key, Spool
from trueheat_connectors.tables.text import quote

_ROWS = 1e10
"""More than a table has, so that a table's rank and a row's number make one key."""


class _Line(NamedTuple):
    key: str | float
    table: int
    row: int
    id: str
    time: float
    dated: bool
    """If not, `time` only puts it in order."""
    run: int
    """Is the same for rows with one time that directly follow each other."""
    readings: dict[int, Reading]


class Joiner:
    def __init__(self, tables: Sequence[Reader], bindings: Bindings, options: Options) -> None:
        self.notes: list[str] = []
        self._tables, self._bindings, self._options = tables, bindings, options
        fullest = max((table.variables for table in tables), key=len)
        self._main = [2 * len(table.variables & fullest) > len(fullest) for table in tables]
        """A table with most of the variables, as against that of a laboratory. It dates a heat."""
        self.has_ids = any(table.has_ids for table in tables)
        self._dated = any(table.dated for table in tables)
        self._in_sequence = not self._dated and all(self._main) and len(tables) > 1
        self._backwards = [False] * len(tables)
        self._counts: Counter[str] = Counter()
        self._check_joinable()

    def records(self, progress: Progress) -> Spool[Record]:
        lines = Spool(self._lines(progress))
        records = Spool(self._records(lines, progress))
        self._take_notes(len(records))
        return records

    def _check_joinable(self) -> None:
        first = self._tables[0]
        for other in self._tables[1:]:
            one, two = sorted((first, other), key=lambda table: (table.has_ids, table.dated))
            there = two.place if one.place != two.place else f"row {two.survey.layout.row}'s table"
            if one.has_ids != two.has_ids:
                fault = f"{there} has ids, and this has none; name its own in columns.id"
            elif not self.has_ids and one.dated != two.dated:
                fault = f"{there} has dates, and this has none; name its own in columns.time"
            elif not (self.has_ids or self._in_sequence or (one.timed and two.timed)):
                fault = f"there is no id or time to join it to {there}; see columns.id"
            else:
                continue
            sheets = ", or choose one with --sheet" if one.survey.sheet.name else ""
            raise TableError(f"{one.place}: {fault}{sheets}")

    def _lines(self, progress: Progress) -> Iterator[tuple[Key, _Line]]:
        total, done = sum(len(table.survey.blocks) for table in self._tables), 0
        for number, table in enumerate(self._tables):
            first = last = None
            ids_fall, steps, run = True, 0, 0
            for batch in table.batches():
                rows: list[dict[int, Reading]] = [{} for _ in batch.rows]
                for slot, at, values, states in batch.readings:
                    pairs = zip(values.tolist(), states.tolist(), strict=True)
                    for index, reading in zip(at.tolist(), pairs, strict=True):
                        rows[index][slot] = reading
                facts = zip_longest(batch.rows.tolist(), batch.ids, batch.times.tolist(), rows)
                for row, id, time, readings in facts:
                    dated = table.dated and not math.isnan(time)
                    if math.isnan(time):
                        time = last.time if last else -math.inf
                    if last is not None and id and id != last.id:
                        ids_fall = ids_fall and _figures(id) < _figures(last.id)
                        steps += 1
                    run += last is not None and (time, row) != (last.time, last.row + 1)
                    key = id or self._key(number, row, time)
                    last = _Line(key, number, row, id or "", time, dated, run, readings)
                    first = first if first and first.time > -math.inf else last
                    yield (key, number, row), last
                progress("Checking", (done := done + 1) / total)
            assert first is not None and last is not None
            self._backwards[number] = self._runs_back(first, last, ids_fall and steps > 1)

    def _key(self, table: int, row: int, time: float) -> str | float:
        if not self._tables[table].timed:
            return table * _ROWS + row
        return f"{table} {time}" if self._in_sequence else time

    def _runs_back(self, first: _Line, last: _Line, ids_fall: bool) -> bool:
        """Rows with equal times, or with none, keep the direction of the file."""
        if self._options.order is not None:
            return self._options.order is RowOrder.NEWEST_FIRST
        if first.time != last.time:
            return first.time > last.time
        table = self._tables[first.table]
        if ids_fall and self._main[first.table] and (table.dated or not self._dated):
            raise TableError(
                f"{table.place}: the ids fall from {quote(first.id)} in row {first.row} to "
                f"{quote(last.id)} in row {last.row}, and no times tell which came first; say "
                "--order newest-first or --order oldest-first"
            )
        return False

    def _records(self, lines: Spool[_Line], progress: Progress) -> Iterator[tuple[Key, Record]]:
        done = 0
        for _, group in groupby(lines, key=lambda line: line.key):
            together = list(group)
            for heat in [together] if self.has_ids else self._samples(together):
                yield self._record(heat)
            done += len(together)
            if done % 1000 < len(together):
                progress("Joining", done / len(lines))

    def _samples(self, lines: list[_Line]) -> Iterator[list[_Line]]:
        """Of the rows with one time. The second in a wide table goes with the second in another."""
        if len(lines) == 1:
            yield lines
            return
        columns: list[list[list[_Line]]] = []
        for table, own in groupby(lines, key=lambda line: line.table):
            if self._tables[table].by_tag:
                columns.append([list(own)])
                continue
            runs: dict[str, int] = {}
            rows = list(own)
            kept = [
                [row] for row in rows if runs.setdefault(repr(row.readings), row.run) == row.run
            ]
            self._counts["twice"] += len(rows) - len(kept)
            self._counts["same time"] += len(kept) - 1
            columns.append(kept[::-1] if self._backwards[table] else kept)
        for parts in zip_longest(*columns, fillvalue=list[_Line]()):
            yield [line for part in parts for line in part]

    def _record(self, lines: list[_Line]) -> tuple[Key, Record]:
        tables = self._tables
        leader = lines[0] if len(lines) == 1 else min(lines, key=self._rank)
        readings, timer = leader.readings, leader
        if len(lines) > 1:
            readings = self._merged(lines)
            dated = [line for line in lines if line.dated] or lines
            best = min(dated, key=self._rank).table
            timer = max((line for line in dated if line.table == best), key=lambda line: line.time)
            per_table = Counter(line.table for line in lines)
            self._counts["merged"] += sum(
                n - 1 for t, n in per_table.items() if not tables[t].by_tag
            )
            self._counts["overlap"] += sum(self._main[table] for table in per_table) > 1
        self._counts["alone"] += not self._main[leader.table]
        self._counts["tags"] += len(readings)
        try:
            values, uncertain = self._bindings.values(readings)
        except TableError as error:
            raise TableError(f"{tables[leader.table].place}: row {leader.row}: {error}") from None
        time = as_datetime(timer.time) if timer.dated else None
        rank = leader.table + len(tables) * (not self._main[leader.table])
        row = -leader.row if self._backwards[leader.table] else leader.row
        key: Key
        if tables[timer.table].dated or not (self.has_ids or self._in_sequence):
            self._counts["blank"] += tables[timer.table].dated and not time
            key = timer.time, rank, row
        else:
            self._counts["undated"] += self._dated
            key = 1e30 + 1e20 * rank, timer.time, row
        return key, Record(leader.id, time, values, uncertain, leader.row)

    def _rank(self, line: _Line) -> tuple[bool, int]:
        return not self._main[line.table], line.table

    def _merged(self, lines: list[_Line]) -> dict[int, Reading]:
        by_slot: dict[int, list[_Line]] = {}
        timed = all(line.dated for line in lines)

        def order(line: _Line) -> tuple[float, ...]:
            row = -line.row if self._backwards[line.table] else line.row
            return line.time if timed else line.table, line.time, line.table, row

        for line in sorted(lines, key=order):
            for slot in line.readings:
                by_slot.setdefault(slot, []).append(line)
        return {slot: self._combined(slot, own) for slot, own in by_slot.items()}

    def _combined(self, index: int, lines: list[_Line]) -> Reading:
        if len(lines) == 1:
            return lines[0].readings[index]
        slot = self._bindings.slots[index]
        how = slot.source.combine
        found = [line.readings[index] for line in _once(lines, index)]
        good = [reading for reading in found if reading[1] != BAD]
        if not good or (how == "sum" and len(good) < len(found)):
            return math.nan, BAD
        if how in ("first", "last"):
            return good[0 if how == "first" else -1]
        state, total = max(state for _, state in good), math.fsum(value for value, _ in good)
        if how is not None:
            return float(f"{total / (len(good) if how == 'mean' else 1):.14g}"), state
        one, *others = [line for line in lines if line.readings[index][1] != BAD]
        for other in others:
            if not math.isclose(one.readings[index][0], other.readings[index][0], rel_tol=1e-12):
                raise self._conflict(slot, *sorted((one, other), key=lambda at: (at.table, at.row)))
        return good[0][0], state

    def _conflict(self, slot: Slot, one: _Line, other: _Line) -> TableError:
        here, there = (self._tables[line.table].place for line in (one, other))
        rows = f"rows {one.row} and {other.row}"
        if here != there:
            rows = f"row {one.row}, and row {other.row} of {there}"
        return TableError(
            f"{here}: {rows}, column {quote(slot.title)}: two readings for one "
            f"{'id, ' + quote(one.id) if one.id else 'time'}; keep one, or set "
            f"columns.{slot.variable}.combine in the plant file"
            + ("" if one.id else ", or see --timezone if clocks went back")
        )

    def _take_notes(self, records: int) -> None:
        counts = self._counts
        for name, note in {
            "merged": "rows repeat an id and are merged with its first row",
            "overlap": "heats are in several tables, and count once",
            "twice": "rows repeat the time and readings of an earlier one, and count once",
            "same time": "rows have the time of another, and keep their order in the file",
            "alone": "heats are not in the table with most variables",
            "blank": "heats have a blank time, and stay beside the row above",
            "undated": "heats have no time, and come last",
        }.items():
            if counts[name]:
                self.notes.append(f"{counts[name]:,} {note}")
        by_tag = len(self._tables) > 1 or self._tables[0].by_tag
        if by_tag and not self.has_ids and counts["tags"] < records * len(self._bindings.slots) / 2:
            self.notes.append("most times have only some of the tags; see --every")


def _figures(id: str) -> list[int]:
    return [int(figures[:100]) for figures in re.findall(r"\d+", id)]


def _once(lines: Iterable[_Line], slot: int) -> Iterator[_Line]:
    """Equal readings in one table are several, such as two batches. In two tables they are one."""
    counts: Counter[tuple[object, ...]] = Counter()
    most: Counter[tuple[object, ...]] = Counter()
    for line in lines:
        reading = line.time, f"{line.readings[slot][0]:.12g}"
        counts[line.table, *reading] += 1
        if counts[line.table, *reading] > most[reading]:
            most[reading] += 1
            yield line
