"""Samples as a plant sends them: wrong, missing, late, from a new batch, or after an edit."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from tests.support.dynamic import LOOP, lag, resting
from tests.support.plants import kinds, run, suspects
from trueheat import Amendment, Change, Heat, step
from trueheat.engine.stored_state import dump_state, load_state

BATCHES = {
    "sampling": {"batch": "batch"},
    "variables": {"batch": {"category": True}},
    "parameters": {"gain": {"sigma": 0.5}},
}
TWIN = {"variables": {"twin": {"sigma": 0.1}}, "equations": {"twin": "twin = x"}}


def x_of(result):
    return result.variables["x"]


def test_a_spike_is_named_and_counts_as_a_missing_reading():
    spiked, missing = resting(40), resting(40)
    spiked[30]["x"] += 1.0
    missing[30]["x"] = None
    results, without = run(lag(), spiked)[1], run(lag(), missing)[1]
    (finding,) = results[30].findings
    assert (finding.kind, finding.names) == ("gross_error", ["x"])
    assert finding.size == pytest.approx(1.0, abs=0.3)
    assert not results[30].global_test.passed
    assert [k for k, result in enumerate(results) if suspects(result)] == [30]
    assert x_of(results[-1]).value == pytest.approx(x_of(without[-1]).value, abs=1e-9)


def test_a_real_jump_is_believed_from_its_third_reading():
    rows = resting(40)
    for k, row in enumerate(rows[30:]):
        row["x"] += 3 * np.exp(-0.05 * k)
    results = run(lag(), rows)[1]
    assert [x_of(result).suspect for result in results[30:34]] == [True, True, False, False]
    assert "the plant has moved" in results[32].findings[0].message
    assert x_of(results[-1]).value == pytest.approx(10 + 3 * np.exp(-0.45), abs=0.2)


def test_a_jump_moves_the_states_and_no_parameter():
    rows = resting(40)
    for row in rows[30:]:
        row["x"] += 3
    results = run(lag({"parameters": {"gain": {"sigma": 0.5}}}), rows)[1]
    before, after = (results[k].parameters["gain"] for k in (29, 32))
    assert kinds(results[32]) == {"misfit"}
    assert abs(after.value - before.value) < 0.1 * before.sigma
    assert after.sigma < 1.01 * before.sigma


def test_a_model_that_is_behind_catches_up_and_blames_no_sensor():
    rows = resting(200)
    for k, row in enumerate(rows[40:]):
        row["x"] += 2 * np.sin(k / 20)
    results = run(lag(), rows)[1]
    misses = [x_of(r).value - 10 - 2 * np.sin(k / 20) for k, r in enumerate(results[40:])]
    assert np.abs(misses[15:]).max() < 0.35
    assert sum(bool(suspects(result)) for result in results) <= 3
    assert any("misfit" in kinds(result) for result in results[40:50])


@pytest.mark.system
def test_a_sensor_that_is_noisier_than_stated_is_weighed_so_and_no_longer_blamed():
    rows = [row | {"x": 10 + 4 * (row["x"] - 10)} for row in resting(300)]
    results = run(lag(), rows)[1]
    assert any("scatters more" in f.message for result in results for f in result.findings)
    assert np.mean([bool(suspects(result)) for result in results[100:]]) < 0.03


@pytest.mark.system
def test_coarsely_rounded_readings_are_not_frozen():
    rows = [row | {"x": round(2 * row["x"]) / 2} for row in resting(300)]
    results = run(lag(), rows)[1]
    assert np.mean([bool(suspects(result)) for result in results]) < 0.02


def test_a_rounded_reading_that_sticks_while_the_plant_moves_is_frozen():
    rows = [row | {"x": round(row["x"] * 4) / 4} for row in resting(60)]
    rows += [{"t": 30 + k / 2, "x": 10.0, "u": 8.0} for k in range(40)]
    assert "frozen" in kinds(run(lag(), rows)[1][-1])


def test_a_biased_sensor_stays_out_while_its_twin_contradicts_it_and_then_recovers():
    rows = [
        row | {"twin": twin["x"]} for row, twin in zip(resting(50), resting(50, 2), strict=True)
    ]
    for row in rows[30:45]:
        row["twin"] += 2
    results = run(lag(TWIN), rows)[1]
    assert all(suspects(result) == {"twin"} for result in results[30:45])
    assert kinds(results[44]) == {"bias"}
    assert x_of(results[44]).value == pytest.approx(10, abs=0.1)
    assert kinds(results[45]) == {"recovered"}


def test_two_sensors_that_disagree_at_the_start_are_named_together():
    result = run(lag(TWIN), [{"t": 0, "u": 5, "x": 10, "twin": 14}])[1][0]
    assert suspects(result) == {"x", "twin"}
    assert "no test can tell" in result.findings[0].message
    assert x_of(result).class_ == "unobservable"


@pytest.mark.parametrize("stuck_at", [0.0, 10.02])
def test_a_sensor_that_sticks_is_never_believed(stuck_at):
    rows = resting(30) + [row | {"x": stuck_at} for row in resting(150)[30:]]
    result = run(lag({"estimator": {"window": 2}}), rows)[1][-1]
    assert kinds(result) == {"frozen"}
    assert x_of(result).value == pytest.approx(10, abs=0.2)
    assert x_of(result).sigma > 0.08


def test_a_missing_input_counts_as_unknown_and_says_so():
    rows = resting(21)
    rows[-1] |= {"u": None, "x": 11.0}
    result = run(lag(), rows)[1][-1]
    assert result.notes == ["u is missing: it counts as an unknown input"]
    # One period at u raises x by (2 u - 10) (1 - exp(-0.05)).
    assert result.variables["u"].value == pytest.approx(5 + 0.5 / (1 - np.exp(-0.05)), abs=0.5)
    assert not suspects(result)


def test_with_input_and_reading_both_missing_nothing_is_claimed_until_the_next_reading():
    rows = resting(22)
    rows[20] |= {"u": None, "x": None}
    *_, blind, after = run(lag(), rows)[1]
    assert (x_of(blind).value, x_of(blind).class_) == (None, "unobservable")
    assert x_of(after).value == pytest.approx(rows[21]["x"], abs=1e-6)


def test_an_excluded_sample_moves_time_on_and_teaches_nothing():
    rows = resting(10)
    excluded = [*rows[:9], Heat(id="10", values=rows[9], exclude=True)]
    result = run(lag(), excluded)[1][-1]
    assert result.status == "excluded"
    assert x_of(result).value == x_of(run(lag(), [*rows[:9], rows[9] | {"x": None}])[1][-1]).value


def test_a_lost_sample_equals_one_without_readings():
    rows = resting(20)
    empty = [row | {"x": None} if k in (10, 11) else row for k, row in enumerate(rows)]
    lost, kept = (x_of(run(lag(), it)[1][-1]) for it in (rows[:10] + rows[12:], empty))
    assert (lost.value, lost.sigma) == pytest.approx((kept.value, kept.sigma), abs=1e-6)


def test_without_a_clock_variable_time_comes_from_the_sample_or_else_from_the_period():
    rows, start = resting(12), datetime(2026, 1, 5, tzinfo=UTC)
    unclocked = lag({"sampling": {"clock": False}})
    uneven = rows[:5] + rows[8:]
    timed = [Heat(id=str(r["t"]), time=start + timedelta(minutes=r["t"]), values=r) for r in uneven]
    for sent, same in ((timed, uneven), (rows, rows)):
        expected = x_of(run(lag(), same)[1][-1]).value
        assert x_of(run(unclocked, sent)[1][-1]).value == pytest.approx(expected, abs=1e-7)


def test_a_late_sample_gives_the_estimates_of_the_right_order_and_no_advice():
    plant, rows = lag(LOOP), resting(61)
    results = run(plant, [*rows[:20], *rows[21:60], rows[20], rows[60]])[1]
    in_order = run(plant, rows)[1]
    assert results[-2].variables == in_order[20].variables
    assert results[-2].advice is None
    assert "came late" in results[-2].notes[-1]
    assert results[-1].variables == in_order[-1].variables
    assert results[-1].advice.sequence == 60


def test_a_late_reading_counts_as_if_it_had_come_in_time():
    plant, rows = lag(), resting(41)
    sent = [row | {"x": None} if k == 7 else row for k, row in enumerate(rows[:40])]
    results = run(plant, [*sent, Amendment(id="8", values={"x": rows[7]["x"]}), rows[40]])[1]
    assert results[-1].variables == run(plant, rows)[1][-1].variables


def test_a_sample_too_late_to_place_fails_and_leaves_the_advice_standing():
    plant, rows = lag(LOOP | {"estimator": {"amend_within": 0}}), resting(11)
    *_, late, after = run(plant, [*rows[:4], *rows[5:10], rows[4], rows[10]])[1]
    assert (late.status, late.advice) == ("failed", None)
    assert "older than the last" in late.reason
    assert (after.status, after.notes) == ("ok", [])


def test_without_a_journal_a_time_far_in_the_future_costs_one_more_sample():
    rows = resting(14)
    rows[10]["t"] = 1e6
    results = run(lag({"estimator": {"amend_within": 0}}), rows)[1]
    assert [result.status for result in results[10:]] == ["ok", "failed", "ok", "ok"]
    assert "start afresh" in results[10].notes[0]
    assert "start afresh" in results[12].notes[0]


def test_a_new_batch_restarts_the_states_and_keeps_the_parameters():
    first = [row | {"batch": "A"} for row in resting(40)]
    *_, before, after = run(lag(BATCHES), [*first, {"t": 0, "batch": "B", "x": 3, "u": 0}])[1]
    assert after.notes == ["a new batch starts"]
    assert (x_of(after).value, x_of(after).suspect) == (pytest.approx(3), False)
    assert after.variables["load"].sigma == pytest.approx(0.05)
    assert after.parameters["gain"].sigma == pytest.approx(before.parameters["gain"].sigma)
    assert after.parameters["gain"].sigma < 0.2


def test_a_clock_back_at_its_start_begins_a_new_batch():
    assert run(lag(), resting(10) + resting(1))[1][-1].notes == ["a new batch starts"]


def test_the_last_sample_of_a_batch_may_come_after_the_first_of_the_next():
    one, two = ([row | {"batch": name} for row in resting(10)] for name in "AB")
    results = run(lag(BATCHES), [*one[:9], two[0], one[9], two[1]])[1]
    assert results[-1].variables == run(lag(BATCHES), [*one, *two[:2]])[1][-1].variables


def test_a_known_change_reopens_a_parameter():
    plant = lag(BATCHES | {"variables": {"batch": {"category": True}, "load": {"spread": 1e-3}}})
    rows = resting(42)
    state, results = run(plant, rows[:40])
    assert results[-1].parameters["gain"].sigma < 0.05
    after = run(plant, [Change(id="c", reopen=["gain"]), rows[40]], state, first=41)[1]
    assert after[-1].parameters["gain"].sigma > 0.3


def test_a_sample_at_which_the_model_is_undefined_fails_without_blocking_the_next():
    plant = lag(LOOP | {"derivatives": {"x": {"rate": "(gain * sqrt(5 * u) - x) / 10 + load"}}})
    rows = resting(12)
    rows[10]["u"] = -1.0
    *_, failed, after = run(plant, rows)[1]
    assert (failed.status, failed.advice.status) == ("failed", "refused")
    assert "not defined" in failed.reason
    assert (after.status, after.advice.status, after.notes) == ("ok", "ok", [])


def test_a_plant_too_stiff_for_its_period_says_what_to_do():
    results = run(lag({"derivatives": {"x": {"rate": "1e6 * (gain * u - x)"}}}), resting(2))[1]
    assert "write the fast state as an equation" in results[1].reason


@pytest.mark.parametrize("name", ["t", "x", "u"])
@pytest.mark.parametrize("absurd", [1e99, -1e99, 1e-300, 1e12, 1e7, 99999.0])
def test_an_absurd_value_never_raises_and_the_loop_is_soon_back(name, absurd):
    rows = resting(30)
    rows[10][name] = absurd
    state, results = run(lag(LOOP), rows)
    assert all(result.model_dump_json() for result in results)
    assert dump_state(load_state(lag(LOOP), dump_state(state))) == dump_state(state)
    assert x_of(results[-1]).value == pytest.approx(10, abs=0.3)
    assert results[-1].advice.setpoints
    gain = results[-1].parameters["gain"]
    assert abs(gain.value - 2) < 3 * gain.sigma


@pytest.mark.parametrize(
    ("absurd", "reason"),
    [(3.4e38, "its inputs would take x to 3.32e+37 m"), (5e7, "its readings would move gain by")],
)
def test_a_sample_with_an_absurd_input_fails_and_teaches_nothing(absurd, reason):
    rows = resting(12)
    rows[10]["u"] = absurd
    *_, before, failed, after = run(lag(), rows)[1]
    assert failed.status == "failed"
    assert reason in failed.reason
    assert failed.parameters == before.parameters
    assert x_of(after).value == pytest.approx(10, abs=0.3)


@pytest.mark.parametrize("absurd", [-999.0, 41.0, 9999.0])
def test_a_read_back_far_beyond_its_limits_does_not_move_the_advice(absurd):
    rows = resting(14)
    rows[10]["u"] = absurd
    results = run(lag(LOOP), rows)[1]
    assert results[10].findings[0].message == f"u reads {absurd:g}, outside -20 to 40"
    assert [r.advice.setpoints["u"].value for r in results[9:]] == pytest.approx([5] * 5, abs=0.7)


def test_the_state_comes_back_bit_for_bit_at_every_sample():
    plant, rows = lag(LOOP | BATCHES), [row | {"batch": "A"} for row in resting(40)]
    rows[15]["x"], rows[20]["x"], rows[25]["u"] = 15.0, None, None
    expected, state = run(plant, rows), load_state(plant, {})
    for number, (row, result) in enumerate(zip(rows, expected[1], strict=True), 1):
        state, found = step(plant, state, Heat(id=str(number), values=row))
        assert found == result
        state = load_state(plant, dump_state(state))
    assert dump_state(state) == dump_state(expected[0])


def test_an_edited_plant_file_keeps_the_states_and_takes_over_without_a_bump():
    rows = resting(42)
    state, results = run(lag(LOOP), rows[:40])
    extra = {"variables": {"wall": {"guess": 3, "spread": 1}}, "derivatives": {"wall": "x - wall"}}
    edited = lag(LOOP | extra)
    state = load_state(edited, dump_state(state))
    state, (after,) = run(edited, rows[40:41], state, first=41)
    for name in ("x", "load"):
        assert after.variables[name].sigma < 1.1 * results[-1].variables[name].sigma
    assert after.advice.setpoints["u"].value == 5.0
    assert after.advice.sequence == 41
    assert step(edited, state, Amendment(id="30", values={"x": 10.0}))[1].status == "ok"


def test_a_second_reading_of_the_same_instant_is_averaged_in_and_says_so():
    result = run(lag(), [{"t": 0, "u": 5, "x": 10.0}, {"t": 0, "u": 5, "x": 10.1}])[1][-1]
    assert (x_of(result).value, x_of(result).sigma) == pytest.approx(
        (10.05, 0.1 / 2**0.5), abs=1e-4
    )
    assert "has the time of the last one" in result.notes[0]


@pytest.mark.parametrize("glitch", [{"t": 30.0}, {"t": 1e6}, {"batch": "?"}])
def test_one_wrong_time_or_batch_costs_the_advice_of_two_samples_and_is_then_forgotten(glitch):
    plant, rows = lag(LOOP | BATCHES), [row | {"batch": "A"} for row in resting(30)]
    results = run(plant, [*rows[:24], rows[24] | glitch, *rows[25:]])[1]
    assert [k for k, result in enumerate(results) if result.advice is None] == [25, 26]
    assert "forgot the 1 that lay ahead" in results[27].notes[-1]
    assert results[-1].variables == run(plant, rows[:24] + rows[25:])[1][-1].variables


def test_a_backlog_of_late_samples_is_taken_in_while_newer_ones_outnumber_it():
    plant, rows = lag(LOOP), resting(31)
    results = run(plant, [*rows[:10], *rows[18:30], *rows[10:18], rows[30]])[1]
    assert results[-1].variables == run(plant, rows)[1][-1].variables


def test_after_a_long_gap_an_unmeasured_state_may_be_as_far_out_as_before():
    rows = [row | {"u": 3.0} for row in resting(80)]
    results = run(lag(), [*rows, rows[0] | {"t": 500.0}])[1]
    assert results[-2].variables["load"].value > 0.3
    assert results[-1].variables["load"].sigma > 0.3
