"""Formats other than CSV and XLSX, written by other libraries than those that read them."""

import bz2
import gzip
import io
import json
import lzma
import zipfile

import pandas as pd
import pytest
import xlwt
from odf import opendocument, table, text

from tests.support.tables import MIXED, MIXER, column, read, read_mixer, samples
from trueheat_connectors.tables import Options, TableError, Wanted, read_table

FRAME = pd.DataFrame([values for _, values in MIXED], index=[time for time, _ in MIXED])
NAIVE = FRAME.tz_localize(None).rename_axis("time")
CSV = NAIVE.to_csv().encode()
POINTS = {
    name: [{"Timestamp": time.isoformat(), "Value": values[name]} for time, values in MIXED]
    for name in MIXER
}


def written(write, **options):
    write(file := io.BytesIO(), **options)
    return file.getvalue()


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


FORMATS = {
    "gzip": lambda: gzip.compress(CSV),
    "bzip2": lambda: bz2.compress(CSV, 1),
    "xz": lambda: lzma.compress(CSV),
    "zip": lambda: zipped(b=NAIVE[1:].to_csv(), a=NAIVE[:1].to_csv()),
    "Parquet with an index in a zone": lambda: FRAME.tz_convert("Asia/Tokyo").to_parquet(),
    "Parquet of single floats": lambda: NAIVE.astype("float32").reset_index().to_parquet(),
    "ODS": lambda: written(NAIVE.to_excel, engine="odf"),
    "JSON Lines": lambda: NAIVE.reset_index().to_json(
        orient="records", lines=True, date_format="iso"
    ),
    "JSON Lines of heats": lambda: "\n".join(
        json.dumps({"time": time.isoformat(), "values": values}) for time, values in MIXED
    ),
    "JSON of lists": lambda: json.dumps(NAIVE.reset_index().to_dict("list"), default=str, indent=1),
    "JSON by tag": lambda: json.dumps(POINTS),
    "JSON of nested items": lambda: json.dumps(
        {"Items": [{"Name": name, "Items": points} for name, points in POINTS.items()]}
    ),
    "JSON of pairs": lambda: json.dumps(
        [{"target": n, "points": [[v[n], t.timestamp()] for t, v in MIXED]} for n in MIXER]
    ),
    **{
        f"JSON as {orient}": lambda orient=orient: NAIVE.to_json(orient=orient, date_format="iso")
        for orient in ("columns", "index", "split", "table")
    },
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_samples(tmp_path, name):
    assert samples(read_mixer(tmp_path, FORMATS[name]())) == MIXED


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        NAIVE.reset_index().astype({"feed": "float32"}),
        NAIVE.convert_dtypes(),
        NAIVE.reset_index().to_dict("list"),
    ],
)
def test_a_data_frame_is_read_like_a_file(frame):
    assert samples(read_table([frame], Wanted(MIXER), Options())) == MIXED


def test_an_old_workbook_is_read_as_it_shows(tmp_path):
    sheet = (book := xlwt.Workbook()).add_sheet("Heats")
    for at, title in enumerate(["id", "time", "end_c", "grade"]):
        sheet.write(0, at, title)
    for row in (1, 2):
        sheet.write(row, 0, row, xlwt.easyxf(num_format_str="000"))
        sheet.write(row, 1, NAIVE.index[row], xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm"))
        sheet.write(row, 2, 0.00045, xlwt.easyxf(num_format_str="0.000%"))
    sheet.write_merge(1, 2, 3, 3, "A")
    found = [(r.id, r.time, *r.values.values()) for r in read(tmp_path, written(book.save))]
    assert found == [("001", MIXED[1][0], 0.045, "A"), ("002", MIXED[2][0], 0.045, "A")]


def ods(*rows, repeats=1):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Heats")
    for number, cells in enumerate(rows):
        sheet.addElement(row := table.TableRow(numberrowsrepeated=repeats if number else 1))
        for shown, attributes in cells:
            row.addElement(cell := table.TableCell(**attributes))
            cell.addElement(text.P(text=shown))
    book.spreadsheet.addElement(sheet)
    return written(book.write)


SHARE = [
    ("4.5%", {"valuetype": "percentage", "value": 0.045}),
    ("", {"numbercolumnsrepeated": 999}),
]


def test_an_open_document_keeps_percentages_and_repeated_rows(tmp_path):
    assert column(read(tmp_path, ods([("end_c", {})], SHARE, repeats=2)), "end_c") == [4.5, 4.5]


REFUSED = {
    "more than 1,048,576 rows": lambda: ods([("feed", {})], SHARE, repeats=10**9),
    "more than 200 times its size": lambda: bz2.compress(bytes(1 << 20)) * 70,
    "Parquet file is damaged": lambda: FRAME.to_parquet()[:-20],
    "line 2, character 10: this is not valid JSON": lambda: '{"feed": 1}\n{"feed": }',
    "nested": lambda: "[" * 100_000,
    "two values for the key 'feed'": lambda: '[{"feed": 1, "feed": 2}]',
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_damaged_or_inflated_file_is_refused(tmp_path, message):
    with pytest.raises(TableError, match=f"part1.csv.*{message}"):
        read_mixer(tmp_path, REFUSED[message]())
