"""From the estimates after a sample to the advice for its loops."""

from typing import Any

import numpy as np

from trueheat.control.dynamic.loop_memory import LoopMemory
from trueheat.control.dynamic.loop_status import Unsafe, loop_statuses
from trueheat.control.dynamic.loops import steer
from trueheat.estimation.dynamic.filter_state import FilterState
from trueheat.estimation.dynamic.priors import steps_for
from trueheat.estimation.dynamic.report import outputs
from trueheat.estimation.solving.gauss_newton import Unsolved
from trueheat.estimation.solving.projection import Undefined
from trueheat.model.compiled import Array
from trueheat.model.motion import Motion
from trueheat.model.plant import Plant
from trueheat.model.results import Estimate, Result, SetPoint


def advise_loops(
    plant: Plant,
    motion: Motion,
    course: FilterState | None,
    result: Result,
    memories: dict[str, LoopMemory],
    aims: dict[str, float],
) -> tuple[dict[str, Any], dict[str, LoopMemory]]:
    if course is None or result.status == "failed":
        reason = f"the sample cannot be solved: {result.reason}"
        return {"status": "refused", "reasons": [reason]}, memories
    with np.errstate(all="ignore"):
        try:
            loops = loop_statuses(plant, motion, course, memories, aims, _informed(plant, result))
            steering = steer(plant, motion, course, loops)
        except Unsafe as refusal:
            return {"status": "refused", "reasons": list(refusal.args)}, memories
        predicted = _one_period_on(plant, motion, course, steering.point)
    blind = [
        f"{name} has no usable reading: its loop runs on the estimate"
        for name, memory in steering.memories.items()
        if plant.spec.variables[name].measured and memory.hold is None
        if result.variables[name].suspect or result.variables[name].class_ == "observable"
    ]
    missing = [note for note in result.notes if " is missing: " in note]
    return {
        "status": "limited" if steering.limits else "ok",
        "reasons": steering.limits + blind + steering.remarks + missing,
        "setpoints": {
            loop.input: SetPoint(
                value=steering.memories[name].advised, unit=plant.spec.variables[loop.input].unit
            )
            for name, loop in plant.spec.loops.items()
        },
        "predicted": predicted,
    }, steering.memories


def _informed(plant: Plant, result: Result) -> list[str]:
    """The loops whose variable was read, or whose variance another reading cut by 1 % or more."""
    found = []
    for name in plant.spec.loops:
        now, before = result.variables[name], result.predicted[name].sigma
        read = now.class_ in ("redundant", "nonredundant") and not now.suspect
        if read or (now.sigma is not None and (before is None or now.sigma < 0.995 * before)):
            found.append(name)
    return found


def _one_period_on(
    plant: Plant, motion: Motion, course: FilterState, point: Array
) -> dict[str, Estimate]:
    period, n, root = motion.sampling.period, motion.carried, course.belief.root.copy()
    try:
        steps = steps_for(motion, point, period)
    except (Unsolved, Undefined):
        return {}
    root[[motion.place[loop.input] for loop in plant.spec.loops.values()]] = 0.0
    moved, jacobian = motion.move(point, period, steps)
    value, slopes = motion.show(np.concatenate([moved, point[n:]]))
    root[:n] = jacobian @ root
    noise = slopes[:, :n] @ motion.noise(point, period, steps)
    return outputs(plant, value, np.hstack([slopes @ root, noise]))
