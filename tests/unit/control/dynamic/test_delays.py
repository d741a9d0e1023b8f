"""Dead times and lags, stated and learnt, against plants that are solved exactly."""

import numpy as np
import pytest
from scipy import signal

from tests.support.dynamic import Rig, aim, lag, looped
from tests.support.plants import kinds, run, suspects
from trueheat import PlantError
from trueheat.engine.stored_state import dump_state, load_state
from trueheat.simulation.dynamic.robustness import robustness

BRISK = {"loops": {"x": {"k1": 1.0}}}


def delayed(**delays):
    return {"sampling": {"delays": delays}}


def stepped(rig, samples=60):
    rig.run(12)
    aim(rig, 11.0)
    rig.run(samples)
    return np.array(rig.xs[12:])


def test_a_stated_dead_time_only_puts_off_the_response():
    proportional = {"loops": {"x": {"k1": 1.0, "k2": 0.0}}}
    prompt = stepped(Rig(looped(proportional)))
    late = stepped(Rig(looped(proportional | delayed(u={"dead_time": 3.0})), dead=6))
    np.testing.assert_allclose(late[6:], prompt[:-6], atol=2e-3)


def test_a_dead_time_that_the_file_omits_is_learnt_reported_and_kept_through_an_edit():
    rig = Rig(looped(BRISK), noise=0.1, dead=6)
    assert stepped(rig).max() < 11.5
    assert rig.x == pytest.approx(11, abs=0.15)
    assert sum(dict(rig.results[-1].delays["u"]).values()) == pytest.approx(3, abs=0.5)
    assert ["u"] in [f.names for r in rig.results for f in r.findings if f.kind == "misfit"]
    assert sum(bool(suspects(result)) for result in rig.results) <= 1
    rig.plant = looped(BRISK | {"aims": {"x": {"tolerance": 0.4}}})
    rig.state = load_state(rig.plant, dump_state(rig.state))
    assert rig.run(1).delays == rig.results[-2].delays


@pytest.mark.system
def test_no_delay_is_learnt_where_there_is_none():
    rig = Rig(looped(BRISK), noise=0.1)
    stepped(rig, 150)
    assert not any(result.delays or result.findings for result in rig.results)


@pytest.mark.parametrize("load", [-0.15, 0.3])
def test_a_load_that_the_input_cancels_is_not_taken_for_a_delay(load):
    rig = Rig(looped(), noise=0.1)
    rig.run(30)
    rig.load = load
    rig.run(70)
    assert not rig.results[-1].delays
    assert rig.x == pytest.approx(10, abs=0.3)


@pytest.mark.system
def test_a_wrong_gain_behind_a_dead_time_leaves_no_offset():
    fixed = {"variables": {"load": {"spread": 1e-6}}, "derivatives": {"load": {"drift": 0}}}
    rig = Rig(looped(fixed | delayed(u={"dead_time": 2.0, "learn": False})), gain=1.6, dead=4)
    rig.run(300)
    assert rig.x == pytest.approx(10, abs=0.02)


@pytest.mark.parametrize("name", ["u", "x"])
@pytest.mark.parametrize(("dead_time", "lag_time"), [(2.0, 0.0), (0.0, 1.5), (1.25, 3.0)])
def test_the_estimate_is_the_true_state_behind_a_delay_of_input_or_sensor(
    name, dead_time, lag_time
):
    fine = np.arange(0, 40, 0.05)
    u = np.where((fine >= 10) & (fine < 22), 3.0, 0.0)
    prompt = signal.lsim(([2], [10, 1]), u, fine, interp=False)[1]
    slow = signal.lsim(([2], np.polymul([10, 1], [lag_time, 1])), u, fine, interp=False)[1]
    slow = np.interp(fine - dead_time, fine, slow)
    rows = [{"t": fine[k], "u": 5 + u[max(k - 1, 0)], "x": 10 + slow[k]} for k in range(0, 800, 10)]
    settings = {"estimator": {"frozen_after": 0}}
    results = run(
        lag(settings | delayed(**{name: {"dead_time": dead_time, "lag": lag_time}})), rows
    )[1]
    truth = 10 + (slow if name == "u" else prompt)[::10]
    np.testing.assert_allclose([r.variables["x"].value for r in results], truth, atol=0.01)
    assert [r.variables["u"].value for r in results] == pytest.approx([row["u"] for row in rows])
    assert not any(kinds(result) for result in results)


@pytest.mark.system
@pytest.mark.parametrize("stated", [0, 4])
def test_the_delay_margin_is_where_the_loop_turns_unstable(stated):
    settings = {"estimator": {"gross_errors": "flag", "loss": "least_squares", "window": 1}}
    tuning = {"derivatives": {"x": {"drift": 0.1}}, "loops": {"x": {"k1": 0.6, "k2": 0.05}}}
    plant = looped(settings | tuning | delayed(u={"dead_time": stated / 2}))
    margin = robustness(plant).margins["x"] / 0.5

    def grows(extra):
        errors = np.abs(stepped(Rig(plant, dead=stated + extra), 300) - 11)
        return errors[-60:].max() > errors[:60].max()

    assert not grows(int(margin - 0.3))
    assert grows(int(margin + 1.3))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (delayed(load={"lag": 1}), "sampling.delays: 'load' is no input or sensor"),
        (delayed(u={"dead_time": 51}), "sampling.delays.u: dead_time and lag are at most 100"),
        (delayed(u={"lag": -1}), "sampling.delays.u.lag: must be greater than or equal to 0"),
        ({"loops": {"x": {"auto": "u"}}}, "loops.x.auto: 'u' is no exact variable"),
    ],
)
def test_a_mistake_in_a_delay_or_a_signal_is_named(changes, message):
    with pytest.raises(PlantError, match=message):
        looped(changes)
