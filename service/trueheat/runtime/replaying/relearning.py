"""Learning forward again from a checkpoint, without the events that undos take out."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator, Sequence
from dataclasses import replace
from typing import Self

from trueheat.engine.stored_state import without_learning
from trueheat.model.errors import InputError
from trueheat.model.events import EVENT, Undo
from trueheat.model.plant import Plant
from trueheat.runtime.archive.history import Listing, within
from trueheat.runtime.archive.record import Record
from trueheat.runtime.processing import Progress
from trueheat.runtime.replaying.replay import Replay
from trueheat.runtime.replaying.undo_rules import (
    LESSONS,
    Logged,
    logged,
    standing,
    starting_point,
    takes_out,
)
from trueheat.runtime.solver_threads import Solvers
from trueheat.runtime.store.undos import UndoReport
from trueheat.runtime.store.unit_store import UnitStore

FAR = 1 << 62
REPORT_EVERY = 100


async def planned(store: UnitStore, report: UndoReport) -> UndoReport:
    """With the event that it is to log. Raises `InputError` if it would change nothing."""
    request, applied = report.request, logged(await store.undos.applied())
    first, last, heats = 1, report.head, request.exclude
    if heats and heats.first and heats.last:
        first, last = [await _position(store, name) for name in (heats.first, heats.last)]
        if first > last:
            raise InputError(f"exclude: heat {heats.first!r} came after {heats.last!r}")
    event = Undo.model_validate(dict(request, time=report.asked, span=(first, last), since=0))
    if request.cancel and all(it.undo.id != request.cancel for it in applied):
        raise InputError(f"cancel: no undo {request.cancel!r} has been applied")
    if request.accept_loss and not (await store.status()).lost:
        raise InputError("accept_loss: the unit has lost nothing")
    start, end = (heats.start, heats.end) if heats else (request.back_to, None)

    async def survey(listing: Listing) -> UndoReport:
        span, count = None, 0
        runs = [it for it in listing.runs if it.first <= last and it.last >= first]
        for run in runs if heats or request.back_to else ():
            for it in await within(run, LESSONS, start, end) if run.may_span(start, end) else ():
                if takes_out(event, it.position, it.kind, it.time):
                    span = span[0] if span else it.position, it.position
                    count += it.kind == "heat"
        if request.reset:
            span, known = (1, last), await store.parameters()
            count = known.heats if known else 0
        own = event.model_copy(update={"span": span or (last + 1, last)})
        undos = [*applied, Logged(FAR, own)]
        others = [it for it in standing(undos) if it is not own]
        if not (span or request.accept_loss) and others == standing(applied):
            raise InputError("there is nothing to undo: no event lies in that range")
        since, _ = starting_point(undos, listing.segments, FAR)
        detail = None
        if since is None and listing.first > 1 and not request.accept_loss:
            detail = (
                f"the events before {listing.first} are not stored, so it starts from the priors"
            )
        own = own.model_copy(update={"since": since.last if since else 0})
        return report.model_copy(update={"event": own, "heats": count, "detail": detail})

    return await store.history.reading(survey)


async def _position(store: UnitStore, heat: str) -> int:
    if (position := await store.history.find("heat", heat)) is None:
        raise InputError(f"exclude: {store.unit} has no heat {heat!r}")
    return position


class Relearning:
    """The unit as it would stand at `position` if the undos had always held."""

    def __init__(
        self, store: UnitStore, replay: Replay, plant: Plant, rules: list[Undo], position: int
    ) -> None:
        self._store, self._replay, self._plant, self._rules = store, replay, plant, rules
        self._excluded: set[str] = set()
        self.start = self.position = position

    @classmethod
    async def begin(
        cls, store: UnitStore, solvers: Solvers, plant: Plant, event: Undo, position: int = FAR
    ) -> Self:
        """For the undo that is logged at this position, or is still to be."""
        earlier = [it for it in logged(await store.undos.applied()) if it.position < position]
        undos, listing = [*earlier, Logged(position, event)], await store.history.listing()
        segment, blank = starting_point(undos, listing.segments, event.since)
        start = await asyncio.to_thread(listing.folder.checkpoint, segment)
        if blank:
            start = start.model_copy(update={"parts": without_learning(start.parts)})
        replay = Replay(store, solvers, start, plant)
        return cls(store, replay, plant, standing(undos), start.position)

    async def advance(
        self, position: int, tell: Callable[[float], Awaitable[None]] | None = None
    ) -> Progress:
        """`tell` is given the share that is done, now and then."""
        async for records in self._store.history.between(self.position + 1, position):
            async for done in self._replay.run(list(self._kept(records))):
                if tell and (at := done.record.position) % REPORT_EVERY == 0:
                    await tell((at - self.start) / (position - self.start))
        self.position = position
        return await self._replay.under(self._plant)

    def _kept(self, records: Sequence[Record]) -> Iterator[Record]:
        """A heat in an excluded range stays, as one that teaches nothing, whatever amends it."""
        for record in records:
            rules = [
                it for it in self._rules if takes_out(it, record.position, record.kind, record.time)
            ]
            if record.kind == "heat":
                (self._excluded.add if rules else self._excluded.discard)(record.id)
            if record.kind == "undo" or any(undo.exclude is None for undo in rules):
                continue
            if record.kind in ("heat", "amendment") and record.id in self._excluded:
                event = EVENT.validate_json(record.event).model_copy(update={"exclude": True})
                record = replace(record, event=event.model_dump_json())
            yield record
