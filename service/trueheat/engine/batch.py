"""The events of a plant that is advised charge by charge, or not at all."""

from dataclasses import replace

from trueheat.control.charge.advice import advise
from trueheat.engine.journal import Entry, Estimator, apply, record
from trueheat.engine.state import Pending, State
from trueheat.estimation.reconcile import Observer
from trueheat.model.events import Charge, Heat
from trueheat.model.plant import Plant
from trueheat.model.results import Advice, Result

MAX_PENDING = 100


def take_heat(
    plant: Plant, estimate: Estimator, state: State, heat: Heat, observer: Observer | None = None
) -> tuple[State, Result]:
    """A heat takes over the values and aims of its charge."""
    pending = dict(state.head.pending)
    charged = pending.pop(heat.id, Pending({}, {}))
    heat = heat.model_copy(update={"values": charged.values | heat.values})
    state = replace(state, head=replace(state.head, pending=pending))
    state, result = learn_from(plant, estimate, state, Entry(heat, charged.aims), observer)
    assert result is not None
    return state, result


def learn_from(
    plant: Plant, estimate: Estimator, state: State, entry: Entry, observer: Observer | None = None
) -> tuple[State, Result | None]:
    tracker, result = apply(plant, estimate, state.tracker, entry, observer)
    head = replace(state.head, lessons=state.head.lessons + (tracker is not state.tracker))
    return State(head, tracker, record(plant, state.journal, state.tracker, entry)), result


def take_charge(plant: Plant, state: State, charge: Charge) -> tuple[State, Advice]:
    aims = state.head.standing.aims_of(plant) | charge.aims
    head, aimed = state.head, charge.model_copy(update={"aims": aims})
    advice, basis = advise(plant, state.tracker, aimed, head.basis, head.lessons, head.sequence + 1)
    # A set-point in a charge is a plan, unless it is one that is normally weighed in beforehand.
    planned = {n for n, s in plant.spec.setpoints.items() if s.always}
    planned.update(charge.solve_for)
    known = {n: v for n, v in charge.values.items() if v is not None and n not in planned}
    pending = {key: value for key, value in state.head.pending.items() if key != charge.id}
    pending[charge.id] = Pending(known, advice.aims)
    head = replace(
        state.head,
        sequence=advice.sequence,
        pending=dict(list(pending.items())[-MAX_PENDING:]),
        basis=basis or state.head.basis,
    )
    return replace(state, head=head), advice
