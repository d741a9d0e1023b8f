"""A unit's undos: those that wait for the worker, and those that it has applied."""

import asyncio
from collections.abc import AsyncIterator
from datetime import UTC, datetime
from typing import Literal

from pydantic import BaseModel, Field

from trueheat.model.events import Undo, UndoRequest
from trueheat.model.results import Parameters
from trueheat.runtime.errors import Backlog, Conflict
from trueheat.runtime.store.keys import Keys
from trueheat.runtime.store.server.connection import Connection

MAX_WAITING, MAX_FINISHED = 4, 20

ASK = """
redis.call('HSET', KEYS[2], ARGV[1], ARGV[2])
redis.call('HINCRBY', KEYS[1], 'asked', 1)
"""
# A report is left alone once its request has been replaced or applied.
UPDATE = """
local stored = redis.call('HGET', KEYS[1], ARGV[1])
if stored and cjson.decode(stored).asked == cjson.decode(ARGV[2]).asked then
    redis.call('HDEL', KEYS[1], ARGV[1])
    redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
end
"""


class UndoReport(BaseModel):
    id: str
    by: str
    reason: str | None
    request: UndoRequest
    asked: datetime
    head: int = Field(description="It touches no event after this position")
    dry_run: bool = False
    status: Literal["waiting", "relearning", "previewed", "applied", "failed"] = "waiting"
    progress: float = Field(default=0.0, description="From 0 to 1")
    detail: str | None = None
    heats: int | None = Field(default=None, description="How many it takes out")
    before: Parameters | None = None
    after: Parameters | None = None
    position: int | None = Field(default=None, description="Of its event, once it is applied")
    event: Undo | None = None

    @property
    def finished(self) -> bool:
        return self.status not in ("waiting", "relearning")

    @property
    def key(self) -> str:
        return f"{'preview' if self.dry_run else 'undo'}:{self.id}"


def report_of(
    request: UndoRequest, asked: datetime, head: int, dry_run: bool = False
) -> UndoReport:
    own = UndoRequest(**{name: getattr(request, name) for name in UndoRequest.model_fields})
    return UndoReport(
        id=own.id,
        by=own.by,
        reason=own.reason,
        request=own,
        asked=asked,
        head=head,
        dry_run=dry_run,
    )


class Undos:
    def __init__(self, connection: Connection, keys: Keys, replicas: int | None) -> None:
        self._connection, self._keys, self._replicas = connection, keys, replicas

    async def ask(self, request: UndoRequest, *, dry_run: bool = False) -> UndoReport:
        """The same undo again is applied once. A finished preview is worked out anew."""
        head = int(await self._connection.call("HGET", self._keys.meta, "head") or 0)
        report, requests = (
            report_of(request, datetime.now(UTC), head, dry_run),
            await self.requests(),
        )
        for known in (it for it in [*await self.applied(), *requests] if it.key == report.key):
            same = known.request == report.request
            if same and (known.status == "applied" or not known.finished):
                return known
            if not report.dry_run and known.status != "failed":
                raise Conflict(f"undo {report.id!r} was asked with other content; use a new id")
        if sum(not it.finished and it.key != report.key for it in requests) >= MAX_WAITING:
            raise Backlog(f"{MAX_WAITING} undos wait for the worker already")
        for old in [it for it in requests if it.finished][:-MAX_FINISHED]:
            await self._connection.call("HDEL", self._keys.requests, old.key)
        await self._connection.replicated_script(
            ASK,
            [self._keys.meta, self._keys.requests],
            [report.key, report.model_dump_json()],
            replicas=self._replicas,
        )
        return report

    async def watch(self, report: UndoReport) -> AsyncIterator[UndoReport]:
        """The report as it stands, again and again until it is finished."""
        while not report.finished:
            await asyncio.sleep(0.1)
            report = await self.find(report.id, dry_run=report.dry_run) or report
            yield report

    async def update(self, report: UndoReport) -> None:
        arguments = [report.key, report.model_dump_json()]
        await self._connection.script(UPDATE, [self._keys.requests], arguments)

    async def find(self, id: str, *, dry_run: bool | None = None) -> UndoReport | None:
        """The one of this id that was asked last."""
        # In this order, so that one that is applied in between is not missed.
        known = [*await self.requests(), *await self.applied()]
        found = (it for it in known if it.id == id and dry_run in (None, it.dry_run))
        return max(found, key=lambda it: (it.status == "applied", it.asked), default=None)

    async def requests(self) -> list[UndoReport]:
        """Those that wait, have failed or were previews, oldest first."""
        return sorted(await self._reports(self._keys.requests), key=lambda it: it.asked)

    async def applied(self) -> list[UndoReport]:
        return sorted(await self._reports(self._keys.undos), key=lambda it: it.position or 0)

    async def _reports(self, key: str) -> list[UndoReport]:
        return list(map(UndoReport.model_validate_json, await self._connection.call("HVALS", key)))
