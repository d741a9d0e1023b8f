"""The sulfuric acid plant's physics, and the condensed route that solves it."""

from copy import copy

import numpy as np
import pytest
from scipy import integrate, optimize

from tests.support.plants import one_heat, plant_of, run, suspects
from trueheat import load_plant
from trueheat.control.economic import optimum
from trueheat.control.economic.nominal import nominal_optimum
from trueheat.estimation.reconcile import Prior
from trueheat.estimation.solving import whitening
from trueheat.estimation.solving.forward import simulate_state
from trueheat.estimation.solving.projection import Projection
from trueheat.estimation.tracker import new_tracker
from trueheat.model.file.continuous_schema import Steady
from trueheat.model.loading import read_plant
from trueheat.simulation.continuous.process import Process


@pytest.fixture(scope="module")
def plant():
    return plant_of(read_plant("sulfuric-acid"), {"steady": False})


@pytest.fixture
def process(plant):
    inputs = {plant.balances.names[i]: plant.balances.guess[i] for i in plant.economics.inputs}
    return Process(plant, inputs, plant.effects.value, np.random.default_rng(3))


def test_it_has_about_chens_size():
    balances = load_plant("sulfuric-acid").balances
    assert (balances.measured.sum(), balances.theta.numel()) == (43, 11)
    assert len(balances.equations) > 400


def test_sulfur_and_mass_are_conserved_over_the_whole_plant(process):
    v = process.value
    stack = v("stack") / 22.414
    in_acid = 10 * v("acid") * v("strength") / 98.08
    assert 1000 * v("sulfur") / 32.06 == pytest.approx(
        in_acid + stack * v("stack_so2") / 1000, 1e-4
    )
    o2, so2 = v("stack_o2") / 100, v("stack_so2") / 1e6
    gas_in = v("air") / 22.414 * (0.2095 * 32 + 0.7905 * 28.16)
    gas_out = stack * (32 * o2 + 64.06 * so2 + 28.16 * (1 - o2 - so2))
    assert gas_in + v("sulfur") + v("water") == pytest.approx(gas_out + v("acid"), 1e-4)
    assert 24 * v("acid") == pytest.approx(3200, rel=0.05)


def test_the_first_beds_cells_are_close_to_plug_flow(process):
    v = process.value
    so2, o2, total = v("so2_3"), v("o2_3"), v("so2_3") + v("o2_3") + v("n2_3")
    rise = (v("T4") - v("T3")) / (so2 - v("so2_4"))

    def rate(z, made):
        t, pressure = v("T3") + rise * made, v("P_blower") - 0.03 * (2 + z)
        p = pressure * (o2 - made / 2) / (total - made / 2)
        drive = so2 - made - made / (np.exp(11830 / t - 11.24) * np.sqrt(p))
        return 0.76 * np.exp(8000 * (1 / 700 - 1 / t)) * p * drive / (so2 - 0.2 * made)

    made = integrate.solve_ivp(rate, (0, 1), [0.0], rtol=1e-8).y[0, -1]
    assert so2 - v("so2_4") == pytest.approx(made, rel=0.05)
    assert v("bed1_T_24") == pytest.approx(v("T4"), abs=1e-3)


def test_the_optimum_is_ipopts_and_no_neighbour_within_the_limits_is_better(
    plant, process, monkeypatch
):
    with monkeypatch.context() as patched:
        patched.delattr(optimum, "_interior_point")
        own = nominal_optimum(plant)
    monkeypatch.setattr(optimum, "_ITERATIONS", 0)
    theirs = nominal_optimum(plant)
    assert own.objective.value == pytest.approx(theirs.objective.value, rel=1e-6)
    assert own.limits == theirs.limits == ["emission", "blower", "T5.max"]
    best = {name: setpoint.value for name, setpoint in own.setpoints.items()}

    def at(**moves):
        inputs = process.inputs | {n: value + moves.get(n, 0) for n, value in best.items()}
        x = simulate_state(plant, inputs, process.theta, process.x)
        return dict(zip(plant.balances.names, x, strict=True))

    for moves in ({"T3": 4}, {"T3": -4}, {"T5": -4}, {"T7": 4}, {"T13": -4}, {"air": -2}):
        more = optimize.brentq(lambda s, m: at(sulfur=s, **m)["stack_so2"] - 400, -1, 1, (moves,))
        v = at(sulfur=more, **moves)
        income = 0.45 * v["acid"] * v["strength"] + 8 * v["steam"]
        costs = 90 * v["sulfur"] + 0.5 * (v["water"] + v["feedwater"]) + 70 * v["power"]
        assert 0.99 < (income - costs) / own.objective.value < 1


@pytest.mark.parametrize("dead", [{"T13": 0}, {"air": 0, "T_steam": 1e9}], ids=str)
def test_dead_sensors_are_named_and_do_not_stop_the_advice(plant, process, dead):
    plant = copy(plant)
    plant.spec = plant.spec.model_copy(update={"steady": Steady(window=3)})
    _, results = run(plant, [process.read() for _ in range(3)] + [process.read() | dead])
    assert (results[-1].advice.status, suspects(results[-1])) == ("limited", set(dead))
    for name in dead:
        assert results[-1].variables[name].value == pytest.approx(process.value(name), rel=0.02)


@pytest.mark.parametrize("missing", [[], ["T4", "air"], ["T16", "stack_so2"]], ids=str)
def test_the_condensed_route_gives_what_the_general_sparse_one_gives(
    plant, process, missing, monkeypatch
):
    process.errors = {"T8": 20}
    readings = process.read() | dict.fromkeys(missing)
    condensed = one_heat(plant, readings)
    monkeypatch.setattr(whitening, "condenser_of", lambda _: None)
    general = one_heat(plant, readings)
    assert suspects(condensed) == suspects(general) == {"T8"}
    assert (condensed.variables["T16"].value is None) == ("T16" in missing)
    for name, expected in general.variables.items():
        found = condensed.variables[name]
        assert found.class_ == expected.class_
        if expected.value is not None:
            assert found.value == pytest.approx(expected.value, abs=1e-2 * expected.sigma + 1e-9)
            assert found.sigma == pytest.approx(expected.sigma, rel=1e-3, abs=1e-8)


def test_reweighting_a_linearisation_gives_the_solution_of_a_fresh_one(plant, process):
    before = Prior(plant, new_tracker(plant), process.read())
    solver, y, sigma = before.solver, before.readings.y, before.readings.sigma
    first = solver.solve(y, sigma, process.x)
    other = whitening.Whitening(
        plant.balances, y, sigma * np.random.default_rng(0).uniform(1, 50, len(y))
    )
    at = first.projection
    fresh = Projection(plant.balances, other, at.x, at.theta, solver.spread)
    reused = at.reweighted(other, solver.spread)
    assert reused.solution(process.theta)[0] == pytest.approx(fresh.solution(process.theta)[0])
    assert reused.variance() == pytest.approx(fresh.variance())
