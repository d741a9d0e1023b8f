"""Late values, excluded heats, and a state that is stored and opened again."""

from itertools import islice

import pytest

from tests.support.plants import bundled, plant_of, run
from trueheat import Amendment, Change, Heat, InputError, describe, initial_state, step
from trueheat.engine.stored_state import dump_state, load_state
from trueheat.model.loading import read_plant
from trueheat.simulation.shop import Steerer, campaign

bof = bundled("bof")


@pytest.fixture(scope="module")
def heats():
    steerer = Steerer(bof)
    return [steerer.run(job)[0] for job in islice(campaign(3), 40)]


def without(heat, *names):
    return heat.model_copy(
        update={"values": {n: v for n, v in heat.values.items() if n not in names}}
    )


def learnt(state):
    return dump_state(state)["tracker"]


@pytest.mark.parametrize("late", [2, 38])
def test_a_late_value_gives_the_very_state_of_a_complete_heat_however_often_it_is_sent(heats, late):
    events = [*heats[:30], Change(id="lance", reopen=["lance"]), *heats[30:]]
    complete, results = run(bof, events)
    lab = Amendment(id=heats[late].id, values={"end_c": heats[late].values["end_c"]})
    events = [without(event, "end_c") if event is heats[late] else event for event in events]
    waiting, _ = run(bof, events)
    amended, revised = run(bof, [lab, lab], waiting)
    assert learnt(waiting) != learnt(complete) == learnt(amended)
    assert (
        revised[0]
        == revised[1]
        == next(result for result in results if getattr(result, "id", None) == lab.id)
    )


def test_an_aborted_heat_is_recorded_and_teaches_nothing_whenever_it_is_excluded(heats):
    never, _ = run(bof, heats[:3] + heats[4:12])
    at_once, results = run(
        bof, [*heats[:3], heats[3].model_copy(update={"exclude": True}), *heats[4:12]]
    )
    later, outcomes = run(bof, [*heats[:12], Amendment(id=heats[3].id, exclude=True)])
    assert learnt(never) == learnt(at_once) == learnt(later)
    assert results[3] == outcomes[-1]
    assert results[3].status == "excluded"
    assert results[3].variables["oxygen"].measured == heats[3].values["oxygen"]


def test_a_heat_beyond_reach_is_not_amended_and_the_state_stays_bounded():
    plant = bundled("flow-network", amend_within=10)
    state, _ = run(plant, [{"F1": 10 + k / 100} for k in range(120)])
    after, result = step(plant, state, Amendment(id="3", values={"F2": 25}))
    assert (after, result.status) == (state, "failed")
    assert "amend_within" in result.reason
    assert step(plant, state, Amendment(id="111", values={"F2": 25}))[1].status == "ok"
    # The head, the tracker, the lineage, two long segments and the three newest heats.
    assert len(dump_state(state)) <= 3 + 2 * (2 + 3)


def test_storing_the_state_after_every_event_changes_no_result(heats):
    events = [*heats[:30], Amendment(id=heats[5].id, values={"slag_feo": 17})]
    state, outcomes = initial_state(bof), []
    for event in events:
        state, outcome = step(bof, load_state(bof, dump_state(state)), event)
        outcomes.append(outcome)
    assert outcomes == run(bof, events)[1]


def test_a_changed_plant_keeps_the_parameters_that_still_apply(heats):
    state, _ = run(bof, heats[:20])
    changes = {
        "variables": {"slag_feo": {"sigma": 2}},
        "parameters": {"iron_loss": {"unit": "kg/t"}, "new": {"value": 3, "sigma": 1}},
    }
    edited = plant_of(read_plant("bof"), changes)
    with pytest.raises(InputError, match="another version"):
        step(edited, state, heats[20])
    state, before = load_state(edited, dump_state(state)), describe(bof, state)
    after = describe(edited, state)
    assert after.parameters["heat_loss"] == before.parameters["heat_loss"]
    assert after.effects == before.effects
    assert (after.parameters["iron_loss"].value, after.parameters["new"].value) == (1.5, 3)
    outcomes = run(edited, [heats[20], Amendment(id=heats[4].id, values={"slag_feo": 17})], state)[
        1
    ]
    assert [(outcome.status, outcome.model) for outcome in outcomes] == [("ok", edited.version)] * 2


def test_a_plant_that_loses_a_variable_can_still_amend_its_old_heats():
    old = bundled("flow-network")
    state, _ = run(old, [Heat(id="1", values={"F1": 10, "F5": 3}, uncertain=["F5"])])
    new = plant_of(read_plant("flow-network"), {"streams": {"F5": False}})
    result = step(new, load_state(new, dump_state(state)), Amendment(id="1", values={"F2": 25}))[1]
    assert (result.status, result.variables["F1"].measured) == ("ok", 10)
