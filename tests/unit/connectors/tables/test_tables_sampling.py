"""Samples from tags that are logged by exception."""

import random
from collections import defaultdict
from statistics import fmean

import pytest

from tests.support.tables import MIXER, column, read_mixer
from trueheat_connectors.tables import Source, TableError


def log(*events):
    rows = (f"2026-03-13 {event.replace(' ', ',')}" for event in events)
    return "\n".join(["time,tag,value,quality", *rows])


def test_a_sample_is_the_mean_of_what_was_held(tmp_path):
    content = log("10:00:00 feed 10", "10:00:45 feed 20", "10:02:30 feed 40")
    table = read_mixer(tmp_path, content, every="1min")
    assert column(table, "feed") == [12.5, 20, 30]
    assert [record.id for record in table][-1] == "2026-03-13T10:02:00Z"


def test_a_hold_ends_at_its_limit_or_at_a_bad_reading(tmp_path):
    content = log("10:00 feed 10", "10:00 temp 60", "10:01:20 temp 0 Bad", "10:05 feed 30")
    table = read_mixer(tmp_path, content, every="1min", hold="3min")
    found = [(r.time.minute, *r.values.values(), r.uncertain) for r in table]
    assert found == [(0, 10, 60, []), (1, 10, 60, ["temp"]), (2, 10, None, []), (5, 30, None, [])]
    assert "'temp'; see --hold" in table.notes[-1]
    table = read_mixer(tmp_path, content, every="1min", sources={"feed": Source(hold="1min")})
    assert column(table, "feed") == [10, None, 30]


def test_tags_that_are_scanned_moments_apart_make_one_sample(tmp_path):
    content = log("10:00:00 feed 1", "10:00:02 temp 60", "10:01:00 feed 2", "10:01:02 temp 70")
    assert column(read_mixer(tmp_path, content, every="1min"), "temp") == [60, 70]


@pytest.mark.parametrize(
    ("combine", "expected"), [("sum", [3, 0, 4]), ("first", [1, 2, 4]), ("last", [2, 2, 4])]
)
def test_a_tag_may_be_added_up_or_picked(tmp_path, combine, expected):
    content = log("10:00:10 feed 1", "10:00:20 feed 2", "10:02:30 feed 4", "10:00 temp 60")
    sources = {"feed": Source(combine=combine, blank=0)}
    table = read_mixer(tmp_path, content, content, every="1min", sources=sources)
    assert column(table, "feed") == expected


def test_a_blank_in_a_wide_table_is_no_change(tmp_path):
    content = "time,feed,temp\n2026-03-13 10:00,1,60\n2026-03-13 10:01,,62\n2026-03-13 10:02,3,\n"
    table = read_mixer(tmp_path, content, every="2min")
    assert [[*record.values.values()] for record in table] == [[1, 61], [3, 62]]


def test_rows_whose_time_is_cut_to_the_hour_share_it(tmp_path):
    content = "date,feed\n" + "".join(f"2026-03-13 1{n // 4}:00,{n}\n" for n in range(8))
    assert column(read_mixer(tmp_path, content, every="30min"), "feed") == [0.5, 2.5, 4.5, 6.5]


def test_days_begin_at_the_midnight_of_the_zone(tmp_path):
    table = read_mixer(tmp_path, log("00:30 feed 1"), every="1d", timezone="Asia/Kolkata")
    assert [record.id for record in table] == ["2026-03-12T18:30:00Z"]


def test_a_stray_early_time_makes_no_samples_of_the_gap(tmp_path):
    content = log("10:00:01 feed 2") + "\n1970-01-01 00:00:00,feed,1"
    assert len(read_mixer(tmp_path, content, every="1s", hold="2s")) == 3


@pytest.mark.parametrize(("seed", "every", "hold"), [(1, 10, 25), (2, 15, 400), (3, 3000, 3000)])
def test_samples_agree_with_a_walk_second_by_second(tmp_path, small_blocks, seed, every, hold):
    chance, start = random.Random(seed), 1_773_396_000
    events = {
        (second, name): None if chance.random() < 0.05 else chance.randrange(1000) / 10
        for name, count in zip(MIXER, (900, 200, 15), strict=True)
        for second in chance.sample(range(6000), count)
        if not 0 < second % every <= every / 20
    }
    held, latest = defaultdict(lambda: defaultdict(list)), {}
    for second in range(max(events)[0] // every * every + every):
        for name in MIXER:
            if (second, name) in events:
                latest[name] = second, events[second, name]
            since, value = latest.get(name, (0, None))
            if value is not None and second - since < hold:
                held[second // every * every][name].append(value)
    rows = [f"{start + at},{name},{'Bad' if v is None else v}" for (at, name), v in events.items()]
    content = "\n".join(["time,tag,value", *rows])
    table = read_mixer(tmp_path, content, every=f"{every}s", hold=f"{hold}s")
    found = {
        (record.time.timestamp() - start, name): value
        for record in table
        for name, value in record.values.items()
        if value is not None
    }
    expected = {(at, name): fmean(own) for at in held for name, own in held[at].items()}
    assert found == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("feed\n1", {"every": "1min"}, "--every needs dates"),
        ("feed\n1", {"every": "often"}, "--every 'often' is no time"),
        ("feed\n1", {"every": "0s"}, "--every '0s' is no time"),
        ("feed\n1", {"hold": "1h"}, "give both"),
        (
            log("10:00 feed 1", "23:00 feed 2"),
            {"every": "1ms", "hold": "1d"},
            "more than 10,000,000",
        ),
    ],
)
def test_sampling_that_cannot_be_done_is_refused(tmp_path, content, options, message):
    with pytest.raises(TableError, match=message):
        read_mixer(tmp_path, content, **options)
