"""Backup and restore: every unit as gzipped JSON lines, which any Redis or Valkey can take back.

The first line names the format and the last marks the end. Each line between holds a piece of
one key, `{"unit", "key", "data"}`, or a file of the archive, `{"unit", "file", "content"}`.
"""

import asyncio
import base64
import gzip
import json
import re
import secrets
import shutil
import zlib
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, ValidationError

from trueheat.model.events import EVENT, Event, Undo
from trueheat.runtime.archive.folder import Folder, Segment
from trueheat.runtime.errors import Conflict, SiteError, StoreUnavailable, UnknownHeat
from trueheat.runtime.site import StoreSettings, UnitName
from trueheat.runtime.store.keys import FORMAT, READABLE, Keys
from trueheat.runtime.store.server.connection import Connection, paired
from trueheat.runtime.store.unit_store import HOLD_SECONDS, UnitStore
from trueheat.runtime.whole_file import whole_file

# How each lasting key is read and written. `data` is the writing command's arguments.
WRITERS = {
    "meta": "HSET",
    "seen": "HSET",
    "newest": "HSET",
    "state": "HSET",
    "counters": "HSET",
    "plants": "HSET",
    "requests": "HSET",
    "undos": "HSET",
    "operating": "HSET",
    "segments": "RPUSH",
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
-- A full Redis lets a script go on that began with a deletion.
redis.call('DEL', KEYS[#KEYS])
redis.call('SET', KEYS[#KEYS], 1, 'EX', ARGV[#ARGV])
local found = {}
for index = 1, #KEYS - 1 do
    local key, writer, data = KEYS[index], ARGV[index], {}
    if writer == 'HSET' then data = redis.call('HGETALL', key)
    elseif writer == 'SADD' then data = redis.call('SMEMBERS', key)
    elseif writer == 'RPUSH' then data = redis.call('LRANGE', key, 0, -1)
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

# KEYS are the real ones, meta first, then the staged ones in the same order. Last comes the
# worker's lease, without which it must load the unit anew.
INSTALL = """
local count = (#KEYS - 1) / 2
if redis.call('EXISTS', KEYS[count + 1]) == 0 then return 1 end
if (redis.call('HGET', KEYS[1], 'head') or '0') ~= ARGV[1] then return 0 end
for index = 1, count do
    redis.call('DEL', KEYS[index])
    if redis.call('PERSIST', KEYS[count + index]) == 1 then
        redis.call('RENAME', KEYS[count + index], KEYS[index])
    end
end
redis.call('DEL', KEYS[#KEYS])
redis.call('HSET', KEYS[1], 'restored', ARGV[2], 'folders', ARGV[3])
return 1
"""


class _Piece(BaseModel):
    unit: UnitName
    key: Literal[tuple(WRITERS)]  # type: ignore[valid-type]
    data: list[list[str]]


class _File(BaseModel):
    unit: UnitName
    file: Annotated[str, Field(pattern=r"^(events|checkpoints)/[0-9a-f-]+\.(parquet|json\.gz)$")]
    content: str


async def stored_units(connection: Connection) -> list[str]:
    """The units that have taken at least one event."""
    names = []
    for key in await connection.scan(Keys("*").meta):
        if int(await connection.call("HGET", key, "head") or 0):
            names.append(re.split("[{}]", key)[1])
    return sorted(names)


async def write_backup(
    connection: Connection, path: Path, settings: StoreSettings
) -> dict[str, int]:
    """Save every unit, each as of one moment, while the service runs. Returns their positions."""
    heads: dict[str, int] = {}
    with whole_file(path) as file, gzip.GzipFile("", "wb", 6, file) as packed:
        packed.write(_line(HEADER))
        for unit in await stored_units(connection):
            async for piece in _pieces(UnitStore(connection, unit, settings), heads):
                await asyncio.to_thread(packed.write, _line(piece.model_dump()))
        if not heads:
            raise SiteError("the store holds no events, so there is nothing to back up")
        packed.write(_line(FOOTER))
    return heads


async def _pieces(store: UnitStore, heads: dict[str, int]) -> AsyncIterator[_Piece | _File]:
    connection, unit, keys = store.connection, store.unit, store.keys
    names = [keys.prefix + key for key in WRITERS]
    reply = await connection.script(
        SNAPSHOT, [*names, keys.reading], [*WRITERS.values(), HOLD_SECONDS]
    )
    snapshot = dict(zip(WRITERS, reply, strict=True))
    meta = paired(snapshot["meta"])
    if meta["format"] not in READABLE:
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
    folder = (await store.history.listing()).folder
    for segment in map(Segment.model_validate_json, snapshot["segments"]):
        for name in segment.files:
            content = await asyncio.to_thread(folder.locate(name).read_bytes)
            yield _File(unit=unit, file=name, content=base64.b64encode(content).decode())


async def restore_backup(connection: Connection, path: Path, settings: StoreSettings) -> list[str]:
    """Load a backup into a store in which its units have no events. Returns their names.

    A unit that Redis has lost may have had some since, which are sent again behind the backup's.
    The whole file is read into keys and folders of its own first, so a damaged one changes nothing.
    """
    token, stores = secrets.token_hex(4), dict[str, UnitStore]()
    counters: dict[str, dict[str, str]] = {}

    def staged(store: UnitStore) -> list[str]:
        return [f"{store.keys.prefix}restoring:{token}:{key}" for key in WRITERS]

    def staging(store: UnitStore) -> Folder:
        return Folder(store.history.folder.path / f".restoring-{token}")

    try:
        for piece in _read(path):
            if (store := stores.get(piece.unit)) is None:
                store = stores[piece.unit] = UnitStore(connection, piece.unit, settings)
                await _events_since_loss(store)
            if isinstance(piece, _File):
                staging(store).write(piece.file, base64.b64decode(piece.content))
                continue
            if piece.key == "counters":
                counters.setdefault(piece.unit, {}).update(paired(piece.data[0]))
            arguments = [WRITERS[piece.key], json.dumps(piece.data), str(STAGING_SECONDS)]
            await connection.script(STAGE, [staged(store)[[*WRITERS].index(piece.key)]], arguments)
        for unit, store in stores.items():
            head, since = await _events_since_loss(store)
            _move_files(staging(store).path, store.history.folder.path)
            keys = [store.keys.prefix + key for key in WRITERS] + staged(store)
            keys.append(store.keys.lease("worker"))
            noted = json.dumps(counters.get(unit, {})), store.history.folder.searched()
            if not await connection.script(INSTALL, keys, [head, *noted]):
                raise SiteError(f"unit {unit} took an event just now; restore again")
            for event in since:
                with suppress(Conflict, UnknownHeat):
                    await store.submit_all([event], unadvised=True)
    finally:
        for store in stores.values():
            shutil.rmtree(staging(store).path, ignore_errors=True)
            with suppress(StoreUnavailable):
                await connection.call("DEL", *staged(store))
    return list(stores)


async def _events_since_loss(store: UnitStore) -> tuple[int, list[Event]]:
    """The unit's head, and its events. Only one that is marked as lost may have any."""
    head, position = await store.head(), await store.position()
    if head and not (await store.status()).lost:
        raise SiteError(f"unit {store.unit} already has events here; restore into an empty store")
    texts = [it.event async for records in store.history.between(1, position) for it in records]
    waiting = await store.connection.between(store.keys.log, position + 1, head, max(head, 1))
    events = map(EVENT.validate_json, texts + [fields["event"] for _, fields in waiting])
    return head, [event for event in events if not isinstance(event, Undo)]


def _move_files(source: Path, target: Path) -> None:
    for path in source.glob("*/*"):
        (target / path.parent.name).mkdir(exist_ok=True)
        path.replace(target / path.parent.name / path.name)


def _read(path: Path) -> Iterator[_Piece | _File]:
    with gzip.open(path, "rb") as packed:
        try:
            lines = map(json.loads, iter(lambda: packed.readline(MAX_LINE_BYTES), b""))
            header = next(lines, None)
            if header not in [HEADER | {"format": int(it)} for it in READABLE]:
                later = isinstance(header, dict) and header.get("trueheat") == "backup"
                cause = "needs a later trueheat" if later else "is not a trueheat backup"
                raise SiteError(f"{path} {cause}")
            for line in lines:
                # Reading past the last line is what makes gzip compare its checksum.
                if line == FOOTER and next(lines, None) is None:
                    return
                yield (
                    _File if isinstance(line, dict) and "file" in line else _Piece
                ).model_validate(line)
        except gzip.BadGzipFile:
            raise SiteError(f"{path} is damaged, or is not a trueheat backup") from None
        except (EOFError, zlib.error, json.JSONDecodeError, UnicodeError, ValidationError):
            pass
    raise SiteError(f"{path} is damaged or cut short; nothing was restored")


def _line(record: dict[str, Any]) -> bytes:
    return json.dumps(record).encode() + b"\n"
