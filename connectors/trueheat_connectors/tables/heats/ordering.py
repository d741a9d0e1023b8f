"""Sort any number of readings by time, in flat memory."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from trueheat_connectors.tables.records.reading import Reader
from trueheat_connectors.tables.request import Options, Progress, RowOrder
from trueheat_connectors.tables.spool import Key, Spool

EVENT = np.dtype(
    [
        ("time", "f8"),
        ("value", "f8"),
        ("row", "i8"),
        ("slot", "i4"),
        ("table", "i2"),
        ("state", "u1"),
    ]
)
Events = NDArray[np.void]

EVENTS_AT_ONCE = 200_000
_PAGES_IN_A_RUN = 100
_TICKS = (86_400e6, 3600e6, 60e6, 1e6, 1e3, 1.0)


class Timeline:
    """Sorted runs on disk, cut into pages that come back in the order of their first times."""

    def __init__(self, tables: Sequence[Reader], options: Options, progress: Progress) -> None:
        self.count, self.first, self.last = 0, np.inf, -np.inf
        self.tick = _TICKS[0]
        """The unit to which the times are cut, in microseconds."""
        self.directions = np.ones(len(tables), int)
        self._pages = Spool(self._paged(self._events(tables, options, progress)))

    def chunks(self) -> Iterator[tuple[Events, float]]:
        """Events in no order, and a time that is after all of them and not after any to come."""
        waiting: list[Events] = []
        count, limit = 0, EVENTS_AT_ONCE
        for page in self._pages:
            if count >= limit:
                events, until = np.concatenate(waiting), page["time"][0]
                early = events["time"] < until
                waiting = [events[~early]]
                count = len(waiting[0])
                limit = count + EVENTS_AT_ONCE
                yield events[early], until
            waiting.append(page)
            count += len(page)
        yield np.concatenate([np.empty(0, EVENT), *waiting]), np.inf

    def _events(
        self, tables: Sequence[Reader], options: Options, progress: Progress
    ) -> Iterator[Events]:
        total, done = sum(len(table.survey.blocks) for table in tables), 0
        for number, table in enumerate(tables):
            first = None
            for batch in table.batches():
                first = batch.times[0] if first is None else first
                backwards = options.order is RowOrder.NEWEST_FIRST or (
                    options.order is None and first > batch.times[-1]
                )
                self.directions[number] = -1 if backwards else 1
                ticks = (tick for tick in _TICKS if tick <= self.tick)
                self.tick = next(t for t in ticks if t == 1 or not (batch.times % t).any())
                progress("Checking", (done := done + 1) / total)
                if not batch.readings:
                    continue
                slots, places, values, states = zip(*batch.readings, strict=True)
                at = np.concatenate(places)
                events = np.empty(len(at), EVENT)
                events["time"], events["row"] = batch.times[at], batch.rows[at]
                events["value"], events["state"] = np.concatenate(values), np.concatenate(states)
                events["slot"], events["table"] = np.repeat(slots, [*map(len, places)]), number
                self.count += len(events)
                self.first = events["time"].min(initial=self.first)
                self.last = events["time"].max(initial=self.last)
                yield events

    def _paged(self, parts: Iterator[Events]) -> Iterator[tuple[Key, Events]]:
        run: list[Events] = []
        for part in parts:
            run.append(part)
            if sum(map(len, run)) >= EVENTS_AT_ONCE:
                yield from _pages(run)
                run = []
        yield from _pages(run) if run else ()


def _pages(run: list[Events]) -> Iterator[tuple[Key, Events]]:
    events = np.concatenate(run)
    events = events[np.argsort(events["time"], kind="stable")]
    size = max(1, EVENTS_AT_ONCE // _PAGES_IN_A_RUN)
    for start in range(0, len(events), size):
        yield (float(events["time"][start]), 0, 0), events[start : start + size]
