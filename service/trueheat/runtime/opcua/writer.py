"""Keeps one block of tags showing what it should, while this connector may write."""

import asyncio
import time
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

from trueheat.runtime.errors import StoreUnavailable
from trueheat.runtime.opcua.audit_buffer import Journal, promptly
from trueheat.runtime.opcua.offers import EXPIRED, AdviceOffers, Offer, ResultOffers
from trueheat.runtime.opcua.remembering import StoredMemory
from trueheat.runtime.opcua.site_settings import OpcUaSettings, WriteResult
from trueheat.runtime.store.lease import Lease
from trueheat.runtime.store.records import Answer, WriteRecord
from trueheat.runtime.store.unit_store import UnitStore
from trueheat_connectors.opcua.errors import ConnectionLostError, TagError, WithheldError
from trueheat_connectors.opcua.handshake import Block, Message
from trueheat_connectors.opcua.reading.reader import Reader
from trueheat_connectors.opcua.status import Status
from trueheat_connectors.opcua.tags.access import Sample
from trueheat_connectors.opcua.tags.datatypes import as_count, to_flag, to_whole

LOOK_SECONDS = 1.0
ASK_SECONDS = 1.0
# No write starts with less of the lease, or of the advice's life, left than this.
MARGIN_SECONDS = 0.25


def lease_deadline(lease: Lease, token: str) -> float:
    """The monotonic time until which nobody else can write. Raises `WithheldError`."""
    if lease.token != token or lease.remaining < MARGIN_SECONDS:
        raise WithheldError("the lease is lost")
    return time.monotonic() + lease.remaining


class Writer:
    """Writes one block during one session.

    `checked_at` is when its tags were last known to be right, on the monotonic clock.
    `obstacle` says why it may not write, and `problem` what went wrong when it did.
    """

    def __init__(
        self,
        offers: AdviceOffers | ResultOffers,
        *,
        settings: OpcUaSettings,
        reader: Reader,
        store: UnitStore,
        lease: Lease,
        journal: Journal,
        memory: StoredMemory,
    ) -> None:
        self._wake = asyncio.Event()
        self.checked_at: float | None = None
        self.obstacle: str | None = "starting"
        self.problem: str | None = None
        self._offers = offers
        self._settings = settings
        self._tags = reader.tags
        self._memory = memory
        self._block = Block(reader.tags, settings, offers.name)
        self._reader = reader
        self._store = store
        self._lease = lease
        self._journal = journal
        self._token = ""
        self._acted_on: object = None
        self._standing: Message | None = None
        self._acknowledge_by: float | None = None
        self._noted: tuple[Message, set[tuple[WriteResult, str | None]]] | None = None
        reader.feed.observers.append(self._watch_tags)

    async def run(self) -> None:
        while True:
            self._wake.clear()
            try:
                await self._reconcile()
            except WithheldError as error:
                self.obstacle, self.checked_at = str(error), None
            except TagError as error:
                self.problem, self.checked_at = str(error), None
            with suppress(StoreUnavailable):
                await self._journal.flush()
            offer = self._offers.offer()
            left = offer.seconds_left if offer and not offer.stale else LOOK_SECONDS
            with suppress(TimeoutError):
                async with asyncio.timeout(min(LOOK_SECONDS, left)):
                    await self._wake.wait()

    def on_answer(self, answer: Answer | None) -> None:
        """The worker has answered. Without `answer`, some may have been missed."""
        if answer is None or self._offers.concerns(answer):
            self._wake.set()

    def on_reading(self) -> None:
        """The reader has news. Most change nothing for these tags, and a look costs time."""
        if self._situation() != self._acted_on:
            self._wake.set()

    def _situation(self) -> tuple[Message | None, bool, str | None]:
        offer = self._offers.offer()
        message = offer.message if offer and not offer.stale else None
        return message, self._reader.is_current, self._reader.doubt

    def _watch_tags(self, _moment: float, changed: dict[str, Sample]) -> None:
        """Look at once when the enable tag changes, or a tag no longer holds what stands."""
        standing = self._standing
        with suppress(TagError):
            if "enable" in changed or (standing and self._block.contradicts(standing, changed)):
                self._wake.set()

    async def _reconcile(self) -> None:
        if self._lease.token != self._token:
            # Another connector may have written in between.
            self._token, self._standing = self._lease.token, None
        self._permit()
        if not self._settings.write:
            await self._refresh()
            self._acted_on = self._situation()
            self.obstacle = "the site file does not set write = true"
            if (offer := self._offers.offer()) and not offer.stale and self._reader.is_current:
                self._note("withheld", offer.message, self.obstacle, dict(offer.message.values))
            return
        hindrance, seen = await asyncio.gather(self._refresh(), self._block.look())
        self._acted_on = self._situation()
        offer, enabled = self._offers.offer(), self._block.is_enabled(seen)
        self.obstacle = hindrance if enabled else "the enable tag is off"
        if offer is not None and not offer.stale and enabled:
            offer = self._numbered(offer, seen)
            adopted = self._standing is None
            if self._stands(offer.message, seen):
                if adopted and offer.message.status is Status.REFUSED:
                    # Withdrawn tags can look like a refusal, whose reason is then on no record.
                    self._note("refused", offer.message, offer.detail, {})
                self._watch_acknowledgement(offer.message, seen)
            else:
                lost = self._standing == offer.message
                await self._withdraw(seen, "its tags have changed" if lost else "it is replaced")
                if hindrance is None and self._reader.is_current:
                    await self._deliver(offer)
        elif offer is not None or hindrance is None:
            await self._withdraw(seen, (offer and offer.stale) or self.obstacle or "it is unknown")
            self.problem = None
            if offer is not None:
                self._note_unwritten(offer)
        self.on_reading()
        sure = hindrance is None and self._reader.is_current and not self._reader.doubt
        self.checked_at = time.monotonic() if sure else None

    async def _refresh(self) -> str | None:
        """Ask Redis what to show and who may write. Gives the reason if it does not answer."""
        try:
            async with promptly(ASK_SECONDS):
                holder = await self._offers.refresh(self._lease.key)
        except StoreUnavailable:
            return "Redis is away"
        if holder != self._token:
            raise WithheldError("the lease is lost")
        return None if self._memory.is_loaded else "Redis is away"

    def _permit(self, offer: Offer | None = None) -> float:
        deadline = lease_deadline(self._lease, self._token)
        if offer is None:
            return deadline
        if offer.seconds_left < MARGIN_SECONDS:
            raise WithheldError(EXPIRED)
        if (now := self._offers.offer()) is None or now.stale:
            raise WithheldError(now.stale if now else "it is unknown")
        return min(deadline, time.monotonic() + offer.seconds_left)

    def _numbered(self, offer: Offer, seen: dict[str, Any]) -> Offer:
        """A result has no number of its own, so a new one counts on from the tag's."""
        if isinstance(self._offers, AdviceOffers):
            return offer
        shown = to_whole(seen["result.sequence"]) or 0
        message = replace(offer.message, sequence=shown)
        if not (shown and self._stands(message, seen)):
            following = as_count(max(shown, 0) + 1, self._tags.kind("result.sequence"))
            message = replace(message, sequence=int(following))
        return replace(offer, message=message)

    def _stands(self, message: Message, seen: dict[str, Any]) -> bool:
        """Once written, a message is not written again unless the PLC has lost it."""
        with suppress(TagError):
            if message == self._standing and self._block.holds(message, seen):
                return True
            if self._standing is None and self._block.shows(message, seen):
                self._standing = message
                return True
        return False

    async def _withdraw(self, seen: dict[str, Any], reason: str) -> None:
        self._standing = self._acknowledge_by = None
        if self._block.is_withdrawn(seen):
            return
        await self._block.withdraw(self._permit)
        name = self._offers.name
        shown_id, sequence = seen[f"{name}.id"], to_whole(seen[f"{name}.sequence"])
        if to_flag(seen[f"{name}.valid"]):
            shown = Message(str(shown_id or "")[:200], sequence or 0, Status.NONE)
            self._record("withdrawn", shown, reason, {})

    async def _deliver(self, offer: Offer) -> None:
        message, values = offer.message, {}
        try:
            values = self._block.encode(message)
            self._permit(offer)
            # Nothing is written without a record of it, even if this process dies halfway.
            self._note("started", message, None, values)
            await self._journal.flush()
            await self._block.deliver(message, partial(self._permit, offer))
        except ConnectionLostError as error:
            self._note("failed", message, str(error), values)
            raise
        except (TagError, WithheldError, StoreUnavailable) as error:
            reason = str(error)
            if isinstance(error, TagError):
                self.problem = reason
                self._note("failed", message, reason, values)
            else:
                self._note("expired" if reason == EXPIRED else "withheld", message, reason, values)
            await self._withdraw(await self._block.look(), reason)
        else:
            self._standing, self.problem = message, None
            refused = message.status is Status.REFUSED
            self._record("refused" if refused else "written", message, offer.detail, values)
            self._noted = message, set()
            advice = self._settings.advice
            if isinstance(self._offers, AdviceOffers) and advice and advice.acknowledge:
                self._acknowledge_by = time.monotonic() + self._settings.timeout

    def _watch_acknowledgement(self, message: Message, seen: dict[str, Any]) -> None:
        if self._acknowledge_by is None:
            return
        if seen["advice.acknowledge"] == seen["advice.sequence"]:
            self._acknowledge_by = self.problem = None
        elif time.monotonic() > self._acknowledge_by:
            self.problem = f"the PLC has not acknowledged the advice for {message.id!r}"
            self._note("unacknowledged", message, self.problem, {})

    def _note_unwritten(self, offer: Offer) -> None:
        if not offer.stale:
            self._note("withheld", offer.message, self.obstacle, dict(offer.message.values))
        elif offer.stale == EXPIRED:
            self._note("expired", replace(offer.message, status=Status.NONE), EXPIRED, {})

    def _note(
        self, result: WriteResult, message: Message, detail: str | None, values: dict[str, Any]
    ) -> None:
        """Record an outcome once per message, however often it is tried."""
        if self._noted is None or self._noted[0] != message:
            self._noted = message, set()
        if (result, detail) not in self._noted[1] and len(self._noted[1]) < 20:
            self._noted[1].add((result, detail))
            self._record(result, message, detail, values)

    def _record(
        self, result: WriteResult, message: Message, detail: str | None, values: dict[str, Any]
    ) -> None:
        self._journal.record(
            WriteRecord(
                time=datetime.now(UTC),
                what=self._offers.name,
                id=message.id,
                sequence=message.sequence,
                result=result,
                values=values,
                detail=detail,
            )
        )
