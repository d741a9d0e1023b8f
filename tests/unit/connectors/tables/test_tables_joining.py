"""Several files as one history, and several rows as one heat."""

import pytest

from tests.support.tables import column, read_mixer
from trueheat_connectors.tables import Source, TableError

JANUARY = "time,feed,temp\n13/01/2026 10:00,1,60\n31/01/2026 10:00,2,61\n"
FEBRUARY = "time,feed,temp\n31/01/2026 10:00,2,61\n01/02/2026 10:00,3,62\n"
PROCESS = "Heat No,time,feed,product\n7,2026-03-13 10:00,1,1\n8,2026-03-13 11:00,2,2\n"


def rows(table):
    return [(record.id, *record.values.values()) for record in table]


@pytest.mark.parametrize("files", [(JANUARY, FEBRUARY), (FEBRUARY, JANUARY), [JANUARY + FEBRUARY]])
def test_months_follow_each_other_and_their_overlap_counts_once(tmp_path, files):
    table = read_mixer(tmp_path, *files)
    assert rows(table) == [("1", 1, 60), ("2", 2, 61), ("3", 3, 62)]
    assert "count once" in " ".join(table.notes)


def test_one_month_settles_the_date_order_of_the_next(tmp_path):
    table = read_mixer(tmp_path, JANUARY, "time,feed,temp\n01/02/2026 10:00,3,62\n")
    assert [record.time.month for record in table] == [1, 1, 2]


@pytest.mark.parametrize("together", [False, True])
def test_each_export_has_its_own_units(tmp_path, together):
    files = "time,feed\n,kg/h\n2026-01-31,1500\n", "Export 2\ntime,feed\n,t/h\n2026-02-01,2\n"
    table = read_mixer(tmp_path, *(["".join(files)] if together else files))
    assert column(table, "feed") == [1.5, 2]


def test_a_later_export_with_more_columns_does_not_hide_the_first(tmp_path):
    content = "time,feed\n2026-01-30,1\n2026-01-31,2\ntime,temp,product,feed\n2026-02-01,60,9,3\n"
    assert column(read_mixer(tmp_path, content), "feed") == [1, 2, 3]


@pytest.mark.parametrize("head", ["feed\n", "time,feed\n0,"])
def test_files_without_dates_keep_the_order_that_they_are_given_in(tmp_path, head):
    assert column(read_mixer(tmp_path, head + "5", head + "3"), "feed") == [5, 3]


def test_process_lab_and_additions_are_joined_by_heat_number(tmp_path):
    lab = "HEAT,time,temp\n9,2026-03-13 15:00,70\n8,2026-03-13 14:00,62\n7,2026-03-13 14:30,61\n"
    added = "heat,material,Weight (kg/h)\n7,ore,500\n7,ore,500\n7,sinter,250\n8,lime,9\n"
    sources = {"product": Source(("ore", "sinter", "pellets"), combine="sum", blank=0)}
    process = (
        PROCESS.replace("product", "spare")
        .replace("feed", "feed,temp")
        .replace(":00,1", ":00,1,")
        .replace(":00,2", ":00,2,")
    )
    table = read_mixer(tmp_path, lab, added, process, sources=sources)
    assert rows(table) == [("7", 1, 1.25, 61), ("8", 2, 0, 62), ("9", None, 0, 70)]
    assert [record.time.hour for record in table] == [10, 11, 15]
    assert "1 heats are not in the table with most variables" in table.notes


@pytest.mark.parametrize(
    ("combine", "expected"), [("sum", 9), ("mean", 3), ("first", 5), ("last", 2)]
)
def test_several_readings_are_combined_in_the_order_of_time(tmp_path, combine, expected):
    content = "id,time,temp\nA,2026-03-13 10:10,2\nA,2026-03-13 10:00,5\nA,2026-03-13 10:10,2\n"
    sources = {"temp": Source(combine=combine)}
    assert column(read_mixer(tmp_path, content, sources=sources), "temp") == [expected]
    assert column(read_mixer(tmp_path, content, content, sources=sources), "temp") == [expected]


def test_a_blank_is_what_the_plant_file_says_and_a_bad_reading_is_not(tmp_path):
    content = "id,feed\nA1,\nA2,Bad\nA3,1\nA3,Bad\nA4,2\nA4,\n"
    table = read_mixer(tmp_path, content, sources={"feed": Source(combine="sum", blank=0)})
    assert column(table, "feed") == [0, None, None, 2]


def test_rows_whose_time_is_cut_to_the_hour_stay_apart_and_in_order(tmp_path):
    content = "date,feed\n" + "".join(f"2026-03-13 1{n // 3}:00,{n // 2}\n" for n in range(6))
    assert column(read_mixer(tmp_path, content), "feed") == [0, 0, 1, 1, 2, 2]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ((JANUARY, FEBRUARY.replace(",2,", ",4,")), r"row 3, and row 2 of .*part2.csv.*combine"),
        ((PROCESS, "temp\n60"), "part2.csv: .*has ids, and this has none"),
        ((JANUARY, "feed,temp\n1,60"), "part2.csv: .*has dates, and this has none"),
        (("feed\n1", "temp\n60"), "no id or time to join it"),
        ((JANUARY, "a,b\n1,2"), "part2.csv: no column matches"),
    ],
)
def test_files_that_do_not_fit_together_are_refused(tmp_path, files, message):
    with pytest.raises(TableError, match=message):
        read_mixer(tmp_path, *files)
