"""Noise as instruments make it: correlated, held, rounded, and around zero."""

import numpy as np
import pytest
from pytest import approx

from tests.support.plants import kinds, one_heat, plant_of, run, suspects


def pair(**keys):
    variables = {name: {"sigma": 1} | keys for name in "ab"}
    return plant_of({"variables": variables, "equations": {"mass": "a = b"}})


def coloured(count, rho, seed, columns=2):
    rng = np.random.default_rng(seed)
    errors = rng.normal(size=(count, columns))
    for k in range(1, count):
        errors[k] = rho * errors[k - 1] + (1 - rho**2) ** 0.5 * errors[k]
    return errors


def rows(errors):
    return [dict(zip("ab", 100 + row, strict=True)) for row in errors]


def share(results, kind):
    return np.mean([kind in kinds(result) for result in results])


def test_correlated_noise_is_learnt_and_a_real_bias_is_still_found():
    errors = coloured(640, 0.8, 0)
    errors[600:, 0] += 7
    results = run(pair(), rows(errors))[1]
    assert share(results[100:600], "bias") <= 0.02
    assert share(results[610:], "bias") == 1


def test_a_stated_correlation_holds_from_the_first_heat():
    excursion = rows(np.array([[3.6, 0], [2.8, 0], [3.7, 0], [3.0, 0], [3.8, 0], [2.9, 0]]))
    assert "bias" in kinds(run(pair(), excursion)[1][-1])
    assert "bias" not in kinds(run(pair(autocorrelation=0.8), excursion)[1][-1])


@pytest.mark.parametrize("held", [[0], [0, 1]])
def test_a_held_value_counts_once(held):
    errors = coloured(500, 0, 1)
    errors[:, held] = np.repeat(errors[::5, held], 5, 0)
    results = run(pair(), rows(errors))[1]
    assert share(results, "bias") <= 0.01
    assert share(results, "frozen") == 0


@pytest.mark.parametrize("keys", [{"autocorrelation": 0.8}, {"hold": 9}])
def test_a_parameter_is_as_unsure_as_the_independent_readings_leave_it(keys):
    plant = plant_of(
        {
            "variables": {"a": {"sigma": 1} | keys},
            "parameters": {"level": {"value": 100, "sigma": 50}},
            "equations": {"m": "a = level"},
            "estimator": {"loss": "least_squares", "adapt": False},
        }
    )
    results = run(plant, [{"a": 100 + 0.3 * np.sin(k)} for k in range(90)])[1]
    assert results[-1].parameters["level"].sigma == approx((9 / 90) ** 0.5, rel=0.01)


@pytest.mark.parametrize("step", [1, 2, 4])
def test_coarse_rounding_is_noise_and_no_frozen_sensor(step):
    level = 100 + 6 * np.sin(np.arange(300) / 25)
    true = level[:, None] + coloured(300, 0, 2) * [0.3, 0.9]
    results = run(pair(), [{"a": step * round(a / step), "b": b} for a, b in true])[1]
    assert share(results, "frozen") == 0
    rounded = 1 + step**2 / 12
    assert results[-1].variables["a"].sigma == approx((rounded / (rounded + 1)) ** 0.5, rel=0.02)


def test_a_stated_resolution_adds_to_the_sigma():
    result = one_heat(pair(resolution=6), {"a": 100, "b": 102})
    assert result.variables["a"].sigma == approx(2**0.5)


@pytest.mark.parametrize("bound", [{"min": 0}, {}])
def test_a_stopped_line_has_no_flow_and_starts_again(bound):
    variables = {"F": {"sigma": 0.1}, "G": {"sigma": 0.1}, "dp": {"sigma": 0.05} | bound}
    equations = {"orifice": "F = 5 * sqrt(dp)", "mass": "F = G"}
    plant = plant_of({"variables": variables, "equations": equations})
    stopped = [(0, 0, 0), (0.03, -0.05, -0.02), *coloured(20, 0, 3, 3) * [0.05, 0.05, 0.03]]
    readings = [(5, 5.1, 1), *stopped, (5, 5, 1), (5, 5, 0)]
    results = run(plant, [dict(zip(variables, row, strict=True)) for row in readings])[1]
    assert {result.status for result in results} == {"ok"}
    assert [r.variables["F"].value for r in results[1:-2]] == approx([0] * 22, abs=0.15)
    assert not any(suspects(result) for result in results[:-1])
    assert suspects(results[-1]) == {"dp"}
