"""The model as a suspect, and doubt between explanations."""

import numpy as np
from pytest import approx

from tests.support.plants import (
    kinds,
    one_heat,
    plant_of,
    run,
    steam_network,
    steam_readings,
    suspects,
)

THREE = {
    "variables": {name: {"sigma": 1} for name in "abc"},
    "equations": {"m": "a = b", "n": "b = c"},
}
LINE = {
    "variables": {"x": {"sigma": 0.05, "guess": 12}, "y": {"sigma": 0.3, "guess": 24}},
    "parameters": {"k": {"value": 2, "sigma": 0.3}},
    "equations": {"line": "y = k * x"},
}


def misfits(result):
    return [finding for finding in result.findings if finding.kind == "misfit"]


def curved(count, seed=0):
    """The truth has a square that the file lacks, and the load swings."""
    rng, x = np.random.default_rng(seed), 12 + 8 * np.sin(np.arange(count) / 9)
    y = 2 * x + 0.04 * (x - 12) * x
    read = np.column_stack([x, y]) + rng.normal(size=(count, 2)) * [0.05, 0.3]
    return y, [{"x": a, "y": b} for a, b in read]


def test_a_model_of_the_wrong_form_is_blamed_and_the_intervals_widen_to_fit():
    truth, rows = curved(300)
    results = run(plant_of(LINE), rows)[1][60:]
    assert all("at the balance line" in misfits(result)[0].message for result in results)
    assert np.mean([bool(suspects(result)) for result in results]) < 0.08
    found = [result.variables["y"] for result in results]
    inside = [abs(y.value - true) < 2 * y.sigma for y, true in zip(found, truth[60:], strict=True)]
    assert np.mean(inside) > 0.9


def test_least_squares_with_flags_keeps_the_files_sigmas_whatever_the_misses():
    plant = plant_of(THREE, {"estimator": {"loss": "least_squares", "gross_errors": "flag"}})
    readings = 100 + 6 * np.random.default_rng(0).normal(size=(60, 3))
    last = run(plant, [dict(zip("abc", row, strict=True)) for row in readings])[1][-1]
    assert last.variables["a"].value == approx(readings[-1].mean())
    assert last.variables["a"].sigma == approx(3**-0.5)


def test_a_misfit_comes_and_goes_once():
    scale = np.repeat([1, 5, 1], [50, 100, 250])[:, None]
    readings = 100 + scale * np.random.default_rng(1).normal(size=(400, 3))
    results = run(plant_of(THREE), [dict(zip("abc", row, strict=True)) for row in readings])[1]
    said = np.array([bool(misfits(result)) for result in results])
    assert said[75:150].all()
    assert not said[:50].any()
    assert np.count_nonzero(np.diff(said)) <= 2
    assert results[145].variables["a"].sigma == approx(5, rel=0.35)
    assert results[-1].variables["a"].sigma == approx(1, abs=0.5)


def test_data_that_contradicts_the_prior_is_said_to_from_the_first_heat():
    results = run(plant_of(LINE), [{"x": 120 + k / 100, "y": 24 + k / 10} for k in range(8)])[1]
    for result in results:
        assert [finding.names for finding in misfits(result)] == [["k"]]
        assert "does not fit the plant file" in misfits(result)[0].message
    assert not any("drift" in kinds(result) for result in results)
    assert not suspects(results[-1])
    assert results[-1].parameters["k"].value == approx(0.2, abs=0.01)


def test_a_parameter_pinned_at_its_bound_is_the_models_fault():
    plant = plant_of(LINE, {"parameters": {"k": {"max": 2.05}}})
    noise = np.random.default_rng(0).normal(size=(40, 2)) * [0.05, 0.3]
    results = run(plant, [{"x": 12 + dx, "y": 25.6 + dy} for dx, dy in noise])[1]
    assert all("k would have to pass its bound" in misfits(r)[0].message for r in results[15:])
    assert not any("bias" in kinds(result) for result in results)


def test_misses_that_would_take_several_sensors_at_once_shut_none_out():
    names = "abcdef"
    equations = {f"m{k}": f"{names[k]} = {names[k + 1]}" for k in range(5)}
    plant = plant_of({"variables": {n: {"sigma": 1} for n in names}, "equations": equations})
    readings = 100 + np.random.default_rng(0).normal(size=(120, 6)) + [9, -5, 0, 0, 2, -2]
    results = run(plant, [dict(zip(names, row, strict=True)) for row in readings])[1][30:]
    assert all("the blame moves" in misfits(result)[0].message for result in results)
    assert not any("bias" in kinds(result) for result in results)


def test_a_bias_that_changes_its_size_has_not_recovered():
    errors = [20, 22, 21, 19, 23, 20, 30, 33, 31, 12, 10, 11, 13, 25, 27]
    rows = [
        {"a": 100 + k % 2 / 3, "b": 100 - k % 3 / 4, "c": 100 + e} for k, e in enumerate(errors)
    ]
    results = run(plant_of(THREE), rows)[1]
    assert all(kinds(result) == {"bias"} for result in results[3:])
    assert [r.findings[0].size for r in results[3:]] == approx(errors[3:], abs=3.1)


def test_two_wrong_of_three_are_not_pinned_on_one():
    result = one_heat(plant_of(THREE), {"a": 100, "b": 150, "c": 200})
    (finding,) = result.findings
    assert set(finding.names) == set("abc")
    assert "2 of" in finding.message
    for truth in (100, 150, 200):
        assert abs(result.variables["a"].value - truth) < 2 * result.variables["a"].sigma


def test_a_finding_has_the_size_of_its_adjustment_even_against_a_wish():
    plant = plant_of({"variables": {"p": {"sigma": 0.001}}, "equations": {"spec": "p <= 0.015"}})
    assert plant.balances.wishes == {"spec": "p"}
    variables = {"p": {"sigma": 0.001}, "q": {"sigma": 0.01}}
    equations = {"spec": "p <= 0.015", "m": "p = q"}
    result = one_heat(
        plant_of({"variables": variables, "equations": equations}), {"p": 0.022, "q": 0.004}
    )
    assert result.findings[0].size == approx(0.022 - result.variables["p"].value)


def test_several_errors_at_once_invent_no_huge_one_on_a_small_stream():
    (plant, flows), rng = steam_network(), np.random.default_rng(0)
    state = run(plant, [steam_readings(plant, flows, rng) for _ in range(40)])[0]
    large = np.argsort(-flows)[:14]
    for _ in range(30):
        errors = [(i, rng.choice([-15, 15])) for i in rng.choice(large, 3, replace=False)]
        result = run(plant, [steam_readings(plant, flows, rng, errors)], state)[1][0]
        values = np.array([variable.value for variable in result.variables.values()])
        assert values.min() > 0
        assert np.abs((values - flows) / plant.balances.sigma).max() < 25


def test_errors_that_hide_each_other_from_the_balances_are_found_by_their_usual_ranges():
    """The streams of each set meet in nodes, where equal errors nearly cancel."""
    (plant, flows), rng = steam_network(), np.random.default_rng(0)
    state = run(plant, [steam_readings(plant, flows, rng) for _ in range(40)])[0]
    for wrong in ({"F5", "F10", "F28"}, {"F6", "F13", "F14", "F27"}, {"F8", "F21", "F25", "F28"}):
        errors = [(plant.balances.index[name], 25) for name in wrong]
        result = run(plant, [steam_readings(plant, flows, rng, errors)], state)[1][0]
        values = np.array([variable.value for variable in result.variables.values()])
        assert wrong <= suspects(result)
        assert np.abs((values - flows) / plant.balances.sigma).max() < 5


def test_a_misfit_is_said_even_where_a_drifting_parameter_makes_up_most_of_the_test():
    plant = plant_of(
        {
            "variables": {"a": {"sigma": 0.3}},
            "parameters": {"k": {"value": 10, "sigma": 2, "drift": 2}},
            "equations": {"m": "a = k"},
            "estimator": {"window": 1},
        }
    )
    rows = [{"a": 10 + 15 * error} for error in np.random.default_rng(0).normal(size=80)]
    results = run(plant, rows)[1][40:]
    assert all(misfits(result) for result in results)
    assert sum(bool(suspects(result)) for result in results) <= 4


def test_a_bias_stands_through_heats_in_which_its_sensor_is_not_read():
    readings = 100 + np.random.default_rng(0).normal(size=(30, 3)) + [15, 0, 0]
    rows = [dict(zip("abc", row, strict=True)) for row in readings]
    for row in rows[15::2]:
        del row["a"]
    results = run(plant_of(THREE), rows)[1][14:]
    assert all("bias" in kinds(result) for result in results)
    assert [result.variables["a"].suspect for result in results] == [True, False] * 8
