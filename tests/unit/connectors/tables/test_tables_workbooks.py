import io
import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest

from tests.support.tables import EXPECTED, column, heats, read
from trueheat_connectors.tables import TableError

ROWS = [["id", "time", *EXPECTED[0][2]]] + [
    [id, when.replace(tzinfo=None), *values.values()] for id, when, values in EXPECTED
]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def rewritten(book, part, change):
    """The saved workbook with one of its parts changed."""
    book.save(saved := io.BytesIO())
    with (
        zipfile.ZipFile(saved) as old,
        zipfile.ZipFile(result := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if part in name else old.read(name))
    return result.getvalue()


def test_the_table_is_found_on_a_later_sheet_below_a_title(tmp_path):
    placed = [["January"], [], *([None, None, *row] for row in ROWS)]
    book = workbook(Cover=[["Monthly report"]], Heats=placed)
    assert heats(read(tmp_path, book)) == EXPECTED


def test_a_sheet_that_understates_its_size_is_read_whole(tmp_path):
    content = rewritten(workbook(Heats=ROWS), "sheet1", lambda xml: xml.replace(b"A1:F4", b"A1"))
    assert heats(read(tmp_path, content)) == EXPECTED


def test_sheets_are_one_history_unless_one_is_chosen(tmp_path):
    book = workbook(January=ROWS[:3], February=[ROWS[0], *ROWS[2:]], Notes=[["Checked"]])
    table = read(tmp_path, book)
    assert heats(table) == EXPECTED
    assert "sheets without readings: 'Notes'" in table.notes
    with pytest.raises(TableError, match="no sheet 'March'"):
        read(tmp_path, book, sheet="March")
    assert heats(read(tmp_path, book, sheet="february")) == EXPECTED[1:]


def test_cells_are_read_as_the_spreadsheet_shows_them(tmp_path):
    titles = ["id", "date", "time", "end_c", "oxygen", "hot_metal"]
    book = workbook(
        Heats=[titles, [42, date(2026, 1, 5), time(10, 40), 0.00045, "#DIV/0!", "263,7"]]
    )
    book["Heats"]["A2"].number_format = "0000"
    book["Heats"]["D2"].number_format = "0.000%"
    values = {"hot_metal": 263.7, "oxygen": None, "end_c": 0.045}
    assert heats(read(tmp_path, book)) == [("0042", EXPECTED[0][1], values)]


def test_a_formula_counts_by_its_stored_result_and_is_refused_without_one(tmp_path):
    book = workbook(Heats=[["id", "oxygen", "end_c"], ["H1", "=2*7000", None]])
    book["Heats"]["C2"].number_format = "0.00"
    with pytest.raises(
        TableError, match=r"sheet 'Heats': row 2, column 'oxygen'.*no stored result"
    ):
        read(tmp_path, book)
    stored = rewritten(book, "sheet1", lambda xml: xml.replace(b"</f><v />", b"</f><v>14000</v>"))
    assert heats(read(tmp_path, stored))[0][2] == {"oxygen": 14000, "end_c": None}


def test_a_cell_merged_down_holds_for_each_of_its_rows(tmp_path):
    book = workbook(Heats=[["id", "grade", "oxygen"], [1, "A", 5], [2, None, 6], [3, None, 7]])
    book["Heats"].merge_cells("B2:B3")
    assert column(read(tmp_path, book), "grade") == ["A", "A", None]


def test_a_number_that_the_spreadsheet_turned_into_a_date_is_refused(tmp_path):
    with pytest.raises(TableError, match=r"row 2, column 'end_c'.*made the date"):
        read(tmp_path, workbook(Heats=[["end_c"], [datetime(2026, 5, 1)]]))


@pytest.mark.parametrize(
    ("part", "change", "message"),
    [
        ("sheet1", lambda xml: xml[:-40], "damaged"),
        ("sheet1", lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml, "damaged"),
        ("sheet1", lambda xml: xml.replace(b'<row r="4"', b'<row r="999999999"'), "more than"),
        ("styles", lambda xml: xml + b" " * (65 << 20), "unpacks to more than 64 MiB"),
    ],
)
def test_a_damaged_or_inflated_workbook_is_refused(tmp_path, part, change, message):
    with pytest.raises(TableError, match=message):
        read(tmp_path, rewritten(workbook(Heats=ROWS), part, change))
