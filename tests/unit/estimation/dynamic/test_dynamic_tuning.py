"""`tune` on the history of a dynamic plant, made by scipy's own simulation."""

import tomllib

import numpy as np
import pytest
from scipy import signal

from tests.support.dynamic import LAG, resting
from trueheat import Heat, InputError, load_plant
from trueheat.cli.tuning.dynamic import tune_dynamic
from trueheat.cli.tuning.tuned_file import TunedFile


def tuned(folder, rows):
    source, target = folder / "lag.toml", folder / "tuned.toml"
    source.write_text('name = "lag"\n' + LAG.replace("sigma = 0.001 }", "sigma = 1 }"))
    heats = [Heat(id=str(k), values=row) for k, row in enumerate(rows)]
    tune_dynamic(load_plant(source), heats, folder / "history.csv", TunedFile(str(source), target))
    assert load_plant(target).motion
    return tomllib.loads(target.read_text())


def history(count, dead_time, lag, walk=0.0):
    """The true gain is 3, and the true sigma 0.05."""
    rng, times = np.random.default_rng(1), np.arange(count) / 2
    u = np.repeat(rng.uniform(0, 8, count), 9)[:count] * (times > 2)
    x = signal.lsim(([3], np.polymul([10, 1], [lag, 1])), u, times, interp=False)[1]
    x = np.interp(times - dead_time, times, x) + rng.normal(0, 0.05, count)
    x += signal.lfilter([1], [1, -np.exp(-0.05)], rng.normal(0, walk, count))
    x[count // 3] += 5
    return [{"t": times[k], "u": u[max(k - 1, 0)], "x": x[k]} for k in range(count)]


@pytest.mark.system
def test_tune_finds_the_gain_the_delay_and_the_noise(tmp_path, capsys):
    found = tuned(tmp_path, history(240, dead_time=2.0, lag=1.5))
    assert found["parameters"]["gain"]["value"] == pytest.approx(3, abs=0.05)
    assert found["sampling"]["delays"]["u"] == pytest.approx({"dead_time": 2, "lag": 1.5}, abs=0.3)
    assert found["variables"]["x"]["sigma"] == pytest.approx(0.05, rel=0.3)
    assert "log likelihood changes by +" in capsys.readouterr().out


@pytest.mark.system
def test_tune_finds_a_drift_and_invents_no_delay(tmp_path):
    found = tuned(tmp_path, history(300, dead_time=0.0, lag=0.0, walk=0.1))
    assert found["derivatives"]["x"]["drift"] == pytest.approx(0.1, rel=0.35)
    assert "sampling" not in found


@pytest.mark.parametrize("rows", [resting(49), [row | {"x": None} for row in resting(60)]])
def test_a_history_with_too_few_readings_is_refused(tmp_path, rows):
    with pytest.raises(InputError, match="tune needs 50 solved samples with readings"):
        tuned(tmp_path, rows)
