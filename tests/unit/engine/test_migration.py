"""A state under an edited plant file, beside a unit that had that file all along."""

import tomllib

import numpy as np
import pytest

from tests.support.heater import PLANT, charge, heat
from tests.support.plants import plant_of, run
from trueheat import Aims, Amendment, Charge, Heat, describe, step
from trueheat.cli.checking.command import check
from trueheat.engine.stored_state import dump_state, open_state
from trueheat.model.events import Outage
from trueheat_connectors.units import converter

BOILER = """
[variables]
fuel = { sigma = 0.01, unit = "t" }
water = { sigma = 0.3, unit = "degC", usual = 20.0, spread = 5.0 }
steam = { sigma = 0.01, unit = "t", output = true }
temp = { sigma = 0.3, unit = "degC", output = true }
[parameters]
gain = { value = 0.5, sigma = 0.5 }
loss = { value = 0.0, sigma = 1.0, unit = "t", covariates = { water = { sigma = 0.1 } } }
[equations]
mass = "steam = gain * fuel - loss"
heat = "temp = water + 10 * fuel"
[aims]
temp = { tolerance = 1.0 }
[setpoints]
fuel = { min = 0, max = 100 }
[estimator]
adapt = false
"""
METRIC = """
[variables]
gas = { sigma = 10.0, unit = "kg" }
feed = { sigma = 0.3, unit = "K", usual = 293.15, spread = 5.0 }
steam = { sigma = 0.01, unit = "t", output = true }
temp = { sigma = 0.3, unit = "K", output = true }
[parameters]
yield_ = { value = 0.5, sigma = 0.5 }
loss = { value = 0.0, sigma = 1000.0, unit = "kg", covariates = { feed = { sigma = 100.0 } } }
[equations]
mass = "steam = yield_ * gas / 1000 - loss / 1000"
heat = "temp = feed + gas / 100"
[aims]
temp = { tolerance = 1.0 }
[setpoints]
gas = { min = 0, max = 100000 }
[estimator]
adapt = false
[renamed]
fuel = "gas"
water = "feed"
gain = "yield_"
"""
boiler, metric = plant_of(BOILER), plant_of(METRIC)
heater = plant_of(PLANT)


def samples(count, seed=0):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        fuel, water = rng.uniform(3, 8), rng.uniform(25, 45)
        true = fuel, water, 0.8 * fuel - 0.3 - 0.02 * (water - 30), water + 10 * fuel
        read = rng.normal(true, [0.01, 0.3, 0.01, 0.3]).tolist()
        yield dict(zip(("fuel", "water", "steam", "temp"), read, strict=True))


def in_metric(row):
    kelvin = {"feed": row["water"] + 273.15, "temp": row["temp"] + 273.15}
    return {"gas": 1000 * row["fuel"], "steam": row["steam"]} | kelvin


def reopened(plant, state):
    state, edits = open_state(plant, dump_state(state), converter)
    return state, {edit.name: edit for edit in edits}


def figures(plant, state):
    learnt = describe(plant, state)
    every = learnt.parameters | learnt.effects
    return {
        f"{name} {i}": x for name, it in every.items() for i, x in enumerate((it.value, it.sigma))
    }


@pytest.fixture(scope="module")
def learnt():
    return run(boiler, [*samples(12), Aims(id="shift", aims={"temp": 80.0})])[0]


def test_renamed_and_converted_names_learn_amend_and_advise_as_if_they_had_always_been_so(learnt):
    state, edits = reopened(metric, learnt)
    always = run(metric, [*map(in_metric, samples(12)), Aims(id="shift", aims={"temp": 353.15})])[0]
    assert figures(metric, state) == pytest.approx(figures(metric, always), rel=1e-4)
    later = [Amendment(id="2", values={"steam": None}), Charge(id="next", values={})]
    (state, (_, advice)), (always, (_, due)) = run(metric, later, state), run(metric, later, always)
    assert figures(metric, state) == pytest.approx(figures(metric, always), rel=1e-4)
    assert advice.setpoints["gas"].value == pytest.approx(due.setpoints["gas"].value)
    assert {name: it.fate for name, it in edits.items()} == {"gain": "renamed"} | dict.fromkeys(
        ("fuel", "water", "temp", "loss"), "converted"
    )


def test_check_shows_an_edit_against_the_earlier_file(tmp_path, capsys):
    for name, text in (("old", BOILER), ("new", METRIC.replace('gain = "yield_"', ""))):
        (tmp_path / f"{name}.toml").write_text(f'name = "boiler"\n{text}')
    check(str(tmp_path / "new.toml"), against=str(tmp_path / "old.toml"))
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "water converted now feed, degC to K: × 1 + 273.15" in lines
    assert "yield_ new starts from its prior" in lines
    assert any(line.startswith("gain dropped") and "[renamed]" in line for line in lines)


def test_going_back_to_the_earlier_file_takes_the_renames_back(learnt):
    state, _ = reopened(boiler, reopened(metric, learnt)[0])
    assert figures(boiler, state) == pytest.approx(figures(boiler, learnt))
    assert describe(boiler, state).aims == pytest.approx({"temp": 80.0})


@pytest.mark.parametrize(
    "text",
    [
        BOILER.replace("fuel", "gas"),
        BOILER.replace('fuel = { sigma = 0.01, unit = "t"', 'fuel = { sigma = 0.01, unit = "m3"'),
        BOILER.replace('fuel = { sigma = 0.01, unit = "t" }', "fuel = { guess = 5 }").replace(
            "water + 10 * fuel", "water + 50"
        ),
        BOILER.replace("steam = gain * fuel", "steam = gain * fuel + air").replace(
            "[parameters]", "air = { sigma = 0.01 }\n[parameters]"
        ),
    ],
    ids=["a rename that is not declared", "no conversion", "a sensor gone", "a new input"],
)
def test_an_amendment_that_would_unlearn_the_gain_is_refused(learnt, text):
    edited = plant_of(text)
    state, _ = reopened(edited, learnt)
    after, result = step(edited, state, Amendment(id="1", values={"temp": None}))
    assert (result.status, "edit of the plant file" in result.reason) == ("failed", True)
    assert describe(edited, after).parameters["gain"] == describe(boiler, learnt).parameters["gain"]


def test_a_temperature_difference_is_told_from_a_temperature_by_the_files_own_figures():
    def plant(unit, value):
        rise = {"rise": {"value": value, "sigma": 5.0, "unit": unit}}
        return plant_of(
            {"variables": {"t": {"sigma": 1}}, "parameters": rise, "equations": {"e": "t = rise"}}
        )

    state = run(plant("degC", 10.0), [{"t": 12.0}] * 3)[0]
    was = describe(plant("degC", 10.0), state).parameters["rise"].value
    for edited, shift in ((plant("K", 10.0), 0.0), (plant("K", 283.15), 273.15)):
        now = describe(edited, reopened(edited, state)[0]).parameters["rise"].value
        assert now == pytest.approx(was + shift)


@pytest.mark.parametrize("event", [heat(1), Heat(id="empty", values={})])
def test_a_wrong_file_for_one_heat_says_what_it_drops_and_costs_nothing(learnt, event):
    other = plant_of(PLANT.replace("loss", "leak"))
    wrong, edits = reopened(other, learnt)
    assert edits["gain"].fate == edits["loss"].fate == "dropped"
    state, edits = reopened(boiler, step(other, wrong, event)[0])
    assert dump_state(state)["tracker"] == dump_state(learnt)["tracker"]
    assert (describe(boiler, state).aims, edits["gain"].fate) == ({"temp": 80.0}, "restored")


def test_a_dropped_parameter_comes_back_while_the_others_keep_what_they_learnt_since(learnt):
    fixed = plant_of(BOILER.replace("value = 0.5, sigma = 0.5", "value = 0.8, sigma = 0.0"))
    state, edits = reopened(fixed, learnt)
    assert edits["gain"].fate == "dropped"
    state = run(fixed, samples(6, seed=1), state, first=20)[0]
    back = reopened(boiler, state)[0]
    then = {name: it for name, it in figures(boiler, learnt).items() if name.startswith("gain")}
    assert figures(boiler, back) == pytest.approx(figures(fixed, state) | then)
    assert run(boiler, samples(1, seed=2), back)[1][0].status == "ok"


def test_an_edited_prior_is_said_to_have_no_effect_unless_nothing_is_learnt_yet(learnt):
    edited = plant_of(tomllib.loads(BOILER), {"parameters": {"gain": {"value": 0.7}}})
    assert "no effect" in reopened(edited, learnt)[1]["gain"].detail
    unused = run(boiler, [Aims(id="shift", aims={"temp": 80.0})])[0]
    assert describe(edited, reopened(edited, unused)[0]).parameters["gain"].value == 0.7


def test_new_descriptions_change_nothing_but_the_version(learnt):
    reworded = plant_of(tomllib.loads(BOILER), {"variables": {"fuel": {"description": "Coal"}}})
    state, edits = reopened(reworded, learnt)
    assert (state.head.model, edits) == (reworded.version, {}) != (boiler.version, {})
    assert dump_state(state)["tracker"] == dump_state(learnt)["tracker"]


def test_a_name_that_is_uncertain_twice_counts_once():
    once, twice = (run(heater, [heat(1, uncertain=["duty"] * n)])[1][0] for n in (1, 2))
    assert once == twice


def test_a_sensor_out_of_service_counts_as_missing_until_it_is_put_back():
    out = Outage(id="1", sensor="inlet", by="shift B")
    back = Outage(id="2", sensor="inlet", by="shift C", in_service=True)
    broken = heat(1, values=heat(1).values | {"inlet": 99.0})
    late = Amendment(id="H1", values={"inlet": 98.0})
    state, outcomes = run(heater, [charge(1), out, broken, late, back, heat(2)])
    missing = heat(1, values=heat(1).values | {"inlet": None})
    assert describe(heater, state) == describe(
        heater, run(heater, [charge(1), missing, heat(2)])[0]
    )
    assert "inlet is out of service: its reading 99 was not used" in outcomes[2].notes
