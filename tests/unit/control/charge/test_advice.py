"""Set-points and their guards: on a plant simple enough to check by hand, then on the bof."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tests.support.plants import bundled, plant_of, run
from trueheat import Charge, Heat, InputError, initial_state, step
from trueheat.control.charge.hit_probability import inside_box

OVEN = """
[variables]
load = { sigma = 1, plausible = [1, 500] }
moisture = { sigma = 0.5, default = 10, spread = 2 }
fuel = { sigma = 2 }
temp = { sigma = 1, plausible = [0, 900] }
[parameters]
loss = { value = 50, sigma = 4, drift = 1 }
[equations]
heat = "temp = fuel - 2 * load - moisture - loss"
[estimator]
loss = "least_squares"
gross_errors = "flag"
[aims]
temp = { tolerance = 5 }
[setpoints]
fuel = { min = 0, max = "10 * load", max_step = 6 }
[advice]
valid_for = 600
"""
oven, bof = plant_of(OVEN), bundled("bof")
CHARGE = {
    "hot_metal": 200,
    "scrap": 35,
    "lime": 10,
    "hot_metal_temp": 1360,
    "hot_metal_c": 4.5,
    "hot_metal_si": 0.5,
}
AIMS = {"end_c": 0.05, "end_temp": 1650}


def advise(plant, values, aims, state=None, **fields):
    charge = Charge(id="next", values=values, aims=aims, **fields)
    return step(plant, state or initial_state(plant), charge)[1]


def setpoints(advice):
    return {name: setpoint.value for name, setpoint in advice.setpoints.items()}


def forecast(values):
    return {name: known.value for name, known in run(bof, [values])[1][0].predicted.items()}


def test_advice_reaches_the_aim_and_says_how_surely_and_for_how_long():
    now = datetime(2026, 1, 5, 10, tzinfo=UTC)
    advice = advise(oven, {"load": 100, "moisture": 12}, {"temp": 300}, time=now)
    sigma = (2**2 + 2**2 + 0.5**2 + 4**2) ** 0.5
    assert (advice.status, advice.reasons, advice.sequence) == ("ok", [], 1)
    assert setpoints(advice) == approx({"fuel": 562})
    assert (advice.predicted["temp"].value, advice.predicted["temp"].sigma) == approx((300, sigma))
    assert advice.hit_probability == approx(2 * stats.norm.cdf(5 / sigma) - 1, abs=1e-3)
    assert advice.expires == now + timedelta(minutes=10)


@pytest.mark.parametrize("rho", [-0.9, 0.0, 0.7])
def test_the_chance_of_hitting_two_correlated_aims_is_scipys(rho):
    miss, covariance = np.array([0.3, -0.2]), np.array([[0.5, rho * 0.6], [rho * 0.6, 0.8]])
    expected = stats.multivariate_normal(miss, covariance).cdf([1, 1], lower_limit=[-1, -1])
    assert inside_box(miss, covariance) == approx(expected, abs=1e-3)


def test_a_missing_minor_input_takes_its_default_and_says_so():
    advice = advise(oven, {"load": 100}, {"temp": 300})
    assert setpoints(advice) == approx({"fuel": 560})
    assert advice.reasons == ["moisture is missing: took the default 10"]


@pytest.mark.parametrize(
    ("values", "aims", "reason"),
    [
        ({}, {"temp": 300}, "load is missing; no advice without it"),
        ({"load": 9000}, {"temp": 300}, "load reads 9000, outside 1 to 500; no advice without it"),
        ({"load": 100}, {}, "the aim for temp is missing"),
        ({"load": 100}, {"temp": 3000}, "the aim temp = 3000 is outside 0 to 900"),
    ],
)
def test_a_missing_or_absurd_critical_input_gets_no_advice(values, aims, reason):
    advice = advise(oven, values, aims)
    assert (advice.status, advice.setpoints, advice.reasons) == ("refused", {}, [reason])


def test_an_unreachable_aim_gets_the_nearest_advice_and_says_so():
    advice = advise(oven, {"load": 40, "moisture": 10}, {"temp": 300})
    assert (advice.status, setpoints(advice)) == ("limited", approx({"fuel": 400}))
    assert advice.reasons == [
        "the aim temp = 300 cannot be reached; the nearest is 260",
        "fuel is at its limit of 400",
    ]
    assert advice.hit_probability == 0


def test_one_heat_moves_the_advice_by_at_most_max_step_and_asking_again_moves_it_no_further():
    known = {"load": 100, "moisture": 10}
    charge, cold = (
        Charge(id="c", values=known, aims={"temp": 300}),
        known | {"fuel": 560, "temp": 260},
    )
    outcomes = run(oven, [charge, cold, charge, charge, cold, charge])[1]
    advice = [outcome for outcome in outcomes if outcome.id == "c"]
    assert [one.setpoints["fuel"].value for one in advice] == approx([560, 566, 566, 572])
    assert [one.status for one in advice] == ["ok", "limited", "limited", "limited"]
    assert "max_step" in advice[1].reasons[0]
    assert advice[1].predicted["temp"].value < 290


def test_the_breakdown_gives_each_cause_of_a_change_in_the_advice():
    first = Charge(id="1", values={"load": 100, "moisture": 10}, aims={"temp": 300})
    second = Charge(id="2", values={"load": 104, "moisture": 9}, aims={"temp": 320})
    _, result, advice = run(oven, [first, Heat(id="1", values={"fuel": 560, "temp": 297}), second])[
        1
    ]
    learnt = result.parameters["loss"].value - 50
    assert advice.breakdown["fuel"] == approx(
        {"aims.temp": 20, "load": 8, "parameters.loss": learnt, "moisture": -1, "other": 0},
        abs=1e-6,
    )


def test_a_charge_fills_what_its_heat_omits_but_advice_and_plans_are_not_measurements():
    charge = Charge(id="7", values={"load": 100, "moisture": 12, "fuel": 555}, aims={"temp": 300})
    result = run(oven, [charge, Heat(id="7", values={"temp": 304, "moisture": None})])[1][1]
    measured = {name: variable.measured for name, variable in result.variables.items()}
    assert measured == {"load": 100, "moisture": None, "fuel": None, "temp": 304}
    assert (result.aims, result.hit) == ({"temp": 300}, True)


def test_a_setpoint_given_with_the_charge_is_held_and_the_end_point_forecast():
    advice = advise(oven, {"load": 100, "moisture": 10, "fuel": 540}, {"temp": 300})
    assert (advice.status, setpoints(advice)) == ("limited", {"fuel": 540})
    assert advice.predicted["temp"].value == approx(280)


def test_a_sample_corrects_for_this_heats_own_errors():
    sample = {"fuel": 500, "temp": 230}
    advice = advise(oven, {"load": 100, "moisture": 10}, {"temp": 300}, sample=sample)
    # The sample is 10 below the model, and the thermocouple takes 1 part in 25.25 of that.
    assert advice.setpoints["fuel"].remaining == approx(70 - 10 / 25.25)
    assert advice.setpoints["fuel"].value == approx(570 - 10 / 25.25)
    assert advice.predicted["temp"].sigma == approx((1 - 1 / 25.25) ** 0.5)


def test_what_has_been_delivered_cannot_be_taken_back():
    advice = advise(
        oven, {"load": 100, "moisture": 10}, {"temp": 300}, sample={"fuel": 600, "temp": 340}
    )
    assert (advice.status, advice.setpoints["fuel"].remaining) == ("limited", approx(0, abs=1e-6))


def test_inputs_that_check_each_other_are_reconciled_first():
    plant = plant_of(
        OVEN, {"variables": {"again": {"sigma": 1}}, "equations": {"twice": "again = load"}}
    )
    advice = advise(plant, {"load": 100, "again": 102, "moisture": 10}, {"temp": 300})
    assert setpoints(advice) == approx({"fuel": 562})


def test_a_charge_that_does_not_fit_the_plant_is_an_error():
    with pytest.raises(InputError, match="aims: unknown aim 'tmp'; did you mean 'temp'"):
        advise(oven, {"load": 100}, {"tmp": 300})
    with pytest.raises(InputError, match=r"values\.temp: is an output"):
        advise(oven, {"load": 100, "temp": 300}, {"temp": 300})
    with pytest.raises(InputError, match="takes no charges"):
        advise(bundled("flow-network"), {}, {})


def test_the_bofs_advice_when_blown_is_forecast_to_reach_its_aims():
    advice = advise(bof, CHARGE, AIMS)
    assert list(advice.setpoints) == ["oxygen", "ore"]
    assert 45 < advice.setpoints["oxygen"].value / advice.predicted["steel"].value < 60
    end = forecast(CHARGE | setpoints(advice))
    assert {name: end[name] for name in AIMS} == approx(AIMS)


def test_a_cold_heat_is_not_overblown_and_gets_fuel_only_on_request():
    cold = CHARGE | {"scrap": 70}
    without, fuelled = advise(bof, cold, AIMS), advise(bof, cold, AIMS, solve_for=["coal"])
    assert (without.status, without.setpoints["ore"].value) == ("limited", 0)
    assert without.predicted["end_c"].value == approx(0.05, abs=0.005)
    assert any("solve_for" in reason for reason in without.reasons)
    assert (fuelled.status, fuelled.setpoints["ore"].value) == ("ok", 0)
    assert forecast(cold | setpoints(fuelled))["end_temp"] == approx(1650)
    assert advise(bof, CHARGE, AIMS, solve_for=["coal"]).setpoints["coal"].value == 0


@pytest.mark.parametrize("steel", [100, 330])
def test_the_charge_calculation_finds_metal_for_a_steel_mass_and_lime_for_a_basicity(steel):
    known = {name: value for name, value in CHARGE.items() if name.startswith("hot_metal_")}
    aims = AIMS | {"steel": steel, "basicity": 3.2}
    advice = advise(bof, known, aims)
    assert (advice.status, advice.setpoints["ore"].value) == ("ok", 0)
    end = forecast(known | setpoints(advice))
    assert {name: end[name] for name in aims} == approx(aims)
    assert 0.15 < advice.setpoints["scrap"].value / steel < 0.3


def test_a_reblow_adds_oxygen_for_a_heat_that_turned_down_high_in_carbon():
    planned = setpoints(advise(bof, CHARGE, AIMS))
    advice = advise(bof, CHARGE, AIMS, sample=planned | {"end_c": 0.15, "end_temp": 1645})
    assert 200 < advice.setpoints["oxygen"].remaining < 1200
    assert advice.predicted["end_c"].value == approx(0.05)


def test_changing_a_heats_measured_end_point_cannot_change_its_own_forecast():
    heat = CHARGE | {"oxygen": 10600, "ore": 4}
    state, _ = run(bof, [heat | {"end_temp": 1640 + k, "end_c": 0.05} for k in range(3)])
    ends = [{}, {"end_temp": 1600, "end_c": 0.3}, {"end_temp": 1700, "steel": 220, "slag_feo": 30}]
    first, *others = (run(bof, [heat | end], state)[1][0].predicted for end in ends)
    assert first["end_temp"].value is not None
    assert others == [first, first]


def test_advice_repeats_the_alarm_of_a_parameter_that_it_rests_on():
    plant = plant_of(OVEN, {"parameters": {"loss": {"alarm": [0, 40]}}})
    advice = advise(plant, {"load": 100, "moisture": 12}, {"temp": 300})
    assert advice.reasons == ["loss is 50, outside its normal range of 0 to 40"]
