from datetime import UTC, datetime

import pytest

from tests.support.tables import column, read
from trueheat_connectors.tables import DateOrder, TableError


def table_of(folder, *cells, **options):
    rows = [f"{cell};{number}" for number, cell in enumerate(cells)]
    return read(folder, "\n".join(["time;oxygen", *rows]), **options)


def times(folder, *cells, **options):
    return [f"{record.time:%Y-%m-%d %H:%M}" for record in table_of(folder, *cells, **options)]


@pytest.mark.parametrize(
    "cell",
    [
        "2026-01-31 14:05",
        "2026-01-31T15:05:00+01:00",
        "2026-01-31 14:05:00.0000000 UTC",
        "2026/1/31 9:05 -0500",
        "31/01/2026 14:05:00",
        "1/31/2026 2:05 PM",
        "1/31/26, 2:05:00 p.m.",
        "31.01.26 14:05:00,000",
        "31-Jan-26 14:05:00",
        "31JAN2026 14:05",
        "Saturday, January 31st, 2026 14:05",
        "2026年1月31日 14:05",
        "20260131140500",
        "46053.586806",
        "46053,586806",
        "1769868300",
        "1769868300000",
    ],
)
def test_a_time_is_read_in_any_spelling(tmp_path, cell):
    [record] = table_of(tmp_path, cell)
    assert record.time == datetime(2026, 1, 31, 14, 5, tzinfo=UTC)


def test_midnight_and_noon_are_told_apart(tmp_path):
    cells = ["1/31/2026 12:00 AM", "1/31/2026 12:00 PM", "1/31/2026 24:00"]
    assert times(tmp_path, *cells) == ["2026-01-31 00:00", "2026-01-31 12:00", "2026-02-01 00:00"]


def test_a_later_row_or_an_option_settles_day_and_month(tmp_path):
    assert times(tmp_path, "01/02/2026", "13/02/2026")[0] == "2026-02-01 00:00"
    assert times(tmp_path, "01/02/2026", "01/13/2026")[0] == "2026-01-02 00:00"
    assert times(tmp_path, "01/02/2026", date_order=DateOrder.MDY) == ["2026-01-02 00:00"]
    assert times(tmp_path, "01.02.2026") == ["2026-02-01 00:00"]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["01/02/2026"], {}, "row 2, column 'time'.*2026-02-01 with --date-order dmy"),
        (["13/02/2026", "02/14/2026"], {}, "row 3.*not in the order dmy of the rows above"),
        (["2026-01-05", ""], {}, "row 3.*date is missing"),
        (["10:40"], {}, "date is missing"),
        (["2026-02-30"], {}, "not a known date"),
        (["0001-01-01 00:00+05:00"], {}, "not in the years"),
        (["2026-03-29 02:30"], {"timezone": "Europe/Berlin"}, "skipped.*--timezone"),
        (["2026-01-05"], {"timezone": "../Berlin"}, "--timezone '../Berlin' is unknown"),
    ],
)
def test_an_unclear_time_is_refused(tmp_path, cells, options, message):
    with pytest.raises(TableError, match=message):
        table_of(tmp_path, *cells, **options)


def test_times_without_a_zone_are_utc_with_a_note_unless_one_is_given(tmp_path):
    assert "read as UTC" in table_of(tmp_path, "2026-07-01 12:00").notes[0]
    for zone, expected in [("Europe/Berlin", "10:00"), ("+05:30", "06:30"), ("-3", "15:00")]:
        assert times(tmp_path, "2026-07-01 12:00", timezone=zone) == [f"2026-07-01 {expected}"]
    [record] = read(tmp_path, "Time (UTC),oxygen\n2026-07-01 12:00,1", timezone="Europe/Berlin")
    assert record.time.hour == 12


@pytest.mark.parametrize("direction", [1, -1])
def test_the_hour_that_clocks_repeat_keeps_its_order(tmp_path, direction):
    local = [f"2026-10-25 {clock}" for clock in ("01:30", "02:10", "02:50", "02:30", "03:10")]
    table = table_of(tmp_path, *local[::direction], timezone="Europe/Berlin")
    assert [f"{r.time:%H:%M}" for r in table] == ["23:30", "00:10", "00:50", "01:30", "02:10"]


def test_heats_of_one_day_keep_the_direction_of_the_file(tmp_path):
    table = table_of(tmp_path, "2026-01-06", "2026-01-06", "2026-01-05", "2026-01-05")
    assert column(table, "oxygen") == [3, 2, 1, 0]


def test_elapsed_time_orders_the_rows_and_is_not_taken_for_dates(tmp_path):
    table = table_of(tmp_path, "46000", "0", "23000")
    assert [(record.time, record.values["oxygen"]) for record in table] == [
        (None, 1),
        (None, 2),
        (None, 0),
    ]
