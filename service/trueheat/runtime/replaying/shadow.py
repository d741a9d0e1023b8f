"""A shadow unit gets a copy of another's log, event for event and at the same positions."""

import asyncio
import json
import logging

from trueheat.runtime.archive.record import Record
from trueheat.runtime.errors import ArchiveError, SiteError
from trueheat.runtime.store.keys import FORMAT
from trueheat.runtime.store.unit_store import UnitStore

log = logging.getLogger(__name__)

BATCH = 100
PAUSE_SECONDS, REST_SECONDS = 0.2, 30.0

COPY = """
local meta, log, seen = unpack(KEYS)
local format, head, records = ARGV[1], ARGV[2], cjson.decode(ARGV[3])
if (redis.call('HGET', meta, 'head') or '0') ~= head then return end
-- A log of format 1 may have lost its beginning.
if head == '0' then redis.call('HSET', meta, 'position', records[1].at - 1) end
for _, it in ipairs(records) do
    redis.call('XADD', log, it.at .. '-0', 'key', it.key, 'digest', it.digest,
        'received', it.received, 'event', it.event, 'model', it.model, 'mirrored', 1)
    redis.call('HSET', seen, it.key, it.digest .. ' ' .. it.at)
    redis.call('HSET', meta, 'format', format, 'head', it.at)
end
"""


async def mirror(leader: UnitStore, shadow: UnitStore) -> None:
    """For ever, from the leader's first event on, and never far ahead of the shadow's worker."""
    while True:
        try:
            await _follow(leader, shadow)
        except (ArchiveError, SiteError) as error:
            log.error("cannot follow", extra={"unit": shadow.unit, "reason": str(error)})
            await asyncio.sleep(REST_SECONDS)


async def _follow(leader: UnitStore, shadow: UnitStore) -> None:
    head = await shadow.head()
    await _until_processed(shadow, head)
    own, led = [[it.digest for it in await s.history.at([head])] for s in (shadow, leader)]
    if own != led:
        raise SiteError(
            f"its events are not those of {leader.unit}; give the shadow a new name to start afresh"
        )
    copied: set[str] = set()
    while True:
        if not await leader.connection.read(leader.keys.answers, after=head, count=1):
            return
        async for records in leader.history.between(head + 1, await leader.position()):
            for version in {_version(it) for it in records} - copied:
                if stored := await leader.plants.get(version):
                    await shadow.plants.add(stored)
                copied.add(version)
            for start in range(0, len(records), BATCH):
                await _until_processed(shadow, head - BATCH)
                await _copy(shadow, head, batch := records[start : start + BATCH])
                head = batch[-1].position


async def _until_processed(shadow: UnitStore, position: int) -> None:
    while await shadow.position() < position:
        await asyncio.sleep(PAUSE_SECONDS)


def _version(record: Record) -> str:
    return record.sent_under or record.plant or ""


async def _copy(shadow: UnitStore, head: int, records: list[Record]) -> None:
    entries = [
        {
            "at": str(it.position),
            "key": f"{it.kind}:{it.id}",
            "digest": it.digest,
            "received": f"{it.received.timestamp():.6f}",
            "event": it.event,
            "model": _version(it),
        }
        for it in records
    ]
    keys = [shadow.keys.meta, shadow.keys.log, shadow.keys.seen]
    await shadow.connection.script(COPY, keys, [FORMAT, head, json.dumps(entries)])
