"""One value, gathered over the runs of a phase. No I/O and no clock.

A tag holds its value until it changes, and None stands for a time in which it was not known.
Tags that a PLC sets in one scan arrive in any order, so what happens within `margin` seconds of
a phase's edge is not trusted to lie on either side of it.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise

from trueheat_connectors.opcua.settings import Input

Value = int | float | str

_SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0}
# A totaliser may fall by this share without having been reset, and by the rest only if it was.
_JITTER = 0.1
# A wrap that would add more than this share of the range is more likely a reset.
_LONGEST_WRAP = 0.25


@dataclass
class Tally:
    """`changes` are those not yet counted. `good` is the part of `seconds` with a known value."""

    value: Value | None = None
    lost: bool = False
    good: float = 0.0
    seconds: float = 0.0
    changes: list[tuple[float, Value | None]] = field(default_factory=list)

    def show(
        self, rule: Input, start: float, margin: float, time: float, value: Value | None
    ) -> None:
        """Take in a change, and count those that no end of the run can touch any more."""
        self.changes.append((time, value))
        window = _window(rule, start, math.inf, margin)
        while len(self.changes) > 1 and self.changes[1][0] <= time - 2 * margin:
            (since, held), (until, _) = self.changes.pop(0), self.changes[0]
            self._count(rule, window, since, until, held)

    def add(self, increment: float | None) -> None:
        self.lost |= increment is None
        self.value = float(self.value or 0) + (increment or 0)

    def closed(self, rule: Input, start: float, end: float, margin: float) -> "Tally":
        """A copy that has counted all of a run that ends at `end`."""
        whole, window = replace(self, changes=[]), _window(rule, start, end, margin)
        for (since, held), (until, _) in pairwise([*self.changes, (math.inf, None)]):
            whole._count(rule, window, since, until, held)
        return whole

    def joined(self, rule: Input, later: "Tally") -> "Tally":
        """This and a later run in the same heat, such as a reblow."""
        if rule.take in ("start", "end", "last"):
            return self if rule.take == "start" else later
        if self.lost or later.lost:
            return Tally(lost=True)
        values = [float(it.value or 0) for it in (self, later)]
        value = (
            min(values)
            if rule.take == "min"
            else max(values)
            if rule.take == "max"
            else sum(values)
        )
        return Tally(value, False, self.good + later.good, self.seconds + later.seconds)

    def result(self, rule: Input) -> Value | None:
        if self.lost:
            return None
        if rule.take == "mean":
            enough = self.good > 0 and self.good >= rule.min_good * self.seconds - 1e-6
            return float(self.value or 0) / self.good if enough else None
        if rule.take in ("sum", "difference"):
            return float(self.value or 0) / _SECONDS[rule.per or "s"]
        return self.value

    def _count(
        self,
        rule: Input,
        window: tuple[float, float],
        since: float,
        until: float,
        held: Value | None,
    ) -> None:
        first, last = window
        if rule.take == "difference" or since > last or until <= first:
            return
        # Two changes at one instant: only an extreme is touched by the first.
        if until == since and (held is None or rule.take not in ("min", "max")):
            return
        if rule.take in ("mean", "sum"):
            seconds = min(until, last) - max(since, first)
            self.seconds += seconds
            if held is not None:
                self.good += seconds
                self.value = float(self.value or 0) + float(held) * seconds
            self.lost |= rule.take == "sum" and held is None and seconds > 0
        elif held is None:
            self.lost = True
        elif rule.take in ("min", "max") and self.value is not None:
            self.value = (min if rule.take == "min" else max)(float(self.value), float(held))
        else:
            self.value = held


def _window(rule: Input, start: float, end: float, margin: float) -> tuple[float, float]:
    before_end = max(end - margin, start)
    if rule.take in ("min", "max"):
        return min(start + margin, before_end), before_end
    moment = {"start": start + margin, "end": end + margin, "last": before_end}.get(rule.take or "")
    return (start, end) if moment is None else (moment, moment)


def increment(rule: Input, old: float, new: float, *, watched: bool) -> float | None:
    """What a totaliser counted between two readings. None if that cannot be known.

    Unless it was `watched` in between, nobody knows how far it got before a reset.
    """
    if new >= old - _JITTER * abs(old) and (watched or new >= old):
        return new - old
    if rule.rollover is not None:
        wrapped = new + rule.rollover - old
        return wrapped if 0 <= wrapped <= _LONGEST_WRAP * rule.rollover else None
    return new if watched and 0 <= new <= _JITTER * old else None
