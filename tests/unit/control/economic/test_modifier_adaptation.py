"""The optimiser on a still whose true yield and vent have another form than its file's."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from tests.support.continuous import still, still_row
from tests.support.plants import one_heat, plant_of, run
from trueheat import Change, load_plant
from trueheat.control.economic import modifiers
from trueheat.control.economic.moves import problem_at
from trueheat.control.economic.nominal import nominal_optimum
from trueheat.control.economic.optimum import find_optimum
from trueheat.control.economic.point import Point
from trueheat.engine.stored_state import dump_state, load_state
from trueheat.estimation.solving.forward import simulate_state
from trueheat.model.loading import read_plant
from trueheat.simulation.scenario import scenarios_of

LOOSE = {"k": {"drift": 0.01}, "leak": {"drift": 0.003}}


def product(steam):
    """Too much steam floods the column. The file's own optimum is 25, and this one near 18."""
    return 5 * steam**0.5 - 0.012 * (steam - 14) ** 2


def vent(steam):
    return 1.6 + 0.25 * (steam - 16)


def profit(steam):
    return 4 * product(steam) - 2 * steam


BEST = optimize.minimize_scalar(lambda steam: -profit(steam), bounds=(4, 60)).x


def steer(samples, steam=16.0, restarts=False, **changes):
    plant = still(parameters=LOOSE, steady={"window": 4}, **changes)
    rng, state, path, advices = np.random.default_rng(1), None, [], []
    for k in range(samples):
        row = still_row(steam, product(steam) / 10 / steam**0.5, vent(steam) / steam, rng)
        state, [result] = run(plant, [row], state, k)
        state = load_state(plant, dump_state(state)) if restarts else state
        advices.append(advice := result.advice)
        steam = advice.setpoints["steam"].value if advice.setpoints else steam
        path.append(steam)
    return path, advices


def test_it_ends_at_the_plant_s_optimum_and_not_at_the_model_s():
    path, advices = steer(70)
    assert profit(path[-1]) > profit(BEST) - 0.15 > profit(25) + 3
    assert "product" in advices[-1].corrections
    assert not any(advice.probing for advice in advices)


@pytest.mark.system
def test_a_limit_is_kept_by_the_readings():
    path, advices = steer(80, limits={"vent": "vent <= 1.85"})
    assert 1.8 < vent(path[-1]) <= 1.85
    assert advices[-1].limits == ["vent"]


def test_the_optimum_under_a_corrected_limit_is_that_of_a_general_solver():
    """The back-off grows away from the stays, so it is part of the limit's slope and curve."""
    plant = plant_of(read_plant("williams-otto"), {"limits": {"G": "xG <= 0.08"}})
    economics, theta = plant.economics, plant.effects.value
    x = simulate_state(plant, {"FA": 1.8275, "FB": 5.3, "TR": 85.0}, theta)
    root = np.zeros((len(economics.inputs) + len(theta), 1))
    problem = problem_at(plant, economics, x, theta, root, plant.spec.prices, cautious=True)[0]
    places, outputs = np.array([[6.1, 82], [5.7, 86], [5.3, 85.0]]), len(economics.outputs)
    misses, counts = np.tile([0.006, -0.004, 0.001], (outputs, 1)), np.full((outputs, 3), 30)
    found = modifiers.fit(
        places, np.zeros(3), misses, counts, np.full(outputs, 0.001), np.array([2.0, 12.0])
    )
    now = Point(replace(problem, modifiers=found), x)

    def room(u):
        there = now.moved_to(u * [1, 10])
        return -100 * (there.c[1:] + there.backoff())

    theirs = optimize.minimize(
        lambda u: now.moved_to(u * [1, 10]).c[0] / 100,
        now.setpoints / [1, 10],
        method="SLSQP",
        bounds=np.transpose([problem.lower, problem.upper] / np.array([1, 10])),
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-9, "eps": 1e-5},
    )
    ours = find_optimum(plant.balances, now.problem, now)
    assert ours.active[0]
    assert not ours.breached.any()
    assert ours.point.setpoints == pytest.approx(theirs.x * [1, 10], abs=0.03)


def test_an_audit_gives_the_true_gain_and_a_broken_promise_shortens_the_step():
    path, advices = steer(30, steam=21.0)
    moves = [k for k, advice in enumerate(advices) if advice.setpoints]
    audit = advices[moves[1]].audit
    assert audit.promised == advices[moves[0]].gain
    true = profit(path[moves[0]]) - profit(21)
    assert audit.realised.value == pytest.approx(true, abs=3 * audit.realised.sigma)
    assert audit.promised.value > 0 > true
    assert not audit.agrees
    assert path[moves[1]] - path[moves[0]] == pytest.approx(-1.5, abs=0.1)


def test_no_move_follows_another_before_the_plant_has_settled():
    _, advices = steer(40, steam=8.0, objective={"settle": 9})
    moves = [k for k, advice in enumerate(advices) if advice.setpoints]
    assert np.diff(moves).min() >= 9
    assert advices[moves[0] + 8].reasons == ["settling after the last move: 8 of 9 samples so far"]


@pytest.mark.system
def test_probing_moves_are_small_and_labelled():
    path, advices = steer(110, objective={"probe": 0.3})
    probes = [k for k, advice in enumerate(advices) if advice.probing]
    assert probes
    assert all(advices[k].status == "limited" for k in probes)
    assert all(abs(path[k] - BEST) < 2.5 for k in probes)


def test_what_it_has_measured_comes_back_from_the_store_and_is_dropped_at_a_known_change():
    assert steer(25, restarts=True) == steer(25)
    state, _ = run(still(), [still_row(16)])
    assert state.head.optimiser.stays
    assert run(still(), [Change(id="c", reopen=["k"])], state)[0].head.optimiser is None


def test_a_shadow_price_is_the_slope_of_the_best_profit_by_its_limit():
    slope = 10 / 20**0.5 - 2
    by_vent = nominal_optimum(still(limits={"vent": "vent <= 2"}))
    by_bound = one_heat(still(setpoints={"steam": {"max": 20}}), still_row(18)).advice
    assert by_vent.shadow_prices == pytest.approx({"vent": slope / 0.1}, rel=1e-3)
    assert by_bound.shadow_prices == pytest.approx({"steam.max": slope}, rel=1e-2)


def test_the_modifiers_find_a_smooth_miss_and_take_a_constant_one_for_no_wrong_form():
    places, ages, counts = np.linspace(0, 2, 7)[:, None], np.arange(7.0)[::-1], np.full((1, 7), 100)
    curved, flat = (
        modifiers.fit(places, ages, misses.T, counts, np.ones(1), np.array([2.0]))
        for misses in (5 + 3 * places**2, 5 + 0 * places)
    )
    assert [it.item() for it in curved.at(np.array([0.9]))] == pytest.approx(
        [7.43, 5.4, 6], rel=0.1
    )
    assert flat.evidence < 0 < 4 < curved.evidence


@pytest.mark.system
def test_the_reactor_ends_near_its_true_best_profit_with_rate_laws_of_another_form():
    plant = load_plant("williams-otto")
    assert scenarios_of(plant)["wrong-form"](plant, 1).figures["shortfall"] < 0.01
