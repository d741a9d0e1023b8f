"""How each loop performs: lasting deviation, oscillation, a stuck input and saturation."""

import math
from dataclasses import dataclass, replace

from trueheat.control.dynamic.loop_memory import Performance
from trueheat.control.dynamic.loop_status import LoopStatus
from trueheat.estimation.readings import quantity
from trueheat.model.plant import Plant
from trueheat.model.results import Finding, LoopTrouble

# In samples, beyond the loop's delay: how long a trouble lasts before it is a finding. A slow
# loop gets the time in which its law halves an error.
LASTING = 20
# An error beyond so many tolerances for so many samples is never `ok`, even while it shrinks.
_FAR, _FAR_FOR = 2.0, 12
# The error is closing in while it keeps falling by this share of the tolerance.
_CLOSER = 0.5
# So many swings in a row, each beyond half the tolerance and above this share of the last that
# went the same way.
_SWINGS, _UNDAMPED = 4, 0.6
# A sticky actuator matters when it leaves an error, or is this share of its range off.
_ASTRAY = 0.1


@dataclass(frozen=True)
class Verdict:
    """With a `reason`, the advice is not `ok`."""

    performance: Performance
    reason: str | None = None
    finding: Finding | None = None


def judge(
    plant: Plant, loop: LoopStatus, advised: float, saturated: bool, period: float
) -> Verdict:
    """A loop has one finding at a time: the one nearest to the cause."""
    if loop.hold == "aimless":
        return Verdict(Performance())
    tolerance, size = plant.spec.aims[loop.name].tolerance, abs(loop.miss)
    past = loop.memory.performance if loop.memory else Performance()
    # A step in the aim excuses a swing and gives time to settle. A creeping aim does not.
    if past.aim is None or abs(past.aim - (loop.aim or 0.0)) > tolerance:
        past = Performance(far=past.far)
    past = replace(past, aim=loop.aim)
    now = _swung(_settled(past, size, tolerance), loop.miss, tolerance)
    halved = math.log(2) / plant.spec.loops[loop.name].gains[0]
    lasting = max(LASTING, halved / period) + sum(loop.delay) / period
    stalled = now.stalled >= lasting
    amount = quantity(plant, plant.balances.index[loop.name], size, ".3g")
    off = f"{loop.name} is {amount} {'below' if loop.miss > 0 else 'above'} its aim"
    astray = stalled or abs(advised - loop.in_force) > _ASTRAY * loop.range

    def found(kind: LoopTrouble, message: str) -> Verdict:
        names = [loop.input if kind in ("stuck_input", "saturation") else loop.name]
        finding = Finding(kind=kind, names=names, size=-loop.miss, message=message)
        return Verdict(now, None if saturated and kind == "saturation" else message, finding)

    if loop.ignored >= LASTING and astray and not loop.manual:
        return found(
            "stuck_input", f"{loop.input} has not followed the advice for {loop.ignored} samples"
        )
    if now.swings >= _SWINGS:
        swing = quantity(plant, plant.balances.index[loop.name], max(now.peaks), ".3g")
        return found("oscillation", f"{loop.name} oscillates about its aim by {swing}")
    if stalled and saturated and not loop.manual:
        return found("saturation", f"{loop.input} is at its limit, and {off} and comes no closer")
    if stalled:
        return found("deviation", f"{off}, and has come no closer for {now.stalled} samples")
    explained = saturated or loop.hold or loop.manual
    off += ", and on its way" if now.stalled < _FAR_FOR else ""
    return Verdict(now, off if now.far >= _FAR_FOR and not explained else None)


def _settled(past: Performance, size: float, tolerance: float) -> Performance:
    far = past.far + 1 if size > _FAR * tolerance else 0
    if size <= tolerance:
        return replace(past, far=0, stalled=0, nearest=None)
    if past.nearest is None or size < past.nearest - _CLOSER * tolerance:
        return replace(past, far=far, stalled=0, nearest=size)
    # An error that has grown is closing in again once it is half of its peak.
    return replace(past, far=far, stalled=past.stalled + 1, nearest=max(past.nearest, size / 2))


def _swung(past: Performance, miss: float, tolerance: float) -> Performance:
    """Swings are counted as in Hägglund's detector, by the error's changes of sign."""
    if abs(miss) > tolerance / 2 and miss * past.peak < 0:
        sustained = abs(past.peak) >= _UNDAMPED * past.peaks[0]
        swings, peaks = past.swings + 1 if sustained else 1, (past.peaks[1], abs(past.peak))
        return replace(past, peak=miss, peaks=peaks, swings=swings, length=past.since, since=0)
    peak = miss if abs(miss) > max(abs(past.peak), tolerance / 2) else past.peak
    over = past.since > 3 * past.length + LASTING / 2
    return replace(past, peak=peak, since=past.since + 1, swings=0 if over else past.swings)
