"""Decides what a unit's advice and result tags should show at this moment."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Final

from trueheat.model.results import Advice, Result
from trueheat.runtime.opcua.mapping import TagMap
from trueheat.runtime.opcua.outbox import Outbox
from trueheat.runtime.store.records import Answer
from trueheat.runtime.store.unit_store import UnitStore, as_of_now
from trueheat_connectors.opcua.handshake import Message
from trueheat_connectors.opcua.reading.reader import Reader
from trueheat_connectors.opcua.settings import OpcUaSettings
from trueheat_connectors.opcua.status import Status

EXPIRED = "it has expired"


@dataclass(frozen=True)
class Offer:
    """A message for a block of tags. With `stale`, the reason why it must not stand there."""

    message: Message
    detail: str | None = None
    expires: datetime | None = None
    stale: str | None = None

    @property
    def seconds_left(self) -> float:
        if self.expires is None:
            return float("inf")
        return (self.expires - datetime.now(UTC)).total_seconds()


class AdviceOffers:
    """The unit's latest advice, whichever way its charge came, unless the plant has moved on."""

    name: Final = "advice"

    def __init__(
        self,
        store: UnitStore,
        settings: OpcUaSettings,
        tag_map: TagMap,
        reader: Reader,
        outbox: Outbox,
    ) -> None:
        self._store = store
        self._map = tag_map
        self._reader = reader
        self._outbox = outbox
        self._advice: Advice | None = None
        self._made: tuple[Advice, tuple[str, ...], Offer] | None = None
        period = settings.heat and tag_map.advises_samples and settings.heat.period
        self._outlasts = (
            timedelta(seconds=period + max(period, settings.timeout)) if period else None
        )

    def concerns(self, answer: Answer) -> bool:
        return answer.advice is not None

    async def refresh(self, lease: str) -> str | None:
        """Ask Redis anew. Gives who holds the `lease`, from the same call."""
        text, holder = await self._store.connection.call("MGET", self._store.keys.advice, lease)
        self._advice = text and as_of_now(Advice.model_validate_json(text))
        return None if holder is None else str(holder)

    def offer(self) -> Offer | None:
        advice, reader, rejected = self._advice, self._reader, self._outbox.rejected
        superseded = advice is None or self._is_superseded(advice)
        if superseded and rejected and rejected[0] == reader.asked and not reader.asking_since:
            refusal = Message(rejected[0].id, 0, Status.REFUSED)
            return Offer(refusal, rejected[1], stale=reader.doubt)
        if advice is None:
            return None
        offer = self._offer_of(advice, self._outbox.replaced(advice))
        if stale := "a newer charge has come" if superseded else self._moved_on(advice):
            return replace(offer, stale=stale)
        if advice.status == "refused":
            return offer
        offer = replace(offer, expires=advice.expires)
        return replace(offer, stale=EXPIRED) if offer.seconds_left <= 0 else offer

    def _offer_of(self, advice: Advice, replaced: tuple[str, ...]) -> Offer:
        """Kept, since each step of a handshake asks again."""
        if self._made is None or self._made[0] is not advice or self._made[1] != replaced:
            self._made = advice, replaced, Offer(*self._map.advice_message(advice, replaced))
        return self._made[2]

    def _is_superseded(self, advice: Advice) -> bool:
        at, asked, asking = advice.time, self._reader.asked, self._reader.asking_since
        if at is None:
            return False
        if asking is not None and at < asking:
            return True
        return asked is not None and at < asked.latest and (advice.id, at) != (asked.id, asked.time)

    def _moved_on(self, advice: Advice) -> str | None:
        """Why the plant may no longer be where the advice took it to be."""
        reader, at = self._reader, advice.time
        heat, charge = reader.marks.get("heat"), reader.marks.get("charge")
        if reader.doubt:
            return reader.doubt
        if heat and at and heat.id == advice.id and at != heat.time and at < heat.latest:
            return "its heat has finished"
        if charge and charge.id == advice.id and reader.shown_charge not in ("", charge.id):
            return "the charge's tags show another heat"
        if self._outlasts and heat and heat.frozen:
            return "no value changes, so the PLC may have stopped"
        if self._outlasts and at and datetime.now(UTC) - at > self._outlasts:
            return "no sample has been answered since"
        return None


class ResultOffers:
    """The newest heat's result. Its sequence number is left to the writer."""

    name: Final = "result"

    def __init__(self, store: UnitStore, tag_map: TagMap) -> None:
        self._store = store
        self._map = tag_map
        self._result: Result | None = None

    def concerns(self, answer: Answer) -> bool:
        return isinstance(answer.outcome, Result)

    async def refresh(self, lease: str) -> str | None:
        self._result = next(iter(await self._store.last_results(1)), None)
        return await self._store.connection.get(lease)

    def offer(self) -> Offer | None:
        return None if self._result is None else Offer(*self._map.result_message(self._result, 0))
