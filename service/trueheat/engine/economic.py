"""One sample of a plant with an objective: its result, and a step towards the optimum."""

from dataclasses import replace

from trueheat.control.economic.advice import advise_sample
from trueheat.control.economic.memory import OptimiserMemory
from trueheat.control.stamp import stamp
from trueheat.engine import batch
from trueheat.engine.journal import Estimator
from trueheat.engine.state import State
from trueheat.estimation.solving.gauss_newton import Solution
from trueheat.model.events import Heat
from trueheat.model.plant import Plant
from trueheat.model.results import Result


def take_heat(plant: Plant, estimate: Estimator, state: State, heat: Heat) -> tuple[State, Result]:
    solved: list[Solution] = []
    state, result = batch.take_heat(
        plant, estimate, state, heat, lambda _, posterior: solved.append(posterior.solution)
    )
    head, prices = state.head, state.head.standing.prices_of(plant)
    fields, memory = advise_sample(
        plant, result, solved[0] if solved else None, prices, head.optimiser or OptimiserMemory()
    )
    head = replace(head, sequence=head.sequence + 1, optimiser=memory)
    advice = stamp(plant, result.id, result.time, head.sequence, fields | {"prices": prices})
    return replace(state, head=head), result.model_copy(update={"advice": advice})
