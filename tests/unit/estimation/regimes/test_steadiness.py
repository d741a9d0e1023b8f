"""Steady-state detection, on line and over history."""

import numpy as np
import pytest

from tests.support.continuous import pump, pump_rows
from tests.support.plants import plant_of, run, suspects
from trueheat import Charge, Heat, InputError, PlantError, describe
from trueheat.estimation.regimes.identification import identify
from trueheat.estimation.regimes.steadiness import movement

PLAIN = {"conditions_by": False}


def windows(rows, length=10):
    return np.array([list(row.values()) for row in rows]).reshape(-1, length, 5)


def surveyed(plant, rows):
    heats = [Heat(id=str(k), values=row) for k, row in enumerate(rows)]
    return identify(plant, plant.spec.steady, heats)


def test_nothing_is_learnt_until_the_window_is_full_and_steady():
    plant = pump(steady=PLAIN)
    state, results = run(plant, pump_rows([100] * 12, efficiency=0.7))
    assert [result.steady for result in results] == [False] * 9 + [True] * 3
    assert (results[8].status, results[8].parameters["efficiency"].value) == ("excluded", 0.8)
    assert "9 of 10 samples" in results[8].reason
    assert results[9].parameters["efficiency"].value == pytest.approx(0.7, abs=0.02)
    assert describe(plant, state).heats == 3


def test_a_step_is_transient_at_once_and_until_it_has_left_the_window():
    _, results = run(pump(steady=PLAIN), pump_rows([100] * 20 + [105] * 20))
    assert [k for k, result in enumerate(results) if not result.steady][9:] == list(range(20, 29))
    assert results[28].parameters == results[19].parameters
    assert results[20].reason.startswith("not steady")


def test_a_ramp_of_half_a_sigma_per_sample_is_mostly_transient():
    _, results = run(pump(steady=PLAIN), pump_rows(100 + 0.25 * np.arange(60)))
    assert np.mean([result.steady for result in results]) < 0.1


def test_a_ramp_of_a_fifth_of_a_sigma_per_sample_in_nine_sensors_is_mostly_transient():
    variables = {f"F{i}": {"sigma": 1} for i in range(9)}
    plant = plant_of({"variables": variables, "equations": {"mass": "F0 = F1"}, "steady": {}})
    ramps = np.random.default_rng(0).normal(size=(500, 10, 9)) + 0.2 * np.arange(10)[:, None]
    assert (movement(plant, plant.spec.steady, ramps) > 1).mean() > 0.75


def test_a_key_variable_that_moves_alone_is_a_transient_and_its_spike_is_not():
    still, plain, keyed = (
        windows(pump_rows([100] * 3000)),
        pump(),
        pump(steady={"key_variables": ["head"]}),
    )
    ramp, spike = still.copy(), still.copy()
    ramp[:, :, 3] += 0.6 * 0.2 * np.arange(10)
    spike[:, 4, 3] += 10
    assert (movement(plain, plain.spec.steady, ramp) > 1).mean() < 0.05
    assert (movement(keyed, keyed.spec.steady, ramp) > 1).mean() > 0.9
    assert (movement(keyed, keyed.spec.steady, spike) > 1).mean() < 0.02


@pytest.mark.parametrize("faulty", [range(15, 16), range(15, 40)], ids=["spike", "bias"])
def test_one_sensor_that_jumps_is_a_suspect_and_no_transient(faulty):
    rows = pump_rows([100] * 40)
    for k in faulty:
        rows[k]["speed"] += 150
    _, results = run(pump(steady=PLAIN), rows)
    assert all(result.steady for result in results[9:])
    assert all(suspects(results[k]) == {"speed"} for k in faulty)


def test_missing_readings_neither_hide_a_move_nor_make_one():
    rows = pump_rows([100] * 20 + [105] * 3)
    rows = [row | {"head": None} | ({"speed": None} if k % 2 else {}) for k, row in enumerate(rows)]
    _, results = run(pump(steady=PLAIN), [*rows, {}])
    assert all(result.steady for result in results[9:20])
    assert [result.steady for result in results[21:]] == [False] * 3
    assert "none of the readings" in results[-1].reason


def test_a_sample_that_the_user_excludes_is_not_remembered():
    plant, rows = pump(steady=PLAIN), pump_rows([100] * 14 + [150])
    _, results = run(plant, [*rows[:12], Heat(id="x", values=rows[14], exclude=True), rows[12]])
    assert [result.steady for result in results[-2:]] == [False, True]


@pytest.mark.parametrize("alpha", [0.01, 0.2])
def test_false_alarms_stay_below_alpha(alpha):
    plant = pump(steady={"alpha": alpha})
    alarms = movement(plant, plant.spec.steady, windows(pump_rows([100] * 10_000))) > 1
    assert alarms.mean() <= alpha


def test_history_gives_the_noise_and_the_direction_in_which_the_plant_moves():
    flows = np.interp(np.arange(900), [300, 320, 600, 620], [100, 110, 110, 100])
    found = surveyed(pump(variables={"head": {"sigma": 0.05}}), pump_rows(flows))
    assert list(found.settings.noise.values()) == pytest.approx([0.5, 0.5, 5, 0.2, 0.25], rel=0.2)
    # In sigmas, every reading moves alike, but for the power, which goes with the square.
    [component] = found.settings.components
    expected = np.array([1, 1, 1, 1, 2.1]) / np.linalg.norm([1, 1, 1, 1, 2.1])
    assert list(component.loadings.values()) @ expected > 0.99
    moving = np.gradient(flows) != 0
    assert not found.steady[moving].any()
    assert found.steady[~moving].mean() > 0.93


def test_the_learnt_component_sees_a_smaller_move_than_the_sensors_alone():
    names, rng = [f"F{i}" for i in range(30)], np.random.default_rng(0)
    variables = {name: {"sigma": 1} for name in names}
    plant = plant_of({"variables": variables, "equations": {"mass": "F0 = F1"}, "steady": {}})
    past = np.repeat([100, 110, 100, 110], 200)[:, None] + rng.normal(size=(800, 30))
    tuned = surveyed(plant, [dict(zip(names, row, strict=True)) for row in past]).settings
    steps = np.repeat([100, 100.6], 5)[:, None] + rng.normal(size=(200, 10, 30))
    plain, learnt = ((movement(plant, s, steps) > 1).mean() for s in (plant.spec.steady, tuned))
    assert learnt > 0.7 > 2 * plain


def test_a_plant_that_wanders_at_rest_is_steady_once_tuned():
    plant, later = pump(), windows(pump_rows([100] * 2000, seed=1, wander=1.0))
    tuned = surveyed(plant, pump_rows([100] * 1500, wander=1.0)).settings
    assert (movement(plant, plant.spec.steady, later) > 1).mean() > 0.4
    assert (movement(plant, tuned, later) > 1).mean() < 0.05


def test_a_history_that_is_too_short_is_refused():
    with pytest.raises(InputError, match="at least 50 samples, not 49"):
        surveyed(pump(), pump_rows([100] * 49))


def test_a_charge_is_refused_while_the_plant_is_not_steady():
    plant = pump(steady=PLAIN, aims={"head": {"tolerance": 1}}, setpoints={"speed": {}})
    charge, rows = Charge(id="c", values={}, aims={"head": 44}), pump_rows([100] * 12 + [110])
    _, (*_, calm, _, moving) = run(plant, [*rows[:12], charge, rows[12], charge])
    assert calm.setpoints["speed"].value == pytest.approx(1100)
    assert (moving.status, moving.reasons) == ("refused", ["the plant is not steady"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"steady": {"windw": 5}}, "steady.windw: unknown key; did you mean 'window'"),
        ({"steady": {"noise": {"flow": 1}}}, "steady.noise: 'flow' is no measured"),
        ({"steady": {"key_variables": ["flow"]}}, "key_variables: 'flow' is no sensor that is"),
        ({"steady": {"noise": {"head": 1}}}, "conditions_by: 'inflow' is no sensor that is watch"),
        ({"steady": {"components": [{"loadings": {"x": 1}}]}}, r"components\[1\].loadings: 'x'"),
        ({"conditions": {"low": {"center": {"inflow": 70}}}}, "conditions.low.center: must give"),
        ({"steady": False, "conditions": {"a": {"center": {}}}}, "needs steady.conditions_by"),
        ({"parameters": {"efficiency": {"covariates": {"head": {"sigma": 1}}}}}, "choose one of"),
    ],
)
def test_a_mistake_in_the_plant_file_is_named(changes, message):
    with pytest.raises(PlantError, match=message):
        pump(**changes)
