"""The loops, against the responses that their tuning promises."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy import optimize, signal

from tests.support.dynamic import Rig, aim, looped
from tests.support.plants import plant_of, run
from trueheat import Aims, Charge, Heat, InputError, describe, initial_state, load_plant, step
from trueheat.control.dynamic.loops import HANDOVER
from trueheat.engine.stored_state import dump_state, load_state


@pytest.mark.parametrize("damping", [0.5, 3.0])
def test_a_step_in_the_aim_follows_lee_and_sullivan_s_curve(damping):
    tuning = {"k1": False, "k2": False, "damping": damping, "time_constant": 5.0}
    rig = Rig(looped({"loops": {"x": tuning}, "sampling": {"period": 0.05}}))
    rig.run(HANDOVER + 2)
    aim(rig, 11.0)
    rig.run(300)
    reference = ([10 * damping, 1], [25, 10 * damping, 1])
    expected = signal.step(reference, T=np.arange(300) * 0.05)[1]
    np.testing.assert_allclose(np.array(rig.xs[-300:]) - 10, expected, atol=0.015)


def test_an_unknown_load_leaves_no_offset():
    rig = Rig(looped(), load=0.1)
    rig.run(250)
    assert (rig.x, rig.u) == pytest.approx((10, 4.5), abs=0.005)


def test_a_long_time_at_a_limit_winds_nothing_up():
    rig = Rig(looped({"setpoints": {"u": {"max": 6.0}}}))
    aim(rig, 30.0)
    advice = rig.run(150).advice
    assert (advice.status, advice.reasons) == ("limited", ["u is at its limit of 6"])
    aim(rig, 11.0)
    rig.run(20)
    assert rig.us[-20] < 4
    assert rig.x == pytest.approx(11, abs=0.15)


def test_an_input_moves_by_no_more_than_its_max_step():
    rig = Rig(looped({"setpoints": {"u": {"max_step": 0.25}}}))
    aim(rig, 14.0)
    rig.run(40)
    assert np.abs(np.diff(rig.us)).max() == pytest.approx(0.25)


def test_near_its_aim_the_first_advice_is_the_input_in_force_and_the_law_takes_over_gradually():
    rig = Rig(looped(), x=9.2, u=4.6)
    rig.run(60)
    # The law alone would start at (10 · 0.4 · 0.8 + 9.2) / 2 = 6.2.
    assert rig.us[0] == 4.6
    assert np.abs(np.diff(rig.us)).max() < (6.2 - 4.6) / 4
    assert rig.x == pytest.approx(10, abs=0.05)


def test_far_from_its_aim_a_loop_starts_on_the_law_and_does_not_overshoot():
    rig = Rig(looped(), x=6.0, u=3.0)
    rig.run(60)
    assert rig.us[0] == pytest.approx(11, abs=0.01)
    assert max(rig.xs) == pytest.approx(10, abs=0.02)


def test_a_plant_that_rests_at_its_aim_is_not_upset_while_its_load_is_learnt():
    rig = Rig(looped(), u=4.0, load=0.2)
    rig.run(60)
    assert rig.xs == pytest.approx([10] * 60, abs=0.12)


def test_advice_that_is_not_followed_stays_the_whole_law_and_winds_nothing_up():
    rig = Rig(looped())
    rig.run(20)
    aim(rig, 14.0)
    assert rig.run(5, obey=False).advice.reasons == ["u does not follow the advice"]
    assert rig.run(100, obey=False).advice.setpoints["u"].value == pytest.approx(13, abs=0.5)
    rig.run(80)
    assert max(rig.xs) < 14.4
    assert rig.results[-1].advice.reasons == []


def test_a_loop_in_manual_says_so_raises_no_stuck_input_and_returns_without_a_bump():
    rig = Rig(looped({"variables": {"on": {"exact": True}}, "loops": {"x": {"auto": "on"}}}))
    rig.run(20, {"on": 1})
    aim(rig, 10.25)
    rig.run(1, {"on": 0}, obey=False)
    result = rig.run(60, {"on": None}, obey=False)
    assert (result.advice.status, result.findings) == ("limited", [])
    assert result.advice.reasons == ["the loop of x is in manual"]
    assert result.advice.setpoints["u"].value == pytest.approx(5.5, abs=0.01)
    assert rig.run(1, {"on": 1}).advice.setpoints["u"].value == pytest.approx(5, abs=1e-3)
    assert rig.run(60, {"on": 1}).advice.status == "ok"
    assert rig.x == pytest.approx(10.25, abs=0.03)


def test_a_missing_read_back_is_taken_from_the_last_advice_and_says_so():
    sound, blind = Rig(looped(), x=9.0), Rig(looped(), x=9.0)
    sound.run(20)
    blind.run(1)
    result = blind.run(19, {"u": None})
    assert blind.us == sound.us
    assert result.variables["u"].measured is None
    assert result.advice.reasons[0].startswith("u is missing: took the last advice")


def test_a_loop_that_can_no_longer_be_observed_holds_says_so_and_resumes():
    rig = Rig(looped({"derivatives": {"load": {"drift": 0.01}}}), noise=0.1)
    rig.run(60)
    assert "runs on the estimate" in rig.run(1, {"x": None}).advice.reasons[0]
    advice = rig.run(60, {"x": None}).advice
    assert advice.status == "limited"
    assert "holds u" in advice.reasons[0]
    assert "can no longer be observed within 0.3 m" in advice.reasons[0]
    assert len(set(rig.us[-30:])) == 1
    assert rig.run(1).advice.status == "ok"
    assert rig.us[-1] == rig.us[-2]


def test_a_held_loop_goes_to_its_fallback_if_it_has_one():
    advice = Rig(looped({"loops": {"x": {"fallback": 1.5}}})).run(1, {"x": None}).advice
    assert (advice.status, advice.setpoints["u"].value) == ("limited", 1.5)


def test_a_loop_that_must_hold_an_input_it_does_not_know_refuses():
    advice = Rig(looped()).run(1, {"x": None, "u": None}).advice
    assert (advice.status, advice.setpoints) == ("refused", {})


@pytest.mark.parametrize("feed", [10.0, 10.01])
def test_an_input_that_loses_its_effect_holds_instead_of_dividing_by_nothing(feed):
    mixing = {"derivatives": {"x": {"rate": f"u * ({feed} - x) / 10 + load"}}}
    rig = Rig(looped(mixing), noise=0.1)
    aim(rig, 12.0)
    advice = rig.run(12).advice
    assert set(rig.us) == {5.0}
    assert advice.reasons == ["the loop of x holds u at 5: u has no sure effect on it"]


def test_a_loop_without_an_aim_holds_until_it_gets_one():
    rig = Rig(looped({"aims": {"x": {"default": False}}}))
    assert rig.run(3).advice.reasons == ["the loop of x holds u at 5: it has no aim"]
    aim(rig, 11.0)
    assert rig.run(3).advice.setpoints["u"].value > 5


def first_move(derivatives, loops, values, **tables):
    """The set-points at the start of a batch, with aims of 5 and limits of 0 and 10."""
    inputs = [loop["input"] for loop in loops.values()]
    plant = plant_of(
        {
            "sampling": {"time_unit": "s", "period": 0.1, "batch": "batch"},
            "variables": {n: {"exact": True} for n in ("batch", *inputs)}
            | {n: {"sigma": 0.001} for n in derivatives}
            | {n: {} for n in tables.get("equations", {})},
            "derivatives": derivatives,
            "aims": {n: {"default": 5, "tolerance": 0.1} for n in loops},
            "setpoints": {n: {"min": 0, "max": 10} for n in inputs},
            "loops": {n: loop | {"k1": 1, "k2": 0} for n, loop in loops.items()},
            **tables,
        }
    )
    advice = run(plant, [values | dict.fromkeys(("batch", *inputs), 1)])[1][0].advice
    return [advice.setpoints[name].value for name in inputs], advice


PAIR = {"a": {"input": "u"}, "b": {"input": "v"}}


def test_coupled_and_nonlinear_loops_are_solved_together():
    found, _ = first_move({"a": "u**2 + v - a", "b": "exp(v) - u - b"}, PAIR, {"a": 2, "b": 3})
    expected = optimize.fsolve(lambda p: [p[0] ** 2 + p[1] - 5, np.exp(p[1]) - p[0] - 5], [2, 2])
    assert found == pytest.approx(expected)


def test_a_loop_at_its_limit_does_not_cost_another_its_rate():
    found, advice = first_move(
        {"a": "0.1 * u + 0.1 * v", "b": "v - 0.2 * u"}, PAIR, {"a": 0, "b": 3}
    )
    assert found == pytest.approx([10, 4])
    assert advice.reasons == ["u is at its limit of 10"]


def test_two_inputs_with_one_effect_hold():
    found, advice = first_move({"a": "u + v", "b": "2 * u + 2 * v"}, PAIR, {"a": 0, "b": 3})
    assert found == [1, 1]
    assert [" holds " in reason for reason in advice.reasons] == [True, True]


def test_an_aim_may_be_set_on_a_formula_of_the_states():
    found, _ = first_move(
        {"c": "-u * c"}, {"pH": {"input": "u"}}, {"c": 0.1}, equations={"pH": "pH = -log10(c)"}
    )
    assert found == pytest.approx([4 * np.log(10)])


def test_lag_compensation_drives_the_state_in_between_to_where_the_law_wants_it():
    derivatives = {"a": "0.5 * (j - a)", "j": "(u - j) / 2"}
    loop = {"a": {"input": "u", "through": "j", "lag": 0.5}}
    found, _ = first_move(derivatives, loop, {"a": 4, "j": 5})
    # The law wants j = 4 + 1 / 0.5, and the thesis's (4.22) gives u = j + 2 (6 - j) / 0.5.
    assert found == pytest.approx([9])


def test_advice_forecasts_the_next_sample_and_expires_from_its_own():
    rig = Rig(looped(), x=8.0)
    assert rig.run(15).advice.predicted["x"].value == pytest.approx(rig.x, abs=1e-3)
    now = datetime(2026, 1, 5, tzinfo=UTC)
    advice = rig.send(Heat(id="next", time=now, values={"t": 7.5})).advice
    assert (advice.id, advice.sequence) == ("next", 16)
    assert advice.expires == now + timedelta(seconds=2400)


def test_a_standing_aim_outlasts_an_edit_until_null_restores_the_default():
    plant, edited = looped(), looped({"aims": {"x": {"default": 12.0}}})
    state, answer = step(plant, initial_state(plant), Aims(id="1", aims={"x": 11}))
    assert answer.aims == {"x": 11}
    state = load_state(edited, dump_state(state))
    assert describe(edited, state).aims == {"x": 11}
    assert step(edited, state, Aims(id="2", aims={"x": None}))[1].aims == {"x": 12}


def test_a_charge_takes_the_standing_aims_that_it_does_not_give():
    values = {"hot_metal": 200, "scrap": 40, "lime": 10, "hot_metal_temp": 1350}
    standing = Aims(id="1", aims={"end_temp": 1670, "end_c": 0.08})
    charge = Charge(id="H1", values=values, aims={"end_c": 0.05})
    advice = run(load_plant("bof"), [standing, charge])[1][1]
    assert (advice.aims["end_temp"], advice.aims["end_c"]) == (1670, 0.05)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (Aims(id="1"), "nothing to change"),
        (Aims(id="1", aims={"X": 1}), "unknown aim 'X'; did you mean 'x'"),
        (Aims(id="1", prices={"acid": 1}), "unknown price 'acid'"),
        (Aims(id="1", aims={"x": -1}), "aims.x: -1 lies outside its range"),
        (Charge(id="1", values={}), "takes no charges: each sample gets its advice"),
    ],
)
def test_an_event_that_does_not_fit_is_refused(event, message):
    with pytest.raises(InputError, match=message):
        run(looped({"variables": {"x": {"min": 0}}}), [event])


def test_a_loop_that_goes_blind_in_mid_move_holds_where_its_variable_stands_still():
    slow = {"derivatives": {"load": {"drift": 0.03}}, "setpoints": {"u": {"max": 12.0}}}
    rig = Rig(looped(slow))
    rig.run(30)
    aim(rig, 23.0)
    rig.run(3)
    rig.run(40, {"x": None})
    held = next(k for k, result in enumerate(rig.results) if "holds" in str(result.advice.reasons))
    assert rig.us[held - 1] == 12
    assert rig.us[held] == rig.u < 10
    assert rig.x == pytest.approx(rig.xs[held], abs=0.05)


def test_a_loop_coasts_on_its_model_for_no_longer_than_it_may():
    rig = Rig(looped({"loops": {"x": {"coast": 2.0}}}), noise=0.1)
    rig.run(40)
    assert rig.run(4, {"x": None}).advice.status == "ok"
    assert rig.run(1, {"x": None}).advice.reasons[0].endswith("it can no longer be observed")
    assert rig.run(1).advice.status == "ok"
