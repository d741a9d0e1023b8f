"""One kind of problem at a time, with answers worked out by hand."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

from tests.support.plants import PLAIN, kinds, one_heat, plant_of, run, suspects
from trueheat import Change, Heat, InputError, describe, initial_state, step

SPLITTER = {
    "variables": {"F1": {"sigma": 1}, "F2": {"sigma": 1}, "F3": {"sigma": 1}},
    "equations": {"mass": "F1 = F2 + F3"},
}
LEAK = {
    "parameters": {"leak": {"value": 0, "sigma": 2, "drift": 0.1}},
    "equations": {"mass": "F1 = F2 + F3 + leak"},
}


def splitter(**changes):
    return plant_of(SPLITTER, PLAIN | changes)


def values(result):
    return [variable.value for variable in result.variables.values()]


def test_classes_follow_what_each_heat_is_missing():
    rows = [{"F1": 10, "F2": 6, "F3": 4}, {"F1": 10, "F2": 6, "F3": None}, {"F1": 10}]
    results = run(splitter(), rows)[1]
    assert [[v.class_ for v in result.variables.values()] for result in results] == [
        ["redundant"] * 3,
        ["nonredundant", "nonredundant", "observable"],
        ["nonredundant", "unobservable", "unobservable"],
    ]
    assert (results[1].variables["F3"].value, results[1].variables["F3"].sigma) == approx(
        (4, 2**0.5)
    )
    assert values(results[2]) == [10, None, None]


def test_a_relative_sigma_grows_with_the_reading():
    plant = splitter(variables={"F1": {"sigma": False, "relative_sigma": 0.02}})
    assert values(one_heat(plant, {"F1": 100, "F2": 60, "F3": 34})) == approx([96, 61, 35])


def test_an_uncertain_reading_counts_with_three_sigmas():
    result = one_heat(splitter(), {"F1": 21, "F2": 6, "F3": 4}, uncertain=["F1"])
    assert values(result) == approx([12, 7, 5])


def test_a_balance_with_a_sigma_takes_its_share_of_the_miss():
    plant = splitter(equations={"mass": {"equation": "F1 = F2 + F3", "sigma": 1}})
    assert values(one_heat(plant, {"F1": 14, "F2": 6, "F3": 4})) == approx([13, 7, 5])


def test_a_bound_holds_a_value_without_making_it_certain():
    result = one_heat(splitter(variables={"F3": {"min": 0}}), {"F1": 8, "F2": 10, "F3": 0.2})
    assert values(result) == approx([9, 9, 0])
    assert result.variables["F3"].sigma == approx((2 / 3) ** 0.5)
    assert result.notes == ["F3 rests on its bound 0"]


@pytest.mark.parametrize("limit", ["F2 <= 2 * F3", "2 * F3 >= F2"])
def test_an_inequality_binds_only_when_it_is_broken(limit):
    plant = splitter(equations={"limit": limit})
    assert values(one_heat(plant, {"F1": 10, "F2": 6, "F3": 4})) == approx([10, 6, 4])
    assert values(one_heat(plant, {"F1": 10, "F2": 8, "F3": 2})) == approx(
        np.array([3, 2, 1]) * 48 / 14
    )


def test_streams_with_components_balance_each_of_them():
    plant = plant_of("""
        [streams]
        feed = { to = "cell", sigma = 1, components.cu = { sigma = 0.01 } }
        froth = { from = "cell", guess = 5, components.cu = { sigma = 0.1 } }
        tails = { from = "cell", guess = 90, components.cu = { sigma = 0.01 } }
    """)
    result = one_heat(plant, {"feed": 100, "feed_cu": 2, "froth_cu": 20.2, "tails_cu": 0.2})
    assert result.variables["froth"].value == approx(100 * (2 - 0.2) / (20.2 - 0.2))


def test_a_linear_plant_tracks_its_parameter_as_a_kalman_filter_does():
    rng, mean, variance = np.random.default_rng(0), 0.0, 4.0 - 0.01
    misses = 1 + 3**0.5 * rng.normal(size=30)
    results = run(splitter(**LEAK), [{"F1": 10 + miss, "F2": 6, "F3": 4} for miss in misses])[1]
    for miss, result in zip(misses, results, strict=True):
        gain = (variance + 0.01) / (variance + 0.01 + 3)
        mean, variance = mean + gain * (miss - mean), 3 * gain
        assert (result.parameters["leak"].value, result.parameters["leak"].sigma) == approx(
            (mean, variance**0.5)
        )


def test_the_papers_scheme_passes_each_estimate_on_with_a_fixed_variance():
    estimator = PLAIN["estimator"] | {"tracking": "fixed_prior", "window": 3}
    misses, mean = [1.0, 2.0, -1.0, 0.5, 3.0], 0.0
    rows = [{"F1": 10 + miss, "F2": 6, "F3": 4} for miss in misses]
    for k, result in enumerate(run(splitter(**LEAK, estimator=estimator), rows)[1]):
        window = misses[max(0, k - 2) : k + 1]
        mean = (mean / 4 + sum(window) / 3) / (1 / 4 + len(window) / 3)
        assert result.parameters["leak"].value == approx(mean)


def test_a_parameter_stays_within_its_bounds_and_can_leave_them_again():
    plant = splitter(
        parameters={"leak": LEAK["parameters"]["leak"] | {"min": 0}}, equations=LEAK["equations"]
    )
    first, second = run(plant, [{"F1": 7, "F2": 6, "F3": 4}, {"F1": 13, "F2": 6, "F3": 4}])[1]
    assert first.parameters["leak"].value == 0
    assert values(first) == approx([8, 5, 3])
    assert second.parameters["leak"].value > 1


def test_an_equation_between_parameters_alone_binds_them():
    shares = {name: {"value": 0.4, "sigma": 0.1} for name in "ab"}
    equations = {"mass": False, "left": "F2 = a * F1", "right": "F3 = b * F1", "all": "a + b = 1"}
    result = one_heat(
        splitter(parameters=shares, equations=equations), {"F1": 10, "F2": 6, "F3": 5}
    )
    assert sum(known.value for known in result.parameters.values()) == approx(1)


def test_a_known_change_reopens_only_its_parameters():
    parameters = LEAK["parameters"] | {"gain": {"value": 1, "sigma": 0.1}}
    plant = splitter(
        parameters=parameters,
        equations={"mass": "F1 = F2 + F3 + leak", "ratio": "F2 = gain * F3"},
        changes={"gasket": ["leak"]},
    )
    state, results = run(plant, [{"F1": 101 + k, "F2": 50 + k, "F3": 50} for k in range(5)])
    before, after = results[-1].parameters, step(plant, state, Change(id="c", reopen=["gasket"]))[1]
    assert after.parameters["leak"].sigma == approx(np.hypot(before["leak"].sigma, 2))
    assert after.parameters["gain"].sigma == before["gain"].sigma


LOSSES = {
    "huber": lambda u: np.where(abs(u) < 1.345, u * u / 2, 1.345 * (abs(u) - 1.345 / 2)),
    "fair": lambda u: 1.4**2 * (abs(u) / 1.4 - np.log(1 + abs(u) / 1.4)),
    "lorentzian": lambda u: -1 / (1 + u * u / (2 * 2.6**2)),
    "correntropy": lambda u: -np.exp(-u * u / (2 * 2.11**2)),
    "contaminated": lambda u: -np.log(0.95 * np.exp(-u * u / 2) + 0.005 * np.exp(-u * u / 200)),
}
METERS = {
    "variables": {f"m{i}": {"sigma": 1} for i in range(5)},
    "equations": {f"e{i}": f"m{i} = m0" for i in range(1, 5)},
}
READINGS = np.array([9.6, 10.4, 10.9, 9.2, 17.0])


def five_meters(**estimator):
    plant = plant_of(METERS, {"estimator": {"gross_errors": "flag"} | estimator})
    return one_heat(plant, dict(zip(METERS["variables"], READINGS, strict=True)))


@pytest.mark.parametrize("loss", LOSSES)
def test_each_loss_reaches_the_minimum_of_its_formula(loss):
    best = optimize.minimize_scalar(lambda x: LOSSES[loss](READINGS - x).sum(), bounds=(8, 13))
    result = five_meters(loss=loss)
    assert result.variables["m0"].value == approx(best.x, abs=5e-3)
    assert suspects(result) == {"m4"}


def test_franckens_rule_gives_the_largest_adjustment_ten_times_the_variance():
    expected = np.average(READINGS, weights=[1, 1, 1, 1, 0.1])
    assert five_meters(loss="inflation").variables["m0"].value == approx(expected)


def test_the_french_papers_mixture_discounts_the_whole_heat_and_names_no_sensor_by_itself():
    result = five_meters(loss="contaminated_observation")
    assert result.variables["m0"].value == approx(READINGS.mean())
    squares = np.square(READINGS - READINGS.mean()).sum()
    sound, gross = 0.95 * np.exp(-squares / 2), 0.05 * np.exp(-squares / 200) / 10**5
    weight = (sound + gross / 100) / (sound + gross)
    assert result.variables["m0"].sigma == approx((5 * weight) ** -0.5, rel=1e-3)


@pytest.mark.parametrize("procedure", ["tested", "one_step", "two_step"])
def test_every_procedure_names_the_wild_meter_and_keeps_it_out(procedure):
    result = five_meters(procedure=procedure, gross_errors="remove")
    assert suspects(result) == {"m4"}
    assert result.variables["m0"].value == approx(READINGS[:4].mean(), abs=0.03)
    assert result.findings[0].size == approx(7, abs=0.1)


def test_a_heat_without_a_solution_fails_and_leaves_no_trace():
    plant = splitter(
        variables={"F3": {"sigma": False, "exact": True}},
        parameters=LEAK["parameters"],
        equations={"mass": "F1 = F2 + sqrt(F3) + leak"},
    )
    good = [{"F1": 9, "F2": 6, "F3": 4}, {"F1": 8.5, "F2": 6, "F3": 4}]
    results = run(plant, [good[0], {"F1": 9, "F2": 6, "F3": -4}, {}, good[1]])[1]
    assert [result.status for result in results] == ["ok", "failed", "failed", "ok"]
    assert "'mass' is not defined" in results[1].reason
    assert results[1].variables["F3"].measured == -4
    assert results[1].parameters == results[0].parameters
    assert results[3].parameters == run(plant, good)[1][1].parameters


def test_equations_that_contradict_each_other_fail_with_a_name():
    result = one_heat(
        splitter(equations={"other": "F1 = F2 + F3 + 1"}), {"F1": 10, "F2": 6, "F3": 4}
    )
    assert result.status == "failed"
    assert "'mass'" in result.reason or "'other'" in result.reason


@pytest.mark.parametrize("wild", [1e99, -1e99, 1e-300, 0.0, 1e15])
def test_no_reading_however_wild_raises_or_puts_nan_in_a_result(wild):
    plant = plant_of(SPLITTER, LEAK | {"equations": {"mass": "log(F1) = log(F2 * F3) + leak"}})
    state, results = run(
        plant, [{"F1": wild, "F2": 6, "F3": 4}, {"F1": 24, "F2": wild, "F3": wild}]
    )
    numbers = [n for r in results for v in r.variables.values() for n in (v.value, v.sigma, v.test)]
    assert all(number is None or np.isfinite(number) for number in numbers)
    assert run(plant, [{"F1": 24, "F2": 6, "F3": 4}], state)[1][0].status == "ok"


def test_an_implausible_reading_is_reported_and_not_used():
    result = one_heat(
        splitter(variables={"F3": {"plausible": [0, 50]}}), {"F1": 10, "F2": 6, "F3": 999}
    )
    assert (result.variables["F3"].measured, result.variables["F3"].value) == (999, approx(4))
    assert (kinds(result), suspects(result)) == ({"implausible"}, {"F3"})


def test_a_usual_value_follows_the_readings_and_stands_in_for_a_missing_one():
    plant = splitter(variables={"F3": {"usual": 4, "spread": 2}})
    rows = [{"F1": 14 + k % 3, "F2": 6 + k % 3, "F3": 8 + k % 2 / 100} for k in range(60)]
    result = run(plant, [*rows, {"F1": 20}])[1][-1]
    assert (result.variables["F2"].value, result.variables["F2"].sigma) == approx(
        (12, 5**0.5), abs=0.02
    )
    assert result.notes[0].startswith("F3 is missing: took the usual value 7.99")


CLOSING = {
    "variables": {"age": {"exact": True}, "grade": {"category": True}},
    "parameters": {
        "leak": {
            "value": 0,
            "sigma": 5,
            "covariates": {"age": {"sigma": 1, "center": 0}},
            "categories": {"grade": {"sigma": 3}},
        }
    },
    "equations": LEAK["equations"],
}


def test_a_closing_term_is_the_bayesian_regression_on_its_covariates_and_categories():
    rng, plant = np.random.default_rng(1), splitter(**CLOSING)
    ages, grades = rng.uniform(0, 10, 25), rng.choice(["a", "b"], 25)
    design = np.column_stack([np.ones(25), ages, grades == grades[0], grades != grades[0]])
    misses = design @ [1, 0.5, 2, -2] + rng.normal(size=25)
    rows = [
        {"F1": 10 + miss, "F2": 6, "F3": 4, "age": age, "grade": str(grade)}
        for miss, age, grade in zip(misses, ages, grades, strict=True)
    ]
    learnt = describe(plant, run(plant, rows)[0])
    covariance = np.linalg.inv(design.T @ design / 3 + np.diag([1 / 25, 1, 1 / 9, 1 / 9]))
    found = [learnt.parameters["leak"], *learnt.effects.values()]
    assert list(learnt.effects)[:2] == ["leak.age", f"leak.grade={grades[0]}"]
    assert [known.value for known in found] == approx(covariance @ design.T @ misses / 3)
    assert [known.sigma for known in found] == approx(covariance.diagonal() ** 0.5)


def test_a_grade_seen_for_the_first_time_is_forecast_with_a_wider_sigma():
    plant = plant_of(
        SPLITTER | {}, {**CLOSING, "variables": CLOSING["variables"] | {"F1": {"output": True}}}
    )
    rows = [{"F1": 12 + k % 2, "F2": 6 + k % 2, "F3": 4, "grade": "a"} for k in range(40)]
    state, _ = run(plant, rows)
    old, new = (
        run(plant, [{"F2": 6, "F3": 4, "grade": g}], state)[1][0].predicted["F1"] for g in "aя"
    )
    assert old.value == approx(12, abs=0.05)
    assert 10 < new.value < 12
    assert new.sigma > old.sigma + 2


def test_a_balance_learns_how_well_it_holds():
    rng = np.random.default_rng(2)
    plant = splitter(equations={"mass": {"equation": "F1 = F2 + F3", "sigma": 2, "learn": True}})
    rows = [{"F1": 100 + rng.normal() * (3 + 8**2) ** 0.5, "F2": 60, "F3": 40} for _ in range(400)]
    statistics = [result.global_test.statistic for result in run(plant, rows)[1]]
    assert np.mean(statistics[200:]) == approx(1, abs=0.25)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"f1": 1}, "values: unknown variable 'f1'; did you mean 'F1'?"),
        ({"F1": "12"}, "values.F1: must be a number or null, not '12'"),
        ({"grade": 3}, "values.grade: must be text"),
        ({"F3": 1}, "values.F3: is not measured"),
    ],
)
def test_a_heat_that_does_not_fit_is_refused_by_name(values, message):
    plant = splitter(variables={"F3": {"sigma": False}, "grade": {"category": True}})
    with pytest.raises(InputError) as error:
        step(plant, initial_state(plant), Heat(id="1", values=values))
    assert str(error.value).startswith(message)


@pytest.mark.parametrize("value", [float("nan"), float("inf"), True, [1], 10**400])
def test_only_finite_numbers_are_readings(value):
    with pytest.raises(ValueError, match="F1"):
        Heat(id="1", values={"F1": value})
