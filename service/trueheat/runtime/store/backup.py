"""Backup and restore: every unit as gzipped JSON lines, which any Redis or Valkey can take back.

The first line names the format and the last marks the end. Each line between holds a piece of
one key: `{"unit", "key", "data"}`.
"""

import asyncio
import gzip
import json
import re
import secrets
import zlib
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from trueheat.runtime.errors import SiteError, StoreUnavailable
from trueheat.runtime.site import UnitName
from trueheat.runtime.store.connection import Connection, paired
from trueheat.runtime.store.keys import FORMAT, Keys
from trueheat.runtime.store.unit_store import HOLD_SECONDS
from trueheat.runtime.whole_file import whole_file

# How each lasting key is read and written. `data` is the writing command's arguments.
WRITERS = {
    "meta": "HSET",
    "seen": "HSET",
    "newest": "HSET",
    "state": "HSET",
    "counters": "HSET",
    "heats": "ZADD",
    "judged": "SADD",
    "advice": "SET",
    "parameters": "SET",
    "log": "XADD",
    "answers": "XADD",
    "history": "XADD",
    "writes": "XADD",
}
HEADER = {"trueheat": "backup", "format": FORMAT}
FOOTER = {"end": True}
PIECE = 200
MAX_LINE_BYTES = 1 << 28
STAGING_SECONDS = 86_400

# The small keys are read in one step. The streams only grow at their ends, so they can be paged
# afterwards up to the positions read here, as long as retention is held off.
SNAPSHOT = """
redis.call('SET', KEYS[#KEYS], 1, 'EX', ARGV[#ARGV])
local found = {}
for index = 1, #KEYS - 1 do
    local key, writer, data = KEYS[index], ARGV[index], {}
    if writer == 'HSET' then data = redis.call('HGETALL', key)
    elseif writer == 'SADD' then data = redis.call('SMEMBERS', key)
    elseif writer == 'SET' then data = {redis.call('GET', key) or nil}
    elseif writer == 'ZADD' then
        data = redis.call('ZRANGE', key, 0, -1, 'WITHSCORES')
        for at = 1, #data, 2 do data[at], data[at + 1] = data[at + 1], data[at] end
    end
    found[index] = data
end
return found
"""

PAGE = "return redis.call('XRANGE', KEYS[1], ARGV[1], ARGV[2], 'COUNT', ARGV[3])"

STAGE = """
for _, arguments in ipairs(cjson.decode(ARGV[2])) do
    redis.call(ARGV[1], KEYS[1], unpack(arguments))
end
redis.call('EXPIRE', KEYS[1], ARGV[3])
"""

# KEYS are the real ones, meta first, then the staged ones in the same order.
INSTALL = """
local count = #KEYS / 2
if redis.call('EXISTS', KEYS[count + 1]) == 0 then return 1 end
if (redis.call('HGET', KEYS[1], 'head') or '0') ~= '0' then return 0 end
for index = 1, count do
    redis.call('DEL', KEYS[index])
    if redis.call('PERSIST', KEYS[count + index]) == 1 then
        redis.call('RENAME', KEYS[count + index], KEYS[index])
    end
end
return 1
"""


class _Piece(BaseModel):
    unit: UnitName
    key: Literal[tuple(WRITERS)]  # type: ignore[valid-type]
    data: list[list[str]]


async def stored_units(connection: Connection) -> list[str]:
    """The units that have taken at least one event."""
    names = []
    for key in await connection.scan(Keys("*").meta):
        if int(await connection.call("HGET", key, "head") or 0):
            names.append(re.split("[{}]", key)[1])
    return sorted(names)


async def write_backup(connection: Connection, path: Path) -> dict[str, int]:
    """Save every unit, each as of one moment, while the service runs. Returns their positions."""
    heads: dict[str, int] = {}
    with whole_file(path) as file, gzip.GzipFile("", "wb", 6, file) as packed:
        packed.write(_line(HEADER))
        for unit in await stored_units(connection):
            async for piece in _pieces(connection, unit, heads):
                await asyncio.to_thread(packed.write, _line(piece.model_dump()))
        if not heads:
            raise SiteError("the store holds no events, so there is nothing to back up")
        packed.write(_line(FOOTER))
    return heads


async def _pieces(
    connection: Connection, unit: str, heads: dict[str, int]
) -> AsyncIterator[_Piece]:
    keys = Keys(unit)
    names = [keys.prefix + key for key in WRITERS]
    reply = await connection.script(
        SNAPSHOT, [*names, keys.reading], [*WRITERS.values(), HOLD_SECONDS]
    )
    snapshot = dict(zip(WRITERS, reply, strict=True))
    meta = paired(snapshot["meta"])
    if meta["format"] != str(FORMAT):
        raise SiteError(f"unit {unit} is in format {meta['format']}; use the version that wrote it")
    heads[unit] = int(meta["head"])
    for key, data in snapshot.items():
        for start in range(0, len(data), 2 * PIECE):
            yield _Piece(unit=unit, key=key, data=[data[start : start + 2 * PIECE]])
    position = meta.get("position", "0")
    ends = {"log": meta["head"], "answers": position, "history": position, "writes": "+"}
    for key, end in ends.items():
        after = "-"
        while page := await connection.script(PAGE, [keys.prefix + key], [after, end, PIECE]):
            if not await connection.call("EXPIRE", keys.reading, HOLD_SECONDS):
                raise SiteError("the backup stalled for so long that retention went on; run again")
            yield _Piece(unit=unit, key=key, data=[[at, *fields] for at, fields in page])
            after = f"({page[-1][0]}"


async def restore_backup(connection: Connection, path: Path) -> list[str]:
    """Load a backup into a store in which its units have no events. Returns their names.

    The whole file is read into keys of its own first, so a damaged one changes nothing.
    """
    taken = set(await stored_units(connection))
    staging = f"restoring:{secrets.token_hex(4)}:"
    staged: dict[str, list[str]] = {}
    try:
        for piece in _read(path):
            if piece.unit in taken:
                raise _not_empty(piece.unit)
            prefix = Keys(piece.unit).prefix + staging
            staged[piece.unit] = [prefix + key for key in WRITERS]
            arguments = [WRITERS[piece.key], json.dumps(piece.data), str(STAGING_SECONDS)]
            await connection.script(STAGE, [prefix + piece.key], arguments)
        for unit, names in staged.items():
            real = [Keys(unit).prefix + key for key in WRITERS]
            if not await connection.script(INSTALL, [*real, *names], []):
                raise _not_empty(unit)
    finally:
        with suppress(StoreUnavailable):
            for names in staged.values():
                await connection.call("DEL", *names)
    return list(staged)


def _read(path: Path) -> Iterator[_Piece]:
    with gzip.open(path, "rb") as packed:
        try:
            lines = map(json.loads, iter(lambda: packed.readline(MAX_LINE_BYTES), b""))
            header = next(lines, None)
            if header != HEADER:
                later = isinstance(header, dict) and header.get("trueheat") == "backup"
                cause = "needs a later trueheat" if later else "is not a trueheat backup"
                raise SiteError(f"{path} {cause}")
            for line in lines:
                # Reading past the last line is what makes gzip compare its checksum.
                if line == FOOTER and next(lines, None) is None:
                    return
                yield _Piece.model_validate(line)
        except gzip.BadGzipFile:
            raise SiteError(f"{path} is damaged, or is not a trueheat backup") from None
        except (EOFError, zlib.error, json.JSONDecodeError, UnicodeError, ValidationError):
            pass
    raise SiteError(f"{path} is damaged or cut short; nothing was restored")


def _not_empty(unit: str) -> SiteError:
    return SiteError(f"unit {unit} already has events here; restore into an empty store")


def _line(record: dict[str, Any]) -> bytes:
    return json.dumps(record).encode() + b"\n"
