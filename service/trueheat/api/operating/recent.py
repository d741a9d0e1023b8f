"""What the API process remembers of each unit's latest heats, so that polling reads only news."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise
from statistics import median

from fastapi import Request

from trueheat.evaluation.alarms import AlarmLog, Checkup, Episode
from trueheat.evaluation.labels import Labels
from trueheat.evaluation.sensor_health import heats_judged, sensor_record, sensors_of
from trueheat.model.compiled import Array
from trueheat.model.results import Audit, Parameters, Result
from trueheat.runtime.archive.record import Record
from trueheat.runtime.errors import ArchiveError
from trueheat.runtime.unit import Unit


@dataclass(frozen=True)
class Digest:
    checkup: Checkup
    sensors: Array
    audit: Audit | None


class Recent:
    """`heats` are the newest by id, oldest first. `episodes` reach back as far as were seen."""

    def __init__(self, unit: Unit) -> None:
        self._unit, self._sensors = unit, list(sensors_of(unit.plant))
        self._size = heats_judged(unit.plant)
        self._lock = asyncio.Lock()
        self._position = 0
        self._earlier = AlarmLog()
        self._oldest: Checkup | None = None
        self.heats: dict[str, Digest] = {}
        self.episodes: list[Episode] = []
        self.learnt: Parameters | None = None
        # The newest result that has reconciled values: one that is not steady has none.
        self.solved: Result | None = None
        self.labels = Labels(unit.plant)
        # By key, for the alarms that no heat dates.
        self.first_seen: dict[str, datetime] = {}

    def began_unseen(self, episode: Episode) -> bool:
        """Whether the fault was there already in the oldest heat that was read."""
        return episode.first is self._oldest and len(self.heats) >= self._size

    def usual_gap(self) -> float | None:
        """Seconds between the latest heats."""
        times = [it.checkup.time for it in list(self.heats.values())[-12:] if it.checkup.time]
        gaps = [(later - earlier).total_seconds() for earlier, later in pairwise(times)]
        return median(gaps) if len(gaps) >= 3 else None

    async def catch_up(self) -> None:
        store = self._unit.store
        async with self._lock:
            position = await store.position()
            if not (news := position - self._position):
                return
            records: list[Record] = []
            if self._position and 0 < news <= 2 * self._size:
                with suppress(ArchiveError):
                    records = await store.history.at(range(self._position + 1, position + 1))
            if afresh := (not records or any(it.kind == "undo" for it in records)):
                records = await self._latest(position)
            answered = [it for it in records if it.type == "Result" and it.outcome]
            digests, solved = await asyncio.to_thread(self._digests, answered)
            self.learnt = await store.parameters()
            if afresh:
                self._earlier, self.heats = AlarmLog(), {}
            for record, digest in zip(answered, digests, strict=True):
                self._take(record.kind, digest)
            log = self._earlier.branch()
            for digest in self.heats.values():
                log.add(digest.checkup)
            self._oldest, self.episodes = log.oldest, log.episodes()
            self._position, self.solved = position, solved

    async def _latest(self, position: int) -> list[Record]:
        """Without the archive, what Redis still holds is enough to raise the alarms."""
        history = self._unit.store.history
        try:
            page, _ = await history.page(cursor=position + 1, limit=self._size, newest=True)
        except ArchiveError:
            gone = max((await history.listing()).trimmed, position - self._size)
            return await history.at(range(gone + 1, position + 1))
        return page[::-1]

    def _digests(self, records: list[Record]) -> tuple[list[Digest], Result | None]:
        digests, solved = [], self.solved
        for record in records:
            result = Result.model_validate_json(record.outcome or "")
            audit = result.advice.audit if result.advice else None
            checkup = Checkup.of(result, record.time)
            digests.append(Digest(checkup, sensor_record(self._sensors, result), audit))
            newest = record.kind == "heat" or (solved and solved.id == result.id)
            solved = result if newest and result.status == "ok" else solved
        return digests, solved

    def _take(self, kind: str, digest: Digest) -> None:
        """An amendment keeps its heat's place and time. A heat may take over an old one's id."""
        heat = digest.checkup.heat
        if kind == "heat":
            while heat in self.heats:
                self._earlier.add(self.heats.pop(next(iter(self.heats))).checkup)
            self.heats[heat] = digest
            if len(self.heats) > self._size:
                self._earlier.add(self.heats.pop(next(iter(self.heats))).checkup)
        elif before := self.heats.get(heat):
            checkup = replace(digest.checkup, time=before.checkup.time)
            self.heats[heat] = replace(digest, checkup=checkup)


async def recent_of(request: Request, unit: Unit) -> Recent:
    known: dict[str, Recent] = request.app.state.recent
    if unit.name not in known:
        known[unit.name] = Recent(unit)
    await known[unit.name].catch_up()
    return known[unit.name]
