"""One sample of a dynamic plant: its result, and the advice that comes with it."""

from dataclasses import replace

from trueheat.control.dynamic.advice import advise_loops
from trueheat.control.dynamic.loop_memory import LoopMemory
from trueheat.control.stamp import stamp
from trueheat.engine.journal import Entry, Estimator, apply, record
from trueheat.engine.late_samples import insert
from trueheat.engine.state import State
from trueheat.estimation import tracker as trackers
from trueheat.estimation.dynamic.priors import inherit_filter
from trueheat.estimation.dynamic.timing import moment_of, place
from trueheat.estimation.readings import quantity
from trueheat.estimation.tracker import Tracker
from trueheat.model.events import Heat
from trueheat.model.plant import Plant
from trueheat.model.results import Result


def take_heat(plant: Plant, estimate: Estimator, state: State, heat: Heat) -> tuple[State, Result]:
    """A late sample mends the estimates. It gets no advice, since a newer one has had its own."""
    motion = plant.motion
    assert motion is not None
    head, sampling, course = state.head, motion.sampling, state.tracker.course
    aims = head.standing.aims_of(plant)
    late = place(sampling, course, moment_of(sampling, heat))[0] == "late"
    run = course.late + 1 if course else 1
    if late and (
        placed := insert(plant, estimate, sampling, state.journal, Entry(heat, aims), run)
    ):
        tracker, journal, result = placed.tracker, placed.journal, placed.result
        newest = placed.newest
    else:
        assumed = {
            loop.input: memory.in_force if memory.manual or memory.ignored else memory.advised
            for name, loop in plant.spec.loops.items()
            if (memory := head.loops.get(name)) and heat.values.get(loop.input) is None
        }
        entry = Entry(heat.model_copy(update={"values": heat.values | assumed}), aims)
        tracker, solved = apply(plant, estimate, state.tracker, entry)
        assert solved is not None
        journal = record(plant, state.journal, state.tracker, entry)
        result = _with_assumed(plant, solved, assumed, head.loops)
        newest = not late or result.status != "failed"
    if plant.spec.loops and newest:
        advised = advise_loops(plant, motion, tracker.course, result, head.loops, aims)
        advice = stamp(
            plant, heat.id, heat.time, head.sequence + 1, advised.fields | {"aims": aims}
        )
        head = replace(head, sequence=advice.sequence, loops=advised.memories)
        findings = result.findings + advised.findings
        result = result.model_copy(update={"advice": advice, "findings": findings})
    return State(head, tracker, journal), result


def _with_assumed(
    plant: Plant, result: Result, assumed: dict[str, float], memories: dict[str, LoopMemory]
) -> Result:
    if not assumed:
        return result
    variables, notes = dict(result.variables), list(result.notes)
    advice = {
        loop.input: memories[n].advised for n, loop in plant.spec.loops.items() if n in memories
    }
    for name, value in assumed.items():
        variables[name] = variables[name].model_copy(update={"measured": None})
        amount = quantity(plant, plant.balances.index[name], value)
        source = "advice" if value == advice[name] else "value in force"
        notes.append(f"{name} is missing: took the last {source}, {amount}")
    return result.model_copy(update={"variables": variables, "notes": notes})


def inherit(plant: Plant, stored: Tracker) -> Tracker:
    kept = trackers.inherit(plant, stored)
    return replace(kept, course=inherit_filter(plant, stored.course, kept.belief))
