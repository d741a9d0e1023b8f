"""Operating conditions: found in history, fitted by correntropy, and recognised on line."""

import numpy as np
import pytest
from scipy import optimize

from tests.support.continuous import pump, pump_rows
from tests.support.plants import kinds, run
from trueheat import Amendment, Change, Heat, describe
from trueheat.engine.stored_state import dump_state, load_state
from trueheat.estimation.regimes.clustering import group
from trueheat.estimation.regimes.identification import fit_periods, identify
from trueheat.model.file.continuous_schema import MAX_CONDITIONS

SIGMA = np.array([0.5, 0.5, 5, 0.2, 0.25])


def condition(flow, efficiency=None):
    fitted = {"efficiency": {"value": efficiency, "sigma": 0.001}} if efficiency else {}
    return {"center": {"inflow": flow, "outflow": flow, "speed": 10 * flow}, "parameters": fitted}


def visits(*stays, length=30, seed=0):
    flows, efficiencies = np.repeat(stays, length, axis=0).T
    return pump_rows(flows, efficiencies, seed)


def heats(rows):
    return [Heat(id=str(k), values=row) for k, row in enumerate(rows)]


def efficiency(outcome):
    return outcome.parameters["efficiency"]


@pytest.mark.parametrize("count", [1, 2, 3, 7])
@pytest.mark.parametrize("returns", [1, 6])
def test_the_number_of_conditions_comes_from_the_data(count, returns):
    rng = np.random.default_rng(count)
    true = np.repeat(np.arange(count), returns)
    points = (
        60.0 * true[:, None] + rng.uniform(-4, 4, (len(true), 1)) + rng.normal(size=(len(true), 4))
    )
    labels = group(points)
    assert len(set(labels)) == len(set(zip(labels, true, strict=True))) == count


def test_loads_that_fill_a_range_make_one_condition():
    assert len(set(group(np.linspace(0, 100, 30)[:, None] * np.ones(3)))) == 1


def test_a_biased_sensor_makes_no_condition_and_known_names_are_kept():
    plant = pump(conditions={"full": condition(100)})
    rows = visits((100, 0.8), (70, 0.7), (100, 0.8), (70, 0.7), length=60)
    for row in rows[120:180]:
        row["speed"] += 200
    found = identify(plant, plant.spec.steady, heats(rows)).clusters
    assert {name: len(it.periods) for name, it in found.items()} == {"condition-1": 2, "full": 2}


def test_the_fit_is_the_maximum_of_the_correntropy_that_a_general_solver_finds():
    rows = pump_rows([100] * 25, 0.72)
    for k in (3, 11, 17):
        rows[k]["inflow"] += 8
    fit = fit_periods(pump(), heats(rows), [slice(0, 25)])
    y = np.array([list(row.values()) for row in rows])

    def cost(z):
        flow, eta = z[:-1, None], z[-1] / 100
        x = np.hstack([flow, flow, 10 * flow, 0.4 * flow, 0.004 * flow**2 / eta])
        kernel = np.exp(-(((x - y) / SIGMA / fit.width) ** 2) / 2)
        return ((eta - 0.8) / 0.1) ** 2 / 2 - fit.width**2 * kernel.sum()

    best = optimize.minimize(cost, [100] * 25 + [72]).x[-1] / 100
    assert fit.belief.mean[0] == pytest.approx(best, abs=0.1 * fit.belief.sigma[0])
    assert fit.outlying["inflow"] == pytest.approx(3 / 25)


def test_correntropy_ignores_what_spoils_least_squares():
    rows = pump_rows([100] * 200, 0.72)
    for row in rows[:60]:
        row["outflow"] += 10
    for row in rows[::9]:
        row["speed"] = None
    robust, plain = (fit_periods(pump(), heats(rows), [slice(0, 200)], robust=r) for r in (1, 0))
    assert abs(robust.belief.mean[0] - 0.72) < 3 * robust.belief.sigma[0] < 0.002
    assert abs(plain.belief.mean[0] - 0.72) > 0.01


@pytest.mark.parametrize("factor", [0.25, 1, 3])
def test_the_kernel_follows_the_true_noise_whatever_the_file_says(factor):
    stated = dict(zip(pump().spec.variables, SIGMA / factor, strict=True))
    plant = pump(variables={name: {"sigma": float(sigma)} for name, sigma in stated.items()})
    fit = fit_periods(plant, heats(pump_rows([100] * 300)), [slice(0, 300)])
    assert fit.width == pytest.approx(2.11 * factor, rel=0.12)


def test_a_known_condition_brings_its_parameters_with_the_first_steady_sample():
    plant = pump(conditions={"low": condition(70, 0.6), "full": condition(100, 0.75)})
    state, results = run(plant, visits((100, 0.75), (70, 0.6)))
    first = next(result for result in results if result.condition == "low")
    assert results[29].condition == "full"
    assert (efficiency(first).value, first.findings) == (pytest.approx(0.6, abs=0.002), [])
    assert efficiency(first).sigma < 0.001
    assert describe(plant, state).condition == "low"


def test_a_new_condition_is_told_once_and_remembered_on_return():
    plant = pump(conditions={"full": condition(100, 0.75)})
    _, results = run(plant, visits((70, 0.6), (100, 0.75), (70, 0.6), length=40))
    assert [k for k, result in enumerate(results) if "new_condition" in kinds(result)] == [18]
    assert (results[17].steady, results[17].status) == (True, "excluded")
    left, back = efficiency(results[39]), efficiency(results[89])
    assert results[89].condition == "new-1"
    assert back.value == pytest.approx(0.6, abs=0.006)
    assert back.sigma < 1.1 * left.sigma


def test_a_pause_in_a_transition_is_no_condition():
    plant = pump(conditions={"low": condition(70), "full": condition(100)})
    _, results = run(plant, pump_rows([100] * 15 + [85] * 14 + [70] * 15))
    assert {result.condition for result in results} == {None, "full", "low"}


def test_a_state_without_a_solution_is_no_condition():
    plant = pump(equations={"friction": "sqrt(head - 10) = sqrt(0.4 * outflow - 10)"})
    state, results = run(plant, pump_rows([100] * 20 + [0] * 19))
    assert (results[-1].status, results[-1].findings) == ("failed", [])
    assert describe(plant, state).condition == "new-1"


def test_the_oldest_new_condition_makes_room():
    plant = pump(steady={"window": 3}, estimator={"amend_within": 0})
    _, results = run(plant, pump_rows(np.repeat(50 + 10 * np.arange(MAX_CONDITIONS + 1), 7)))
    told = [f.message for r in results for f in r.findings if f.kind == "new_condition"]
    assert len(told) == MAX_CONDITIONS + 1
    assert ["new-1 is forgotten" in message for message in told[-2:]] == [False, True]


def test_a_change_reopens_the_parameter_in_every_condition():
    plant = pump(conditions={"low": condition(70, 0.6), "full": condition(100, 0.75)})
    change = Change(id="overhaul", reopen=["efficiency"])
    _, results = run(plant, [*visits((70, 0.6), (100, 0.75)), change, *pump_rows([70] * 10, 0.7)])
    assert efficiency(results[-1]).value == pytest.approx(0.7, abs=0.03)


@pytest.mark.parametrize("cut", [4, 25, 33, 50])
def test_a_restart_changes_no_bit(cut):
    plant, rows = pump(), visits((100, 0.75), (70, 0.6), (100, 0.75))
    whole, expected = run(plant, rows)
    state, results = run(
        plant, rows[cut:], load_state(plant, dump_state(run(plant, rows[:cut])[0])), cut + 1
    )
    assert (results, dump_state(state)) == (expected[cut:], dump_state(whole))


def test_an_amendment_gives_the_state_of_the_complete_history():
    plant, rows = pump(), visits((100, 0.75), (70, 0.6))
    wrong = [*rows[:21], pump_rows([130])[0], *rows[22:]]
    state, (*_, amended) = run(plant, [*wrong, Amendment(id="22", values=rows[21])])
    whole, results = run(plant, rows)
    assert amended == results[21]
    assert dump_state(state)["tracker"] == dump_state(whole)["tracker"]


def test_a_changed_plant_file_keeps_what_each_condition_has_learnt():
    state, _ = run(pump(), visits((100, 0.75), (70, 0.6), length=40))
    extra = {"unused": {"value": 1.0, "sigma": 1.0}}
    named = pump(conditions={"full": condition(101), "new-2": condition(40)}, parameters=extra)
    _, results = run(named, pump_rows([100] * 10, 0.75), load_state(named, dump_state(state)))
    assert results[-1].condition == "full"
    assert efficiency(results[-1]).value == pytest.approx(0.75, abs=0.005)
    assert efficiency(results[-1]).sigma < 0.002
    plain = pump(steady=False)
    assert (
        run(plain, pump_rows([70], 0.6), load_state(plain, dump_state(state)))[1][0].steady is None
    )
