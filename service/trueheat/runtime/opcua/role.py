"""A unit's OPC UA connector: heats and charges in, set-points and results out.

Of several connectors for one unit, the holder of its lease reads and writes, and the others
stand by without a session. While Redis is away the holder goes on reading but stops writing.
"""

import asyncio
import logging
import time
from contextlib import suppress
from datetime import UTC, datetime

from trueheat.runtime.errors import StoreUnavailable
from trueheat.runtime.opcua.audit_buffer import Journal, promptly
from trueheat.runtime.opcua.delivery import Delivery
from trueheat.runtime.opcua.link import Link, concessions
from trueheat.runtime.opcua.mapping import TagMap, check_opcua
from trueheat.runtime.opcua.offers import AdviceOffers, ResultOffers
from trueheat.runtime.opcua.outbox import Outbox
from trueheat.runtime.opcua.remembering import StoredMemory
from trueheat.runtime.opcua.site_settings import OpcUaSettings
from trueheat.runtime.opcua.writer import LOOK_SECONDS, Writer, lease_deadline
from trueheat.runtime.store.lease import Lease
from trueheat.runtime.store.records import Answer, ConnectorStatus, WriteRecord
from trueheat.runtime.unit import Unit
from trueheat_connectors.opcua.client.supervisor import Connections
from trueheat_connectors.opcua.errors import TagError, WithheldError
from trueheat_connectors.opcua.reading.intake import Outlet
from trueheat_connectors.opcua.reading.reader import Reader
from trueheat_connectors.opcua.tags.datatypes import as_count, to_whole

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
        self._delivery = Delivery(unit.store, settings, unit.plant, self._journal)
        self._outbox = Outbox(unit.store, lease, self._map, self._delivery, self._journal)
        self._memory = StoredMemory(unit.store, lease)
        self._valid_for = unit.plant.spec.advice.valid_for
        self._writers: list[Writer] = []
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
                    await self._memory.save()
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
        self._memory = StoredMemory(self._store, self._lease)
        await asyncio.gather(self._outbox.load_marks(), self._memory.load())
        outbox, journal = self._outbox, self._journal
        outlet = Outlet(
            outbox.marks, self._memory.memory, outbox.take, journal.count, self._valid_for
        )
        links = [
            Link(settings, self._map.categories, outlet, self._wake)
            for settings in self._settings.links()
        ]
        async with asyncio.TaskGroup() as group:
            group.create_task(links[0].run(self._connections, self._write))
            for link in links[1:]:
                group.create_task(link.run(self._connections, self._audit_concessions))
            group.create_task(self._keep_reporting(links))
            group.create_task(self._follow_answers())
            group.create_task(self._memory.keep_saving())
            group.create_task(self._keep_releasing_late_values())

    async def _write(self, reader: Reader) -> None:
        """All that is written during one session with the unit's own server."""
        await self._audit_concessions(reader)
        blocks: list[AdviceOffers | ResultOffers] = []
        if self._settings.advice:
            blocks.append(
                AdviceOffers(self._store, self._settings, self._map, reader, self._outbox)
            )
        if self._settings.result:
            blocks.append(ResultOffers(self._store, self._map))
        self._writers = [
            Writer(
                offers,
                settings=self._settings,
                reader=reader,
                store=self._store,
                lease=self._lease,
                journal=self._journal,
                memory=self._memory,
            )
            for offers in blocks
        ]
        async with asyncio.TaskGroup() as group:
            for writer in self._writers:
                group.create_task(writer.run())
            if self._settings.write and self._settings.heartbeat:
                group.create_task(self._beat(reader))

    async def _audit_concessions(self, reader: Reader) -> None:
        """Each session that rests on an exception in the site file leaves a record of it."""
        session = reader.tags.session
        for concession in concessions(reader.tags, self._settings):
            now, endpoint = datetime.now(UTC), session.server.endpoint
            self._journal.record(
                WriteRecord(
                    time=now, what="connection", id=endpoint, result="accepted", detail=concession
                )
            )

    async def _keep_releasing_late_values(self) -> None:
        """Their heat may also come over REST."""
        while (late := self._delivery.late) is not None:
            with suppress(StoreUnavailable):
                await late.release()
            await asyncio.sleep(4 * TICK_SECONDS)

    def _wake(self) -> None:
        for writer in self._writers:
            writer.on_reading()

    def _tell(self, answer: Answer | None) -> None:
        for writer in self._writers:
            writer.on_answer(answer)

    async def _follow_answers(self) -> None:
        while self._settings.advice or self._settings.result:
            with suppress(StoreUnavailable):
                position = await self._store.position()
                self._tell(None)
                async for answer in self._store.follow(after=position):
                    self._tell(answer)
            await asyncio.sleep(2 * TICK_SECONDS)

    async def _beat(self, reader: Reader) -> None:
        """Count up only while the advice tags are known to be right, so the PLC can trust them."""
        tags = reader.tags
        advisers = self._writers[:1] if self._settings.advice else []
        while True:
            (shown,) = await tags.read(["heartbeat"], verify=True)
            recent = time.monotonic() - 2 * LOOK_SECONDS
            if reader.doubt or any((it.checked_at or recent) <= recent for it in advisers):
                await asyncio.sleep(TICK_SECONDS)
                continue
            with suppress(TagError, WithheldError):
                beat = as_count(max(to_whole(shown.value) or 0, 0) + 1, tags.kind("heartbeat"))
                deadline = lease_deadline(self._lease, self._lease.token)
                await tags.write({"heartbeat": beat}, deadline=deadline)
            await asyncio.sleep(HEARTBEAT_SECONDS)

    async def _keep_reporting(self, links: list[Link]) -> None:
        reported, due, bad_tags = None, 0.0, dict[str, str]()
        while True:
            status = self._status(links)
            if links[0].reader is not None and status.bad_tags != bad_tags:
                for key, reason in status.bad_tags.items() - bad_tags.items():
                    log.warning("tag fails", extra={**self._context, "tag": key, "reason": reason})
                bad_tags = status.bad_tags
            with suppress(StoreUnavailable):
                await self._journal.flush()
                if self._lease.held and (status != reported or time.monotonic() > due):
                    await self._store.connector.report(status)
                    reported, due = status, time.monotonic() + REPORT_SECONDS
            await asyncio.sleep(TICK_SECONDS)

    def _status(self, links: list[Link]) -> ConnectorStatus:
        """Late values may wait, so a lab that is away is told of and stops nothing."""
        spooled, own = self._outbox.spooled, links[0]
        if own.absence or own.reader is None:
            return ConnectorStatus(connected=False, detail=own.absence, spooled=spooled)
        deaf = [reason for kind, reason in own.reader.deaf.items() if kind != "lab"]
        obstacles = [writer.obstacle for writer in self._writers if writer.obstacle]
        problems = [writer.problem for writer in self._writers] + [self._outbox.problem]
        remarks = [remark for link in links for remark in link.remarks]
        return ConnectorStatus(
            connected=not deaf,
            writing=bool(self._writers) and not obstacles and not own.reader.doubt,
            detail="; ".join(filter(None, [*deaf[:1], *problems, *obstacles[:1], *remarks]))
            or None,
            bad_tags={key: it for link in links for key, it in link.bad_tags.items()},
            spooled=spooled,
        )
