"""One block that is sampled by the clock, and filled in from the server's history after a gap."""

import math
import time
from datetime import UTC, datetime

from trueheat_connectors.opcua.reading.backfill import past_samples
from trueheat_connectors.opcua.reading.gathering import period_tracker, values_of
from trueheat_connectors.opcua.reading.intake import Intake
from trueheat_connectors.opcua.reading.snapshots import Mark, Snapshot, digest_of
from trueheat_connectors.opcua.settings import Source
from trueheat_connectors.opcua.tags.access import Sample


class PeriodicBlock:
    def __init__(self, intake: Intake, kind: str, source: Source) -> None:
        assert source.period is not None
        self.kind = kind
        self._intake, self._period = intake, source.period
        self._rules = {f"{kind}.{key}": it for key, it in source.inputs().items()}
        self._plain = [key for key, it in self._rules.items() if not it.take]
        self._gathered = {key: it for key, it in self._rules.items() if it.take}
        self._tracker = period_tracker(intake, kind, source, self._gathered)
        self._backfill: int = getattr(source, "backfill", 0)
        self._next = math.ceil(time.time() / self._period)
        self._was_alive = False

    def observe(self, moment: float, changed: dict[str, Sample]) -> None:
        alive = self._intake.is_alive
        if alive != self._was_alive:
            changed = self._intake.feed.latest if alive else dict.fromkeys(self._gathered, Sample())
        if alive or self._was_alive:
            self._tracker.observe(moment, values_of(changed, self._gathered))
        self._was_alive = alive

    async def attend(self) -> float:
        """Do what is due. Gives the seconds until more is."""
        if (slot := self._slot()) >= self._next:
            if self._intake.is_alive:
                await self._sample(slot)
            self._next = slot + 1
        return self._next * self._period + self._lag - time.time()

    @property
    def _lag(self) -> float:
        """The last changes of a period are still on their way when it ends."""
        delay = self._intake.tags.session.subscription.delay
        return min(delay, self._period / 2) if self._gathered else 0.0

    def _slot(self) -> int:
        return math.floor((time.time() - self._lag) / self._period)

    async def _sample(self, slot: int) -> None:
        read = await self._intake.tags.read(self._plain, verify=True)
        plain = dict(zip(self._plain, read, strict=True))
        samples = await self._intake.without_stale(plain, self._rules)
        samples |= {key: Sample(it) for key, it in self._tracker.gathered(slot).items()}
        await self._fill_in(slot)
        # Filling in a long gap takes time, in which this sample has grown old too.
        age = time.time() - slot * self._period
        await self._take(slot, samples, late=age > self._period + self._intake.settings.timeout)

    async def _fill_in(self, slot: int) -> None:
        if not self._backfill or (last := self._intake.outlet.marks.get(self.kind)) is None:
            return
        first = math.floor(last.time.timestamp() / self._period + 1e-3) + 1
        if not (slots := range(max(first, slot - self._backfill), slot)):
            return
        rules = {key: it for key, it in self._rules.items() if ".values." in key}
        past = await past_samples(self._intake.tags, rules, self._period, slots)
        if past is None:
            self._backfill = 0
            return
        filled, blank = 0, dict.fromkeys(self._rules, Sample())
        for number, samples in zip(slots, past, strict=True):
            if any(it.value is not None for it in samples.values()):
                filled += await self._take(number, blank | samples, late=True)
        if filled:
            what = f"filled in {filled} samples from the server's history"
            self._intake.outlet.report("recovered_heats", filled, what)

    async def _take(self, slot: int, samples: dict[str, Sample], *, late: bool) -> bool:
        outlet, period = self._intake.outlet, self._period
        last, moment = (
            outlet.marks.get(self.kind),
            datetime.fromtimestamp(round(slot * period, 3), UTC),
        )
        if last is not None and last.time >= moment:
            return False
        digits = "seconds" if period.is_integer() else "milliseconds"
        name = moment.isoformat(timespec=digits).replace("+00:00", "Z")
        values = {key: it for key, it in samples.items() if ".values." in key}
        digest, known = digest_of(values), any(it.certain is not None for it in values.values())
        # A stopped PLC keeps its last values. A life tag knows better, except about the past.
        frozen = known and last is not None and digest == last.digest
        frozen &= self.kind == "heat" and (late or self._intake.settings.life is None)
        mark = Mark(id=name, count=slot, time=moment, digest=digest, frozen=frozen)
        if not await outlet.take(Snapshot(self.kind, mark, samples, late=late)):
            return False
        if last is not None:
            missed = round((moment - last.time).total_seconds() / period) - 1
            self._intake.missed(self.kind, missed, mark)
        if frozen and last is not None and not last.frozen:
            outlet.report("frozen_samples", 1, f"no value has changed in sample {name!r}")
        self._intake.on_change()
        return True
