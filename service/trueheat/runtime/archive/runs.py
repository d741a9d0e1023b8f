"""A run of a unit's log, which reads alike from Redis and from a file."""

import asyncio
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic_core import from_json

from trueheat.model.compiled import Array
from trueheat.runtime.archive.folder import Folder, Segment, damaged, id_order
from trueheat.runtime.archive.record import Heading, Record, from_streams
from trueheat.runtime.errors import Trimmed
from trueheat.runtime.store.keys import Keys
from trueheat.runtime.store.server.connection import Connection, paired

T = TypeVar("T")
PAGE = 50

AT = """
local found = {}
for _, at in ipairs(ARGV) do
    for _, stream in ipairs(KEYS) do
        local entry = redis.call('XRANGE', stream, at, at)[1]
        table.insert(found, entry and entry[2] or {})
    end
end
return found
"""


class RedisRun:
    """Raises `Trimmed` for what has left Redis since the run was listed."""

    heats = 0

    def __init__(self, connection: Connection, keys: Keys, first: int, last: int) -> None:
        self.first, self.last = first, last
        self._connection, self._keys = connection, keys
        self._headings: list[Heading] | None = None

    def may_span(self, start: datetime | None, end: datetime | None) -> bool:
        return True

    def may_hold(self, lowest: str, highest: str) -> bool:
        return True

    async def headings(self) -> list[Heading]:
        if self._headings is None:
            found: list[Heading] = []
            while (at := self.first + len(found)) <= self.last:
                page = await self._connection.between(self._keys.log, at, self.last, 4 * PAGE)
                if not page or page[0][0] != at:
                    raise Trimmed
                found += [from_streams(*entry).heading() for entry in page]
            amendments = [it.position for it in found if it.kind == "amendment"]
            for record in await self.records(amendments):
                found[record.position - self.first] = record.heading()
            self._headings = found
        return self._headings

    async def records(self, positions: Sequence[int]) -> list[Record]:
        keys, records = [self._keys.log, self._keys.answers, self._keys.history], []
        for start in range(0, len(positions), PAGE):
            page = positions[start : start + PAGE]
            found = iter(map(paired, await self._connection.script(AT, keys, page)))
            for at, logged, answer, learnt in zip(page, found, found, found, strict=True):
                if not answer or not logged:
                    raise Trimmed
                records.append(from_streams(at, logged, answer, learnt.get("json")))
        return records

    async def numbers(self, positions: Sequence[int], columns: Sequence[str]) -> Array:
        rows = []
        for start in range(0, len(positions), PAGE):
            for record in await self.records(positions[start : start + PAGE]):
                tree = from_json(record.outcome or "{}")
                rows.append([_number(tree, path) for path in columns])
        return np.array(rows, float).reshape(len(positions), len(columns))


def _number(tree: Any, path: str) -> float:
    """A key may hold dots itself, so each split of the path is tried."""
    if not isinstance(tree, dict):
        return np.nan
    if type(leaf := tree.get(path)) in (float, bool):
        return float(leaf)  # type: ignore[arg-type]
    dots = (at for at, sign in enumerate(path) if sign == "." and path[:at] in tree)
    return next((_number(tree[path[:at]], path[at + 1 :]) for at in dots), np.nan)


class FileRun:
    """Raises `ArchiveError` if its file is missing or damaged."""

    def __init__(self, folder: Folder, segment: Segment) -> None:
        self.first, self.last, self.heats = segment.first, segment.last, segment.heats
        self._folder, self._segment = folder, segment

    def may_span(self, start: datetime | None, end: datetime | None) -> bool:
        earliest, latest = self._segment.times
        return (start is None or latest >= start) and (end is None or earliest < end)

    def may_hold(self, lowest: str, highest: str) -> bool:
        low, high = map(id_order, self._segment.ids)
        return low <= id_order(highest) and id_order(lowest) <= high

    async def headings(self) -> list[Heading]:
        return await self._read(lambda _, path: _headings(path))

    async def records(self, positions: Sequence[int]) -> list[Record]:
        rows = [at - self.first for at in positions]
        return await self._read(lambda it, path: it.read_records(path, rows)) if rows else []

    async def numbers(self, positions: Sequence[int], columns: Sequence[str]) -> Array:
        rows = [at - self.first for at in positions]
        return np.asarray(await self._read(lambda it, path: it.read_numbers(path, rows, columns)))

    async def _read(self, read: Callable[[Any, Path], T]) -> T:
        def in_thread() -> T:
            # Imported here, since Arrow takes time and memory that most processes never need.
            from trueheat.runtime.archive import parquet

            path = self._folder.locate(self._segment.file)
            try:
                return read(parquet, path)
            except parquet.DAMAGED:
                raise damaged(path) from None

        return await asyncio.to_thread(in_thread)


@lru_cache(maxsize=32)
def _headings(path: Path) -> list[Heading]:
    from trueheat.runtime.archive.parquet import read_headings

    return read_headings(path)


Run = RedisRun | FileRun
