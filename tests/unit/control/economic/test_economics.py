"""Economic set-points against closed forms, a general solver and the published reactor."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy import optimize

from tests.support.continuous import still, still_row
from tests.support.plants import one_heat, plant_of, run
from trueheat import Aims, Amendment, Charge, Heat, InputError, PlantError, load_plant
from trueheat.control.economic import optimum
from trueheat.control.economic.nominal import nominal_optimum
from trueheat.control.economic.quadratic import solve_quadratic
from trueheat.engine.stored_state import dump_state, load_state
from trueheat.model.loading import read_plant

VENT = {"vent": "vent <= 2"}


def values(advice):
    return {name: setpoint.value for name, setpoint in advice.setpoints.items()}


def steer(plant, steam, samples, seed=0, **truth):
    rng, state, advices = np.random.default_rng(seed), None, []
    for k in range(samples):
        state, [result] = run(plant, [still_row(steam, rng=rng, **truth)], state, k)
        advices.append(result.advice)
        steam = values(result.advice).get("steam", steam)
    return steam, advices


@pytest.fixture(params=["own", "ipopt"])
def either_solver(request, monkeypatch):
    if request.param == "ipopt":
        monkeypatch.setattr(optimum, "_ITERATIONS", 0)
    else:
        monkeypatch.delattr(optimum, "_interior_point")


@pytest.mark.usefixtures("either_solver")
def test_williams_otto_reaches_the_optimum_of_forbes_and_marlin():
    advice = nominal_optimum(load_plant("williams-otto"))
    assert values(advice) == pytest.approx({"FB": 4.78747, "TR": 89.7028}, abs=1e-3)
    assert (advice.objective.value, advice.limits) == (pytest.approx(927.751, abs=1e-3), [])


@pytest.mark.usefixtures("either_solver")
def test_williams_otto_with_limits_reaches_their_corner():
    prices = {"price_P": 1043.38, "price_E": 20.92, "price_A": 79.23, "price_B": 118.34}
    limits = {"reactant": "xA <= 0.12", "waste": "0.08 >= xG"}
    advice = nominal_optimum(
        plant_of(read_plant("williams-otto"), {"prices": prices, "limits": limits})
    )
    assert values(advice) == pytest.approx({"FB": 4.38936, "TR": 80.4948}, abs=1e-3)
    assert advice.objective.value == pytest.approx(75.820, abs=1e-3)
    assert advice.limits == ["reactant", "waste"]


@pytest.mark.usefixtures("either_solver")
@pytest.mark.parametrize(
    ("changes", "steam", "limits"),
    [
        ({}, 25, []),
        ({"setpoints": {"steam": {"min": False, "max": False, "max_step": False}}}, 25, []),
        ({"objective": {"maximize": False, "minimize": "cost * steam - price * product"}}, 25, []),
        ({"setpoints": {"steam": {"max": "2 * feed"}}}, 20, ["steam.max"]),
        ({"prices": {"cost": 20}}, 4, ["steam.min"]),
        ({"limits": VENT}, 20, ["vent"]),
        ({"variables": {"vent": {"max": 1.9}}}, 19, ["vent.max"]),
        ({"equations": {"flood": "product <= 21"}}, 17.64, ["equations.flood"]),
        ({"equations": {"venting": {"equation": "vent = leak * steam", "sigma": 0.1}}}, 25, []),
    ],
)
def test_the_optimum_is_the_closed_form(changes, steam, limits):
    advice = nominal_optimum(still(**changes))
    assert (advice.status, advice.limits) == ("ok", limits)
    assert values(advice)["steam"] == pytest.approx(steam, abs=1e-3)
    cost = advice.prices["cost"]
    assert advice.gain.value == pytest.approx(20 * (steam**0.5 - 4) - cost * (steam - 16), abs=1e-3)


def test_an_objective_without_end_is_refused_with_the_remedy():
    plant = still(prices={"cost": -1}, setpoints={"steam": {"max": False}})
    assert "give every set-point a min and a max" in nominal_optimum(plant).reasons[0]


def test_advice_moves_by_bounded_steps_and_is_withheld_at_the_optimum():
    steam, advices = steer(still(), 16, 40, k=0.55)
    assert (advices[0].status, advices[0].limits) == ("limited", ["steam.max_step"])
    assert values(advices[0])["steam"] == pytest.approx(19, abs=0.15)
    assert steam == pytest.approx(5.5**2, rel=0.02)
    assert [advice.sequence for advice in advices] == list(range(1, 41))
    late = [advice for advice in advices[10:] if advice.status == "withheld"]
    assert len(late) >= 27
    assert all(not it.setpoints and it.gain.value <= 2 * it.gain.sigma for it in late)


def test_the_sigma_of_the_gain_matches_its_scatter_about_the_true_gain():
    plant, rng, misses = still(), np.random.default_rng(1), []
    for _ in range(150):
        k = rng.normal(0.5, 0.02)
        advice = one_heat(plant, still_row(16, k, rng=rng)).advice
        steam = values(advice)["steam"]
        true = 40 * k * (steam**0.5 - 4) - 2 * (steam - 16)
        misses.append((advice.gain.value - true) / advice.gain.sigma)
    assert (np.mean(misses), np.std(misses)) == pytest.approx((0, 1), abs=0.2)


def test_the_back_off_keeps_the_true_plant_within_a_limit_as_often_as_the_margin_says():
    rows = [still_row(18.5, rng=np.random.default_rng(seed)) for seed in range(200)]
    shares = []
    for margin in (0, 2):
        plant = still(limits=VENT, objective={"margin": margin})
        shares.append(np.mean([values(one_heat(plant, row).advice)["steam"] > 20 for row in rows]))
    assert shares == [pytest.approx(0.5, abs=0.1), pytest.approx(0.023, abs=0.025)]


def test_a_breach_is_mended_at_a_loss_and_by_the_nearest_step_if_it_is_far():
    near, far = (one_heat(still(limits=VENT), still_row(steam)).advice for steam in (21, 30))
    assert (near.status, near.reasons) == ("ok", ["the limit vent is breached now"])
    assert near.gain.value < 0
    assert near.predicted["vent"].value + 2 * near.predicted["vent"].sigma == pytest.approx(2, 1e-4)
    assert (far.status, values(far)["steam"]) == ("limited", pytest.approx(27, abs=0.01))
    assert "the limit vent is not met; this is the nearest within reach" in far.reasons


def test_a_set_point_outside_its_bounds_is_brought_back_step_by_step():
    advice = one_heat(still(setpoints={"steam": {"max": 20}}), still_row(25)).advice
    assert values(advice)["steam"] == pytest.approx(22, abs=0.01)
    assert advice.reasons[0] == "steam is outside its min and max now"


def test_a_limit_that_no_set_point_moves_is_reported_and_gives_no_reason_to_move():
    plant = still(limits={"supply": "feed <= 9"})
    moving, resting = (one_heat(plant, still_row(steam)).advice for steam in (23, 25))
    assert (moving.status, moving.limits) == ("limited", ["supply"])
    assert values(moving)["steam"] == pytest.approx(25, abs=0.01)
    assert resting.status == "withheld"
    assert "the limit supply is not met; this is the nearest within reach" in resting.reasons


def test_new_prices_move_the_optimum_and_survive_a_restart():
    plant = still()
    state, _ = run(plant, [still_row(25), Aims(id="p", prices={"price": 4.2})])
    _, [result] = run(plant, [still_row(25)], load_state(plant, dump_state(state)), 2)
    assert result.advice.prices == {"price": 4.2, "cost": 2}
    assert values(result.advice)["steam"] == pytest.approx(5.25**2, abs=0.01)


def test_only_a_new_steady_sample_gets_set_points():
    plant, now = still(steady={"window": 4}), datetime(2026, 1, 5, tzinfo=UTC)
    rows = [still_row(16)] * 3 + [Heat(id="t", time=now, values=still_row(16))]
    late = Amendment(id="t", values={"feed": 10.01})
    _, results = run(plant, [*rows, late, still_row(19), still_row(19)])
    statuses = [result.advice and result.advice.status for result in results]
    assert statuses[:5] + statuses[-1:] == ["withheld"] * 3 + ["limited", None, "withheld"]
    assert (results[-1].advice.setpoints, results[-1].advice.reasons) == ({}, [results[-1].reason])
    assert (results[3].advice.id, results[3].advice.expires) == ("t", now + timedelta(minutes=40))
    with pytest.raises(InputError, match="takes no charges"):
        run(plant, [Charge(id="c", values={})])


def test_there_is_no_advice_while_a_set_point_cannot_be_told():
    advice = one_heat(still(), {"feed": 10}).advice
    assert (advice.status, advice.setpoints) == ("refused", {})
    assert "do not tell steam" in advice.reasons[0]


def test_a_sample_without_a_solution_displaces_the_last_advice():
    _, (_, empty) = run(still(), [still_row(16), {}])
    assert (empty.advice.status, empty.advice.sequence) == ("refused", 2)


def test_there_is_no_advice_when_the_readings_do_not_fit_the_model():
    plant = plant_of(read_plant("williams-otto"), {"steady": False})
    best = {"FA": 1.8275, "FB": 4.787, "TR": 89.7, "FR": 6.615, "xA": 0.0875, "xB": 0.3896}
    best |= {"xC": 0.0153, "xP": 0.1095, "xE": 0.2906, "xG": 0.1075}
    _, results = run(plant, [best] * 3 + [best | {"xA": 0.11, "xC": 0.01, "xG": 0.13, "FR": 6}])
    assert [result.advice.status for result in results[-2:]] == ["withheld", "refused"]
    assert "readings are suspect at once" in results[-1].advice.reasons[0]


def test_advice_says_when_the_sensor_of_a_set_point_is_suspect():
    _, results = run(still(), [still_row(16)] * 3 + [still_row(16) | {"steam": 18}])
    assert values(results[-1].advice)["steam"] == pytest.approx(19, abs=0.05)
    assert "its sensor is suspect" in results[-1].advice.reasons[-1]


@pytest.mark.parametrize("seed", range(10))
def test_quadratic_programmes_agree_with_a_general_solver(seed):
    rng = np.random.default_rng(seed)
    root, gradient, rows = rng.normal(size=(6, 4)), 5 * rng.normal(size=4), rng.normal(size=(9, 4))
    hessian, room = root.T @ root, rows @ rng.normal(size=4) + rng.uniform(0, 1, 9)
    d, multipliers = solve_quadratic(hessian, gradient, rows, room)
    expected = optimize.minimize(
        lambda z: z @ hessian @ z / 2 + gradient @ z,
        np.zeros(4),
        constraints=optimize.LinearConstraint(rows, ub=room),
        tol=1e-10,
    )
    assert d == pytest.approx(expected.x, abs=1e-4)
    assert hessian @ d + gradient + rows.T @ multipliers == pytest.approx(0, abs=1e-7)
    opposed = np.vstack([rows[0], -rows[0]])
    assert solve_quadratic(hessian, gradient, opposed, np.array([1.0, -1.1])) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"objective": {"minimize": "steam"}}, "objective: give one of maximize and minimize"),
        ({"objective": {"maximize": "prize * product"}}, "maximize: unknown name 'prize'; did you"),
        ({"objective": {"maximize": "price"}}, "objective.maximize: depends on no variable"),
        ({"objective": {"given": []}}, "leave 2 variables free, but 1 are .*; name 1 more"),
        ({"objective": {"given": ["feed", "vent"]}}, "leave 2 variables free, but 3 are"),
        ({"objective": {"given": ["vent"]}}, "objective.given: an equation ties"),
        ({"objective": {"given": ["steam"]}}, "'steam' is no numeric variable other than a set"),
        ({"objective": False}, r"prices: needs an \[objective\]"),
        ({"setpoints": False}, r"objective: needs \[setpoints\]"),
        ({"setpoints": {"steam": {"rest": 0}}}, "setpoints.steam: with an"),
        ({"aims": {"product": {"tolerance": 1}}}, "aims: a plant with an"),
        ({"limits": {"vent": "vent = 2"}}, "limits.vent: needs <= or >="),
        ({"prices": {"k": 1}}, r"prices.k: also in \[parameters\]"),
        ({"equations": {"venting": "vent = cost"}}, "equations.venting: unknown name 'cost'"),
    ],
)
def test_a_mistake_in_the_plant_file_is_named(changes, message):
    with pytest.raises(PlantError, match=message):
        still(**changes)
