"""The loops around the control law: where to hold, when to integrate, and how to take over."""

import math
from dataclasses import dataclass

import numpy as np

from trueheat.control.dynamic.generic_model_control import Move, Powerless, inputs_for
from trueheat.control.dynamic.loop_memory import LoopMemory
from trueheat.control.dynamic.loop_status import MANUAL_AFTER, LoopStatus, Unsafe
from trueheat.estimation.dynamic.filter_state import FilterState
from trueheat.estimation.readings import quantity
from trueheat.model.compiled import Array
from trueheat.model.motion import Motion
from trueheat.model.plant import Plant

# In samples.
HANDOVER = 10


@dataclass(frozen=True)
class Steering:
    """`point` is the estimate with the advised inputs in it."""

    point: Array
    memories: dict[str, LoopMemory]
    limits: list[str]
    remarks: list[str]


def steer(plant: Plant, motion: Motion, course: FilterState, loops: list[LoopStatus]) -> Steering:
    """Raises Unsafe."""
    period, point = motion.sampling.period, course.belief.mean.copy()
    span = min(course.span, 3 * period)
    inputs = [motion.place[loop.input] for loop in loops]
    k1, k2 = np.array([spec.gains for spec in plant.spec.loops.values()]).T
    error = np.array([loop.error for loop in loops])
    low, high = np.array([(loop.low, loop.high) for loop in loops]).T
    before = np.array([loop.memory.integral if loop.memory else 0.0 for loop in loops])
    integral = before + span * error * [_integrates(loop) for loop in loops]
    while True:
        for loop, i in zip(loops, inputs, strict=True):
            if loop.hold:
                point[i] = _held_at(plant, loop)
        parks = np.array([loop.parks for loop in loops])
        closed = np.array([loop.hold is None for loop in loops])
        wanted = np.where(parks, 0.0, k1 * error + k2 * integral)
        try:
            move = inputs_for(plant, motion, point, wanted, closed | parks, parks, (low, high))
            break
        except Powerless as found:
            for i in np.flatnonzero(found.args[0]).tolist():
                loops[i].hold, loops[i].parks = "powerless", False
                loops[i].why = f"no value of {loops[i].input} was found that steers it on its own"
    # Anti-windup: at a limit the integral may shrink, but not grow.
    integral = np.where(~closed | move.limited & (abs(integral) > abs(before)), before, integral)
    result = Steering(point, {}, [], [])
    for i, loop in enumerate(loops):
        ramp, advised = _ramp(plant, course, loop), move.inputs[i]
        if ramp < HANDOVER:
            advised = loop.in_force + ramp / HANDOVER * (advised - loop.in_force)
        advised = point[inputs[i]] = min(max(advised, loop.low), loop.high)
        result.memories[loop.name] = LoopMemory(
            advised=float(advised),
            in_force=float(advised if math.isnan(loop.in_force) else loop.in_force),
            integral=float(integral[i]),
            ramp=ramp,
            ignored=loop.ignored,
            coasted=loop.coasted,
            hold=loop.hold,
        )
        _explain(plant, loop, move, i, result)
    return result


def _integrates(loop: LoopStatus) -> bool:
    """Only an error that the law itself has left counts."""
    memory = loop.memory
    if memory is None or memory.hold or loop.hold:
        return False
    return loop.follows and memory.ramp == HANDOVER


def _held_at(plant: Plant, loop: LoopStatus) -> float:
    value = plant.spec.loops[loop.name].fallback
    if value is None or loop.hold == "aimless":
        value = loop.memory.advised if loop.memory and loop.follows else loop.in_force
    if math.isnan(value):
        raise Unsafe(f"{loop.name} must hold, since {loop.why}, but {loop.input} is not known")
    return min(max(value, loop.low), loop.high)


def _ramp(plant: Plant, course: FilterState, loop: LoopStatus) -> int:
    """A loop takes over at the input in force, and goes more of the way to the law each sample.

    A batch that starts away from its aim has nothing to preserve, and starts on the law.
    """
    first = course.standing == "first" and course.moment.batch is not None
    starts = first or course.standing == "batch"
    if loop.hold or math.isnan(loop.in_force):
        return HANDOVER
    if starts and abs(loop.error) > plant.spec.aims[loop.name].tolerance:
        return HANDOVER
    if loop.memory is None or loop.memory.hold or course.standing == "gap":
        return 0
    return 1 if loop.ignored >= MANUAL_AFTER else min(loop.memory.ramp + 1, HANDOVER)


def _explain(plant: Plant, loop: LoopStatus, move: Move, i: int, result: Steering) -> None:
    advised = result.memories[loop.name].advised
    amount = quantity(plant, plant.balances.index[loop.input], advised)
    if loop.hold:
        result.limits.append(f"the loop of {loop.name} holds {loop.input} at {amount}: {loop.why}")
    elif move.limited[i] and advised in (loop.low, loop.high):
        result.limits.append(f"{loop.input} is at its limit of {amount}")
    if loop.ignored >= MANUAL_AFTER:
        result.remarks.append(
            f"{loop.input} does not follow the advice, which now starts from the value in force"
        )
