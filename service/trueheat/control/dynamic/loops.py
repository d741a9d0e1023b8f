"""The loops around the control law: where to hold, when to integrate, and how to take over."""

import math
from dataclasses import dataclass, replace

import numpy as np

from trueheat.control.dynamic import monitoring, stability
from trueheat.control.dynamic.generic_model_control import Move, Powerless, inputs_for
from trueheat.control.dynamic.loop_memory import LoopMemory, Rest
from trueheat.control.dynamic.loop_status import LoopStatus, Unsafe
from trueheat.estimation.dynamic.filter_state import FilterState
from trueheat.estimation.readings import quantity
from trueheat.model.compiled import Array
from trueheat.model.motion import Motion
from trueheat.model.plant import Plant
from trueheat.model.results import Finding

# In samples.
HANDOVER = 10
_IGNORED = 3
_AT_REST = 4 * HANDOVER
# Beyond so many tolerances from its aim, a loop has nothing that a handover could preserve.
_AWAY = 3.0
# Anti-windup: the integral takes the advice no further than this share of its range from the input.
_LEASH = 0.1


@dataclass(frozen=True)
class Steering:
    """`point` is the estimate with the advised inputs in it."""

    point: Array
    memories: dict[str, LoopMemory]
    limits: list[str]
    remarks: list[str]
    findings: list[Finding]


def steer(plant: Plant, motion: Motion, course: FilterState, loops: list[LoopStatus]) -> Steering:
    """The advice is always the whole law, whether or not it is followed. Raises Unsafe."""
    period, point = motion.sampling.period, course.belief.mean.copy()
    k1, k2 = np.array([spec.gains for spec in plant.spec.loops.values()]).T
    error, bias = np.array([(loop.error, loop.bias) for loop in loops]).T
    before = np.array([loop.memory.integral if loop.memory else 0.0 for loop in loops])
    span = min(course.span, 3 * period)
    approach = np.array([_approach(plant, course, loop) for loop in loops])
    integral = before + span * (error - bias - approach) * [*map(_integrates, loops)]
    ramps = [_ramp(plant, course, loop) for loop in loops]
    rests = [_rest(course, loop, ramp) for loop, ramp in zip(loops, ramps, strict=True)]
    wanted = k1 * error + k2 * integral + [*map(_unlearnt, loops, rests)]
    move = _solved(plant, motion, loops, wanted)
    result = Steering(point, {}, [], [], [])
    for i, loop in enumerate(loops):
        at, ramp, advised = motion.place[loop.input], ramps[i], move.inputs[i]
        if ramp < HANDOVER:
            advised = loop.in_force + ramp / HANDOVER * (advised - loop.in_force)
        refuge = _refuge(plant, motion, loop, advised)
        advised = float(min(max(advised if refuge is None else refuge, loop.low), loop.high))
        point[at] = point[at] if loop.manual else advised
        astray = not loop.follows and abs(advised - loop.in_force) > _LEASH * loop.range
        # Anti-windup: while the plant does not get what the law asks for, the integral cannot grow.
        frozen = loop.hold or ((move.limited[i] or astray) and abs(integral[i]) > abs(before[i]))
        saturated = bool(not loop.hold and move.limited[i] and advised in (loop.low, loop.high))
        if (saturated or loop.hold or loop.manual) and wanted[i] * error[i] > 0:
            approach[i] = error[i]
        verdict = monitoring.judge(plant, loop, advised, saturated, period)
        result.memories[loop.name] = LoopMemory(
            advised=advised,
            in_force=advised if math.isnan(loop.in_force) else loop.in_force,
            integral=float(before[i] if frozen else integral[i]),
            ramp=ramp,
            ignored=loop.ignored,
            coasted=loop.coasted,
            hold=loop.hold,
            manual=loop.manual,
            refuge=refuge,
            approach=float(approach[i] * max(1 - k1[i] * period, 0.0)),
            moved=loop.moved,
            pace=loop.pace,
            rest=rests[i],
            forecasts=loop.forecasts,
            performance=verdict.performance,
        )
        _explain(plant, loop, saturated, verdict, result)
    return result


def _solved(plant: Plant, motion: Motion, loops: list[LoopStatus], wanted: Array) -> Move:
    """Each loop takes its input from the law at the point that its own move will meet.

    No loop counts on the move of another that is in manual.
    """
    inputs = [motion.place[loop.input] for loop in loops]
    limits = np.array([loop.low for loop in loops]), np.array([loop.high for loop in loops])
    manual = np.array([loop.manual for loop in loops])
    holds = motion.sampling.period * np.minimum([loop.pace for loop in loops], monitoring.LASTING)
    found = Move(np.zeros(len(loops)), np.zeros(len(loops), bool))
    parks = np.array([loop.parks for loop in loops])
    active = np.array([loop.hold is None for loop in loops]) | parks
    groups = [(loop.delay, loop.manual) for loop in loops]
    for group in dict.fromkeys(groups):
        own = np.array([it == group for it in groups])
        point = loops[groups.index(group)].point.copy()
        for i, loop in enumerate(loops):
            if loop.hold and (own[i] or not loop.manual):
                point[inputs[i]] = _held_at(plant, loop)
        try:
            rates, used = np.where(parks, 0.0, wanted), active & (own | ~manual)
            move = inputs_for(plant, motion, point, rates, used, parks, limits, holds)
        except Powerless as powerless:
            for i in np.flatnonzero(powerless.args[0]).tolist():
                loops[i].hold, loops[i].parks = "powerless", False
                loops[i].why = f"no value of {loops[i].input} was found that steers it on its own"
            return _solved(plant, motion, loops, wanted)
        found.inputs[own], found.limited[own] = move.inputs[own], move.limited[own]
    return found


def _integrates(loop: LoopStatus) -> bool:
    """Only an error that the law itself has left counts."""
    memory = loop.memory
    if memory is None or memory.hold or memory.manual or loop.hold or loop.manual:
        return False
    return memory.ramp == HANDOVER


def _approach(plant: Plant, course: FilterState, loop: LoopStatus) -> float:
    """The part of the error that K1 alone removes. Integrated, it would come back as overshoot.

    It is what a start, a hold or a limit has left. Behind a delay, where an overshoot shows too
    late to be taken back, it is also a change of the aim.
    """
    memory = loop.memory
    if memory is None or course.standing != "next" or (loop.forecasts and not memory.forecasts):
        return loop.error if abs(loop.error) > plant.spec.aims[loop.name].tolerance else 0.0
    left = memory.approach
    if any(loop.delay) and loop.aim is not None and memory.performance.aim is not None:
        left += loop.aim - memory.performance.aim
    return sorted((0.0, left, loop.error))[1]


def _rest(course: FilterState, loop: LoopStatus, ramp: int) -> Rest | None:
    """A loop that starts near its aim was probably at rest, whatever the file's guesses say."""
    if ramp == 0 and course.standing in ("first", "gap") and loop.rate_sigma > 0:
        return Rest(loop.rate, loop.rate_sigma)
    rest = loop.memory.rest if loop.memory and course.standing == "next" else None
    return replace(rest, samples=rest.samples + 1) if rest and rest.samples < _AT_REST else None


def _unlearnt(loop: LoopStatus, rest: Rest | None) -> float:
    """The part of the model's rate that still comes from those guesses. The law leaves it alone."""
    if rest is None:
        return 0.0
    share = min(loop.rate_sigma / rest.sigma, 1.0) ** 2
    return rest.rate * share * (1 - (rest.samples / _AT_REST) ** 2)


def _held_at(plant: Plant, loop: LoopStatus) -> float:
    value = plant.spec.loops[loop.name].fallback
    if value is None or loop.hold == "aimless":
        value = loop.memory.advised if loop.memory and loop.follows else loop.in_force
    if math.isnan(value):
        raise Unsafe(f"{loop.name} must hold, since {loop.why}, but {loop.input} is not known")
    return min(max(value, loop.low), loop.high)


def _refuge(plant: Plant, motion: Motion, loop: LoopStatus, held: float) -> float | None:
    """It is looked for as a hold begins, while the estimate still means something."""
    if (
        loop.hold in (None, "aimless", "inverse")
        or plant.spec.loops[loop.name].fallback is not None
    ):
        return None
    if loop.memory is None or loop.memory.hold:
        return loop.memory.refuge if loop.memory else None
    point, at = loop.point.copy(), motion.place[loop.input]
    point[at] = held
    return stability.refuge(motion, point, at, loop.limits)


def _ramp(plant: Plant, course: FilterState, loop: LoopStatus) -> int:
    """A loop takes over at the input in force, and goes more of the way to the law each sample.

    One that is away from its aim, or a batch that starts off it, goes straight to the law.
    """
    first = course.standing == "first" and course.moment.batch is not None
    away = 1.0 if first or course.standing == "batch" else _AWAY
    if loop.hold or loop.manual or math.isnan(loop.in_force):
        return HANDOVER
    if abs(loop.miss) > away * plant.spec.aims[loop.name].tolerance:
        return HANDOVER
    if loop.memory is None or loop.memory.hold or loop.memory.manual or course.standing == "gap":
        return 0
    return min(loop.memory.ramp + 1, HANDOVER)


def _explain(
    plant: Plant, loop: LoopStatus, saturated: bool, verdict: monitoring.Verdict, result: Steering
) -> None:
    memory = result.memories[loop.name]
    amount = quantity(plant, plant.balances.index[loop.input], memory.advised)
    if loop.hold:
        fled = "" if memory.refuge is None else ", and would run away from where it was"
        result.limits.append(
            f"the loop of {loop.name} holds {loop.input} at {amount}: {loop.why}{fled}"
        )
    elif saturated:
        result.limits.append(f"{loop.input} is at its limit of {amount}")
    if loop.why and not loop.hold and plant.spec.loops[loop.name].unstable_zero == "hold":
        result.limits.append(f"the loop of {loop.name} steers on, as no hold is safe: {loop.why}")
    if loop.manual:
        result.limits.append(f"the loop of {loop.name} is in manual")
    elif loop.ignored >= _IGNORED and not loop.follows and not verdict.finding:
        result.remarks.append(f"{loop.input} does not follow the advice")
    result.limits.extend(filter(None, [verdict.reason]))
    result.findings.extend(filter(None, [verdict.finding]))
