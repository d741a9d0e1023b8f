"""Loops in trouble say so, and loops that cannot work hold."""

import numpy as np
import pytest
import tomli_w

from tests.support.dynamic import Rig, aim, looped
from tests.support.plants import kinds, plant_of, run
from trueheat.cli.checking.command import check


def first_trouble(rig):
    return next(
        (k, finding, result.advice)
        for k, result in enumerate(rig.results)
        for finding in result.findings
        if finding.kind not in ("misfit", "gross_error")
    )


def test_an_aim_out_of_reach_is_a_saturation_once_the_error_stops_shrinking():
    rig = Rig(looped({"setpoints": {"u": {"max": 6.0}}}), noise=0.1)
    aim(rig, 13.0)
    rig.run(120)
    when, finding, advice = first_trouble(rig)
    assert (finding.kind, finding.names, advice.status) == ("saturation", ["u"], "limited")
    assert rig.xs[when] > 11.6


def test_an_input_that_stays_put_is_stuck_until_it_moves():
    rig = Rig(looped(), x=8.0, u=4.0, noise=0.1)
    rig.run(30, obey=False)
    when, finding, advice = first_trouble(rig)
    assert (when, finding.kind, advice.status) == (20, "stuck_input", "limited")
    assert advice.reasons == [finding.message]
    assert rig.run(30).advice.status == "ok"


def test_a_loop_that_swings_is_named():
    rig = Rig(
        looped({"sampling": {"delays": {"u": {"learn": False}}}, "loops": {"x": {"k1": 1.0}}}),
        dead=8,
    )
    aim(rig, 10.5)
    rig.run(150)
    assert "oscillation" in kinds(rig.results[-1])
    assert rig.results[-1].advice.status == "limited"


def test_an_offset_that_stays_is_a_deviation():
    blind = {"variables": {"load": {"spread": 1e-6}}, "derivatives": {"load": {"drift": 0}}}
    rig = Rig(looped(blind | {"loops": {"x": {"k2": 0.0}}}), load=0.3, noise=0.1)
    result = rig.run(100)
    (finding,) = [it for it in result.findings if it.kind == "deviation"]
    assert finding.size == pytest.approx(0.3 / 0.4, abs=0.25)
    assert result.advice.status == "limited"


def test_a_long_way_to_a_new_aim_is_not_ok_and_no_finding():
    rig = Rig(looped({"loops": {"x": {"k1": 0.15, "k2": 0.0}}}), noise=0.1)
    rig.run(15)
    aim(rig, 16.0)
    assert rig.run(15).advice.reasons[0].endswith("below its aim, and on its way")
    assert rig.run(80).advice.status == "ok"
    assert not any(result.findings for result in rig.results)


def drum(swell, **loop):
    """The level is (1 - swell · s) / (s + 1)² times the feed, so its zero is at 1 / swell."""
    return {
        "name": "drum",
        "sampling": {"time_unit": "s", "period": 0.1},
        "variables": {
            "level": {"sigma": 0.01, "guess": 1},
            "steam": {"guess": 1, "spread": 0.01},
            "feed": {"exact": True, "guess": 1},
        },
        "derivatives": {
            "level": {"rate": f"{1 + swell} * steam - {swell} * feed - level", "drift": 0.001},
            "steam": {"rate": "feed - steam", "drift": 0.001},
        },
        "aims": {"level": {"default": 1.2, "tolerance": 0.05}},
        "setpoints": {"feed": {"min": 0, "max": 5}},
        "loops": {"level": {"input": "feed", "k1": 1, "k2": 0} | loop},
    }


def checked(document, tmp_path, capsys):
    (tmp_path / "plant.toml").write_text(tomli_w.dumps(document))
    check(str(tmp_path / "plant.toml"))
    return capsys.readouterr().out


def first_advice(document):
    return run(plant_of(document), [{"level": 1.0, "feed": 1.0}])[1][0].advice


def test_a_loop_with_an_inverse_response_holds_and_check_gives_its_zero(tmp_path, capsys):
    advice = first_advice(drum(0.5))
    assert (advice.status, advice.setpoints["feed"].value) == ("limited", 1.0)
    assert "inverse response" in advice.reasons[0]
    assert "zero dynamics, which grow at 2 /s" in checked(drum(0.5), tmp_path, capsys)


def test_a_stable_zero_is_steered_and_gets_a_margin(tmp_path, capsys):
    assert first_advice(drum(-0.5)).setpoints["feed"].value == pytest.approx(1.4)
    printed = checked(drum(-0.5), tmp_path, capsys)
    assert "delay margin" in printed
    assert "warning" not in printed


def test_a_file_can_ask_to_steer_through_an_unstable_zero():
    assert first_advice(drum(0.5, unstable_zero="steer")).setpoints["feed"].value < 1


def test_a_blind_loop_on_an_unstable_plant_goes_to_the_limit_that_calms_it(tmp_path, capsys):
    """At x = 1 the heat that is released grows faster than the cooling."""
    kettle = {
        "name": "kettle",
        "sampling": {"time_unit": "s", "period": 0.05},
        "variables": {"x": {"sigma": 0.01, "guess": 1}, "u": {"exact": True}},
        "derivatives": {"x": {"rate": "exp(x) - x - u", "drift": 0.002}},
        "aims": {"x": {"default": 1, "tolerance": 0.1}},
        "setpoints": {"u": {"min": 0, "max": 4}},
        "loops": {"x": {"input": "u", "k1": 4, "k2": 0, "coast": 0.1}},
    }
    noise = np.random.default_rng(1).normal(0, 0.01, 15)
    rows = [{"x": 1 + e, "u": np.e - 1} for e in noise] + [{"u": np.e - 1}] * 3 + [{"u": 4}] * 3
    results = run(plant_of(kettle), rows)[1]
    assert [result.advice.setpoints["u"].value for result in results[-4:]] == [4] * 4
    assert "would run away" in results[-1].advice.reasons[0]
    assert "give the loop of x a fallback" in checked(kettle, tmp_path, capsys)


def test_check_finds_parameters_that_only_moving_inputs_can_tell(tmp_path, capsys):
    heater = {
        "name": "heater",
        "sampling": {"time_unit": "s", "period": 1},
        "variables": {
            "rise": {"sigma": 0.05, "guess": 0},
            "power": {"exact": True, "guess": 0},
            "lamp": {"exact": True, "guess": 0},
        },
        "parameters": {
            name: {"value": value, "sigma": value / 2}
            for name, value in {"gain": 0.5, "glow": 0.3, "loss": 0.1, "idle": 1.0}.items()
        },
        "derivatives": {"rise": "gain * power + glow * lamp - loss * rise + 1e-9 * idle"},
    }
    told = dict(line.split() for line in checked(heater, tmp_path, capsys).splitlines()[-4:])
    assert told == {"gain": "yes", "glow": "yes", "loss": "yes", "idle": "no"}
