"""From the estimates after a sample to the advice for its loops."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from trueheat.control.dynamic.loop_memory import LoopMemory
from trueheat.control.dynamic.loop_status import Unsafe, loop_statuses
from trueheat.control.dynamic.loops import steer
from trueheat.control.dynamic.predictor import as_acting
from trueheat.estimation.dynamic.filter_state import FilterState, InputDelays
from trueheat.estimation.dynamic.priors import steps_for
from trueheat.estimation.dynamic.report import outputs
from trueheat.estimation.solving.gauss_newton import Unsolved
from trueheat.estimation.solving.projection import Undefined
from trueheat.model.compiled import Array
from trueheat.model.motion import Motion
from trueheat.model.plant import Plant
from trueheat.model.results import Estimate, Finding, Result, SetPoint


@dataclass(frozen=True)
class Advised:
    """The `fields` of the advice, and the findings that belong in the sample's result."""

    fields: dict[str, Any]
    memories: dict[str, LoopMemory]
    findings: list[Finding] = field(default_factory=list)


def advise_loops(
    plant: Plant,
    motion: Motion,
    course: FilterState | None,
    result: Result,
    memories: dict[str, LoopMemory],
    aims: dict[str, float],
) -> Advised:
    if course is None or result.status == "failed":
        reason = f"the sample cannot be solved: {result.reason}"
        return Advised({"status": "refused", "reasons": [reason]}, memories)
    with np.errstate(all="ignore"):
        try:
            loops = loop_statuses(plant, motion, course, memories, aims, result)
            steering = steer(plant, motion, course, loops)
        except Unsafe as refusal:
            return Advised({"status": "refused", "reasons": list(refusal.args)}, memories)
        predicted = _one_period_on(plant, motion, course, steering.point)
    blind = [
        f"{name} has no usable reading: its loop runs on the estimate"
        for name, memory in steering.memories.items()
        if plant.spec.variables[name].measured and memory.hold is None
        if result.variables[name].suspect or result.variables[name].class_ == "observable"
    ]
    missing = [note for note in result.notes if " is missing: " in note]
    fields = {
        "status": "limited" if steering.limits else "ok",
        "reasons": steering.limits + blind + steering.remarks + missing,
        "setpoints": {
            loop.input: SetPoint(
                value=steering.memories[name].advised, unit=plant.spec.variables[loop.input].unit
            )
            for name, loop in plant.spec.loops.items()
        },
        "predicted": predicted,
    }
    return Advised(fields, steering.memories, steering.findings)


def _after_move(motion: Motion, course: FilterState, point: Array) -> FilterState:
    """With the inputs of `point` read back one period on."""
    inputs = {
        name: replace(line, values=np.append(line.values, point[motion.place[name]]))
        for name, line in course.delays.inputs.items()
    }
    return replace(
        course, delays=InputDelays((*course.delays.spans, motion.sampling.period), inputs)
    )


def _one_period_on(
    plant: Plant, motion: Motion, course: FilterState, point: Array
) -> dict[str, Estimate]:
    period, n, root = motion.sampling.period, motion.carried, course.belief.root.copy()
    if any(line.dead_time or line.lag for line in course.delays.inputs.values()):
        point = as_acting(motion, _after_move(motion, course, point), point, -period, 0.0)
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
