"""The events of a plant that is advised charge by charge, or not at all."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime

from trueheat.control.charge.advice import advise
from trueheat.engine.journal import Entry, Estimator, Journal, apply, record
from trueheat.engine.state import Pending, State
from trueheat.estimation.reconcile import Observer
from trueheat.model.events import Charge, Heat
from trueheat.model.file.schema import SECONDS
from trueheat.model.plant import Plant
from trueheat.model.results import Advice, Result

MAX_PENDING = 100


def take_heat(
    plant: Plant, estimate: Estimator, state: State, heat: Heat, observer: Observer | None = None
) -> tuple[State, Result]:
    """A heat takes over the values and aims of its charge."""
    pending = dict(state.head.pending)
    charged = pending.pop(heat.id, Pending({}, {}))
    values = charged.values | heat.values
    waited = _time_since_last_heat(plant, state.journal, heat.time, values, finished=True)
    heat = heat.model_copy(update={"values": values | waited})
    basis = state.head.basis
    promise = basis.promises.get(heat.id) if basis and heat.id in state.head.pending else None
    state = replace(state, head=replace(state.head, pending=pending))
    state, result = learn_from(plant, estimate, state, Entry(heat, charged.aims, promise), observer)
    assert result is not None
    if waited:
        notes = [f"{name} is worked out from the heats' times" for name in waited]
        result = result.model_copy(update={"notes": result.notes + notes})
    return state, result


def learn_from(
    plant: Plant, estimate: Estimator, state: State, entry: Entry, observer: Observer | None = None
) -> tuple[State, Result | None]:
    tracker, result = apply(plant, estimate, state.tracker, entry, observer)
    head = replace(state.head, lessons=state.head.lessons + (tracker is not state.tracker))
    return State(head, tracker, record(plant, state.journal, state.tracker, entry)), result


def take_charge(plant: Plant, state: State, charge: Charge) -> tuple[State, Advice]:
    waited = _time_since_last_heat(plant, state.journal, charge.time, charge.values, finished=False)
    charge = charge.model_copy(update={"values": charge.values | waited})
    aims = state.head.standing.aims_of(plant) | charge.aims
    head, aimed = state.head, charge.model_copy(update={"aims": aims})
    prices = head.standing.prices_of(plant)
    advice, basis = advise(
        plant, state.tracker, aimed, prices, head.basis, head.lessons, head.sequence + 1
    )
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


def _time_since_last_heat(
    plant: Plant,
    journal: Journal,
    now: datetime | None,
    given: Mapping[str, object],
    *,
    finished: bool,
) -> dict[str, float]:
    """For each such variable that is not `given`. A heat's time is that of its end."""
    wanted = [name for name in plant.since_last_heat if given.get(name) is None]
    events = (entry.event for segment in reversed(journal) for entry in reversed(segment.entries))
    last = (
        next((event.time for event in events if isinstance(event, Heat)), None) if wanted else None
    )
    if now is None or last is None or now <= last:
        return {}
    found = {}
    for name in wanted:
        variable = plant.spec.variables[name]
        elapsed = (now - last).total_seconds() / SECONDS[variable.unit or ""]
        found[name] = max(elapsed - finished * variable.heat_duration, 0.0)
    return found
