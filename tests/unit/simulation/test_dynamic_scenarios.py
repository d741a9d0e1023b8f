"""The bundled dynamic plants in closed loop, against Kaewpradit's thesis and with bad sensors."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.support.plants import suspects
from tests.support.sensor_faults import dead, spikes
from tests.support.thesis import PICKLING, REACTOR, REACTOR_MISPRINT
from trueheat import load_plant
from trueheat.model.loading import build_plant, merge, read_plant
from trueheat.simulation.dynamic.cases import FLAWED, TRUTHS
from trueheat.simulation.dynamic.closed_loop import steered
from trueheat.simulation.dynamic.process import Process

BATHS = ("C1", "C2", "C3", "C4", "C5", "C6")


def simulate(name, case="nominal", fault=None, minutes=None):
    truth = TRUTHS[name][case]
    process = Process(replace(truth, duration=minutes or truth.duration), seed=1)
    moments = list(steered(load_plant(name), process, fault))
    assert {moment.result.status for moment in moments} == {"ok"}
    return process.score.iae, moments


@cache
def sound(name, case="nominal", minutes=None):
    return simulate(name, case, minutes=minutes)


def cases(names, quick):
    return [pytest.param(n, marks=() if n == quick else pytest.mark.system) for n in names]


def holding(moment):
    return {reason.split()[3] for reason in moment.result.advice.reasons if " holds " in reason}


@pytest.mark.parametrize("case", cases(REACTOR, "fouled"))
def test_the_reactor_is_steered_as_well_as_in_the_thesis_with_half_its_heat_release_error(case):
    iae, moments = sound("batch-reactor", case)
    # For the misprint stands the fouled regulation plus the nominal cost of the step.
    stepped = REACTOR["fouled"]["Tr"] + REACTOR["nominal-tracking"]["Tr"] - REACTOR["nominal"]["Tr"]
    assert iae["Tr"] <= 1.01 * (stepped if case == REACTOR_MISPRINT else REACTOR[case]["Tr"])
    assert iae["Qr"] <= REACTOR[case]["Qr"] / 2
    transfer = 40.842 * (0.7 if "fouled" in case else 1)
    assert moments[-1].result.parameters["U"].value == pytest.approx(transfer, rel=0.01)


@pytest.mark.parametrize("case", cases(PICKLING, "drag-out"))
def test_the_acid_baths_beat_the_thesis_with_a_tenth_of_its_reaction_rate_error(case):
    iae, moments = sound("pickling", case)
    for bath in "123":
        assert iae[f"C{bath}"] <= PICKLING[case][f"C{bath}"]
        assert iae[f"r{bath}"] <= PICKLING[case][f"r{bath}"] / 10
    rinses = [-np.log10(moments[-1].actual[name]) for name in BATHS[3:]]
    assert rinses == pytest.approx([3, 6.5, 7.3], abs=0.01)
    drag = 0.0005 * (1.3 if "drag-out" in case else 1)
    assert moments[-1].result.parameters["q"].value == pytest.approx(drag, rel=0.01)


@pytest.mark.parametrize(
    "case", cases(["nominal", "fouled-tracking", "slow-reaction", "low-heat"], "nominal")
)
def test_the_membrane_reactor_is_held_at_its_aim_by_a_jacket_within_its_range(case):
    moments = sound("pervaporation", case, 60 if case == "nominal" else None)[1]
    jacket = [moment.actual["Tjsp"] for moment in moments]
    assert min(jacket) >= 298
    assert max(jacket) == 393
    for moment in moments:
        if moment.time % 120 > 55:
            assert moment.actual["Tr"] == pytest.approx(moment.result.aims["Tr"], abs=0.5)


@pytest.mark.parametrize("case", cases(FLAWED, None))
def test_the_reactor_is_held_through_flaws_that_its_file_does_not_state(case):
    moments = simulate("batch-reactor", case, minutes=45)[1]
    assert max(moment.actual["Tr"] for moment in moments) < 96
    assert moments[-1].actual["Tr"] == pytest.approx(95, abs=0.6)
    assert np.mean([bool(suspects(moment.result)) for moment in moments]) < 0.02
    assert moments[-1].result.parameters["U"].value == pytest.approx(40.842, rel=0.1)


def test_a_wide_doubt_of_the_heat_transfer_does_not_keep_a_batch_at_its_fallback():
    plant = build_plant(
        merge(read_plant("batch-reactor"), {"parameters": {"U": {"sigma": 60}}}), ""
    )
    first = next(steered(plant, Process(TRUTHS["batch-reactor"]["nominal"], seed=1)))
    assert first.result.advice.setpoints["Tjsp"].value == 120


def test_the_membrane_takes_the_ester_beyond_its_equilibrium_and_conserves_water():
    process = Process(TRUTHS["pervaporation"]["nominal"], seed=1)
    for _ in range(process.truth.samples):
        process.advance({"Tjsp": 367.0})
    end = process.actual()
    # A closed equimolar batch with K = 4 stops at two thirds.
    assert end["ester"] / 5 > 0.7
    assert end["water"] + end["W"] / 18.015 == pytest.approx(end["ester"])


def test_the_pickling_line_rests_at_the_flows_that_the_thesis_s_control_laws_give():
    (c1, c2, c3), v, q, k = (1.4, 2.87, 4.408), 14.945, 0.0005, 0.003267
    c4, c5, c6 = 1e-3, 10**-6.5, 10**-7.3
    flows = {
        "F2": v * k * c1 / (c2 - c1),
        "F3": (v * k * c2 - q * (c1 - c2)) / (c3 - c2),
        "F4": 1.0,
        "F5": (v * k * c3 - (c4 - c3) - q * (c2 - c3)) / (6.034 - c3),
        "F6": -q * (c3 - c4) / (c5 - c4),
        "F7": -q * (c4 - c5) / (c6 - c5),
        "F8": -q * (c5 - c6) / (5e-8 - c6),
    }
    state = [c1, c2, c3, c4, c5, c6]
    rates = TRUTHS["pickling"]["nominal"].rates(state, flows)
    assert np.array(rates) / state == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "minutes"),
    [
        ("pickling", 60),
        pytest.param("batch-reactor", 120, marks=pytest.mark.system),
        pytest.param("pervaporation", 240, marks=pytest.mark.system),
    ],
)
def test_a_ten_sigma_spike_on_every_sensor_costs_no_loop_a_tenth(name, minutes):
    sigmas = TRUTHS[name]["nominal"].sigmas
    errors = {25.0 + 5 * i: {n: 10 * (-1) ** i * s} for i, (n, s) in enumerate(sigmas.items())}
    iae, moments = simulate(name, fault=spikes(errors), minutes=minutes)
    for key, without in sound(name, minutes=minutes)[0].items():
        assert iae[key] < 1.1 * without
    for moment in moments:
        # C4 drifts by far more than ten of its sensor's sigmas in one period.
        if moment.time in errors and "C4" not in errors[moment.time]:
            assert suspects(moment.result) == set(errors[moment.time])


@pytest.mark.system
@pytest.mark.parametrize("stuck", [False, True])
def test_the_reactor_is_steered_by_its_jacket_once_its_own_sensor_is_dead(stuck):
    _, moments = simulate("batch-reactor", fault=dead(["Tr"], 10, stuck))
    assert "Tr has no usable reading" in moments[-1].result.advice.reasons[-1]
    assert max(abs(moment.actual["Tr"] - 95) for moment in moments[400:]) < 2


def test_a_reactor_that_goes_blind_in_the_heat_up_stops_heating_and_says_so():
    _, moments = simulate("batch-reactor", fault=dead(["Tr", "Tj"], 6), minutes=20)
    assert all(holding(moment) == {"Tr"} for moment in moments if moment.time > 7.1)
    assert moments[-1].actual["Tjsp"] < 60
    assert max(moment.actual["Tr"] for moment in moments) < 95


@pytest.mark.system
@pytest.mark.parametrize("stuck", [False, True])
def test_a_bath_with_a_dead_sensor_holds_and_upsets_no_other(stuck):
    iae, moments = simulate("pickling", fault=dead(["C2"], 100, stuck))
    assert all("C2" in holding(moment) for moment in moments if moment.time > 115)
    assert max(abs(moment.actual["C2"] - 2.87) for moment in moments[200:]) < 0.1
    for name in ("C1", *BATHS[2:]):
        assert iae[name] < 1.1 * sound("pickling")[0][name]
