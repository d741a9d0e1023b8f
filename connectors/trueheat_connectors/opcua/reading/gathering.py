"""Feeds the trackers of a block's phases, or of its period, from the tags."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Mapping

from trueheat_connectors.opcua.reading.intake import Intake
from trueheat_connectors.opcua.reading.phases import Frame, PhaseState, PhaseTracker
from trueheat_connectors.opcua.reading.tallies import Value
from trueheat_connectors.opcua.settings import Input, Phase, Source
from trueheat_connectors.opcua.tags.access import Sample
from trueheat_connectors.opcua.tags.datatypes import to_number, to_text


def heat_number(sample: Sample) -> str:
    """Empty if the tag shows none. A PLC's numbers start as 0."""
    text = to_text(sample.certain)
    return "" if text in (None, "0") else text or ""


class PhaseGatherer:
    """One phase of a block. Without a name, that is the time for which its heat number stands."""

    def __init__(
        self,
        intake: Intake,
        kind: str,
        source: Source,
        name: str | None,
        rules: Mapping[str, Input],
    ) -> None:
        self._intake, self._rules = intake, rules
        self._phase = phase = intake.settings.phases[name] if name else None
        self._id = f"phases.{name}.id" if phase and phase.id else f"{kind}.id"
        self.key = f"phases.{name}" if name else self._id
        self._states = {to_text(state) for state in phase.states} if phase else set()
        state = _remembered(intake, f"{kind} {name}", phase, source, rules)
        self.tracker = PhaseTracker(state, rules, intake.settings.settle)
        self.tracker.observe(state.time, None, {})

    def observe(self, time: float, changed: Mapping[str, Sample]) -> None:
        latest, frame = self._intake.feed.latest, None
        level, heat = latest[self.key], latest[self._id]
        if level.certain is not None and heat.certain is not None and self._intake.is_alive:
            inside = to_text(level.certain) in self._states
            frame = Frame("in" * inside if self._states else heat_number(level), heat_number(heat))
        samples = latest if self.tracker.state.blind else changed
        self.tracker.observe(time, frame, values_of(samples, self._rules))

    def gathered(self, heat: str, now: float) -> dict[str, Value | None]:
        return self.tracker.gathered(
            heat, now, next_heat=bool(self._phase and self._phase.next_heat)
        )


class PeriodTracker:
    """Each period is a run, named by the number of the multiple at which it ends."""

    def __init__(self, state: PhaseState, rules: Mapping[str, Input], period: float) -> None:
        self._tracker, self._period = PhaseTracker(state, rules, 0.0), period
        if not state.blind:
            self._tracker.observe(state.time, state.frame, dict.fromkeys(rules))

    def observe(self, time: float, values: Mapping[str, Value | None]) -> None:
        self._reach(math.floor(time / self._period))
        self._tracker.observe(time, self._tracker.state.frame, values)

    def gathered(self, slot: int) -> dict[str, Value | None]:
        """The values of the period that ends at this multiple, which must have passed."""
        self._reach(slot)
        return self._tracker.gathered(str(slot), slot * self._period)

    def _reach(self, slot: int) -> None:
        following = int(self._tracker.state.frame.level or 0)
        for passed in range(max(following, slot - 2), slot + 1):
            self._tracker.observe(passed * self._period, Frame(*[str(passed + 1)] * 2), {})


def period_tracker(
    intake: Intake, kind: str, source: Source, rules: Mapping[str, Input]
) -> PeriodTracker:
    assert source.period is not None
    return PeriodTracker(_remembered(intake, kind, None, source, rules), rules, source.period)


def phase_gatherers(intake: Intake, kind: str, source: Source) -> dict[str | None, PhaseGatherer]:
    """One for each phase that the block gathers over or is triggered by."""
    rules: dict[str | None, dict[str, Input]] = defaultdict(dict)
    if source.phase:
        rules[source.phase] = {}
    for key, rule in source.inputs().items():
        if rule.take:
            rules[rule.over][f"{kind}.{key}"] = rule
    return {name: PhaseGatherer(intake, kind, source, name, it) for name, it in rules.items()}


def values_of(samples: Mapping[str, Sample], rules: Mapping[str, Input]) -> dict[str, Value | None]:
    """Only Good values are gathered."""
    values: dict[str, Value | None] = {}
    for key in samples.keys() & rules.keys():
        value = samples[key].certain
        values[key] = to_text(value) if isinstance(value, str) else to_number(value)
    return values


def _remembered(
    intake: Intake, name: str, phase: Phase | None, source: Source, rules: Mapping[str, Input]
) -> PhaseState:
    """What was gathered stands only while the site file means the same by it."""
    meaning = repr((phase, source.id, source.period, rules, intake.settings.namespace))
    key = f"{name} {hashlib.sha256(meaning.encode()).hexdigest()[:12]}"
    phases = intake.outlet.memory.phases
    for outdated in [it for it in phases if it != key and it.rpartition(" ")[0] == name]:
        del phases[outdated]
    return phases.setdefault(key, PhaseState())
