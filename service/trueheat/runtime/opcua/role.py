"""A unit's OPC UA connector: heats and charges in, set-points and results out.

Of several connectors for one unit, the holder of its lease reads and writes, and the others
stand by without a session. While Redis is away the holder goes on reading but stops writing.
"""

import asyncio
import logging
import time
from contextlib import suppress

from trueheat.runtime.errors import StoreUnavailable
from trueheat.runtime.opcua.audit_buffer import Journal, promptly
from trueheat.runtime.opcua.mapping import TagMap, check_opcua
from trueheat.runtime.opcua.offers import AdviceOffers, ResultOffers
from trueheat.runtime.opcua.outbox import Outbox
from trueheat.runtime.opcua.site_settings import OpcUaSettings
from trueheat.runtime.opcua.writer import LOOK_SECONDS, Writer, lease_deadline
from trueheat.runtime.store.lease import Lease
from trueheat.runtime.store.records import ConnectorStatus
from trueheat.runtime.unit import Unit
from trueheat_connectors.opcua.datatypes import as_count, to_whole
from trueheat_connectors.opcua.errors import ConnectionLostError, TagError, WithheldError
from trueheat_connectors.opcua.reader import Reader
from trueheat_connectors.opcua.supervisor import Connections, Supervisor
from trueheat_connectors.opcua.tags import Tags

__all__ = ["Connections", "check_opcua", "run_opcua"]

TICK_SECONDS = 0.25
REPORT_SECONDS = 2.0
HEARTBEAT_SECONDS = 1.0

log = logging.getLogger(__name__)


async def run_opcua(unit: Unit, connections: Connections) -> None:
    """Connect a unit until cancelled. Give all units of a process the same `connections`."""
    assert unit.settings.opcua is not None
    async with unit.store.lease("opcua") as lease:
        await _Connector(unit, unit.settings.opcua, lease, connections).run()


class _Connector:
    def __init__(
        self, unit: Unit, settings: OpcUaSettings, lease: Lease, connections: Connections
    ) -> None:
        self._store = unit.store
        self._settings = settings
        self._lease = lease
        self._connections = connections
        self._map = TagMap(unit.name, settings, unit.plant)
        self._journal = Journal(unit.store)
        self._outbox = Outbox(unit.store, lease, self._map, self._journal)
        self._tags: Tags | None = None
        self._reader: Reader | None = None
        self._writers: list[Writer] = []
        self._changed = asyncio.Event()
        self._context = {"unit": unit.name}

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._outbox.drain())
                while True:
                    if await self._another_holds_the_lease():
                        log.info("standing by: another connector is active", extra=self._context)
                        await self._lease.wait()
                    active = group.create_task(self._be_active())
                    while not await self._another_holds_the_lease():
                        await asyncio.sleep(TICK_SECONDS)
                    active.cancel()
                    await asyncio.wait([active])
        finally:
            with suppress(StoreUnavailable):
                async with promptly(1.0):
                    await self._journal.flush()
                    if self._lease.held:
                        stopped = ConnectorStatus(connected=False, detail="the connector stopped")
                        await self._store.connector.report(stopped)

    async def _another_holds_the_lease(self) -> bool:
        if self._lease.held:
            return False
        try:
            async with promptly():
                if await self._lease.confirm():
                    return False
                holder = await self._store.connection.get(self._lease.key)
        except StoreUnavailable:
            return False
        return holder not in (None, self._lease.token)

    async def _be_active(self) -> None:
        await self._outbox.load_marks()
        async with (
            self._connections.to(self._settings.server) as supervisor,
            asyncio.TaskGroup() as group,
        ):
            group.create_task(self._keep_reporting(supervisor))
            group.create_task(self._follow_answers())
            while True:
                tags = Tags(await supervisor.session(), self._settings, self._map.categories)
                # In a task of its own, or a loss that comes with a cancellation would swallow it.
                await asyncio.wait([group.create_task(self._serve_until_lost(tags))])

    async def _serve_until_lost(self, tags: Tags) -> None:
        try:
            await self._serve(tags)
        except* ConnectionLostError:
            self._journal.count("disconnects")
        finally:
            self._tags, self._reader, self._writers = None, None, []

    async def _serve(self, tags: Tags) -> None:
        await tags.resolve()
        reader = Reader(
            tags,
            self._settings,
            self._outbox.marks,
            take=self._outbox.take,
            report=self._journal.count,
            on_change=self._wake,
        )
        blocks: list[AdviceOffers | ResultOffers] = []
        if self._settings.advice:
            blocks.append(AdviceOffers(self._store, self._map, reader, self._outbox))
        if self._settings.result:
            blocks.append(ResultOffers(self._store, self._map))
        self._tags, self._reader = tags, reader
        self._writers = [
            Writer(
                offers,
                settings=self._settings,
                tags=tags,
                reader=reader,
                store=self._store,
                lease=self._lease,
                journal=self._journal,
            )
            for offers in blocks
        ]
        async with asyncio.TaskGroup() as group:
            group.create_task(reader.run())
            group.create_task(tags.keep_resolving())
            for writer in self._writers:
                group.create_task(writer.run())
            if self._settings.write and self._settings.heartbeat:
                group.create_task(self._beat(tags))
            await tags.session.raise_when_lost()

    def _wake(self) -> None:
        self._changed.set()
        for writer in self._writers:
            writer.wake.set()

    async def _follow_answers(self) -> None:
        while self._settings.advice or self._settings.result:
            with suppress(StoreUnavailable):
                position = await self._store.position()
                self._wake()
                async for _ in self._store.follow(after=position):
                    self._wake()
            await asyncio.sleep(2 * TICK_SECONDS)

    async def _beat(self, tags: Tags) -> None:
        """Count up only while the advice tags are known to be right, so the PLC can trust them."""
        advisers = self._writers[:1] if self._settings.advice else []
        while True:
            (shown,) = await tags.read(["heartbeat"])
            recent = time.monotonic() - 2 * LOOK_SECONDS
            if any(it.checked_at is None or it.checked_at < recent for it in advisers):
                await asyncio.sleep(TICK_SECONDS)
                continue
            with suppress(TagError, WithheldError):
                beat = as_count(max(to_whole(shown.value) or 0, 0) + 1, tags.kind("heartbeat"))
                await tags.session.verify()
                deadline = lease_deadline(self._lease, self._lease.token)
                await tags.write({"heartbeat": beat}, deadline=deadline)
            await asyncio.sleep(HEARTBEAT_SECONDS)

    async def _keep_reporting(self, supervisor: Supervisor) -> None:
        reported, due, bad_tags = None, 0.0, dict[str, str]()
        while True:
            self._changed.clear()
            status = self._status(supervisor)
            if self._tags is not None and status.bad_tags != bad_tags:
                for key, reason in status.bad_tags.items() - bad_tags.items():
                    log.warning("tag fails", extra={**self._context, "tag": key, "reason": reason})
                bad_tags = status.bad_tags
            with suppress(StoreUnavailable):
                await self._journal.flush()
                if self._lease.held and (status != reported or time.monotonic() > due):
                    await self._store.connector.report(status)
                    reported, due = status, time.monotonic() + REPORT_SECONDS
            with suppress(TimeoutError):
                async with asyncio.timeout(TICK_SECONDS):
                    await self._changed.wait()

    def _status(self, supervisor: Supervisor) -> ConnectorStatus:
        spooled, tags, reader = self._outbox.spooled, self._tags, self._reader
        if tags is None or reader is None or tags.session.is_lost or not reader.is_current:
            detail = supervisor.problem or "reading the tags"
            return ConnectorStatus(connected=False, detail=detail, spooled=spooled)
        bad_tags = tags.problems
        # Without its trigger a block never arrives, so the open session is no use to it.
        deaf = [f"{key}: {bad_tags[key]}" for key in reader.triggers if key in bad_tags]
        obstacles = [writer.obstacle for writer in self._writers if writer.obstacle]
        problems = [writer.problem for writer in self._writers] + [self._outbox.problem]
        return ConnectorStatus(
            connected=not deaf,
            writing=bool(self._writers) and not obstacles,
            detail=next(filter(None, [*deaf, *problems, *obstacles]), None),
            bad_tags=bad_tags,
            spooled=spooled,
        )
