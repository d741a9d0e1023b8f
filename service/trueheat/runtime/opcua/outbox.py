"""Gets what a connector has read into the unit's log: at once, or by way of the disk."""

import asyncio
import logging
from contextlib import suppress
from typing import Annotated

from pydantic import AwareDatetime, BaseModel, Field, ValidationError

from trueheat.model.errors import InputError
from trueheat.model.events import Charge, Heat
from trueheat.runtime.errors import Conflict, StoreUnavailable
from trueheat.runtime.opcua.audit_buffer import Journal, promptly
from trueheat.runtime.opcua.mapping import TagMap, aims_event
from trueheat.runtime.store.lease import Lease
from trueheat.runtime.store.unit_store import UnitStore
from trueheat_connectors.opcua.errors import SpoolError
from trueheat_connectors.opcua.reader import Kind, Mark, Snapshot
from trueheat_connectors.opcua.spool import Spool

RETRY_SECONDS = 0.5

log = logging.getLogger(__name__)


class Entry(BaseModel, frozen=True):
    """An event and where the reader stood. As JSON, this is format 1 of the spool."""

    event: Annotated[Heat | Charge, Field(discriminator="kind")]
    mark: Mark
    recovered: bool = False
    standing: dict[str, float] = {}


class Standing(BaseModel, frozen=True):
    """The aims and prices last sent from the tags, by key."""

    time: AwareDatetime
    values: dict[str, float]


class Outbox:
    """`marks` is the reader's place. `rejected` is the last charge not sent, with the reason."""

    def __init__(self, store: UnitStore, lease: Lease, tag_map: TagMap, journal: Journal) -> None:
        self.marks: dict[Kind, Mark] = {}
        self.spooled = 0
        self.problem: str | None = None
        self.rejected: tuple[Mark, str] | None = None
        self._store = store
        self._lease = lease
        self._map = tag_map
        self._journal = journal
        self._spool = Spool(store.settings.data_dir / "spool" / f"{store.unit}.sqlite")
        self._refusals: list[str] = []
        self._disk = asyncio.Lock()
        self._waiting = asyncio.Event()
        self._context = {"unit": store.unit}

    async def load_marks(self) -> None:
        """Find where the last connector stopped, as far as Redis and the spool can tell."""
        found: list[tuple[Kind, Mark]] = []
        with suppress(StoreUnavailable):
            async with promptly():
                for kind in ("heat", "charge"):
                    found += [(kind, mark)] if (mark := await self._recall(kind)) else []
        try:
            found += [(entry.event.kind, entry.mark) for _, entry in await self._load()]
        except SpoolError as error:
            self._report(error)
        self.marks = dict(sorted(found, key=lambda pair: pair[1].time))

    async def take(self, snapshot: Snapshot) -> bool:
        """Store a snapshot's event. False if neither Redis nor the disk would have it."""
        try:
            event = self._map.event(snapshot)
        except InputError as error:
            return self._reject(snapshot, str(error))
        entry = Entry(
            event=event,
            mark=snapshot.mark,
            recovered=snapshot.recovered,
            standing=self._standing(snapshot),
        )
        if self._lease.held and not self.spooled:
            with suppress(StoreUnavailable):
                async with promptly():
                    await self._send(entry)
                return True
        try:
            async with self._disk:
                await asyncio.to_thread(self._spool.add, entry.model_dump_json())
                self.spooled += 1
        except SpoolError as error:
            self._journal.count("spool_refusals")
            self._report(error)
            return False
        if self.spooled == 1:
            log.warning("spooling to disk until Redis takes events", extra=self._context)
        self.problem = None
        self._waiting.set()
        return True

    async def drain(self) -> None:
        """Send whatever is spooled, oldest first, for ever. This needs no lease."""
        while True:
            self._waiting.clear()
            try:
                while batch := await self._load(50):
                    for number, entry in batch:
                        if not await self._is_overtaken(entry):
                            await self._send(entry)
                        async with self._disk:
                            await asyncio.to_thread(self._spool.remove, number)
                            self.spooled -= 1
            except StoreUnavailable:
                await asyncio.sleep(RETRY_SECONDS)
            except SpoolError as error:
                self._report(error)
                await asyncio.sleep(10 * RETRY_SECONDS)
            else:
                self.problem = None
                await self._waiting.wait()

    async def _load(self, limit: int | None = None) -> list[tuple[int, Entry]]:
        async with self._disk:
            self.spooled = await asyncio.to_thread(self._spool.size)
            rows = await asyncio.to_thread(self._spool.oldest, limit or self.spooled)
            if self.spooled and limit is None:
                self._waiting.set()
        try:
            return [(number, Entry.model_validate_json(text)) for number, text in rows]
        except ValidationError:
            raise SpoolError(f"{self._spool.path} is damaged; move it away") from None

    async def _is_overtaken(self, entry: Entry) -> bool:
        """Whether a connector has sent this charge already, or a later one."""
        if entry.event.kind != "charge" or (last := await self._recall("charge")) is None:
            return False
        if last.count and (last.id, last.count) == (entry.mark.id, entry.mark.count):
            # Its advice bears the time at which the other saw it.
            if self.marks.get("charge") == entry.mark:
                self.marks["charge"] = last
            return True
        return last.time >= entry.mark.time

    async def _send(self, entry: Entry) -> None:
        event = entry.event
        if entry.standing:
            await self._send_changed_aims(entry)
        try:
            await self._store.submit(event)
        except Conflict:
            if not entry.recovered:
                self._journal.count("repeated_heats")
                context = {**self._context, "id": event.id, "values": event.values}
                log.warning("heat came again; its first values stand", extra=context)
        await self._store.connector.remember(event.kind, entry.mark.model_dump_json())

    def _standing(self, snapshot: Snapshot) -> dict[str, float]:
        if snapshot.kind != "heat":
            return {}
        values, refusals = self._map.standing(snapshot)
        for refusal in refusals:
            if refusal not in self._refusals:
                self._journal.count("rejected_aims", 1, refusal)
        self._refusals = refusals
        return values

    async def _send_changed_aims(self, entry: Entry) -> None:
        """Only a tag that changes counts, so one that rests does not undo a change made by REST."""
        text, sent = await self._store.connector.recall("standing"), dict[str, float]()
        if text is not None:
            last = Standing.model_validate_json(text)
            if last.time >= entry.mark.time:
                return
            sent = last.values
        if changed := {key: it for key, it in entry.standing.items() if it != sent.get(key)}:
            with suppress(Conflict):
                await self._store.submit(aims_event(entry.mark, changed))
            standing = Standing(time=entry.mark.time, values=sent | changed)
            await self._store.connector.remember("standing", standing.model_dump_json())

    async def _recall(self, kind: Kind) -> Mark | None:
        text = await self._store.connector.recall(kind)
        return None if text is None else Mark.model_validate_json(text)

    def _reject(self, snapshot: Snapshot, reason: str) -> bool:
        samples = {key: repr(sample.value)[:200] for key, sample in snapshot.samples.items()}
        context = {"id": snapshot.mark.id[:200], "reason": reason, "values": samples}
        log.error("%s rejected", snapshot.kind, extra=self._context | context)
        self._journal.count(f"rejected_{snapshot.kind}s")
        if snapshot.kind == "charge":
            self.rejected = snapshot.mark, reason
        return True

    def _report(self, error: SpoolError) -> None:
        if str(error) != self.problem:
            log.error("%s", error, extra=self._context)
        self.problem = str(error)
