"""Gets what a connector has read into the unit's log: at once, or by way of the disk."""

import asyncio
import logging
from contextlib import suppress
from datetime import datetime

from pydantic import ValidationError

from trueheat.model.errors import InputError
from trueheat.model.results import Advice
from trueheat.runtime.errors import StoreUnavailable
from trueheat.runtime.opcua.audit_buffer import Journal, promptly
from trueheat.runtime.opcua.delivery import Delivery, Entry
from trueheat.runtime.opcua.mapping import TagMap
from trueheat.runtime.store.lease import Lease
from trueheat.runtime.store.unit_store import UnitStore
from trueheat_connectors.opcua.errors import SpoolError
from trueheat_connectors.opcua.reading.snapshots import Mark, Snapshot
from trueheat_connectors.opcua.spool import Spool

RETRY_SECONDS = 0.5
MAX_UNANSWERED = 1000
_BLOCKS = ("heat", "charge", "sample", "lab")

log = logging.getLogger(__name__)


class Outbox:
    """`marks` is the reader's place. `rejected` is the last charge not sent, with the reason."""

    def __init__(
        self, store: UnitStore, lease: Lease, tag_map: TagMap, delivery: Delivery, journal: Journal
    ) -> None:
        self.marks: dict[str, Mark] = {}
        self.spooled = 0
        self.problem: str | None = None
        self.rejected: tuple[Mark, str] | None = None
        self._lease = lease
        self._map = tag_map
        self._delivery = delivery
        self._journal = journal
        self._spool = Spool(store.settings.data_dir / "spool" / f"{store.unit}.sqlite")
        self._replaced: dict[tuple[str, datetime | None], tuple[str, ...]] = {}
        self._refusals: list[str] = []
        self._complained: str | None = None
        self._disk = asyncio.Lock()
        self._waiting = asyncio.Event()
        self._context = {"unit": store.unit}

    def replaced(self, advice: Advice) -> tuple[str, ...]:
        """The mapped inputs that this advice had to do without."""
        return self._replaced.get((advice.id, advice.time), ())

    async def load_marks(self) -> None:
        """Find where the last connector stopped, as far as Redis and the spool can tell."""
        found: list[tuple[str, Mark]] = []
        with suppress(StoreUnavailable):
            async with promptly():
                for kind in _BLOCKS:
                    found += [(kind, mark)] if (mark := await self._delivery.recall(kind)) else []
        try:
            found += [(entry.kind, entry.mark) for _, entry in await self._load()]
        except SpoolError as error:
            self._report(error)
        self.marks = dict(sorted(found, key=lambda pair: pair[1].time))
        for mark in self.marks.values():
            self._note_replaced(mark)

    async def take(self, snapshot: Snapshot) -> bool:
        """Store a snapshot's event, and mark it. False if it must be offered again."""
        try:
            event = self._map.event(snapshot)
        except InputError as error:
            return self._reject(snapshot, str(error))
        replaced, charge = self._map.replaced(snapshot), self.marks.get("charge")
        if snapshot.kind == "sample" and charge is not None and charge.id == event.id:
            replaced = (*charge.replaced, *replaced)
        mark = snapshot.mark.model_copy(update={"replaced": replaced})
        self._note_replaced(mark)
        entry = Entry(
            event=event,
            mark=mark,
            recovered=mark.found is not None,
            standing=self._standing(snapshot),
            block=snapshot.kind,
            unadvised=snapshot.late or mark.frozen,
        )
        if stored := await self._store(entry):
            self.marks[snapshot.kind] = mark
        return stored

    def _note_replaced(self, mark: Mark) -> None:
        if mark.replaced:
            self._replaced[mark.id, mark.time] = mark.replaced
            if len(self._replaced) > MAX_UNANSWERED:
                del self._replaced[next(iter(self._replaced))]

    async def _store(self, entry: Entry) -> bool:
        if self._lease.held and not self.spooled:
            with suppress(StoreUnavailable):
                async with promptly():
                    await self._delivery.send(entry)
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
                            await self._delivery.send(entry)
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
        """Whether a connector has sent this charge or in-blow sample already, or a later one."""
        if (
            entry.event.kind != "charge"
            or (last := await self._delivery.recall(entry.kind)) is None
        ):
            return False
        mark = entry.mark
        completes = set(mark.lacking) < set(last.lacking)
        if last.count and (last.id, last.count) == (mark.id, mark.count) and not completes:
            # Its advice bears the time at which the other saw it.
            if self.marks.get(entry.kind) == mark:
                self.marks[entry.kind] = last
                self._note_replaced(last)
            return True
        return last.latest >= mark.latest

    def _standing(self, snapshot: Snapshot) -> dict[str, float]:
        if snapshot.kind != "heat":
            return {}
        values, refusals = self._map.standing(snapshot)
        for refusal in refusals:
            if refusal not in self._refusals:
                self._journal.count("rejected_aims", 1, refusal)
        self._refusals = refusals
        return values

    def _reject(self, snapshot: Snapshot, reason: str) -> bool:
        """A charge is answered as refused. Anything else stays on the tags, unacknowledged."""
        asks = snapshot.kind in ("charge", "sample")
        if asks or self._complained != snapshot.mark.id:
            samples = {key: repr(sample.value)[:200] for key, sample in snapshot.samples.items()}
            context = {"id": snapshot.mark.id[:200], "reason": reason, "values": samples}
            log.error("%s rejected", snapshot.kind, extra=self._context | context)
            self._journal.count(f"rejected_{snapshot.kind}s")
        self._complained = snapshot.mark.id
        if asks:
            self.rejected, self.marks[snapshot.kind] = (snapshot.mark, reason), snapshot.mark
        return asks

    def _report(self, error: SpoolError) -> None:
        if str(error) != self.problem:
            log.error("%s", error, extra=self._context)
        self.problem = str(error)
