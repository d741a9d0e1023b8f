"""Text files: every ordinary way to save the same history, and what is refused."""

import csv
import io
import re
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.tables import CLEAN, EXPECTED, column, heats, read
from trueheat_connectors.tables import DecimalMark, RowOrder, Source, TableError, safe_cell

HEADER, *ROWS = CLEAN.splitlines()
SEMICOLONS = CLEAN.replace(",", ";")


def lines(*rows):
    return "\n".join(rows) + "\n"


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "thousands points": SEMICOLONS.replace(".", ",")
    .replace("13740", "13.740")
    .replace("14002", "14.002"),
    "thousands commas": CLEAN.replace("13740.5", '"13,740.5"').replace("14002", '"14,002"'),
    "thousands spaces": SEMICOLONS.replace("13740", "13\u00a0740").replace("14002", "14'002"),
    "a sep line": "sep=#\n" + CLEAN.replace(",", "#"),
    "padded bars": CLEAN.replace(",", " | "),
    "a title": lines("Converter 2, January", "Time,2026-02-02", "", CLEAN),
    "a units row": lines(HEADER, ",,[t],Nm³,%,", *ROWS),
    "descriptions and units": lines(
        HEADER, "Heat,End,Iron,Blown,Carbon,Steel", "-,-,t,-,%,-", *ROWS
    ),
    "units in the header": lines(
        'ID,Timestamp,Hot Metal (t),OXYGEN [Nm3],"end-c, %", Grade ', *ROWS
    ),
    "merged group names": lines("id,time,Charge,Blow,,", ",,hot_metal,oxygen,end_c,grade", *ROWS),
    "date and time apart": re.sub(r"(\d)T", r"\1,", CLEAN.replace("time", "Date,Time")),
    "empty rows": lines(HEADER, "", ROWS[0], ",,,,,", "  ", *ROWS[1:], ",,"),
    "a trailing separator": CLEAN.replace("\n", ",\n"),
    "totals": lines(HEADER, *ROWS, "Total,,786.8,41242.5,,", "Exported by the historian"),
    "two exports joined": lines(HEADER, *ROWS[:2], "\ufeff" + HEADER, *ROWS[1:]),
    "newest first": lines(HEADER, *reversed(ROWS)),
    "no order": lines(HEADER, ROWS[1], ROWS[2], ROWS[0]),
    "a historian's status": CLEAN.replace(",,B", ",Bad Input,B"),
    "a spreadsheet's error": CLEAN.replace(",,B", ",#N/A,B"),
    "percent signs": CLEAN.replace("0.06", "0.06%").replace("0.045", "0.045 %"),
    "ids kept as text": re.sub(r"(H\d)", r'"=""\1"""', CLEAN),
    "long form": lines(
        "id,Timestamp,Tag Name,Value",
        *(
            f"{row[0]},{row[1]},{name},{row[2 + index]}"
            for index, name in enumerate(HEADER.split(",")[2:])
            for row in csv.reader(ROWS)
        ),
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_gives_the_same_heats_however_it_was_saved(tmp_path, form):
    assert heats(read(tmp_path, FORMS[form])) == EXPECTED


UNCLEAR = {
    "oxygen;end_c\n13.740;1\n": r"row 2, column 'oxygen'.* 13.74 with --decimal point and 13740",
    'oxygen,end_c\n"13,740",1\n': r"row 2, column 'oxygen'.*--decimal comma",
    "oxygen\n12.5\n12,5\n": r"row 3, column 'oxygen'.*'12.5' in row 2",
    "oxygen,end_c\n12,5,1\n": "row 2 has more cells than the header",
    "id,end_c\nH1,<0.01\n": r"row 2, column 'end_c'.*--missing '<0.01'",
    "id,oxygen\nH1,10³\n": "row 2, column 'oxygen': '10³' is not a number",
    "id,oxygen\nH1,1_000\n": "not a number",
    "id,oxygen\nH1,1e999\n": "row 2, column 'oxygen'.*too large",
    "id,oxygen\nH1,5%\n": "percentage, but the column is in Nm3",
    "id,oxygen\n,5\nH2,6\n": "row 2, column 'id': the id is empty",
    "id,oxygen\nH1,5\nH1,6\n": "rows 2 and 3, column 'oxygen': two readings for one id",
    "id,oxygen\nH10,5\nH9,6\nH8,7\n": "--order newest-first",
    "id,oxygen\n" + "H" * 129 + ",5\n": "row 2, column 'id'.*longer than 128",
    "id,oxygen\nH\x1b1,5\n": "row 2, column 'id'.*control character",
    'id,oxygen,note\nH1,5,"open\nH2,6,x\nH3,7,y\n': "row 2: a quotation mark is never closed",
    "oxygen,Oxygen\n1,2\n": "both hold oxygen",
    "time,oxygen,time,end_c\n": "columns 1 and 3 are both called 'time'",
    "oxygen (kg)\n1\n": "column 'oxygen .kg.': cannot convert 'kg' to 'Nm3'",
    "a,b\n1,2\n": r"no column matches a variable: the file has 'a', 'b'.*\[columns\]",
    "time,tag,value\n2026-01-05,FT1,2\n": "no tag matches a variable: the file has 'FT1'",
    "tag,value\noxygen,2\n": "need a column called time or id",
    "id,oxygen\n": "no readings below the header",
    "oxygen,5,6\nend_c,1,2\n": "each variable needs a column",
    "\n": "the file is empty",
    "<html><table>": "web page",
    "oxygen\n" + "1" * 2_000_000: "row 2 is longer than",
    b"\xd0\xcf\x11\xe0": "damaged or password-protected",
    b"\x1f\x8b\x08\x00\x01\x02": "the archive is damaged",
    b"\x89PNG\x01\x02": "not a text file",
    "grade\nGüte Ä\n".encode() + b"G\xfcte\n": "row 3, character 2.*--encoding",
    CLEAN.encode("utf-16")[:-1]: "cut short",
}


@pytest.mark.parametrize("content", UNCLEAR, ids=range(len(UNCLEAR)))
def test_what_cannot_be_read_for_certain_is_refused_with_place_and_remedy(tmp_path, content):
    with pytest.raises(TableError, match=f"heats.csv: .*{UNCLEAR[content]}"):
        read(tmp_path, content)


def test_the_option_that_a_message_names_settles_it(tmp_path):
    for mark, expected in [(DecimalMark.POINT, 13.74), (DecimalMark.COMMA, 13740)]:
        table = read(tmp_path, "oxygen;end_c\n13.740;1\n", decimal=mark)
        assert column(table, "oxygen") == [expected]
    assert column(read(tmp_path, "id,end_c\nH1,<0.01\n", missing=["<0.01"]), "end_c") == [None]
    falling = "id,oxygen\nH10,5\nH9,6\nH8,7\n"
    assert column(read(tmp_path, falling, order=RowOrder.NEWEST_FIRST), "oxygen") == [7, 6, 5]
    assert column(read(tmp_path, falling, order=RowOrder.OLDEST_FIRST), "oxygen") == [5, 6, 7]


def test_a_proof_of_the_decimal_mark_counts_from_anywhere_in_the_file(tmp_path):
    table = read(tmp_path, "oxygen;end_c\n" + "13.740;1\n" * 500 + "14.002;0,5\n")
    assert set(column(table, "oxygen")) == {13740, 14002}


@pytest.mark.parametrize("cell", ["-6.5", "−6.5", "(6.5)", "6.5-", "-0.65E+01", "－６.５"])
def test_a_negative_number_is_read_in_any_spelling(tmp_path, cell):
    assert column(read(tmp_path, f"id,oxygen\nH1,{cell}\n"), "oxygen") == [-6.5]


@pytest.mark.parametrize(
    ("page", "grade"), [("cp1252", "Güte A"), ("cp1251", "Ст3пс спокойная"), ("cp932", "低炭素鋼")]
)
def test_text_in_an_undeclared_code_page_is_shown_for_confirmation(tmp_path, page, grade):
    content = f"id,grade\nH1,{grade}\n".encode(page)
    with pytest.raises(TableError, match=f"row 2, column 'grade'.*{grade}.*--encoding {page}"):
        read(tmp_path, content)
    assert column(read(tmp_path, content, encoding=page), "grade") == [grade]


def test_a_code_page_needs_no_option_where_it_changes_nothing_or_the_header_proves_it(tmp_path):
    content = "hot_metal,Bemerkung\n263.7,spät\n".encode("cp1252")
    assert column(read(tmp_path, content), "hot_metal") == [263.7]
    sources = {"hot_metal": Source(("Чугун",))}
    table = read(tmp_path, "Чугун;grade\n263,7;С255\n".encode("cp1251"), sources=sources)
    assert heats(table) == [("1", None, {"hot_metal": 263.7, "grade": "С255"})]


def test_mapped_columns_are_summed_converted_and_cleared_of_placeholders(tmp_path):
    sources = {
        "id": Source(("Heat No",)),
        "hot_metal": Source(("ladle 1", "ladle 2"), unit="kg", missing=(0, -9999)),
        "oxygen": Source(("blow_s",), scale=13.7, offset=10, missing=("aborted",)),
        "grade": Source(("steel",), missing=(0,)),
    }
    content = lines(
        "heat no,ladle 1,ladle 2,blow_s,steel",
        "7.0,130000,133700,1000,355",
        "8,260000,0,aborted,0",
        "9,0,0,1000,",
        "10,130000,-9999,1000,",
    )
    table = read(tmp_path, content, sources=sources)
    assert [record.id for record in table] == ["7", "8", "9", "10"]
    assert column(table, "hot_metal") == [263.7, 260, None, None]
    assert column(table, "oxygen") == [13710, None, 13710, 13710]
    assert column(table, "grade") == ["355", None, None, None]
    with pytest.raises(TableError, match="'ladle 2' is not in the file"):
        read(tmp_path, "ladle 1\n5\n", sources=sources)


def test_a_column_under_the_variables_own_name_is_not_converted_by_its_mapping(tmp_path):
    sources = {"hot_metal": Source(("hm_kg",), unit="kg")}
    assert column(read(tmp_path, "hot_metal\n263\n", sources=sources), "hot_metal") == [263]


def test_a_unit_in_the_file_is_converted(tmp_path):
    for content in (
        "hot_metal [kg],end_c (ppm)\n263700,450",
        "hot_metal,end_c\nkg,ppm\n263700,450",
    ):
        assert heats(read(tmp_path, content))[0][2] == {"hot_metal": 263.7, "end_c": 0.045}


def test_two_spellings_of_a_category_are_kept_and_pointed_out(tmp_path):
    table = read(tmp_path, "id,grade\n1,rebar\n2,S355\n3,Rebar\n")
    assert column(table, "grade") == ["rebar", "S355", "Rebar"]
    assert "'rebar' and 'Rebar' look alike, but count as different categories" in table.notes


def test_names_that_differ_only_in_case_stay_apart(tmp_path):
    numbers = {"Tj": None, "tj": None}
    assert heats(read(tmp_path, "tj,Tj\n1,2\n", numbers=numbers))[0][2] == {"Tj": 2, "tj": 1}
    with pytest.raises(TableError, match="'TJ' may be 'Tj' or 'tj'"):
        read(tmp_path, "TJ\n1\n", numbers=numbers)


def test_whatever_is_left_out_is_named_in_a_note(tmp_path):
    content = lines("id,oxygen,operator", "H1,Bad Input,A", "H2,5", "Total,5,", "H2,5,B")
    notes = read(tmp_path, content, sources={"hot_metal": Source(("hm_kg",))}).notes
    expected = ["'operator'", "row 4", "first row 3", "'Bad Input' (1)", "'hm_kg'"]
    expected += ["no column for 'hot_metal', 'end_c', 'grade'", "no time", "repeat an id"]
    assert [part in note for part, note in zip(expected, notes, strict=True)] == [True] * 8


@pytest.mark.parametrize(
    "qualities", [("Good", "Uncertain", "Bad"), (192, 64, 0), (0, 0x40900000, 0x80310000)]
)
def test_the_long_form_groups_by_time_and_heeds_quality(tmp_path, qualities):
    rows = [f"2026-01-05 1{n}:00,hot_metal,26{n}000,kg,{q}" for n, q in enumerate(qualities)]
    table = read(tmp_path, lines("time,tag,value,unit,quality", *rows[::-1], "x,FT9,1,,"))
    found = [(record.id, record.values["hot_metal"], record.uncertain) for record in table]
    assert found == [("1", 260, []), ("2", 261, ["hot_metal"]), ("3", None, [])]
    assert "'FT9'" in table.notes[0]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "'=1", "＝1", "'tis", "H-1"])
def test_exported_text_is_never_a_formula_and_reads_back_unchanged(tmp_path, text):
    assert safe_cell(text)[0] not in "=+-@＝"
    csv.writer(file := io.StringIO()).writerows(
        [["id", "oxygen"], [safe_cell(text), safe_cell(-1.5)]]
    )
    assert heats(read(tmp_path, file.getvalue())) == [(text, None, {"oxygen": -1.5})]


@pytest.mark.system
@pytest.mark.parametrize("every", [None, "1min"])
def test_memory_does_not_grow_with_the_file(tmp_path, small_blocks, every):
    def peak(count):
        content = lines("time,oxygen", *(f"{1_800_000_000 - 60 * n},{n}.5" for n in range(count)))
        content = content.encode()
        tracemalloc.start()
        try:
            assert sum(1 for _ in read(tmp_path, content, every=every)) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2)  # fills the caches
    assert peak(6_000) < peak(1_500) + 150_000


PIECES = [*',;\t"\n\r -.%()', *HEADER.split(","), "tag", "value", "quality", "unit", "date"]
PIECES += ["1", "13", "2026", "1,5", "1.234", "1e308", "/", ":", "10:40", "Jan", "kg", "é", "٣"]


@settings(deadline=None, max_examples=150, derandomize=True, database=None)
@given(st.sampled_from(list(FORMS.values())), st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, content, data):
    content = content.encode() if isinstance(content, str) else content
    for piece in data.draw(st.lists(st.sampled_from(PIECES), min_size=1, max_size=4)):
        at = data.draw(st.integers(0, len(content)))
        content = content[:at] + piece.encode() + content[at + data.draw(st.integers(0, 12)) :]
    try:
        table = read(tmp_path_factory.getbasetemp(), content)
    except TableError as error:
        assert "\n" not in str(error)
    else:
        assert len({record.id for record in table}) == len(table)
