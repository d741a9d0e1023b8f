"""One sample of a plant with an objective: its result, and a step towards the optimum."""

from dataclasses import replace

from trueheat.control.economic.advice import advise_sample
from trueheat.engine import batch
from trueheat.engine.journal import Estimator
from trueheat.engine.state import State
from trueheat.estimation.solving.gauss_newton import Solution
from trueheat.model.events import Heat
from trueheat.model.plant import Plant
from trueheat.model.results import Result


def take_heat(plant: Plant, estimate: Estimator, state: State, heat: Heat) -> tuple[State, Result]:
    assert plant.economics is not None
    solved: list[Solution] = []
    state, result = batch.take_heat(
        plant, estimate, state, heat, lambda _, posterior: solved.append(posterior.solution)
    )
    head = replace(state.head, sequence=state.head.sequence + 1)
    prices, solution = head.standing.prices_of(plant), solved[0] if solved else None
    advice = advise_sample(plant, plant.economics, result, solution, prices, head.sequence)
    return replace(state, head=head), result.model_copy(update={"advice": advice})
