"""Decides what a unit's advice and result tags should show at this moment."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Final

from trueheat.model.results import Advice, Result
from trueheat.runtime.opcua.mapping import TagMap
from trueheat.runtime.opcua.outbox import Outbox
from trueheat.runtime.store.unit_store import UnitStore
from trueheat_connectors.opcua.handshake import Message
from trueheat_connectors.opcua.reader import Reader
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

    def __init__(self, store: UnitStore, tag_map: TagMap, reader: Reader, outbox: Outbox) -> None:
        self._store = store
        self._map = tag_map
        self._reader = reader
        self._outbox = outbox
        self._advice: Advice | None = None

    async def refresh(self) -> None:
        self._advice = await self._store.advice()

    def offer(self) -> Offer | None:
        advice, charged_at = self._advice, self._reader.charged_at
        at = advice.time if advice else None
        superseded = advice is None or (at and charged_at and at < charged_at)
        if superseded and (rejected := self._outbox.rejected) and rejected[0].time == charged_at:
            return Offer(Message(rejected[0].id, 0, Status.REFUSED), rejected[1])
        if advice is None:
            return None
        offer = Offer(*self._map.advice_message(advice))
        if superseded:
            return replace(offer, stale="a newer charge has come")
        heat = self._reader.marks.get("heat")
        if heat and at and heat.id == advice.id and at < heat.time:
            return replace(offer, stale="its heat has finished")
        if advice.status == "refused":
            return offer
        offer = replace(offer, expires=advice.expires)
        return replace(offer, stale=EXPIRED) if offer.seconds_left <= 0 else offer


class ResultOffers:
    """The newest heat's result. Its sequence number is left to the writer."""

    name: Final = "result"

    def __init__(self, store: UnitStore, tag_map: TagMap) -> None:
        self._store = store
        self._map = tag_map
        self._result: Result | None = None

    async def refresh(self) -> None:
        self._result = next(iter(await self._store.last_results(1)), None)

    def offer(self) -> Offer | None:
        return None if self._result is None else Offer(*self._map.result_message(self._result, 0))
