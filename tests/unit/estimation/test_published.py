"""Published problems, to the precision that their sources state. Each runs on both routes."""

import pytest
from pytest import approx

from tests.support.plants import PLAIN, one_heat, plant_of, published, run
from trueheat.model import balances
from trueheat.model.loading import read_plant


@pytest.fixture(autouse=True, params=["dense", "sparse"])
def route(request, monkeypatch):
    monkeypatch.setattr(balances, "DENSE_LIMIT", 10**9 if request.param == "dense" else 0)


def solved(name):
    case = published(name)
    readings = {name: row["reading"] for name, row in case["figures"].items() if "reading" in row}
    return one_heat(plant_of(case["plant"], PLAIN), readings), case


def matches(result, case, field, **precision):
    expected = {name: row[field] for name, row in case["figures"].items() if field in row}
    assert expected
    assert {name: getattr(result.variables[name], field) for name in expected} == approx(
        expected, **precision
    )


def of_class(result, kind):
    return {name for name, variable in result.variables.items() if variable.class_ == kind}


def test_the_vdi_2048_steam_circuit():
    result, case = solved("vdi2048")
    matches(result, case, "value", rel=5e-6)
    matches(result, case, "sigma", rel=1e-5)
    matches(result, case, "local_test", rel=5e-5)
    assert of_class(result, "nonredundant") == {"mD"}
    test = result.global_test
    assert (test.statistic, test.dof, test.passed) == (approx(2.537045), 3, True)
    assert test.quality == approx(2.537045 / 7.81473, rel=1e-5)


def test_the_exchanger_with_a_bypass():
    result, case = solved("bypass")
    matches(result, case, "value", abs=0.005)
    matches(result, case, "sigma", rel=1e-6)
    assert result.variables["F1"].test == approx(2.069819)


def test_the_cooling_water_network():
    result, case = solved("cooling-water")
    matches(result, case, "value", abs=0.005)
    matches(result, case, "sigma", rel=1e-6)
    assert result.variables["F3"].value == approx(36.83955566, abs=5e-9)
    assert of_class(result, "nonredundant") == {"F1"}
    assert of_class(result, "observable") == {"F2", "F4", "F6"}
    assert not result.global_test.passed
    assert [set(finding.names) for finding in result.findings] == [{"F3", "F5"}]


def test_the_heated_splitter_whose_pressures_are_unobservable():
    result, case = solved("splitter")
    matches(result, case, "value", rel=1e-5)
    matches(result, case, "sigma", rel=2e-3)
    matches(result, case, "local_test", rel=2e-3)
    assert of_class(result, "unobservable") == {"Pin", "P", "Pout2", "Pout3"}
    assert (result.variables["P"].value, result.variables["P"].sigma) == (None, None)
    assert (result.global_test.statistic, result.global_test.dof) == (approx(65.935005), 4)


def test_the_steam_network_of_serth_and_heenan():
    result, case = solved("serth-heenan")
    matches(result, case, "value", abs=1e-3)
    for name, row in case["figures"].items():
        narrowed = 1 - result.variables[name].sigma / case["plant"]["variables"][name]["sigma"]
        assert narrowed == approx(row["adjustability"], abs=1e-3)
    assert (result.global_test.statistic, result.global_test.dof) == (approx(10.685693), 11)


def test_the_flow_network_of_the_thesis():
    readings = {
        "F1": 9.61,
        "F2": 26.64,
        "F3": 8.48,
        "F5": 2.2,
        "F6": 12.45,
        "F7": 12.87,
        "F9": 23.75,
    }
    result = one_heat(plant_of(read_plant("flow-network"), PLAIN), readings)
    printed = [10.033, 25.762, 9.357, 13.328, 3.078, 13.328, 13.293, 6.372, 23.327]
    assert [variable.value for variable in result.variables.values()] == approx(printed, abs=5.1e-4)


REACTOR = {"A0": 0.01, "A": 0.01, "B": 0.01, "T0": 1, "T": 1}
# The published fit misses the optimum by up to 0.0041 K, and has a misprint of 0.002 in one A0.
REACTOR_PRECISION = [2.1e-3, 1e-4, 1e-4, 0.005, 0.005]


def reactor(suffixes):
    document = {
        "variables": {
            name + s: {"sigma": sigma} for s in suffixes for name, sigma in REACTOR.items()
        },
        "parameters": {"theta1": {"value": 0.02}, "theta2": {"value": 12.5}},
        "expressions": {
            f"r{s}": f"theta1 * exp(-theta2 * (800 / T{s} - 1)) * A{s}" for s in suffixes
        },
        "equations": {},
    }
    for s in suffixes:
        document["equations"] |= {
            f"a{s}": f"(A0{s} - A{s}) / 100 = r{s}",
            f"b{s}": f"B{s} / 100 = r{s}",
            f"heat{s}": f"(T{s} - T0{s}) / 100 = 1000 * r{s}",
        }
    return plant_of(document, PLAIN)


def matches_reactor(result, suffix, case, row):
    for i, name in enumerate(REACTOR):
        variable = result.variables[name + suffix]
        assert variable.value == approx(case["values"][row][i], abs=REACTOR_PRECISION[i])
        assert variable.sigma == approx(case["sigmas"][row][i], rel=1e-3)
    for name, known in case["parameters"].items():
        assert result.parameters[name].value == approx(known["value"], abs=2e-3 * known["sigma"])
        assert result.parameters[name].sigma == approx(known["sigma"], rel=1e-3)


def test_kims_reactor_as_one_problem_with_parameters_that_have_no_prior():
    case, suffixes = published("kim"), [f"_{i}" for i in range(10)]
    plant = reactor(suffixes)
    flat = [value for row in case["readings"] for value in row]
    result = one_heat(plant, dict(zip(plant.spec.variables, flat, strict=True)))
    for row, suffix in enumerate(suffixes):
        matches_reactor(result, suffix, case, row)
    assert (result.global_test.statistic, result.global_test.dof) == (approx(case["objective"]), 28)


def test_kims_reactor_as_ten_heats_in_one_window():
    case = published("kim")
    _, results = run(
        reactor([""]), [dict(zip(REACTOR, row, strict=True)) for row in case["readings"]]
    )
    assert results[0].parameters["theta2"].value is None
    matches_reactor(results[-1], "", case, 9)
