"""What a replay says first, and what `tune` is willing to write."""

import tomllib

import numpy as np
import pytest
import tomli_w
from pytest import approx

from tests.support.plants import plant_of, run
from trueheat import Heat, load_plant
from trueheat.cli.checking.command import check
from trueheat.cli.tuning.static import tune_static
from trueheat.cli.tuning.tuned_file import TunedFile
from trueheat.evaluation.scorecard import Scorecard
from trueheat.evaluation.trial import Trial
from trueheat.evaluation.verdict import verdict
from trueheat.simulation.judging import reconcile_all

THREE = {
    "name": "three",
    "variables": {name: {"sigma": 1} for name in "abc"},
    "equations": {"m": "a = b", "n": "b = c"},
}


def scored(plant, rows):
    card = Scorecard(plant, 0)
    for result in run(plant, rows)[1]:
        card.add(result)
    return card, " ".join(verdict(card))


def rows_of(readings, names="abc"):
    return [dict(zip(names, row, strict=True)) for row in readings]


def tuned(folder, document, rows):
    source, target = folder / "plant.toml", folder / "tuned.toml"
    source.write_text(tomli_w.dumps(document))
    heats = [Heat(id=str(k), values=row) for k, row in enumerate(rows)]
    tune_static(load_plant(source), heats, folder / "heats.csv", TunedFile(str(source), target))
    return tomllib.loads(target.read_text()), load_plant(target), heats


def test_a_variable_without_readings_is_named_and_nothing_counts_as_tested():
    text = scored(plant_of(THREE), [{"a": 100}] * 3)[1]
    assert "0 were tested" in text
    assert "b, c have no readings" in text
    assert "Change first: map a column to b, c" in text


def test_the_verdict_tells_a_fit_from_a_misfit_and_from_a_bad_sensor():
    noise = np.random.default_rng(0).normal(size=(80, 3))
    said = [
        scored(plant_of(THREE), rows_of(100 + errors))[1]
        for errors in (noise, 6 * noise, noise + np.array([0, 0, 9]))
    ]
    assert "The model fits." in said[0]
    assert "Change first: nothing" in said[0]
    assert "The model does not fit" in said[1]
    assert "Change first: check the sensor c" in said[2]


def test_an_absent_input_is_named_and_forecasts_are_counted():
    heat = {"hot_metal": 200, "scrap": 40, "lime": 10, "hot_metal_temp": 1350, "oxygen": 10500}
    rows = [heat | {"end_temp": 1650 + k, "end_c": 0.05, "ore": k % 2 or None} for k in range(5)]
    card, text = scored(load_plant("bof"), rows)
    assert "ore is missing from 2 heats that got no forecast" in text
    assert "`default = 0`" in text
    assert {row[2] for row in card.forecast_rows()} == {"2 of 4"}


def test_check_warns_that_a_wish_is_no_balance(tmp_path, capsys):
    document = THREE | {"equations": THREE["equations"] | {"spec": "a <= 101"}}
    (tmp_path / "plant.toml").write_text(tomli_w.dumps(document))
    check(str(tmp_path / "plant.toml"))
    assert "warning: equations.spec limits the reading a alone" in capsys.readouterr().out


def test_a_balance_that_always_closes_keeps_its_sigmas(tmp_path, capsys):
    parts = np.random.default_rng(0).integers(400, 1100, (60, 2))
    rows = rows_of(np.column_stack([parts, parts.sum(1)]))
    written = tuned(tmp_path, THREE | {"equations": {"m": "c = a + b"}}, rows)[0]
    assert not any("sigma" in keys for keys in written.get("variables", {}).values())
    assert "The balances of a, b, c always close" in capsys.readouterr().out


def test_a_fit_that_does_worse_on_the_later_heats_is_not_written(tmp_path, capsys):
    scale = np.repeat([0.2, 1.0], [70, 30])[:, None]
    rows = rows_of(100 + scale * np.random.default_rng(0).normal(size=(100, 3)))
    assert tuned(tmp_path, THREE, rows)[0] == {"extends": "plant.toml"}
    assert "The likeliest figures do worse on the later heats" in capsys.readouterr().out


@pytest.mark.system
def test_tune_states_the_noise_that_it_finds(tmp_path):
    errors = np.random.default_rng(1).normal(size=(400, 3))
    for k in range(1, 400):
        errors[k, 0] = 0.85 * errors[k - 1, 0] + (1 - 0.85**2) ** 0.5 * errors[k, 0]
    errors[:, 0] *= 3
    errors[:, 1] = np.repeat(errors[::3, 1], 3)[:400]
    written = tuned(tmp_path, THREE, rows_of(100 + errors))[0]["variables"]
    assert written["a"]["autocorrelation"] == approx(0.8, abs=0.15)
    assert written["a"]["sigma"] == approx(3, rel=0.3)
    assert written["b"]["hold"] == 3


def test_the_tuned_column_describes_the_file_that_is_written(tmp_path, capsys):
    rng = np.random.default_rng(0)
    readings = 100 + 2.5 * rng.normal(size=(150, 1)) + 1.3 * rng.normal(size=(150, 3))
    written, plant, heats = tuned(tmp_path, THREE | {"steady": {}}, rows_of(readings))
    assert "steady" in written
    failed = Trial.of(plant, reconcile_all(plant, heats), 105).alarms["global test fails"]
    (line,) = (it for it in capsys.readouterr().out.splitlines() if it.startswith("global test"))
    assert line.split()[-1] == f"{failed:.1%}"
