"""Stored events through the core again, each under the plant file that it had."""

from collections.abc import AsyncIterator, Sequence
from functools import partial
from itertools import groupby

from trueheat.model.plant import Plant
from trueheat.runtime.archive.folder import Checkpoint
from trueheat.runtime.archive.record import Record
from trueheat.runtime.processing import Circumstances, Processed, Progress, process, resume
from trueheat.runtime.solver_threads import Solvers
from trueheat.runtime.store.unit_store import UnitStore

BATCH = 32


class PlantNotStored(Exception):
    """The record was answered under a plant file that is not stored, or no longer loads."""

    def __init__(self, record: Record) -> None:
        self.record = record


class Replay:
    """A `stand_in` is the plant for events whose own is not stored."""

    def __init__(
        self, store: UnitStore, solvers: Solvers, start: Checkpoint, stand_in: Plant | None = None
    ) -> None:
        self._store, self._solvers, self._start, self._stand_in = store, solvers, start, stand_in
        self._plants: dict[str, Plant | None] = {stand_in.version: stand_in} if stand_in else {}
        self._plant: Plant | None = None
        self._progress: Progress | None = None

    async def run(
        self, records: Sequence[Record], given: Circumstances | None = None
    ) -> AsyncIterator[Processed]:
        """In short turns, between which the live units have theirs."""
        while records:
            plant = await self._plant_of(records[0])
            progress = await self.under(plant)
            batch = list(next(groupby(records[:BATCH], lambda it: it.plant))[1])
            sent = await self._store.plants.translations((it.sent_under for it in batch), plant)
            self._progress, done = await self._solvers.run(
                partial(process, plant, progress, batch, given or Circumstances(sent))
            )
            records = records[len(done) :]
            for processed in done:
                yield processed

    async def under(self, plant: Plant) -> Progress:
        """Where it stands, as a worker with this plant would take it over."""
        if (at := self._progress) is not None and self._plant is plant:
            return at
        start = self._start
        if at is not None:
            start = Checkpoint(position=at.position, sequence=at.sequence, parts=at.dumped())
        taking = partial(resume, plant, start.position, start.parts, start.sequence)
        self._plant, self._progress = plant, await self._solvers.run(taking)
        return self._progress

    async def plant(self, version: str | None) -> Plant | None:
        if version is None:
            return self._plant
        if version not in self._plants:
            stored = await self._store.plants.get(version)
            self._plants[version] = await self._solvers.run(stored.built) if stored else None
        return self._plants[version]

    async def _plant_of(self, record: Record) -> Plant:
        if plant := await self.plant(record.plant) or self._stand_in:
            return plant
        raise PlantNotStored(record)
