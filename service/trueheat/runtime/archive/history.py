"""A unit's whole log with its answers, by position, time or id, across the archive and Redis."""

import json
from bisect import bisect_left
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import TypeVar

from trueheat.runtime.archive.folder import Folder, Segment, id_order
from trueheat.runtime.archive.record import Heading, Record
from trueheat.runtime.archive.runs import FileRun, RedisRun, Run
from trueheat.runtime.errors import ArchiveError, Trimmed
from trueheat.runtime.store.keys import Keys
from trueheat.runtime.store.server.connection import Connection

T = TypeVar("T")
RUN_EVENTS = 1000
# No plant file lets an amendment reach further back, in heats.
AMENDMENT_REACH = 5000

# The list only grows, so a reader that knows its beginning gets only the rest.
LISTING = """
local meta, segments, log = unpack(KEYS)
local known = tonumber(ARGV[1])
if known > 0 and redis.call('LINDEX', segments, known - 1) ~= ARGV[2] then known = 0 end
local oldest = known == 0 and redis.call('XRANGE', log, '-', '+', 'COUNT', 1)[1]
return {known, redis.call('LRANGE', segments, known, -1), oldest and oldest[1] or '1-0',
    redis.call('HMGET', meta, 'position', 'trimmed', 'forgotten', 'folders')}
"""


@dataclass(frozen=True)
class Listing:
    """Where the log stands at one moment. Up to `trimmed` it is only on disk.

    Redis has `forgotten` the ids up to that position.
    """

    folder: Folder
    segments: Sequence[Segment]
    runs: Sequence[Run]
    position: int
    trimmed: int
    forgotten: int

    @property
    def first(self) -> int:
        """Above 1 only where format 1 has dropped events."""
        return self.runs[0].first if self.runs else 1

    def by_run(self, positions: Collection[int]) -> Iterator[tuple[Run, list[int]]]:
        def place(position: int) -> int:
            return bisect_left(self.runs, position, key=lambda run: run.last)

        return ((self.runs[i], list(own)) for i, own in groupby(sorted(positions), place))

    async def records(self, positions: Collection[int]) -> list[Record]:
        return [it for run, own in self.by_run(positions) for it in await run.records(own)]


@dataclass
class Revisions:
    """By a heat's position: those of its amendments, and whether a later heat took its id."""

    amendments: dict[int, list[int]] = field(default_factory=dict)
    reused: set[int] = field(default_factory=set)


class History:
    def __init__(self, connection: Connection, keys: Keys, folder: Path) -> None:
        self._connection, self._keys, self.folder = connection, keys, Folder(folder)
        self._known: tuple[list[Segment], str] = [], ""

    async def listing(self) -> Listing:
        keys, (known, last) = self._keys, self._known
        kept, added, oldest, meta = await self._connection.script(
            LISTING, [keys.meta, keys.segments, keys.log], [len(known), last]
        )
        segments = known[:kept] + [Segment.model_validate_json(text) for text in added]
        self._known = segments, added[-1] if added else last
        position, trimmed, forgotten = (int(it or 0) for it in meta[:3])
        folder = Folder(self.folder.path, map(Path, json.loads(meta[3] or "[]")))
        start = segments[-1].last + 1 if segments else int(oldest.partition("-")[0])
        runs: list[Run] = [self._run_of(folder, it, trimmed) for it in segments]
        runs += [
            self.in_redis(first, min(first + RUN_EVENTS - 1, position))
            for first in range(start, position + 1, RUN_EVENTS)
        ]
        return Listing(folder, segments, runs, position, trimmed, forgotten)

    def in_redis(self, first: int, last: int) -> RedisRun:
        return RedisRun(self._connection, self._keys, first, last)

    def _run_of(self, folder: Folder, segment: Segment, trimmed: int) -> Run:
        try:
            if segment.first > trimmed:
                folder.locate(segment.file)
        except ArchiveError:
            return self.in_redis(segment.first, segment.last)
        return FileRun(folder, segment)

    async def unreadable(self) -> str | None:
        """Why this process cannot find the archive's newest file, if it cannot."""
        listing = await self.listing()
        try:
            for segment in listing.segments[-1:]:
                listing.folder.locate(segment.file)
        except ArchiveError as error:
            return str(error)
        return None

    async def reading(self, read: Callable[[Listing], Awaitable[T]]) -> T:
        """Reads again if events have left Redis for the archive meanwhile."""
        for _ in range(3):
            with suppress(Trimmed):
                return await read(await self.listing())
        raise Trimmed

    async def at(self, positions: Collection[int]) -> list[Record]:
        """Those of these events that are processed and stored, in order, as first answered."""

        async def read(listing: Listing) -> list[Record]:
            held = {at for at in positions if listing.first <= at <= listing.position}
            newer = sorted(at for at in held if at > listing.trimmed)
            older = await listing.records(held.difference(newer))
            return older + await self.in_redis(0, 0).records(newer)

        return await self.reading(read)

    async def between(self, first: int, last: int) -> AsyncIterator[list[Record]]:
        """Every processed event from one position to another, a run at a time."""

        async def read(listing: Listing) -> list[Record]:
            for run in (run for run in listing.runs if run.last >= first):
                return await run.records(range(max(first, run.first), min(last, run.last) + 1))
            return []

        while first <= last and (records := await self.reading(read)):
            yield records
            first = records[-1].position + 1

    async def find(self, kind: str, id: str) -> int | None:
        """The position of the last such event, which may still wait for the worker."""
        if seen := await self._connection.call("HGET", self._keys.seen, f"{kind}:{id}"):
            return int(seen.split()[1])
        # A heat whose number was used anew is called ID~POSITION.
        name, tilde, number = id.rpartition("~")
        retired = int(number) if tilde and number.isascii() and number.isdigit() else None

        async def read(listing: Listing) -> int | None:
            for run in reversed([run for run in listing.runs if run.first <= listing.forgotten]):
                if run.may_hold(id, id) or (retired and run.first <= retired <= run.last):
                    for it in reversed(await run.headings()):
                        if it.kind == kind and (
                            it.id == id or (it.id, it.position) == (name, retired)
                        ):
                            return it.position
            return None

        return await self.reading(read)

    async def page(
        self,
        *,
        kinds: Collection[str] = ("heat",),
        start: datetime | None = None,
        end: datetime | None = None,
        cursor: int | None = None,
        limit: int = 100,
        newest: bool = False,
        most_bytes: float = float("inf"),
        renaming: bool = False,
    ) -> tuple[list[Record], int | None]:
        """Events past the position `cursor`, and the next cursor if there may be more.

        A heat has its result as last amended. With `renaming`, a heat whose id a later one has
        taken is called ID~POSITION.
        """

        def beyond(position: int) -> bool:
            return cursor is None or (position < cursor if newest else position > cursor)

        async def read(listing: Listing) -> tuple[list[Record], int | None]:
            found, size = list[Record](), 0
            for run in reversed(listing.runs) if newest else listing.runs:
                if not (beyond(run.first) or beyond(run.last)) or not run.may_span(start, end):
                    continue
                chosen = [it for it in await within(run, kinds, start, end) if beyond(it.position)]
                room = limit - len(found)
                chosen = chosen[-room:] if newest else chosen[:room]
                records = await _as_amended(listing, chosen, renaming)
                for record in reversed(records) if newest else records:
                    found.append(record)
                    size += record.size
                    if len(found) == limit or size > most_bytes:
                        return found, record.position
            return found, None

        return await self.reading(read)


async def within(
    run: Run, kinds: Collection[str], start: datetime | None, end: datetime | None
) -> list[Heading]:
    return [
        it
        for it in await run.headings()
        if it.kind in kinds and (start is None or it.time >= start)
        if end is None or it.time < end
    ]


async def revisions(listing: Listing, chosen: Sequence[Heading], *, to_the_end: bool) -> Revisions:
    """Of the heats among these, which lie in one run."""
    found, heats = Revisions(), {it.position: it.id for it in chosen if it.kind == "heat"}
    if not heats:
        return found
    ids, latest, passed, first = set(heats.values()), dict[str, int](), 0, min(heats)
    lowest, highest = min(ids, key=id_order), max(ids, key=id_order)
    for run in (run for run in listing.runs if run.last >= first):
        for it in await run.headings() if run.may_hold(lowest, highest) else ():
            if it.id not in ids:
                continue
            if it.kind == "heat":
                if it.id in latest:
                    found.reused.add(latest.pop(it.id))
                if it.position in heats:
                    latest[it.id] = it.position
            elif it.kind == "amendment" and not it.refused and it.id in latest:
                found.amendments.setdefault(latest[it.id], []).append(it.position)
        passed += run.heats * (run.first > first)
        if not latest or (passed > AMENDMENT_REACH and not to_the_end):
            break
    return found


async def _as_amended(listing: Listing, chosen: Sequence[Heading], renaming: bool) -> list[Record]:
    revised = await revisions(listing, chosen, to_the_end=renaming)
    wanted = {it.position for it in chosen}.union(*revised.amendments.values())
    stored, records = {it.position: it for it in await listing.records(wanted)}, []
    for record in (stored[it.position] for it in chosen):
        if later := [stored[at] for at in revised.amendments.get(record.position, ())]:
            events = tuple(it.event for it in later)
            record = replace(record, outcome=later[-1].outcome, amendments=events)
        if renaming and record.position in revised.reused:
            record = replace(record, id=f"{record.id}~{record.position}")
        records.append(record)
    return records
