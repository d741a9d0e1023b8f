"""Confirms a unit's stored outcomes by working them out again."""

import asyncio
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from trueheat.model.events import Undo
from trueheat.model.results import Outcome
from trueheat.runtime.archive.history import Listing
from trueheat.runtime.archive.record import Record
from trueheat.runtime.errors import SiteError
from trueheat.runtime.processing import Circumstances, Processed
from trueheat.runtime.replaying.relearning import Relearning
from trueheat.runtime.replaying.replay import PlantNotStored, Replay
from trueheat.runtime.solver_threads import Solvers
from trueheat.runtime.store.unit_store import UnitStore
from trueheat.runtime.version import trueheat_version

# Another processor may round differently.
TOLERANCE = 1e-9
EARLIER = "a release of format 1"


@dataclass
class Audit:
    """The events after `start` up to `end` are confirmed, and `differing` is the next, if any.

    `versions` counts the events by the trueheat that answered them, and `plants` by plant file.
    `resume` is the first checkpoint after the one that differs.
    """

    start: int
    end: int
    versions: Counter[str] = field(default_factory=Counter)
    plants: Counter[str] = field(default_factory=Counter)
    differing: Record | None = None
    difference: str = ""
    resume: int | None = None

    @property
    def other_versions(self) -> dict[str, int]:
        return {name: n for name, n in self.versions.items() if name != trueheat_version()}


async def audit(store: UnitStore, *, after: int = 0) -> Audit:
    """From the last checkpoint at or before `after`, or else from the earliest that can be had."""
    listing = await store.history.listing()
    saved = [segment for segment in listing.segments if segment.checkpoint]
    segment = next((it for it in reversed(saved) if it.last <= after), None)
    if segment is None and listing.first > 1 and (segment := next(iter(saved), None)) is None:
        raise SiteError(f"{store.unit} has no checkpoint yet; let a worker take it once")
    start = await asyncio.to_thread(listing.folder.checkpoint, segment)
    found = Audit(start.position, start.position)
    with closing(Solvers()) as solvers:
        try:
            await _confirm(store, solvers, Replay(store, solvers, start), listing, found)
        except PlantNotStored as missing:
            found.differing = record = missing.record
            found.difference = f"its plant file {record.plant} is not stored, or no longer loads"
            found.versions[record.trueheat or EARLIER] += 1
    if found.differing:
        found.resume = next((it.last for it in saved if it.last > found.end), None)
    return found


async def _confirm(
    store: UnitStore, solvers: Solvers, replay: Replay, listing: Listing, found: Audit
) -> None:
    archived = listing.segments[-1].last if listing.segments else 0
    async for records in store.history.between(found.start + 1, listing.position):
        # The newest archived events are answered from Redis, so that copy must be right too.
        twice = [it.position for it in records if listing.trimmed < it.position <= archived]
        copies = {it.position: it for it in await store.history.at(twice)}
        for batch in _undos_apart(records):
            given = await _relearnt(store, solvers, replay, batch[0])
            async for done in replay.run(batch, given):
                record = done.record
                found.versions[record.trueheat or EARLIER] += 1
                found.plants.update([record.plant] if record.plant else [])
                copy = copies.get(record.position)
                if difference := _difference(record, done) or (copy and _difference(copy, done)):
                    found.differing, found.difference = record, difference
                    return
                found.end = record.position


def _undos_apart(records: list[Record]) -> Iterator[list[Record]]:
    start = 0
    for i in (i for i, record in enumerate(records) if record.kind == "undo"):
        yield from filter(None, (records[start:i], records[i : i + 1]))
        start = i + 1
    yield from filter(None, [records[start:]])


async def _relearnt(
    store: UnitStore, solvers: Solvers, replay: Replay, record: Record
) -> Circumstances | None:
    if record.kind != "undo" or record.aborted:
        return None
    if (event := Undo.model_validate_json(record.event)).accept_loss:
        return None
    if (plant := await replay.plant(record.plant)) is None:
        raise PlantNotStored(record)
    relearning = await Relearning.begin(store, solvers, plant, event, record.position)
    return Circumstances(relearnt=(await relearning.advance(record.position - 1)).state)


def _difference(record: Record, done: Processed) -> str | None:
    def tree(outcome: Outcome | None, refusal: str | None) -> dict[str, Any]:
        return {"refusal": refusal} | (outcome.model_dump() if outcome else {})

    try:
        stored = record.parsed()
    except ValidationError:
        return "its stored outcome cannot be read"
    if (stored, record.refusal) == (done.outcome, done.refusal):
        return None
    return next(_unequal(tree(stored, record.refusal), tree(done.outcome, done.refusal), ""), None)


def _unequal(stored: Any, again: Any, path: str) -> Iterator[str]:
    if isinstance(stored, list) and isinstance(again, list):
        stored, again = dict(enumerate(stored)), dict(enumerate(again))
    if isinstance(stored, dict) and isinstance(again, dict):
        for key in stored | again:
            yield from _unequal(stored.get(key), again.get(key), f"{path}.{key}")
    elif stored != again and not (
        isinstance(stored, float)
        and isinstance(again, float)
        and math.isclose(stored, again, rel_tol=TOLERANCE, abs_tol=TOLERANCE**1.5)
    ):
        yield f"{path[1:]} is stored as {stored!r:.200}, and comes out as {again!r:.200}"
