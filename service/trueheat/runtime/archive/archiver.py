"""Moves a unit's processed events to disk, and only then lets Redis drop them.

A file is synced before Redis lists it, and Redis trims only what it lists. So a crash at any
moment leaves at worst a file that is not listed, which is set aside.
"""

import asyncio
import logging
from collections import deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from trueheat.runtime.archive.encoder_process import EncoderProcess
from trueheat.runtime.archive.folder import EVENTS, Checkpoint, Segment, id_order
from trueheat.runtime.archive.history import RUN_EVENTS, Listing
from trueheat.runtime.archive.record import Record
from trueheat.runtime.errors import StoreUnavailable, Superseded
from trueheat.runtime.store.retention import trim
from trueheat.runtime.store.unit_store import UnitStore

log = logging.getLogger(__name__)

MOST_SEGMENT_BYTES = 16_000_000
RETRY_SECONDS = 5.0
# Shares of Redis's memory limit: at the first it keeps only what is not archived yet.
STRAINED, FULL = 0.8, 0.97
FEW_EVENTS = 50

# All units share one encoder. They wait for it here, and so leave the loop's own threads free.
_ENCODER, _WRITER = EncoderProcess(), ThreadPoolExecutor(1, "archive")

LIST = """
local lease, meta, segments, log = unpack(KEYS)
local token, after, last, digest, size, segment, folders = unpack(ARGV)
redis.call('HDEL', meta, 'archive_problem')
if redis.call('GET', lease) ~= token then return 'the lease has passed on' end
local entry = redis.call('XRANGE', log, last, last)[1]
if (redis.call('HGET', meta, 'archived') or '0') ~= after or not entry or entry[2][4] ~= digest
    or tonumber(redis.call('HGET', meta, 'position') or 0) < tonumber(last) then
    return 'the log has changed'
end
local unarchived = math.max(0, (redis.call('HGET', meta, 'unarchived') or 0) - size)
redis.call('RPUSH', segments, segment)
redis.call('HSET', meta, 'archived', last, 'unarchived', unarchived, 'folders', folders)
return false
"""


class Archiver:
    """For one tenure of a worker, which offers it each state that it has committed."""

    def __init__(self, store: UnitStore, token: str, archived: int, unarchived_bytes: int) -> None:
        self._store, self._token = store, token
        self._offered, self._bytes = archived, unarchived_bytes
        self._due: deque[tuple[Checkpoint, bool]] = deque()
        self._wake = asyncio.Event()
        self._most_events = max(1, min(RUN_EVENTS, store.settings.keep_events // 2))
        self._most_bytes = min(MOST_SEGMENT_BYTES, store.settings.keep_megabytes * 250_000)
        self._relieved = False

    def offer(self, state: Checkpoint, added_bytes: int = 0, *, landmark: bool = False) -> None:
        """A `landmark` is a state that a replay must be able to start from."""
        self._bytes += added_bytes
        events, strain = state.position - self._offered, self._store.connection.strain
        due = events >= self._most_events or self._bytes >= self._most_bytes
        due |= strain > FULL or (strain > STRAINED and (events >= FEW_EVENTS or not self._relieved))
        self._relieved = strain > STRAINED and self._relieved
        if (landmark and events) or (due and not self._due):
            self._due.append((state, landmark))
            self._offered, self._bytes, self._relieved = state.position, 0, strain > STRAINED
            self._wake.set()

    async def run(self) -> None:
        store, told = self._store, None
        while await self._wake.wait():
            try:
                await self._archive(*self._due[0])
                await trim(store, everything=store.connection.strain > STRAINED)
            except (StoreUnavailable, Superseded):
                raise
            except Exception as error:
                problem = f"cannot write to {store.history.folder.path}: {_cause(error)}"
                if problem != told:
                    context = {"unit": store.unit, "reason": problem}
                    unusual = not isinstance(error, OSError)
                    log.error("history stays in Redis", extra=context, exc_info=unusual)
                    await store.note("archive_problem", told := problem)
                await asyncio.sleep(RETRY_SECONDS)
            else:
                self._due.popleft()
                told = None
                if not self._due:
                    self._wake.clear()

    async def _archive(self, state: Checkpoint, landmark: bool) -> None:
        history = self._store.history
        while True:
            listing = await history.listing()
            first = listing.segments[-1].last + 1 if listing.segments else listing.first
            if first > state.position:
                return
            records, size = list[Record](), 0
            # The leeway keeps the end of a batch from making a file of its own.
            while len(records) < 1.5 * self._most_events and size < 1.5 * self._most_bytes:
                at = first + len(records)
                if not (wanted := range(at, min(at + FEW_EVENTS, state.position + 1))):
                    break
                page = await history.in_redis(at, state.position).records(wanted)
                records, size = records + page, size + sum(it.size for it in page)
            saved = next((it.last for it in reversed(listing.segments) if it.checkpoint), 0)
            worthwhile = landmark or state.position - saved >= self._most_events
            ending = state if worthwhile and records[-1].position == state.position else None
            segment = await asyncio.wrap_future(
                _WRITER.submit(self._write, listing, records, ending)
            )
            await self._list(listing, segment, records[-1].digest)

    def _write(
        self, listing: Listing, records: Sequence[Record], state: Checkpoint | None
    ) -> Segment:
        folder, first, last = self._store.history.folder, records[0].position, records[-1].position
        folder.tidy({name for segment in listing.segments for name in segment.files})
        named = [it.id for it in records if it.kind in ("heat", "amendment", "charge")] or [""]
        content = _ENCODER.encode(records)
        return Segment(
            first=first,
            last=last,
            times=(min(it.time for it in records), max(it.time for it in records)),
            ids=(min(named, key=id_order), max(named, key=id_order)),
            heats=sum(it.kind == "heat" for it in records),
            size=sum(it.size for it in records),
            file=folder.add(EVENTS, f"{first:012}-{last:012}", ".parquet", content),
            checkpoint=folder.add_checkpoint(state) if state else None,
        )

    async def _list(self, listing: Listing, segment: Segment, digest: str) -> None:
        store, after = self._store, listing.segments[-1].last if listing.segments else 0
        keys = [store.keys.lease("worker"), store.keys.meta, store.keys.segments, store.keys.log]
        arguments = self._token, after, segment.last, digest, segment.size
        if refusal := await store.connection.script(
            LIST, keys, [*arguments, segment.model_dump_json(), listing.folder.searched()]
        ):
            raise Superseded(refusal)


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
