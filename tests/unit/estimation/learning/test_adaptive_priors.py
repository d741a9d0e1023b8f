"""Drifts and widths that the plant file has wrong, and logs that mislead."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from tests.support import ROOT
from tests.support.plants import kinds, plant_of, run, suspects
from trueheat import Amendment, Charge, Heat, describe, load_plant, replay, step
from trueheat.estimation.learning.prior_widths import with_widths
from trueheat.estimation.solving.gaussian import Gaussian

AIMS = {"end_c": 0.05, "end_temp": 1650}
CHARGE = {"hot_metal": 200, "scrap": 40, "lime": 10, "hot_metal_temp": 1350}


def oven(adapt=True, **loss):
    """Fuel heats the load; `wet` is logged, and the balance leaves it out."""
    return plant_of(
        {
            "variables": {"fuel": {"exact": True}, "wet": {"exact": True}, "temp": {"sigma": 1}},
            "parameters": {"loss": {"value": 0, "sigma": 10} | loss},
            "equations": {"heat": "temp = 2 * fuel - loss"},
            "aims": {"temp": {"tolerance": 3}},
            "setpoints": {"fuel": {"min": 0, "max": 200}},
            "estimator": {"adapt": adapt},
        }
    )


def steer(plant, losses, wet=None, seed=1):
    """The misses of the true temperature under advice."""
    rng, state, misses = np.random.default_rng(seed), run(plant, [])[0], []
    for k, loss in enumerate(losses):
        values = {} if wet is None else {"wet": wet[k]}
        state, advice = step(plant, state, Charge(id=str(k), values=values, aims={"temp": 100}))
        fuel = advice.setpoints["fuel"].value
        misses.append(2 * fuel - loss - 100)
        heat = Heat(id=str(k), values={"fuel": fuel, "temp": 2 * fuel - loss + rng.normal()})
        state, _ = step(plant, state, heat)
    return np.array(misses)


def rms(misses):
    return float(np.sqrt(np.mean(np.square(misses))))


def test_a_width_is_exchanged_exactly():
    rng = np.random.default_rng(0)
    g, miss, value = rng.normal(size=(5, 3)), rng.normal(size=5), np.array([1.0, 0.0, 2.0])

    def learnt(widths):
        return Gaussian(value, np.diag(np.append(2.0, widths) ** 2)).observe(g, miss)[0]

    old, new = np.array([0.1, 5.0]), np.array([3.0, 0.2])
    exchanged = with_widths(learnt(old), value, old, new)
    assert exchanged.mean == approx(learnt(new).mean)
    assert exchanged.covariance == approx(learnt(new).covariance)


@pytest.mark.parametrize("stated", [0.025, 2.5])
def test_a_drift_ten_times_off_ends_near_the_best_filter(stated):
    losses = 0.25 * np.random.default_rng(1).normal(size=260).cumsum()
    best = (0.25**2 / 2 + (0.25**4 / 4 + 0.25**2) ** 0.5) ** 0.5  # Riccati's steady state
    assert rms(steer(oven(drift=stated), losses)[130:]) < 1.3 * best


def test_a_fast_drift_that_the_file_has_right_is_not_worn_down():
    plant = plant_of(
        {
            "variables": {"a": {"sigma": 1}},
            "parameters": {"k": {"value": 0, "sigma": 1, "drift": 1}},
            "equations": {"m": "a = k"},
        }
    )
    walk, noise = np.random.default_rng(0).normal(size=(2, 300))
    state, _ = run(plant, [{"a": a} for a in walk.cumsum() + noise])
    assert np.exp(state.tracker.habits.drift.logs[0]) == approx(1, abs=0.2)


def test_misses_far_below_their_sigmas_bring_a_drift_down_soon():
    plant = plant_of(
        oven(drift=5.0).spec.model_dump(exclude_defaults=True), {"estimator": {"window": 1}}
    )
    rows = [{"fuel": 50, "temp": 100 + e} for e in np.random.default_rng(1).normal(size=60)]
    state, _ = run(plant, rows)
    assert np.exp(state.tracker.habits.drift.logs[0]) < 0.13


def test_a_sensor_that_never_agreed_gets_a_second_hearing_with_the_closing_terms_learnt_anew():
    changes = {
        "variables": {"second": {"sigma": 1}, "third": {"sigma": 1}},
        "equations": {"same": "second = temp", "also": "third = temp"},
    }
    plant = plant_of(oven(drift=0.02).spec.model_dump(exclude_defaults=True), changes)
    readings = 100 + np.random.default_rng(0).normal(size=(25, 3)) + [0, 12, 0]
    rows = [dict(zip(("temp", "second", "third"), row, strict=True), fuel=50) for row in readings]
    results = run(plant, rows)[1]
    (anew,) = (k for k, it in enumerate(results) if "learnt anew" in str(it.findings))
    assert describe(plant, run(plant, rows[: anew + 1])[0]).parameters["loss"].sigma >= 10
    assert all("bias" in kinds(it) and "second" in suspects(it) for it in results[15:])


def test_a_slope_far_beyond_its_stated_width_is_learnt():
    wet = np.random.default_rng(2).normal(size=70)
    found = {
        adapt: rms(steer(oven(adapt, covariates={"wet": {"sigma": 0.1}}), 2 * wet, wet)[40:])
        for adapt in (True, False)
    }
    assert found[True] < 0.5 < 1 < found[False]


def test_a_file_that_is_too_sure_of_its_intercept_is_doubted_throughout():
    wet = np.random.default_rng(2).normal(size=40)
    plant = oven(sigma=0.5, drift=0.005, covariates={"wet": {"sigma": 0.05}})
    assert rms(steer(plant, 8 + 1.5 * wet, wet)[25:]) < 0.7


def test_all_inputs_finds_an_effect_in_any_unit_and_follows_it_far_outside_its_range():
    wet = np.append(np.random.default_rng(3).normal(size=70), 8)
    misses = steer(oven(all_inputs=True), 2 * wet, 1e4 * wet)
    assert rms(misses[40:70]) < 0.5
    assert abs(misses[70]) < 2.5


def test_an_undeclared_step_is_followed_within_a_few_heats():
    misses = steer(oven(drift=0.02), np.repeat([0.0, 8.0], [40, 15]))
    assert np.abs(misses[45:]).max() < 1.5


def test_where_the_log_misleads_the_forecast_follows_the_practice_and_the_gains_stay():
    """The crew adds fuel for a wetness that nobody logs, so more fuel gives no more heat."""
    changes = {
        "parameters": {"gain": {"value": 2, "sigma": 0.5}},
        "equations": {"heat": {"equation": "temp = gain * fuel - loss", "sigma": 1, "learn": True}},
    }
    plant = plant_of(oven(all_inputs=True).spec.model_dump(exclude_defaults=True), changes)
    rng = np.random.default_rng(4)
    rows = [{"fuel": 55 + 5 * rng.normal(), "temp": 100 + 1.5 * rng.normal()} for _ in range(120)]
    state, results = run(plant, rows)
    assert rms([r.predicted["temp"].value - 100 for r in results[60:]]) < 1.2
    assert sum(bool(suspects(result)) for result in results[60:]) <= 5
    assert describe(plant, state).parameters["gain"].value == approx(2)
    advice = step(plant, state, Charge(id="next", values={}, aims={"temp": 110}))[1]
    assert advice.setpoints["fuel"].value == approx(60, abs=2)
    assert any("rests on the shop's practice" in reason for reason in advice.reasons)


@pytest.mark.system
def test_effects_that_stand_in_for_each_other_do_not_swing_from_heat_to_heat():
    """In these heats, the lance and the lining are of the same age."""
    table = replay("bof", ROOT / "examples" / "heats.csv")
    moves = np.diff(table["parameters.heat_loss.value"][100:])
    assert np.corrcoef(moves[1:], moves[:-1])[0, 1] > -0.5


def test_idle_time_comes_from_the_times_unless_it_is_given():
    plant, start = load_plant("bof"), datetime(2026, 1, 1, tzinfo=UTC)
    blown = CHARGE | {"oxygen": 10500, "ore": 1}

    def at(minutes):
        return start + timedelta(minutes=minutes)

    events = [
        Heat(id="1", time=at(0), values=blown),
        Charge(id="2", time=at(90), values=CHARGE, aims=AIMS),
        Heat(id="2", time=at(140), values=blown),
        Heat(id="3", time=at(200), values=blown),
        Heat(id="4", time=at(260), values=blown | {"idle_time": 7}),
        Amendment(id="3", values={"end_c": 0.05}),
    ]
    outcomes = run(plant, events)[1]
    idle = [outcomes[k].variables["idle_time"].measured for k in (0, 2, 3, 4, 5)]
    assert idle == [None, 90, 60 - 30, 7, 30]


def test_a_covariate_with_a_memory_carries_a_wait_into_the_next_heats():
    wet = (np.random.default_rng(5).random(90) < 0.2).astype(float)
    lasting = np.zeros(90)
    for k in range(1, 90):
        lasting[k] = 0.6 * lasting[k - 1] + 0.4 * wet[k]
    found = [
        rms(
            steer(oven(covariates={"wet": {"sigma": 20, "memory": memory}}), 15 * lasting, wet)[50:]
        )
        for memory in (0.6, 0.0)
    ]
    assert found[0] < 0.5 < 1 < found[1]
