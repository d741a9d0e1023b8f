"""The runs of a phase, the heat that each belongs to, and what was gathered in them.

There is no I/O and no clock here, so live changes and a server's history go the same way.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from trueheat_connectors.opcua.reading.tallies import Tally, Value, increment
from trueheat_connectors.opcua.settings import Input

HEATS_KEPT = 4
# A time further back than this is no late message: the clock was set.
CLOCK_STEP = 120.0

_Entry = TypeVar("_Entry")


class Frame(NamedTuple):
    """A run lasts while `level` stays the same. Both are empty for none."""

    level: str
    heat: str


_NO_FRAME = Frame("", "")


@dataclass
class Run:
    """`heats` has the seconds for which each heat number was shown."""

    start: float
    seen_start: bool
    tallies: dict[str, Tally]
    heats: dict[str, float]
    end: float | None = None
    seen_end: bool = True

    @property
    def heat(self) -> str:
        """The number shown longest, since it may change in the scan that starts or ends the run."""
        return max(filter(None, self.heats), key=self.heats.__getitem__, default="")


@dataclass
class PhaseState:
    """All that must survive a restart. `frame` and `known` are the last that were known."""

    time: float = 0.0
    blind: bool = True
    frame: Frame = _NO_FRAME
    last_heat: str = ""
    shown: dict[str, Value | None] = field(default_factory=dict)
    known: dict[str, Value] = field(default_factory=dict)
    run: Run | None = None
    closing: Run | None = None
    finished: tuple[str, float] | None = None
    gathered: dict[str, dict[str, Tally]] = field(default_factory=dict)
    predecessors: dict[str, str] = field(default_factory=dict)


class PhaseTracker:
    """`state.finished` has the heat and the start of the last run that ended."""

    def __init__(self, state: PhaseState, rules: Mapping[str, Input], margin: float) -> None:
        self.state = state
        self._rules = rules
        self._margin = margin

    def observe(self, time: float, frame: Frame | None, values: Mapping[str, Value | None]) -> None:
        """Take in what changed. Without a `frame`, nothing is known from `time` on.

        With the first frame after that, give all values.
        """
        state = self.state
        if time < state.time - CLOCK_STEP:
            if state.run is not None:
                self._end(state.run, state.time, seen=False)
            self._put_away()
            state.time, state.blind = time, True
        time = self._advance(time)
        if frame is None:
            values = {} if state.blind else dict.fromkeys(self._rules)
        before = dict(state.known) if state.blind else {}
        for key, value in values.items():
            if value != state.shown.get(key):
                self._change(time, key, value)
        if frame is not None:
            self._move(time, frame, before)
        state.blind = frame is None

    def gathered(
        self, heat: str, now: float, *, next_heat: bool = False
    ) -> dict[str, Value | None]:
        """The values of a heat so far. With `next_heat`, runs count for the heat after theirs."""
        state = self.state
        label = state.predecessors.get(heat) if next_heat else heat
        tallies = dict(state.gathered.get(label or "", {}))
        for run in (state.closing, state.run):
            if run is not None and run.heat == label:
                self._join(tallies, run, max(now, state.time))
        return {
            key: tallies[key].result(rule) if key in tallies else None
            for key, rule in self._rules.items()
        }

    def _advance(self, time: float) -> float:
        state = self.state
        time = max(time, state.time)
        if state.run is not None and not state.blind:
            heats = state.run.heats
            heats[state.frame.heat] = heats.get(state.frame.heat, 0.0) + time - state.time
        state.time = time
        if state.closing is not None and time > (state.closing.end or 0) + self._margin:
            self._put_away()
        return time

    def _change(self, time: float, key: str, value: Value | None) -> None:
        state, rule = self.state, self._rules[key]
        runs = [run for run in (state.closing, state.run) if run is not None]
        if rule.take != "difference":
            for run in runs:
                run.tallies[key].show(rule, run.start, self._margin, time, value)
        elif runs and value is not None and key in state.known:
            watched = state.shown.get(key) is not None
            counted = increment(rule, float(state.known[key]), float(value), watched=watched)
            runs[-1].tallies[key].add(counted)
        state.shown[key] = value
        if value is not None:
            state.known[key] = value

    def _move(self, time: float, frame: Frame, before: Mapping[str, Value]) -> None:
        state = self.state
        last, seen = state.frame, not state.blind
        goes_on = frame.level == last.level and (seen or frame.heat == last.heat)
        if state.run is not None and not goes_on:
            self._end(state.run, time, seen)
        if state.run is None and not seen:
            self._doubt_totals(last.heat, frame.heat, before)
        if state.run is None and frame.level:
            tallies = {key: self._opened(key, time) for key in self._rules}
            state.run = Run(time, seen, tallies, {frame.heat: 0.0})
        if seen and frame.heat and frame.heat != state.last_heat and state.last_heat:
            state.predecessors = _newest(state.predecessors | {frame.heat: state.last_heat})
        state.frame, state.last_heat = frame, frame.heat or (state.last_heat if seen else "")

    def _opened(self, key: str, time: float) -> Tally:
        shown = self.state.shown.get(key)
        if self._rules[key].take == "difference":
            return Tally(lost=shown is None)
        return Tally(changes=[(time, shown)])

    def _end(self, run: Run, time: float, seen: bool) -> None:
        state = self.state
        self._put_away()
        run.end, run.seen_end = time, seen
        for key, rule in self._rules.items():
            run.tallies[key].lost |= rule.take == "difference" and state.shown.get(key) is None
        state.run, state.closing = None, run
        if run.heat:
            state.finished = run.heat, run.start

    def _doubt_totals(self, earlier: str, later: str, before: Mapping[str, Value]) -> None:
        """A totaliser that moved unwatched shows that a whole run may have been missed."""
        for key, rule in self._rules.items():
            now = self.state.shown.get(key)
            if rule.take == "difference" and (now is None or now != before.get(key)):
                for heat in filter(None, (earlier, later if now != 0 else "")):
                    self._of(heat)[key] = Tally(lost=True)

    def _put_away(self) -> None:
        run, self.state.closing = self.state.closing, None
        if run is not None and run.heat:
            self._join(self._of(run.heat), run, self.state.time)

    def _of(self, heat: str) -> dict[str, Tally]:
        self.state.gathered.setdefault(heat, {})
        self.state.gathered = _newest(self.state.gathered)
        return self.state.gathered[heat]

    def _join(self, tallies: dict[str, Tally], run: Run, now: float) -> None:
        is_open = run.end is None
        seen_end = not self.state.blind if is_open else run.seen_end
        for key, rule in self._rules.items():
            if is_open and rule.take == "end":
                continue
            # A run that goes on has no edge at its end, and so needs no margin there.
            edge = self._margin * (is_open and rule.take in ("last", "min", "max"))
            end = now + edge if run.end is None else run.end
            tally = run.tallies[key].closed(rule, run.start, end, self._margin)
            tally.lost |= not (run.seen_start or rule.take in ("end", "last"))
            tally.lost |= not (seen_end or rule.take == "start")
            tally.lost |= (
                is_open and rule.take == "difference" and self.state.shown.get(key) is None
            )
            tallies[key] = tallies[key].joined(rule, tally) if key in tallies else tally


def _newest(by_heat: dict[str, _Entry]) -> dict[str, _Entry]:
    return dict(list(by_heat.items())[-HEATS_KEPT:])
