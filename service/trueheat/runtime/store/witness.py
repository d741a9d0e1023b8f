"""Notices that Redis has come back empty: a file on disk recalls that it once had the unit."""

import logging
from contextlib import suppress
from datetime import UTC, datetime

from trueheat.runtime.store.unit_store import UnitStore

log = logging.getLogger(__name__)

FILE = "redis-address"

MARK = """
if (redis.call('HGET', KEYS[1], 'position') or '0') ~= '0' then return 0 end
return redis.call('HSETNX', KEYS[1], 'lost', ARGV[1])
"""


def _recalls(store: UnitStore) -> bool:
    with suppress(OSError, UnicodeError):
        return (store.history.folder.path / FILE).read_text("utf-8") == store.connection.address
    return False


async def notice_loss(store: UnitStore) -> None:
    """Mark the unit if this Redis has had events of it, and has none now."""
    if not _recalls(store):
        return
    reason = (
        f"Redis was found empty at {datetime.now(UTC):%Y-%m-%d %H:%M} UTC, and what the unit had "
        "learnt is lost; restore a backup, or accept that with trueheat undo --accept-loss"
    )
    if await store.connection.script(MARK, [store.keys.meta], [reason]):
        log.error("Redis has lost the unit", extra={"unit": store.unit, "reason": reason})


async def bear_witness(store: UnitStore) -> None:
    """Once the unit has an event. This also shows early whether the archive can be written."""
    folder = store.history.folder
    try:
        if not _recalls(store):
            folder.write(FILE, store.connection.address.encode())
            await store.connection.call("HDEL", store.keys.meta, "archive_problem")
    except OSError as error:
        problem = f"cannot write to {folder.path}: {error.strerror}"
        log.error("history stays in Redis", extra={"unit": store.unit, "reason": problem})
        await store.note("archive_problem", problem)
