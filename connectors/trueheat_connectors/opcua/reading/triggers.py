"""Tells from a counter, a Boolean or a phase when a block of tags holds something new."""

import time
from dataclasses import dataclass
from datetime import UTC, datetime

from trueheat_connectors.opcua.reading.gathering import PhaseGatherer
from trueheat_connectors.opcua.reading.intake import Intake
from trueheat_connectors.opcua.reading.snapshots import Snapshot
from trueheat_connectors.opcua.tags.access import Sample
from trueheat_connectors.opcua.tags.datatypes import to_flag, to_whole

_RESTLESS = "fires again before `settle` has passed"


@dataclass
class Firing:
    """A trigger that waits for its snapshot.

    `found` means that it was not seen arriving, so its age is unknown. `overtaken` counts earlier
    firings whose values it replaced before they could be read. `partial` is what has been read
    while the rest is waited for. A phase gives the `count` of its run, and on leaving its `heat`.
    """

    time: datetime
    due: float
    found: bool
    overtaken: int = 0
    tried: bool = False
    partial: Snapshot | None = None
    count: int = 0
    heat: str | None = None

    @property
    def is_unexamined(self) -> bool:
        """It may yet turn out to be one that an earlier session has dealt with."""
        return self.found and not self.tried


class Trigger:
    """`is_blind` while its tag has no Good value. `rescued` is an overtaken firing's `partial`."""

    def __init__(self, intake: Intake, key: str) -> None:
        self.key = key
        self.firing: Firing | None = None
        self.rescued: Snapshot | None = None
        self.is_blind = True
        self._intake = intake

    def notice(self, changed: dict[str, Sample]) -> None:
        raise NotImplementedError

    def _fire(self, found: bool, count: int = 0, heat: str | None = None) -> None:
        waiting, complaints = self.firing, self._intake.tags.complaints
        overtaken = 0 if waiting is None else waiting.overtaken + (not waiting.found)
        if waiting is not None and waiting.partial is not None:
            self.rescued, overtaken = waiting.partial, 0
        due = time.monotonic() + self._intake.settings.settle
        self.firing = Firing(datetime.now(UTC), due, found, overtaken, count=count, heat=heat)
        if overtaken >= 3:
            complaints[self.key] = _RESTLESS
        self._intake.on_change()

    def _set_blind(self, blind: bool) -> None:
        if blind != self.is_blind:
            self.is_blind = blind
            self._intake.on_change()


class TagTrigger(Trigger):
    """Fires when a counter changes, or when an edge tag goes from false to true."""

    def __init__(self, intake: Intake, key: str) -> None:
        super().__init__(intake, key)
        self.is_edge = key.endswith(".edge")
        self.level: int | None = None

    def decode(self, sample: Sample) -> int | None:
        return (to_flag if self.is_edge else to_whole)(sample.certain)

    def notice(self, changed: dict[str, Sample]) -> None:
        if self.key in changed:
            level = self.decode(changed[self.key])
            self.observe(level)
            self._set_blind(level is None)

    def observe(self, level: int | None) -> None:
        """Take in the tag's value. Neither a repeat nor a Bad sample is a change."""
        if level is not None and level != self.level:
            self.level = level
            if self.is_blind or level or not self.is_edge:
                self._fire(found=self.is_blind)


class PhaseTrigger(Trigger):
    """Fires when a run of a phase starts, or with `on_leaving` when one ends."""

    def __init__(self, intake: Intake, gatherer: PhaseGatherer, *, on_leaving: bool) -> None:
        super().__init__(intake, gatherer.key)
        self._state, self._on_leaving = gatherer.tracker.state, on_leaving
        self._last: tuple[str | None, float] | None = None

    def notice(self, changed: dict[str, Sample]) -> None:
        state = self._state
        run = state.finished if self._on_leaving else state.run and (None, state.run.start)
        if not state.blind and run and run != self._last:
            self._last = run
            self._fire(self.is_blind, count=round(run[1] * 1e6), heat=run[0])
        self._set_blind(state.blind)
