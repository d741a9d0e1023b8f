"""Sensor health against what is known of a pipe's meters."""

import random

import pytest

from tests.support.plants import plant_of, run
from trueheat.evaluation.alarms import AlarmLog, Checkup
from trueheat.evaluation.sensor_health import sensor_health, sensor_record, sensors_of

SIGMAS = {"a": 1.0, "b": 1.0, "c": 1.0, "d": 0.5, "alone": 1.0, "x": 1.0, "y": 1.0, "spare": 1.0}
PLANT = {
    "variables": {name: {"sigma": sigma} for name, sigma in SIGMAS.items()} | {"rest": {}},
    "equations": {"1": "a = b", "2": "b = c", "3": "c = d", "4": "rest = alone", "5": "x = y"},
}


def health(error, heats=200, out=()):
    """`error(name, heat)` is added to a reading, or is None if it is missing."""
    noise, plant = random.Random(3), plant_of(PLANT)
    rows = [
        {
            name: 50 + noise.gauss(0, sigma) + error(name, k)
            for name, sigma in SIGMAS.items()
            if name != "spare" and error(name, k) is not None
        }
        for k in range(heats)
    ]
    results, log = run(plant, rows)[1], AlarmLog()
    for result in results:
        log.add(Checkup.of(result))
    records = [sensor_record(sensors_of(plant), result) for result in results]
    return {it.name: it for it in sensor_health(plant, records, log.episodes(), out)}


def test_sound_meters_are_checked_by_the_share_that_theory_gives():
    found = health(lambda name, k: 0)
    # Meters of one flow: a meter's share of the total weight is what the others cannot see.
    assert found["a"].checked == pytest.approx(1 - 1 / 7, abs=0.02)
    assert found["d"].checked == pytest.approx(1 - 4 / 7, abs=0.02)
    assert abs(found["a"].bias) < 3 * found["a"].bias_sigma < 0.4
    assert 0.01 < found["a"].failed_share < 0.1
    assert (found["alone"].state, found["alone"].bias) == ("unchecked", None)
    assert list(found)[-1] == "spare"


def test_a_bias_counts_from_its_onset_and_comes_first():
    found = health(lambda name, k: 8 * (name == "b" and k >= 60), 100, out={"alone"})
    assert [(it.name, it.state) for it in list(found.values())[:2]] == [
        ("b", "bias"),
        ("alone", "out_of_service"),
    ]
    assert found["b"].bias == pytest.approx(8, abs=0.6)
    assert found["b"].failed_share == pytest.approx(0.43, abs=0.05)


def test_a_lookalike_is_not_called_sound_nor_a_meter_that_has_stopped():
    found = health(lambda name, k: None if name == "a" and k > 50 else 12 * (name == "x"), 60)
    assert {found["x"].state, found["y"].state} == {"bias", "suspect"}
    assert (found["x"].lookalikes, found["y"].lookalikes) == (["y"], ["x"])
    assert found["a"].state == "silent"
