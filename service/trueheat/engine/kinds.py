"""The one place where a plant's kind picks its estimator and its adviser."""

from collections.abc import Callable
from dataclasses import dataclass

from trueheat.engine import batch, dynamic, economic
from trueheat.engine.journal import Estimator
from trueheat.engine.state import State
from trueheat.estimation.dynamic.state_estimation import estimate_states
from trueheat.estimation.first_heats import reconcile_with_hindsight
from trueheat.estimation.regimes.switching import reconcile_if_steady
from trueheat.estimation.tracker import Tracker, inherit
from trueheat.model.events import Heat
from trueheat.model.plant import Plant
from trueheat.model.results import Result


@dataclass(frozen=True)
class Kind:
    """`take_heat` runs the estimator and the adviser. `inherit` follows an edit of the file."""

    applies: Callable[[Plant], object]
    estimate: Estimator
    take_heat: Callable[[Plant, Estimator, State, Heat], tuple[State, Result]]
    inherit: Callable[[Plant, Tracker], Tracker] = inherit


# The first that applies.
KINDS = (
    Kind(lambda plant: plant.motion, estimate_states, dynamic.take_heat, dynamic.inherit),
    Kind(lambda plant: plant.economics, reconcile_if_steady, economic.take_heat),
    Kind(lambda plant: plant.spec.steady, reconcile_if_steady, batch.take_heat),
    Kind(lambda _: True, reconcile_with_hindsight, batch.take_heat),
)


def kind_of(plant: Plant) -> Kind:
    return next(kind for kind in KINDS if kind.applies(plant))
