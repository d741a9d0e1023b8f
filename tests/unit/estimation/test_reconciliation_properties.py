"""What must hold for any plant, on plants drawn at random from fixed seeds."""

import re

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.support import peers
from tests.support.plants import PLAIN, bundled, grid_network, one_heat, plant_of, run
from trueheat.estimation.solving.gaussian import Gaussian
from trueheat.estimation.solving.window import Window, solve_window
from trueheat.model import balances
from trueheat.simulation.judging import measure
from trueheat.simulation.papers import first_drift

seeded = settings(max_examples=15, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 10**6)


def mixers(rng, lower=None):
    """A chain of mixers with flows, concentrations and a decay; and readings of most of them."""
    variables, equations, true = {}, {}, {"F0": rng.uniform(5, 20), "c0": rng.uniform(1, 3)}
    for i in range(1, int(rng.integers(2, 5))):
        true[f"S{i}"], true[f"s{i}"] = (
            rng.uniform(0.01 if lower is not None else 2, 6),
            rng.uniform(1, 3),
        )
        true[f"F{i}"] = true[f"F{i - 1}"] + true[f"S{i}"]
        load = true[f"F{i - 1}"] * true[f"c{i - 1}"] + true[f"S{i}"] * true[f"s{i}"]
        true[f"c{i}"] = load * np.exp(-1.5 / true[f"F{i}"]) / true[f"F{i}"]
        equations[f"mass{i}"] = f"F{i} = F{i - 1} + S{i}"
        equations[f"load{i}"] = (
            f"F{i} * c{i} = (F{i - 1} * c{i - 1} + S{i} * s{i}) * exp(-k / F{i})"
        )
    readings, hidden = {}, rng.choice(list(true))
    for name, value in true.items():
        variables[name] = {"guess": float(value * rng.uniform(0.8, 1.2))}
        if lower is not None and name[0] == "S":
            variables[name]["min"] = lower
        if name != hidden:
            variables[name]["sigma"] = sigma = 0.3 if name[0] in "FS" else 0.05
            readings[name] = value + sigma * rng.normal()
    parameters = {"k": {"value": 1.3, "sigma": 0.4, "drift": 0.02}}
    return {"variables": variables, "parameters": parameters, "equations": equations}, readings


def residuals(document, values, exp=np.exp):
    """The test's own equations, evaluated by Python and not by the product's parser."""
    sides = (text.split("=") for text in document["equations"].values())
    return [eval(f"{left} - ({right})", {"exp": exp}, values) for left, right in sides]


def values_of(result):
    return {name: known.value for name, known in (result.variables | result.parameters).items()}


def assert_same(result, other, scale=None, tolerance=1e-4):
    assert (result.status, other.status) == ("ok", "ok")
    for name, known in (result.variables | result.parameters).items():
        same, factor = (other.variables | other.parameters)[name], (scale or {}).get(name, 1.0)
        assert getattr(same, "class_", None) == getattr(known, "class_", None)
        if known.value is not None:
            assert same.value / factor == approx(known.value, abs=tolerance * known.sigma + 1e-9)
            assert same.sigma / factor == approx(known.sigma, rel=10 * tolerance, abs=1e-7)
    assert other.global_test.dof == result.global_test.dof
    assert other.global_test.statistic == approx(result.global_test.statistic, rel=1e-5, abs=1e-8)


@seeded
@given(seeds, st.sampled_from(["least_squares", "contaminated", "lorentzian", "fair"]))
def test_the_balances_close_even_around_a_gross_error(seed, loss):
    rng = np.random.default_rng(seed)
    document, readings = mixers(rng)
    readings[rng.choice(list(readings))] *= 1.4
    result = one_heat(plant_of(document, {"estimator": {"loss": loss}}), readings)
    assert residuals(document, values_of(result)) == approx(
        [0] * len(document["equations"]), abs=1e-7
    )


@seeded
@given(seeds, st.booleans())
def test_results_do_not_depend_on_units(seed, robust):
    rng = np.random.default_rng(seed)
    document, readings = mixers(rng)
    scale = {name: 10.0 ** rng.integers(-6, 7) for name in [*document["variables"], "k"]}
    other = {
        section: {
            n: {k: v * scale[n] for k, v in table.items()} for n, table in document[section].items()
        }
        for section in ("variables", "parameters")
    }
    other["equations"] = {}
    for name, text in document["equations"].items():
        text = re.sub(r"\b([FSsc]\d|k)\b", lambda m: f"({m[0]} / {scale[m[0]]})", text)
        left, right = text.split("=")
        other["equations"][name] = f"({left} - ({right})) * 1e{rng.integers(-8, 9)} = 0"
    changes = {} if robust else PLAIN
    converted = one_heat(plant_of(other, changes), {n: v * scale[n] for n, v in readings.items()})
    assert_same(one_heat(plant_of(document, changes), readings), converted, scale)


@seeded
@given(seeds)
def test_results_do_not_depend_on_the_order_of_variables_and_equations(seed):
    rng = np.random.default_rng(seed)
    document, readings = mixers(rng)
    readings[rng.choice(list(readings))] *= 1.3
    shuffled = {
        section: {str(name): table[name] for name in rng.permutation(list(table))}
        for section, table in document.items()
    }
    first, second = (one_heat(plant_of(one), readings) for one in (document, shuffled))
    assert_same(first, second)
    assert [set(f.names) for f in first.findings] == [set(f.names) for f in second.findings]


@seeded
@given(seeds)
def test_an_equation_that_follows_from_the_others_changes_nothing(seed):
    document, readings = mixers(np.random.default_rng(seed))
    again = {"equations": {"again": "3 * F1 - 3 * S1 = 3 * F0"}}
    assert_same(*(one_heat(plant_of(document, PLAIN | more), readings) for more in ({}, again)))


@seeded
@given(seeds, st.sampled_from([None, 2.5]))
def test_the_solution_is_ipopts_with_and_without_active_bounds(seed, lower):
    document, readings = mixers(np.random.default_rng(seed), lower)
    described = document["variables"] | {"k": {"guess": 1.3}}
    symbols = {name: ca.SX.sym(name) for name in described}
    cost = ((symbols["k"] - 1.3) / 0.4) ** 2
    cost += sum(
        ((symbols[n] - value) / described[n]["sigma"]) ** 2 for n, value in readings.items()
    )
    problem = {"x": ca.vertcat(*symbols.values()), "f": cost}
    problem["g"] = ca.vertcat(*residuals(document, symbols, ca.exp))
    peer = ca.nlpsol("peer", "ipopt", problem, peers.OPTIONS | {"ipopt.tol": 1e-11})(
        x0=[v["guess"] for v in described.values()],
        lbx=[v.get("min", -np.inf) for v in described.values()],
        lbg=0,
        ubg=0,
    )
    result = one_heat(plant_of(document, PLAIN), readings)
    assert list(values_of(result).values()) == approx(peer["x"].full().ravel(), abs=1e-5)
    assert result.global_test.statistic == approx(float(peer["f"]), rel=1e-5, abs=1e-6)


@seeded
@given(seeds, st.sampled_from([0.0, 0.2, 0.55]), st.booleans())
def test_the_sparse_route_agrees_with_the_dense_one(seed, unmeasured, closed):
    document, readings = grid_network(60, np.random.default_rng(seed), unmeasured)
    if closed:
        for key, end in (("from", "F0"), ("to", "F24")):
            document["streams"][end][key] = "outside"
    document["correlations"] = [{"between": list(readings)[2:4], "rho": 0.5}]
    results = []
    for limit in (10**9, 0):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(balances, "DENSE_LIMIT", limit)
            results.append(one_heat(plant_of(document, PLAIN), readings))
    assert_same(*results)
    assert [v.test for v in results[1].variables.values()] == approx(
        [v.test for v in results[0].variables.values()], abs=1e-6
    )


def francken_readings(count):
    rng, plant = np.random.default_rng(5), bundled("francken")
    return np.array(
        [list(h.values.values()) for h in measure(plant, first_drift(rng)[:count], rng)]
    )


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("drift", [None, 0.012 * peers.NOMINAL])
@pytest.mark.parametrize("count", [1, 7, 40])
def test_the_window_solve_is_ipopts(count, drift, compiled):
    y = francken_readings(count)
    window = Window(y, np.tile(peers.SIGMA, (count, 1)), y, np.tile(peers.NOMINAL, (count, 1)))
    arrival = Gaussian(peers.NOMINAL, np.diag(peers.PRIOR**2))
    steps = np.zeros(3) if drift is None else drift**2
    found = solve_window(
        bundled("francken").balances, window, arrival, steps, tolerance=1e-7, compiled=compiled
    )
    x, a = peers.francken_window(count, drift)(y)
    assert np.abs((found.window.x - x) / peers.SIGMA).max() < 1e-5
    assert found.window.theta[-1] == approx(a, rel=1e-6)


def test_a_short_window_with_its_carried_prior_is_close_to_solving_all_heats_at_once():
    y, plant = francken_readings(40), bundled("francken", **PLAIN["estimator"], persistence=0)
    last = run(plant, [dict(zip(plant.spec.variables, row, strict=True)) for row in y])[1][-1]
    _, a = peers.francken_window(40, plant.effects.drift)(y)
    for known, best in zip(last.parameters.values(), a, strict=True):
        assert known.value == approx(best, abs=0.05 * known.sigma)
