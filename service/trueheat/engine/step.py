"""The one step that the worker, `replay` and the Python API share. No I/O and no clock."""

from dataclasses import replace
from typing import overload

from trueheat.engine.batch import learn_from, take_charge
from trueheat.engine.journal import Entry, amend, replayed
from trueheat.engine.kinds import Kind, kind_of
from trueheat.engine.outages import after_outage, without_outages
from trueheat.engine.state import State
from trueheat.engine.validation import check_event
from trueheat.estimation import reporting
from trueheat.estimation.blas_threads import one_thread
from trueheat.model.errors import InputError
from trueheat.model.events import Aims, Amendment, Change, Charge, Event, Heat, Outage
from trueheat.model.plant import Plant
from trueheat.model.results import Advice, Outcome, Parameters, Result

# The factor on a parameter's sigma that tells learning it from not learning it.
_FORGETTING = 1.5


@overload
def step(plant: Plant, state: State, event: Heat | Amendment) -> tuple[State, Result]: ...
@overload
def step(plant: Plant, state: State, event: Charge) -> tuple[State, Advice]: ...
@overload
def step(plant: Plant, state: State, event: Change | Aims | Outage) -> tuple[State, Parameters]: ...
@overload
def step(plant: Plant, state: State, event: Event) -> tuple[State, Outcome]: ...
def step(plant: Plant, state: State, event: Event) -> tuple[State, Outcome]:
    """(state, event) -> (state, outcome). The same events always give the same outcomes.

    Raises InputError if the event does not fit the plant. A heat that cannot be solved is no
    error: its result is `failed`, with the reason. Nor is a charge that gets no advice.

    >>> from trueheat import initial_state, load_plant
    >>> plant = load_plant("bof")
    >>> values = {"hot_metal": 200, "scrap": 40, "lime": 10, "hot_metal_temp": 1350}
    >>> charge = Charge(id="H1", values=values, aims={"end_c": 0.05, "end_temp": 1650})
    >>> state, advice = step(plant, initial_state(plant), charge)
    >>> advice.status, list(advice.setpoints)
    ('ok', ['oxygen', 'ore'])
    """
    if state.head.model != plant.version:
        raise InputError("the state belongs to another version of the plant")
    check_event(plant, event)
    event, notes = without_outages(state.head.outages, event)
    with one_thread():
        state, outcome = _step(plant, state, event)
    if notes and isinstance(outcome, Result):
        outcome = outcome.model_copy(update={"notes": outcome.notes + notes})
    elif notes and isinstance(outcome, Advice):
        outcome = outcome.model_copy(update={"reasons": outcome.reasons + notes})
    return state, outcome


def _step(plant: Plant, state: State, event: Event) -> tuple[State, Outcome]:
    kind = kind_of(plant)
    match event:
        case Charge():
            return take_charge(plant, state, event)
        case Amendment():
            return _amendment(plant, kind, state, event)
        case Change():
            state, _ = learn_from(plant, kind.estimate, state, Entry(event, {}))
            # What the optimiser has measured was of the plant as it was.
            state = replace(state, head=replace(state.head, optimiser=None))
            return state, describe(plant, state)
        case Aims():
            head = replace(state.head, standing=state.head.standing.after(event))
            state = replace(state, head=head)
            return state, describe(plant, state)
        case Outage():
            head = replace(state.head, outages=after_outage(state.head.outages, event))
            state = replace(state, head=head)
            return state, describe(plant, state)
    assert isinstance(event, Heat)
    return kind.take_heat(plant, kind.estimate, state, event)


def describe(plant: Plant, state: State) -> Parameters:
    """The current parameters, with their uncertainty and alarms, and the standing aims."""
    standing = state.head.standing
    return reporting.parameters(plant, state.tracker).model_copy(
        update={"aims": standing.aims_of(plant), "prices": standing.prices_of(plant)}
    )


def _amendment(
    plant: Plant, kind: Kind, state: State, amendment: Amendment
) -> tuple[State, Result]:
    def refused(reason: str) -> tuple[State, Result]:
        return state, Result(id=amendment.id, status="failed", reason=reason, model=plant.version)

    if (amended := amend(plant, kind.estimate, state.journal, amendment)) is None:
        reach = plant.spec.estimator.amend_within
        return refused(
            f"the heat is not among the last {reach}, which is as far as amend_within reaches, "
            "or came before an edit of the plant file that left its readings behind"
        )
    journal, tracker, result = amended
    changed = next(i for i, old in enumerate(state.journal) if journal[i] is not old)
    if name := _forgotten(plant, kind, state, changed):
        return refused(
            f"the heat came before an edit of the plant file, under which the heats since "
            f"would no longer tell {name}"
        )
    return State(replace(state.head, lessons=state.head.lessons + 1), tracker, journal), result


def _forgotten(plant: Plant, kind: Kind, state: State, segment: int) -> str | None:
    """A parameter that the journal has taught from this segment on, and would now hardly teach."""
    lineage, count = state.head.lineage, plant.effects.count
    if not count or lineage is None or state.journal[segment].checkpoint.number >= lineage.since:
        return None
    journal, first = state.journal[segment:], state.journal[segment].checkpoint.tracker
    again = replayed(plant, kind.estimate, journal).belief.sigma[:count]
    drifted = sum(len(it.entries) for it in journal) * first.drift(first.coefficients(plant))
    untaught = first.belief.widened(drifted).sigma[:count]
    # Wider still is a prior that the heats contradict, and so is taught too.
    wider = (untaught < _FORGETTING * again) & (again < 1.1 * untaught)
    wider &= again > _FORGETTING * state.tracker.belief.sigma[:count]
    return state.tracker.names[int(wider.argmax())] if wider.any() else None
