"""One block with a trigger: a consistent snapshot for each firing, taken exactly once."""

import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from trueheat_connectors.opcua.reading.acknowledgement import Acknowledgement
from trueheat_connectors.opcua.reading.counting import step
from trueheat_connectors.opcua.reading.gathering import heat_number, phase_gatherers
from trueheat_connectors.opcua.reading.intake import RETRY_SECONDS, Intake
from trueheat_connectors.opcua.reading.snapshots import Mark, Snapshot, after, digest_of
from trueheat_connectors.opcua.reading.triggers import Firing, PhaseTrigger, TagTrigger, Trigger
from trueheat_connectors.opcua.settings import Source
from trueheat_connectors.opcua.tags.access import Sample
from trueheat_connectors.opcua.tags.ages import ages
from trueheat_connectors.opcua.tags.datatypes import to_text

# After an outage this short, its start dates a trigger well enough.
BRIEF_OUTAGE = 30.0
# Longer than the scan of a gateway that stamps each value anew.
RESTAMP_SECONDS = 1.2

Samples = dict[str, Sample]


class TriggeredBlock:
    """With a counter or an edge the tags are latched, and can be read later. With a phase they
    are live, and what was not read in time is missing."""

    def __init__(self, intake: Intake, kind: str, source: Source) -> None:
        self.kind = kind
        self.acknowledgement = Acknowledgement(intake, kind, source)
        self._intake, self._source = intake, source
        self._tags, self._marks = intake.tags, intake.outlet.marks
        self._id = f"{kind}.id"
        self._asks = kind in ("charge", "sample")
        self._plain = {f"{kind}.{key}": it for key, it in source.inputs().items() if not it.take}
        self._gatherers = phase_gatherers(intake, kind, source)
        self._look_again: float | None = None
        self.trigger: Trigger
        if source.phase:
            gatherer = self._gatherers[source.phase]
            self.trigger = PhaseTrigger(intake, gatherer, on_leaving=bool(source.leaves))
        else:
            self.trigger = TagTrigger(intake, f"{kind}.{'edge' if source.edge else 'counter'}")

    def observe(self, moment: float, changed: Samples) -> None:
        for gatherer in self._gatherers.values():
            gatherer.observe(moment, changed)
        self.trigger.notice(changed)
        if self._id in changed:
            self._intake.on_change()
        if self.trigger.firing is None and not self.trigger.is_blind:
            last = self._marks.get(self.kind)
            rest = (last.id, last.count) if last else ("", 0)
            self._intake.outlet.memory.watched[self.kind] = moment, *rest

    async def attend(self) -> float:
        """Do what is due. Gives the seconds until more is."""
        trigger = self.trigger
        if (rescued := trigger.rescued) is not None:
            trigger.rescued = None
            if not self._asks:
                await self._intake.outlet.take(rescued)
        if (firing := trigger.firing) is None:
            await self._complete_charge()
            return RETRY_SECONDS
        if firing.due <= time.monotonic():
            await self._examine(firing)
            firing.tried, firing.due = True, time.monotonic() + RETRY_SECONDS
            self._intake.on_change()
        return firing.due - time.monotonic()

    async def _examine(self, firing: Firing) -> None:
        trigger, last = self.trigger, self._marks.get(self.kind)
        if (reading := await self._read(firing)) is None or trigger.firing is not firing:
            return
        name, count, samples = reading
        if not self._is_new(firing, name, count, samples):
            trigger.firing = None
            self._clear_complaints()
            await self.acknowledgement.show(count if self._is_stored(name, count) else None, name)
            return
        if name is None:
            self._tags.complaints[self._id] = f"is empty, so the {self.kind} cannot be taken"
            return
        snapshot = await self._snapshot(firing, name, count, samples)
        if self._waits(firing, snapshot) or not await self._intake.outlet.take(snapshot):
            return
        self._clear_complaints()
        if trigger.firing is firing:
            trigger.firing = None
        elif trigger.firing is not None:
            trigger.rescued = None
            trigger.firing.overtaken = max(0, trigger.firing.overtaken - firing.overtaken - 1)
        self._report_gap(firing, last, snapshot.mark)
        self._intake.on_change()
        await self.acknowledgement.show(count, name)

    async def _read(self, firing: Firing | None) -> tuple[str | None, int, Samples] | None:
        """The id, the count and the plain values. None if they changed while they were read."""
        keys, trigger = list(self._plain), self.trigger
        # The trigger and id are read before and after the values, which may take several calls.
        frame = [trigger.key, self._id]
        read = await self._tags.read(frame + keys + frame[::-1], verify=True)
        first, first_id, *values, last_id, last = read
        samples, name = dict(zip(keys, values, strict=True)), to_text(last_id.certain)
        if firing is not None and firing.heat is not None:
            return firing.heat, firing.count, samples
        if to_text(first_id.certain) != name:
            return None
        if not isinstance(trigger, TagTrigger):
            return heat_number(last_id) or None, firing.count if firing else 0, samples
        if trigger.is_edge:
            return name, 0, samples
        trigger.observe(level := trigger.decode(last))
        return None if level is None or trigger.decode(first) != level else (name, level, samples)

    def _is_new(self, firing: Firing, name: str | None, count: int, samples: Samples) -> bool:
        last, heat, trigger = self._marks.get(self.kind), self._marks.get("heat"), self.trigger
        if firing.found and self._asks and heat is not None and heat.id == name:
            # Its heat has finished, so it needs no advice.
            if last is None or last.id != name:
                self._marks[self.kind] = Mark(id=heat.id, count=count, time=heat.time)
            return False
        charge = self._marks.get("charge")
        if firing.found and self.kind == "sample" and charge is not None and charge.id != name:
            return False
        if not isinstance(trigger, TagTrigger):
            if self._source.leaves:
                return not firing.found or last is None or count > last.count
            return not firing.found or last is None or name != last.id
        if trigger.is_edge:
            if not firing.found:
                return True
            return bool(trigger.level) if last is None else name not in (None, "0", last.id)
        if last is not None and count == last.count and name in (None, last.id):
            return False
        if count != 0 or (last is not None and _has_wrapped(last, name, samples)):
            return True
        if last is not None and last.count:
            self._irregular("counter_resets", f"was reset from {last.count} to 0")
            update: dict[str, object] = {"count": 0}
            if self._asks and name == last.id and last.digest not in ("", digest_of(samples)):
                # Its tags no longer hold what was advised on, so that advice is overtaken.
                update["time"] = after(last, firing.time)
            self._marks[self.kind] = last.model_copy(update=update)
        return False

    def _is_stored(self, name: str | None, count: int) -> bool:
        """Whether the tags hold nothing but what was stored. At 0 they may hold something else."""
        last = self._marks.get(self.kind)
        return count != 0 or last is None or name in (None, "0", last.id)

    async def _snapshot(self, firing: Firing, name: str, count: int, plain: Samples) -> Snapshot:
        last, moment = self._marks.get(self.kind), firing.time
        if firing.found:
            moment = await self._when(firing, name, count)
            if self._source.phase:
                plain = await self._unchanged_since_entering(plain)
        plain = await self._intake.without_stale(plain, self._plain)
        mark = Mark(
            id=name,
            count=count,
            time=after(last, moment),
            found=firing.time if firing.found else None,
            digest=digest_of(plain),
            lacking=tuple(key for key, it in plain.items() if it.certain is None),
        )
        gathered = {
            key: Sample(value)
            for gatherer in self._gatherers.values()
            for key, value in gatherer.gathered(name, time.time()).items()
        }
        again = self.kind == "heat" and bool(self._source.phase and last and last.id == name)
        return Snapshot(self.kind, mark, plain | gathered, amends=again)

    def _waits(self, firing: Firing, snapshot: Snapshot) -> bool:
        """Whether to read latched values again, since the server has yet to get them."""
        if self._source.phase:
            return False
        unread = [
            key
            for key in self._plain
            if snapshot.samples[key].is_pending or key not in self._tags.variables
        ]
        # A heat of which nothing can be read stays unacknowledged, on the tags.
        values = [key for key in snapshot.samples if key.startswith(f"{self.kind}.values.")]
        if not self._asks and set(values) <= set(unread):
            return True
        waited = (datetime.now(UTC) - firing.time).total_seconds() - self._intake.settings.settle
        pending = any(snapshot.samples[key].is_pending for key in unread)
        firing.partial = snapshot if pending and waited < self._intake.settings.patience else None
        return firing.partial is not None

    async def _complete_charge(self) -> None:
        """Send a latched charge again once a value that it lacked has come, and all else stands."""
        last, latest = self._marks.get(self.kind), self._intake.feed.latest
        if self.kind != "charge" or self._source.phase or last is None:
            return
        gone_on = [self._marks.get(kind) for kind in ("heat", "sample")]
        has_come = any(key in latest and latest[key].certain is not None for key in last.lacking)
        if not has_come or any(it is not None and it.id == last.id for it in gone_on):
            self._look_again = None
            return
        # The value may be the next charge's, whose trigger would then follow at once.
        pause = max(self._intake.settings.settle, RETRY_SECONDS)
        self._look_again = self._look_again or time.monotonic() + pause
        if time.monotonic() < self._look_again:
            return
        self._look_again = None
        if (reading := await self._read(None)) is None or reading[:2] != (last.id, last.count):
            return
        snapshot = await self._snapshot(Firing(last.time, 0.0, found=False), last.id, *reading[1:])
        others = {key: it for key, it in reading[2].items() if key not in last.lacking}
        if digest_of(others) == last.digest and set(snapshot.mark.lacking) < set(last.lacking):
            mark = snapshot.mark.model_copy(update={"found": datetime.now(UTC)})
            await self._intake.outlet.take(replace(snapshot, mark=mark))
            self._intake.on_change()

    async def _when(self, firing: Firing, name: str, count: int) -> datetime:
        """The earliest time at which a trigger that was not seen arriving can have come."""
        outlet, now = self._intake.outlet, datetime.now(UTC)
        rested, *shown = outlet.memory.watched.get(self.kind, (0.0, name, count))
        # A phase's run is numbered anew after an outage, so only its heat tells it apart.
        other = shown[0] != name or (shown[1] != count and not self._source.phase)
        since = min(datetime.fromtimestamp(rested, UTC), now) if other else None
        if self.kind == "lab" or (since and (now - since).total_seconds() < BRIEF_OUTAGE):
            return since or now
        (age,) = await ages(self._tags, [self.trigger.key], pause=RESTAMP_SECONDS)
        if age.seconds is not None and not (age.at_start and since) and not self._source.leaves:
            stamped = datetime.now(UTC) - timedelta(seconds=age.seconds)
            return min(max(stamped, since or stamped), firing.time)
        if since is None and not firing.tried:
            what = f"the age of {self.kind} {name!r} is unknown, so it counts as expired"
            outlet.report("unknown_ages", 1, f"{what}: {age.doubt or 'its phase has passed'}")
        return since or now - timedelta(seconds=outlet.unknown_age)

    async def _unchanged_since_entering(self, samples: Samples) -> Samples:
        """Of live values, only those that still stand as they did at the trigger."""
        if self._source.leaves or not samples:
            return dict.fromkeys(samples, Sample())
        phase, *found = await ages(self._tags, [self.trigger.key, *samples], pause=RESTAMP_SECONDS)
        margin = self._intake.settings.settle + self._intake.settings.interval
        return {
            key: sample
            if None not in (phase.seconds, age.seconds)
            and (age.seconds or 0) >= (phase.seconds or 0) - margin
            else Sample()
            for (key, sample), age in zip(samples.items(), found, strict=True)
        }

    def _report_gap(self, firing: Firing, last: Mark | None, mark: Mark) -> None:
        kind, counted = self.kind, self._source.counter is not None
        if firing.found and last is not None:
            doubt = "" if counted else "; only a counter could tell whether others came before it"
            what = f"{kind} {mark.id!r} came while not connected, and is recovered{doubt}"
            self._intake.outlet.report(f"recovered_{kind}s", 1, what)
        if not counted or last is None:
            self._intake.missed(kind, firing.overtaken, mark)
            return
        change = step(last.count, mark.count)
        span = f"from {last.count} to {mark.count}"
        if change.kind == "wrapped" or mark.count == 0:
            self._irregular("counter_wraps", f"wrapped around {span}")
        elif change.kind == "reset":
            self._irregular("counter_resets", f"was reset {span}; some may have been missed")
        # A heat number that serves as the counter of late values may skip.
        if kind != "lab" or self._source.counter != self._source.id:
            self._intake.missed(kind, change.missed, mark)

    def _clear_complaints(self) -> None:
        for key in (self.trigger.key, self._id):
            self._tags.complaints.pop(key, None)

    def _irregular(self, name: str, what: str) -> None:
        self._intake.outlet.report(name, 1, f"the {self.kind} counter {what}")


def _has_wrapped(last: Mark, name: str | None, samples: Samples) -> bool:
    """A restart also puts a counter to 0, but it leaves other tags blank, or as they were."""
    blank = [it.value in (0, "") for key, it in samples.items() if ".values." in key]
    if name in (None, "0") or (blank and all(blank)):
        return False
    at_its_end = step(last.count, 0).kind == "wrapped"
    lacking = {key for key, it in samples.items() if it.certain is None}
    comparable = bool(last.digest) and lacking <= set(last.lacking)
    differs = digest_of(samples) != last.digest
    if name != last.id:
        return at_its_end or differs or not comparable
    return comparable and differs and (at_its_end or not any(blank))
