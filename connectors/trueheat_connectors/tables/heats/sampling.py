"""Make samples at a fixed interval from tags that were logged whenever they changed.

A reading holds until its tag's next one, for no longer than a limit. A sample is the mean of
what was held over its interval, weighted by time, and is dated by the interval's start.
"""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from trueheat_connectors.tables.heats.ordering import EVENT, EVENTS_AT_ONCE, Events, Timeline
from trueheat_connectors.tables.heats.record import Record
from trueheat_connectors.tables.records.binding import Bindings, Reading
from trueheat_connectors.tables.records.reading import Reader
from trueheat_connectors.tables.request import Options, Progress, TableError
from trueheat_connectors.tables.spelling.qualities import BAD, GOOD, UNCERTAIN
from trueheat_connectors.tables.spelling.times import Floats, as_datetime
from trueheat_connectors.tables.spelling.zones import zone_named
from trueheat_connectors.tables.spool import Key, Spool
from trueheat_connectors.tables.text import listing, quote

USUAL_HOLD = 3600e6
MAX_SAMPLES = 10_000_000
SCAN_SHARE = 0.05
"""A scan of all tags takes a moment. A reading in the first twentieth of an interval, after
one in that of an earlier interval, is from a scan and counts from the interval's start."""

_SECONDS = {"ms": 1e-3, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
# What is added up for each slot and interval.
_INTEGRAL, _HELD, _HELD_GOOD, _TOTAL, _COUNT, _DOUBTED, _FAULTS, _PICK, _PICK_STATE = range(9)


def duration(text: str, option: str) -> float:
    """In microseconds."""
    found = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?(ms|s|sec|m|min|h|d)", text.strip())
    seconds = float(found[1]) * _SECONDS[found[2]] if found else 0
    if not 1e-3 <= seconds <= 366 * 86_400:
        raise TableError(
            f"{option} {quote(text)} is no time from 1ms to 366d; write it like 30s, 1min or 8h"
        )
    return float(round(seconds * 1e6))


class Sampler:
    has_ids = True

    def __init__(self, tables: Sequence[Reader], bindings: Bindings, options: Options) -> None:
        for table in tables:
            if not table.dated:
                raise TableError(f"{table.place}: --every needs dates; name them in columns.time")
        self.notes = ["with --every, the ids are not used"] * any(t.has_ids for t in tables)
        self._tables, self._bindings, self._options = tables, bindings, options
        self._every = duration(options.every or "", "--every")
        hold = duration(options.hold, "--hold") if options.hold else max(USUAL_HOLD, self._every)
        slots = bindings.slots
        self._rules = [s.source.combine or ("last" if s.is_text else "mean") for s in slots]
        self._holds = np.array(
            [
                duration(s.source.hold, f"columns.{s.variable}.hold") if s.source.hold else hold
                for s in slots
            ]
        )
        self._holds[[rule == "sum" for rule in self._rules]] = 0
        self._origin = 0.0
        self._latest = np.empty(0, EVENT)
        """The last reading of each slot so far."""
        self._open = np.zeros((9, len(slots), 1))
        """The sums of the interval that the last window ended in."""
        self._unread = np.zeros(len(slots), int)

    def records(self, progress: Progress) -> Spool[Record]:
        timeline = Timeline(self._tables, self._options, progress)
        if not timeline.count:
            raise TableError(f"{self._tables[0].place}: there are no readings")
        longest = timeline.count * (self._holds.max() + self._every)
        if min(timeline.last - timeline.first, longest) > MAX_SAMPLES * self._every:
            raise TableError(
                f"--every would make more than {MAX_SAMPLES:,} samples; choose a longer interval"
            )
        if self._options.timezone:
            local = as_datetime(timeline.last).astimezone(zone_named(self._options.timezone))
            shift = (local.utcoffset() or local - local) - (local.dst() or local - local)
            self._origin = -shift.total_seconds() * 1e6
        records = Spool(self._records(timeline, progress))
        slots = self._bindings.slots
        if stale := [slots[at].title for at in np.flatnonzero(self._unread)]:
            self.notes.append(
                f"no reading to hold in up to {self._unread.max():,} of {len(records):,} samples: "
                f"{listing(stale)}; see --hold"
            )
        return records

    def _interval(self, times: Floats | float) -> Floats:
        return np.asarray((times - self._origin) // self._every)

    def _start(self, interval: Floats | float) -> Floats:
        return np.asarray(self._origin + interval * self._every)

    def _records(self, timeline: Timeline, progress: Progress) -> Iterator[tuple[Key, Record]]:
        """Works through windows of time whose sums fit into memory."""
        most = max(1, EVENTS_AT_ONCE // len(self._rules))
        now, done = -math.inf, 0
        for events, until in timeline.chunks():
            done += len(events)
            events = self._spread(events, timeline)
            if until == math.inf:
                last = events["time"].max(initial=timeline.last)
                until = float(self._start(self._interval(last) + 1))
            while now < until:
                if not (self._open.any() or (self._expiry(self._latest) > now).any()):
                    now = max(
                        now, float(self._start(self._interval(events["time"].min(initial=until))))
                    )
                first = float(self._interval(now))
                end = min(until, float(self._start(first + most)))
                inside = np.searchsorted(events["time"], end)
                sums = self._window(events[:inside], first, now, end)
                events, now = events[inside:], end
                for record in self._samples(sums[:, :, :-1], first):
                    yield (0, 0, 0), record
                self._open = sums[:, :, -1:].copy()
            progress("Sampling", done / timeline.count)

    def _spread(self, events: Events, timeline: Timeline) -> Events:
        """In order of time. What overlapping tables repeat counts once.

        A tag's readings with one time, as when times are cut to the hour, share that hour evenly.
        """
        rows = events["row"] * timeline.directions[events["table"]]
        events = events.take(np.lexsort((rows, events["table"], events["slot"], events["time"])))
        if (group := _groups(events)).max(initial=-1) + 1 == len(events):
            return events
        firsts = np.flatnonzero(np.diff(group, prepend=-1))
        events = events[events["table"] == events["table"][firsts][group]]
        group = _groups(events)
        place = np.arange(len(events)) - np.flatnonzero(np.diff(group, prepend=-1))[group]
        events["time"] += np.floor(timeline.tick * place / np.bincount(group)[group])
        return np.asarray(events[np.argsort(events["time"], kind="stable")])

    def _expiry(self, events: Events) -> Floats:
        held = np.where(events["state"] == BAD, 0, self._holds[events["slot"]])
        return np.asarray(events["time"] + held)

    def _window(self, new: Events, first: float, start: float, end: float) -> Floats:
        """The sums from interval `first` to the one that holds `end`, which stays open."""
        slots, width = len(self._rules), int(self._interval(end) - first) + 1
        sums = np.zeros((9, slots, width))
        sums[:, :, :1] = self._open
        flat = sums.reshape(9, -1)
        events = np.concatenate([self._latest, new])
        order = np.argsort(events["slot"], kind="stable")
        events, is_new = events[order], order >= len(self._latest)
        slot, times = events["slot"].astype(np.intp), events["time"]
        follows = np.diff(slot, prepend=-1) == 0
        is_last = np.append(~follows[1:], True)[: len(slot)]
        self._latest = events[is_last]
        interval = self._interval(times)
        cell = slot * width + (interval - first).astype(np.intp)

        def add(row: int, cells: Sequence[int] | np.ndarray, weights: Floats | None = None) -> None:
            flat[row] += np.bincount(cells, weights, slots * width)

        usable = events["state"] != BAD
        ends = np.minimum(self._expiry(events), np.where(is_last, end, np.roll(times, -1)))
        begins = np.maximum(times, start)
        early = times - self._start(interval) <= SCAN_SHARE * self._every
        scanned = is_new & follows & early & np.roll(early, 1) & (interval > np.roll(interval, 1))
        # The reading before a scanned one may have been added up already, in an earlier window.
        flat[_INTEGRAL : _HELD_GOOD + 1, cell[scanned]] = 0
        begins[scanned] = self._start(interval[scanned])
        before = np.flatnonzero(scanned) - 1
        ends[before] = np.minimum(ends[before], begins[scanned])

        held = np.flatnonzero(usable & (ends > begins))
        lowest = self._interval(begins[held])
        spans = (self._interval(ends[held] - 1) - lowest).astype(np.intp) + 1
        piece = np.repeat(held, spans)
        own = np.repeat(lowest - (np.cumsum(spans) - spans), spans) + np.arange(len(piece))
        lasting = np.minimum(ends[piece], self._start(own + 1))
        lasting -= np.maximum(begins[piece], self._start(own))
        cells = slot[piece] * width + (own - first).astype(np.intp)
        add(_INTEGRAL, cells, lasting * events["value"][piece])
        add(_HELD, cells, lasting)
        add(_HELD_GOOD, cells, lasting * (events["state"][piece] == GOOD))

        counted = is_new & usable
        add(_FAULTS, cell[is_new & ~usable])
        add(_TOTAL, cell[counted], events["value"][counted])
        add(_DOUBTED, cell[counted & (events["state"] == UNCERTAIN)])
        self._pick(flat, events, cells, piece, cell[counted], np.flatnonzero(counted))
        add(_COUNT, cell[counted])
        return sums

    def _pick(
        self,
        flat: Floats,
        events: Events,
        held_cells: np.ndarray,
        held: np.ndarray,
        read_cells: np.ndarray,
        read: np.ndarray,
    ) -> None:
        """The first or last reading in each interval, or else the one that is held through it."""
        rules = np.array(self._rules)
        for rule, step in (("first", 1), ("last", -1)):
            picks = (rules == rule)[events["slot"]]
            for cells, which, replaces in ((held_cells, held, False), (read_cells, read, step < 0)):
                kept = picks[which] & (replaces | (flat[_COUNT, cells] == 0))
                unique, at = np.unique(cells[kept][::step], return_index=True)
                chosen = events[which[kept][::step][at]]
                flat[_PICK, unique], flat[_PICK_STATE, unique] = chosen["value"], chosen["state"]

    def _samples(self, sums: Floats, first: float) -> Iterator[Record]:
        rules = np.array(self._rules)[:, None]
        summed, mean = rules == "sum", rules == "mean"
        present = sums[_HELD] + sums[_COUNT] > 0
        with np.errstate(invalid="ignore"):
            means = np.where(
                sums[_HELD], sums[_INTEGRAL] / sums[_HELD], sums[_TOTAL] / sums[_COUNT]
            )
        values = np.select([summed, mean], [sums[_TOTAL], means], sums[_PICK])
        thin = 2 * sums[_HELD_GOOD] < np.minimum(self._every, self._holds[:, None])
        states = np.select([summed, mean], [sums[_DOUBTED] > 0, thin], sums[_PICK_STATE]).astype(
            int
        )
        states[(sums[_FAULTS] > 0) & (summed | ~present)] = BAD
        present |= sums[_FAULTS] > 0
        used = np.flatnonzero(present.any(axis=0))
        self._unread += (~present & ~summed)[:, used].sum(axis=1)
        for at in used.tolist():
            slots = np.flatnonzero(present[:, at])
            # Thirteen digits drop the rounding of the sums: the mean of 41.2 and 41.2 is 41.2.
            rounded = (float(f"{value:.13g}") for value in values[slots, at].tolist())
            pairs = zip(rounded, states[slots, at].tolist(), strict=True)
            readings: dict[int, Reading] = dict(zip(slots.tolist(), pairs, strict=True))
            time = as_datetime(float(self._start(first + at)))
            found, uncertain = self._bindings.values(readings)
            yield Record(time.isoformat().replace("+00:00", "Z"), time, found, uncertain, 0)


def _groups(events: Events) -> np.ndarray:
    """For sorted events, a number that those of one slot and time share."""
    new = (np.diff(events["time"], prepend=-np.inf) != 0) | (
        np.diff(events["slot"], prepend=-1) != 0
    )
    return np.asarray(np.cumsum(new) - 1)
