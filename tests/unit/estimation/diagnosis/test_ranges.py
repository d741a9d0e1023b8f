"""What a sensor usually reads helps to tell which of several suspects is at fault."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from tests.support.plants import bundled, plant_of, run, suspects
from trueheat.estimation.diagnosis.usual_ranges import Ranges
from trueheat.simulation import papers
from trueheat.simulation.judging import measure, reconcile_all

FLOWS = {"a": 100, "b": 60, "c": 40}


def junction(unit=1.0, **estimator):
    """No test can tell its three readings apart. `unit` is that of b."""
    variables = {name: {"sigma": 1 / unit if name == "b" else 1} for name in FLOWS}
    equations = {"m": f"a = b * {unit} + c"}
    return plant_of({"variables": variables, "equations": equations, "estimator": estimator})


def usual(flows, count=30):
    rng = np.random.default_rng(0)
    return [{n: flow + 0.5 * rng.normal() for n, flow in flows.items()} for _ in range(count)]


def last_finding(plant, rows):
    (finding,) = run(plant, rows)[1][-1].findings
    return finding


@pytest.mark.parametrize("name", FLOWS)
@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_a_group_is_led_by_the_reading_that_left_its_range_in_any_unit(name, unit):
    rows = [*usual(FLOWS), FLOWS | {name: FLOWS[name] - 15}]
    finding = last_finding(junction(unit), [row | {"b": row["b"] / unit} for row in rows])
    assert finding.names[0] == name
    assert set(finding.names) == set(FLOWS)
    assert finding.size == approx(-15 / unit if name == "b" else -15)


@pytest.mark.parametrize(("heats", "persistence"), [(5, 20), (30, 0)])
def test_ranges_need_a_history_and_are_off_with_the_other_tests_across_heats(heats, persistence):
    plant = junction(persistence=persistence)
    leads = {
        last_finding(plant, [*usual(FLOWS, heats), FLOWS | {name: FLOWS[name] - 15}]).names[0]
        for name in FLOWS
    }
    assert len(leads) == 1


def test_a_fault_does_not_become_its_sensors_usual_range():
    faulty = usual(FLOWS | {"c": 55}, 80)
    rows = [*usual(FLOWS), *faulty, *usual(FLOWS, 3), FLOWS | {"c": 55}]
    assert last_finding(junction(), rows).names[0] == "c"


def test_a_range_that_was_learnt_during_a_run_is_no_evidence_about_it():
    ranges = replace(Ranges.none(3), count=np.array([48.0, 12, 0]), backing=np.full(3, -4.0))
    assert ranges.backing_of_run(12) == approx([-3, 0, 0])


def test_a_plant_that_leaves_its_ranges_with_closed_balances_raises_nothing():
    rows = [*usual(FLOWS), {"a": 160, "b": 60, "c": 100}, {"a": 303, "b": 180, "c": 120}]
    assert not any(result.findings for result in run(junction(), rows)[1])


def test_clear_balances_overrule_the_ranges():
    flows = dict.fromkeys("abc", 100)
    variables = {name: {"sigma": 1} for name in flows}
    plant = plant_of({"variables": variables, "equations": {"m": "a = b", "n": "b = c"}})
    assert last_finding(plant, [*usual(flows), {"a": 120, "b": 100, "c": 120}]).names == ["b"]


@pytest.mark.parametrize("name", ["x1", "x2", "x3", "x5", "x6"])
def test_the_first_papers_lookalike_sensors_are_told_apart(name):
    plant, leads = bundled("francken"), []
    sigma = plant.spec.variables[name].sigma
    for seed in range(4):
        rng = np.random.default_rng(seed)
        truths = papers.first_drift(rng)[:40]
        truths[30:] = [replace(t, errors={name: 7 * sigma * (-1) ** seed}) for t in truths[30:]]
        for result in reconcile_all(plant, measure(plant, truths, rng))[30:]:
            leads.append(name in suspects(result) and result.findings[0].names[0] == name)
    assert np.mean(leads) >= 0.9
