"""Faulty sensors over many heats, real drift, and honest intervals."""

import numpy as np
import pytest
from pytest import approx

from tests.support.plants import (
    bundled,
    kinds,
    one_heat,
    plant_of,
    run,
    steam_network,
    steam_readings,
    suspects,
)
from trueheat import describe
from trueheat.simulation import papers
from trueheat.simulation.judging import judge, measure, reconcile_all

PIPELINE = """
[variables]
a = { sigma = 1 }
b = { sigma = 1 }
c = { sigma = 1 }
d = { sigma = 1 }
[parameters]
leak = { value = 0, sigma = 3, drift = 0.02, alarm = [-20, 5] }
[equations]
first = "a = b"
second = "b = c + leak"
third = "c = d"
"""


def pipeline_heats(count, change, seed=0):
    rng, rows = np.random.default_rng(seed), []
    for k in range(count):
        rows.append(dict(zip("abcd", 100 + 5 * np.sin(k) + rng.normal(size=4), strict=True)))
        change(k, rows[-1])
    return rows


def test_two_gross_errors_are_named_one_after_the_other_with_their_sizes():
    plant, flows = steam_network()
    readings = steam_readings(plant, flows, np.random.default_rng(1), [(7, 20), (24, -12)])
    result = one_heat(plant, readings)
    assert [finding.names for finding in result.findings] == [["F8"], ["F25"]]
    assert [finding.size for finding in result.findings] == approx(
        [20 * 4.101, -12 * 2.137], abs=3 * 2.5
    )
    assert result.variables["F8"].value == approx(flows[7], abs=3 * result.variables["F8"].sigma)
    assert not result.global_test.passed


def test_sensors_that_no_test_can_tell_apart_are_named_together_and_their_sigmas_widen():
    plant = plant_of(
        {"variables": {name: {"sigma": 1} for name in "abc"}, "equations": {"m": "a = b + c"}}
    )
    result = one_heat(plant, {"a": 130, "b": 60, "c": 40})
    assert [set(finding.names) for finding in result.findings] == [set("abc")]
    assert result.variables["a"].value == approx(120)
    assert result.variables["a"].sigma > 10


def test_a_small_lasting_bias_is_sized_kept_out_of_the_parameter_and_forgiven():
    def bias(k, row):
        row["b"] += 3 * (40 <= k < 100)

    results = run(plant_of(PIPELINE), pipeline_heats(130, bias))[1]
    for result in results[55:100]:
        assert [f.names for f in result.findings if f.kind == "bias"] == [["b"]]
    assert results[99].findings[0].size == approx(3, abs=0.7)
    assert abs(results[99].parameters["leak"].value) < 2.5 * results[99].parameters["leak"].sigma
    assert any("recovered" in kinds(result) for result in results[100:108])
    assert not any("bias" in kinds(result) for result in results[108:])


def test_a_real_step_is_told_from_a_fault_followed_and_alarmed():
    def leak(k, row):
        row["c"], row["d"] = (row[name] - 7 * (k >= 40) for name in "cd")

    plant = plant_of(PIPELINE)
    state, results = run(plant, pipeline_heats(55, leak))
    assert [f.names for r in results[40:46] for f in r.findings if f.kind == "drift"] == [["leak"]]
    assert not any("bias" in kinds(result) for result in results)
    assert results[-1].parameters["leak"].value == approx(7, abs=0.8)
    assert "outside its normal range" in describe(plant, state).parameters["leak"].alarm


def test_a_frozen_sensor_is_left_out_until_it_moves_again():
    def freeze(k, row):
        row["d"] = 101.5 if 20 <= k < 40 else row["d"]

    results = run(plant_of(PIPELINE), pipeline_heats(60, freeze))[1]
    assert [k for k, result in enumerate(results) if "frozen" in kinds(result)] == list(
        range(25, 40)
    )
    assert all(result.variables["d"].test is None for result in results[25:40])
    assert "recovered" in kinds(results[40])
    assert results[-1].variables["d"].test is not None


def test_a_coarse_sensor_that_often_repeats_and_an_idle_one_are_not_frozen():
    plant = plant_of(PIPELINE, {"variables": {"coarse": {"sigma": 5}, "idle": {"sigma": 1}}})

    def more(k, row):
        row.update(coarse=10 * (1 + k // 4 % 3 if k < 60 else k // 9), idle=0)

    assert not any("frozen" in kinds(result) for result in run(plant, pipeline_heats(90, more))[1])


def test_a_verdict_lapses_once_drift_could_explain_it():
    plant = plant_of(
        {
            "variables": {"a": {"sigma": 0.3}, "b": {"exact": True}},
            "parameters": {"gap": {"value": 0, "sigma": 0.5, "drift": 0.5}},
            "equations": {"m": "a = b + gap"},
        }
    )
    rng = np.random.default_rng(0)
    rows = [{"a": 10 + 9 * (k >= 10) + 0.3 * rng.normal(), "b": 10} for k in range(160)]
    results = run(plant, rows)[1]
    assert "bias" in kinds(results[20])
    assert results[-1].parameters["gap"].value == approx(9, abs=1)


@pytest.mark.system
def test_intervals_of_states_and_of_drifting_parameters_cover_95_percent():
    plant, coverages = bundled("francken"), []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        truths = papers.first_walk(rng)[:30]
        coverages.append(
            judge(truths, reconcile_all(plant, measure(plant, truths, rng))).figures["coverage"]
        )
    for kind in "xa":
        assert (
            0.93 <= np.mean([c[name] for c in coverages for name in c if name[0] == kind]) <= 0.97
        )


@pytest.mark.system
def test_the_carried_covariance_beats_the_papers_scheme_by_a_quarter():
    errors = {}
    for tracking in ("carried", "fixed_prior"):
        plant = bundled("francken", tracking=tracking)
        runs = [
            papers.SCENARIOS["francken"]["drift"](plant, seed).figures["rmse"] for seed in range(3)
        ]
        errors[tracking] = np.mean(
            [[rmse[name] for name in plant.effects.names] / plant.effects.value for rmse in runs]
        )
    assert errors["carried"] < 0.75 * errors["fixed_prior"]


# In the second run, a step in a2 of twenty times its prior sigma fits a little better than x1.
@pytest.mark.parametrize("seed", [1, 58])
def test_the_papers_gross_errors_move_no_parameter_by_a_sigma(seed):
    plant, runs = bundled("francken"), []
    for truths_of in (papers.first_drift, papers.first_gross):
        rng = np.random.default_rng(seed)
        runs.append(reconcile_all(plant, measure(plant, truths_of(rng), rng)))
    clean, faulty = runs
    assert np.mean(["x1" in suspects(faulty[k - 1]) for k in papers.FIRST_EPISODES]) > 0.9
    for one, other in zip(clean, faulty, strict=True):
        for name, known in other.parameters.items():
            assert abs(known.value - one.parameters[name].value) < known.sigma


def test_clean_steam_records_seldom_raise_an_alarm():
    (plant, flows), rng = steam_network(), np.random.default_rng(3)
    results = run(plant, [steam_readings(plant, flows, rng) for _ in range(1500)])[1]
    assert 0.03 < np.mean([bool(suspects(result)) for result in results]) <= 0.06


def test_what_a_biased_sensor_taught_before_its_verdict_is_taken_back():
    leak = {"leak": {"sigma": 0.2, "drift": 0.1}}
    plant = plant_of(PIPELINE, {"parameters": leak, "variables": {"d": {"sigma": 1.5}}})

    def bias_on_c(k, row):
        row["c"] -= 3.0 * (k >= 40)

    moves = []
    for seed in range(5):
        results = run(plant, pipeline_heats(70, bias_on_c, seed))[1]
        at = next(k for k, it in enumerate(results) if "bias" in kinds(it))
        leak = [it.parameters["leak"].value for it in results]
        moves.append([leak[at - 1] - leak[39], leak[at] - leak[39]])
    before, after = np.mean(moves, axis=0)
    assert before > 0.2
    assert abs(after) < before / 2
