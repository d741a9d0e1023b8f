"""Gathering over phases, against answers worked out by hand or on a fine grid."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trueheat_connectors.opcua.reading.gathering import PeriodTracker
from trueheat_connectors.opcua.reading.phases import Frame, PhaseState, PhaseTracker
from trueheat_connectors.opcua.reading.snapshots import Memory
from trueheat_connectors.opcua.reading.tallies import increment
from trueheat_connectors.opcua.settings import Input

TAKES = ("start", "end", "last", "min", "max", "mean", "sum", "difference")
RULES = {it: Input(tag="s=x", take=it, per="min" if it == "sum" else None) for it in TAKES}
ON, OFF = Frame("in", "H1"), Frame("", "H1")


def played(*steps, margin=0.0, rules=RULES):
    """Each step is a time, the frame and the value. The state is stored and loaded after each."""
    state = PhaseState()
    for time, frame, value in steps:
        PhaseTracker(state, rules, margin).observe(time, frame, dict.fromkeys(rules, value))
        stored = Memory(phases={"": state}).model_dump_json()
        state = Memory.model_validate_json(stored).phases[""]
    return PhaseTracker(state, rules, margin)


def known(tracker, heat="H1", **options):
    return {key: it for key, it in tracker.gathered(heat, 1e6, **options).items() if it is not None}


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.lists(st.integers(0, 50), min_size=30, max_size=30),
    st.integers(1, 10),
    st.integers(16, 25),
    st.integers(0, 2),
)
def test_each_take_equals_its_definition_on_a_grid_of_seconds(increments, start, end, margin):
    shown = np.cumsum([0, *increments]).astype(float)
    steps = [(t, ON if start <= t < end else OFF, it) for t, it in enumerate(shown.tolist())]
    # Half a second less, so that no window ends exactly where a value changes.
    tracker = played(*steps, margin=margin + 0.5)
    assert known(tracker) == pytest.approx(
        {
            "start": shown[start + margin],
            "end": shown[end + margin],
            "last": shown[end - margin - 1],
            "min": shown[start + margin : end - margin].min(),
            "max": shown[start + margin : end - margin].max(),
            "mean": shown[start:end].mean(),
            "sum": shown[start:end].sum() / 60,
            "difference": shown[end + margin] - shown[start],
        }
    )


def test_a_value_cleared_in_the_scan_that_starts_or_ends_a_phase_does_not_count():
    steps = [(0, OFF, 99), (10, ON, 99), (10.01, ON, 5), (15, ON, 7), (19.99, ON, 0), (20, OFF, 0)]
    found = known(played(*steps, margin=0.5))
    assert [found[it] for it in ("start", "min", "max", "last")] == [5, 5, 7, 7]


@pytest.mark.parametrize(
    ("gap", "knowable"),
    [
        ((50, 55), {"start", "end", "last", "mean", "difference"}),
        ((20, 80), {"start", "end", "last", "difference"}),
        ((5, 50), {"end", "last"}),
        ((50, 120), {"start"}),
        ((115, 120), set(TAKES)),
    ],
)
def test_an_outage_takes_exactly_the_values_that_it_makes_unknowable(gap, knowable):
    def step(t):
        frame = None if gap[0] <= t < gap[1] else ON if 10 <= t < 110 else OFF
        return t, frame, None if frame is None else min(max(t - 10, 0), 100)

    found = known(played(*map(step, range(0, 130, 5))))
    assert found.keys() == knowable
    assert found.get("difference", 100) == 100


def test_a_totaliser_that_moved_in_an_outage_may_hide_a_reblow():
    steps = [(0, OFF, 0), (1, ON, 0), (2, ON, 90), (3, OFF, 90), (4, None, None), (9, OFF, 95)]
    assert "difference" not in known(played(*steps))


def test_an_outage_that_spans_two_heats_joins_nothing_of_them():
    later = Frame("in", "H2")
    steps = [(0, OFF, 0), (1, ON, 0), (2, None, None), (9, later, 500), (10, Frame("", "H2"), 600)]
    tracker = played(*steps)
    assert (known(tracker), known(tracker, "H2")) == ({"start": 0}, {"end": 600, "last": 600})


def test_a_clock_that_is_set_back_costs_the_run_in_hand_and_no_later_one():
    on, off = Frame("in", "H2"), Frame("", "H2")
    steps = [(5000, OFF, 0), (5001, ON, 0), (1400, ON, 0), (1401, OFF, 0), (1402, off, 0)]
    tracker = played(*steps, (1410, on, 6), (1420, off, 6))
    assert ("mean" in known(tracker), known(tracker, "H2")["sum"]) == (False, 1)


def test_a_run_belongs_to_the_heat_whose_number_stood_longest_or_on_request_to_the_next():
    steps = [(0, Frame("", "H0"), 0), (1, Frame("in", "H0"), 0), (1.1, ON, 0), (5, ON, 8)]
    tracker = played(*steps, (9, Frame("in", "H2"), 8), (9.1, Frame("", "H2"), 8))
    assert (known(tracker, "H0"), known(tracker)["max"], known(tracker, "H2")) == ({}, 8, {})
    assert known(tracker, "H2", next_heat=True) == known(tracker)


@pytest.mark.parametrize(
    ("old", "new", "rollover", "watched", "counted"),
    [
        (100, 130, None, False, 30),
        (100, 99, None, True, -1),
        (100, 3, None, True, 3),
        (100, 3, None, False, None),
        (100, 50, None, True, None),
        (65000, 464, 65536.0, False, 1000),
        (30000, 0, 65536.0, True, None),
    ],
)
def test_a_totaliser_s_rollover_and_reset_are_counted_only_where_they_are_known(
    old, new, rollover, watched, counted
):
    rule = Input(tag="s=x", take="difference", rollover=rollover)
    assert increment(rule, old, new, watched=watched) == counted


def test_a_period_s_mean_weighs_by_time_and_survives_a_short_restart():
    rules, state = {"x": Input(tag="s=x", take="mean")}, PhaseState()
    tracker = PeriodTracker(state, rules, 60.0)
    for time, value in [(590, 10), (645, 2), (660, 4), (690, 4)]:
        tracker.observe(time, {"x": value})
    assert (tracker.gathered(10), tracker.gathered(11)) == ({"x": None}, {"x": 8})
    restarted = PeriodTracker(state, rules, 60.0)
    restarted.observe(700, {"x": 9})
    assert restarted.gathered(12) == {"x": (30 * 4 + 20 * 9) / 50}
