"""Three hours of a mixer, in the layouts that historians and loggers give them.

At 11:00 the product has no good reading. Where a layout has qualities, it reads 0 and is bad.
"""

import re
from datetime import timedelta

import pytest

from tests.support.tables import MIXED, MIXER, column, read_mixer, samples
from trueheat_connectors.tables import Source, TableError

UNITS = {"feed": "kg/h", "product": "kg/h", "temp": "K"}


def fields(hour, time, name, value):
    converted = (
        None if value is None else round(value + 273.15 if name == "temp" else value * 1e3, 6)
    )
    return {
        "t": time,
        "iso": f"{time:%Y-%m-%d %H:%M:%S}",
        "unix": int(time.timestamp()),
        "n": hour,
        "tag": name,
        "v": "" if value is None else value,
        "z": value or 0,
        "si": converted or "",
        "unit": UNITS[name],
        "word": "Bad" if value is None else "Good",
        "opc": 24 if value is None else 192,
        "ok": int(value is not None),
    }


def wide(head, start, each=",{v}", end=""):
    lines = [head] if head else []
    for hour, (time, values) in enumerate(MIXED):
        cells = [fields(hour, time, *item) for item in values.items()]
        line = start.format(**cells[0]) + "".join(each.format(**cell) for cell in cells)
        lines.append(line.removeprefix(",") * (not start) or line)
        lines[-1] += end.format(**cells[0])
    return "\n".join(lines) + "\n"


def long(head, row, names=MIXER):
    cells = [
        fields(hour, time, name, values[name])
        for name in names
        for hour, (time, values) in enumerate(MIXED)
    ]
    lines = [row.format(i=index, **cell) for index, cell in enumerate(cells, 1)]
    return "\n".join([head, *lines] if head else lines) + "\n"


NAMES = "feed,product,temp"
OTHERS = "".join(f"2026-03-12 00:00:00,XV{n // 200},1.5\n" for n in range(400))

UNIT_LAYOUTS = {
    "bare units in titles": wide("time,feed kg/h,product_kg_h,temp K", "{iso}", ",{si}"),
    "units before names": wide("time,[kg/h] feed,product / kg/h,temp in K", "{iso}", ",{si}"),
    "a word after the unit": wide("time,feed (kg/h) avg,product {kg/h},temp <K>", "{iso}", ",{si}"),
    "units two rows above": wide(
        f"Unit,kg/h,kg/h,K\nText,In,Out,Bath\ntime,{NAMES}", "{iso}", ",{si}"
    ),
    "units in descriptions": wide(
        f"time,{NAMES}\n,In (kg/h),Out (kg/h),Bath (K)", "{iso}", ",{si}"
    ),
    "units below ranges": wide(
        f"time,{NAMES}\nLow,0,0,0\nHigh,9,9,9\nUnit,KG/H,kg/hr,K", "{iso}", ",{si}"
    ),
    "units in a list above": wide(
        f"feed,kg/h\nproduct,kg/h\ntemp,K\n\ntime,{NAMES}", "{iso}", ",{si}"
    ),
    "a unit column each": wide("time,feed,Unit,product,Unit,temp,Unit", "{iso}", ",{si},{unit}"),
    "units in cells": wide(f"time,{NAMES}", "{iso}", ",{si} {unit}").replace(", kg/h", ","),
    "units that change by cell": wide(f"time,{NAMES}", "{iso}").replace("42.7", "42700kg/h"),
    "Cyrillic units": wide(f"time,{NAMES}\n,кг/ч,кг/ч,K", "{iso}", ",{si}"),
    "a unit column of any name": long("ts,point,EGU,val", "{iso},{tag},{unit},{si}"),
    "units in tags": long("ts,point,val", "{iso},{tag} [{unit}],{si}"),
}
TIME_LAYOUTS = {
    "a Spanish title": wide(f"Fecha y hora,{NAMES}", "{t:%d/%m/%Y %H:%M}"),
    "a Chinese title": wide(f"采集时间,{NAMES}", "{t:%Y年%m月%d日 %H:%M}"),
    "French months": wide(f"Horodatage,{NAMES}", "13 mars 2026 {t:%H:%M}"),
    "last, after a counter": wide(f"No,{NAMES},Logged", "{n}", end=",{iso}"),
    "the clock before the date": wide(f"Hora,Fecha,{NAMES}", "{t:%H:%M},{t:%d.%m.%Y}"),
    "a date with midnight and a clock": wide(
        f"Dia,Time,{NAMES}", "{t:%Y-%m-%d} 00:00:00,{t:%H:%M}"
    ),
    "a date and an hour": wide(f"Date,Hour,{NAMES}", "{t:%Y-%m-%d},{t:%H}"),
    "figures for date and clock": wide(f"DATE,TIME,{NAMES}", "{t:%Y%m%d},{t:%H%M%S}"),
    "titled parts": wide(f"Tag,Monat,Jahr,Stunde,{NAMES}", "{t:%d,%m,%Y,%H}"),
    "untitled parts": wide(f"a,b,c,d,e,{NAMES}", "{t:%Y,%m,%d,%H,%M}"),
    "cut to the hour": wide(f"date,{NAMES}", "{t:%Y-%m-%d %H}"),
    "figures cut to the hour": wide(f"time,{NAMES}", "{t:%Y%m%d%H}"),
    "points in the clock": wide(f"aika,{NAMES}", "{t:%d.%m.%Y %H.%M.%S}"),
    "nanoseconds": wide(f"name,time,{NAMES}", "mixer,{unix}000000000"),
    "microseconds without a title": wide(f",{NAMES}", "{unix}000000"),
    "a zone in the cells": wide(f"time,{NAMES}", "2026-03-13 1{n}:00 WET"),
    "a zone in the title": wide(f"Time (UTC+5),{NAMES}", "2026-03-13 {n}:00")
    .replace(" 0:", " 15:")
    .replace(" 1:", " 16:")
    .replace(" 2:", " 17:"),
    "beside the date of the export": wide(f"Exported,Sampled,{NAMES}", "2026-04-01 08:00,{iso}"),
    "beside elapsed seconds": wide(f"Time,Zeitstempel,{NAMES}", "{n},{iso}"),
    "a commented header": wide(f"# stamp,{NAMES}", "{unix}"),
    "one each": wide("Time,feed,Time,product,Time,temp", "", ",{iso},{v}"),
    "one each, numbered": wide("Time,feed,Time.1,product,Time.2,temp", "", ",{unix},{v}"),
    "one each, after its value": wide("feed,,product,,temp,", "", ",{v},{iso}"),
    "one each, by name": wide(
        "feed Time,feed ValueY,product Time,product ValueY,temp Time,temp ValueY", "", ",{iso},{v}"
    ),
    "one each, under the tag": wide(
        "feed,,,product,,,temp,,\n" + ",".join(["Timestamp,Value,Quality"] * 3),
        "",
        ",{iso},{z},{word}",
    ),
}
LONG_LAYOUTS = {
    "German titles": long("Zeit;Messstelle;Messwert;Güte", "{t:%d.%m.%Y %H:%M};{tag};{z};{opc}"),
    "meaningless titles": long("c0,c1,c2,c3,c4", "{i},{tag},{z},{iso},{word}"),
    "no header": long("", "{tag},{iso},{z},{opc}"),
    "paths": long("Path,Stamp,Reading", "[plant]Line 1/Mixer/{tag},{unix}000,{v}"),
    "a title above": long(
        f"Tags:,{NAMES}\nFrom,2026-03-13\n\nWhen,What,How much", "{iso},{tag},{v}"
    ),
    "a description that is a name too": long("time,tag,text,value", "{iso},{tag},{tag},{v}"),
    "a row of units": long("time,tag,value\n-,-,-", "{iso},{tag},{v}"),
    "a date and a clock": long(
        "Date,Time,Millitm,Tagname,Value", "{t:%m/%d/%Y,%H:%M:%S},0,{tag},{v}"
    ),
    "a tag's number as id": long("id,name,time,value", "{unit},{tag},{iso},{v}")
    .replace("kg/h,feed", "1,feed")
    .replace("kg/h", "2")
    .replace("K,", "3,"),
    "unwanted tags first": "Wann,Was,Zahl\n" + OTHERS + long("", "{iso},{tag},{v}"),
    "a column for each type": long("path,t,int_value,float_value", "{tag},{iso},,{v}").replace(
        ",,41.0", ",41,"
    ),
    "one tag after another": "".join(
        long(f"Tag:,{n}\nTime,Value", "{iso},{v}", [n]) for n in MIXER
    ),
    "an unwanted tag between": long("feed", "{iso},{v}", ["feed"])
    + long("level", "{iso},7", ["feed"])
    + long("product", "{iso},{v}", ["product"])
    + long("temp", "{iso},{v}", ["temp"]),
    "two exports with other columns": long("time,tag,value", "{iso},{tag},{v}", ["feed", "product"])
    + long("value,time,tag", "{v},{iso},{tag}", ["temp"]),
}
QUALITY_LAYOUTS = {
    "beside each tag": wide(
        "time,feed,Quality,product,Quality,temp,Quality", "{iso}", ",{z},{opc}"
    ),
    "before each tag": wide("time,Q1,feed,Q2,product,Q3,temp", "{iso}", ",{word},{z}"),
    "untitled": wide("time,feed,,product,,temp,", "{iso}", ",{z},{word}"),
    "by name": wide(
        "time,feed,feed_valid,product,product (valid),temp,temp.valid", "{iso}", ",{z},{ok}"
    ),
    "true and false": long("Name,Timestamp,Value,Good", "{tag},{iso},{z},{ok}")
    .replace(",1\n", ",True\n")
    .replace(",0\n", ",False\n"),
    "hexadecimal": long("tag,time,value,StatusCode", "{tag},{iso},{z},{opc}")
    .replace(",192", ",0x00000000")
    .replace(",24", ",0x80310000"),
    "unknown, but only without a value": long(
        "tag,time,value,status", "{tag},{iso},{v},{opc}"
    ).replace(",192", ",3"),
    "unknown beside a known one": long(
        "tag,time,value,flags,quality", "{tag},{iso},{z},{n},{word}"
    ),
}
LAYOUTS = UNIT_LAYOUTS | TIME_LAYOUTS | LONG_LAYOUTS | QUALITY_LAYOUTS


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_samples(tmp_path, layout):
    assert samples(read_mixer(tmp_path, LAYOUTS[layout])) == MIXED


def test_a_file_for_each_tag_is_read_by_its_name(tmp_path):
    files = [(f"{name}.csv", long("Timestamp,Value", "{iso},{v}", [name])) for name in MIXER]
    assert samples(read_mixer(tmp_path, *files)) == MIXED


def test_tags_with_their_own_times_are_never_paired_by_row(tmp_path):
    content = """\
        ,level,,feed,,temp
        2026-03-13 09:00,7,2026-03-13 10:00,41.2,2026-03-13 11:00,64.1
        2026-03-13 09:30,7,2026-03-13 11:00,42.7
        """
    found = [
        (time.hour, *values.values()) for time, values in samples(read_mixer(tmp_path, content))
    ]
    assert found == [(10, 41.2, None), (11, 42.7, 64.1)]


def test_a_heat_with_several_times_stays_one_row(tmp_path):
    content = wide("id,Start,feed,Mixed,product,End,temp", "A{n}", ",{iso},{v}")
    assert samples(read_mixer(tmp_path, content)) == MIXED


@pytest.mark.parametrize(
    ("title", "value", "note"),
    [
        ("In (kg/h)", 0.0412, "converted from 'kg/h' to 't/h'"),
        ("in_kg_per_h", 0.0412, "converted from 'kg/h'"),
        ("In (line 2)", 41.2, "whatever 'line 2' means"),
        ("In (A)", 41.2, "whatever 'A' means"),
    ],
)
def test_a_unit_in_a_mapped_title_counts(tmp_path, title, value, note):
    table = read_mixer(tmp_path, f"{title}\n41.2", sources={"feed": Source((title,))})
    assert column(table, "feed") == [value]
    assert note in " ".join(table.notes)


CODED = long("time,tag,value,quality", "{iso},{tag},{z},{ok}")
TWO_VALUES = long("time,tag,min value,max value", "{iso},{tag},1,{v}")
REFUSED = [
    ("In (m3/h)\n1", {"feed": Source(("In (m3/h)",))}, "cannot convert 'm3/h' to 't/h'"),
    ("time,feed\n,tons/h\n2026-03-13,1", {}, "'tons/h' is ambiguous"),
    ("time,feed,temp\n,t/h,furlongs\n2026-03-13,1,2", {}, "column 'temp'.*'furlongs'"),
    (",kg/h\ntime,feed (t/h)\n2026-03-13,1", {}, "said to be in 't/h' and in 'kg/h'"),
    ("time,feed\n2026-03-13,1 bar", {}, "row 2, column 'feed': '1 bar': cannot convert"),
    ("time,feed\n2026-03-13 10:00 CST,1", {}, "'CST' is unknown or has several.*--timezone"),
    (CODED, {}, r"row 2, column 'quality'.*the codes are '1', '0'.*--good"),
    (
        wide("time,feed,Sts,product,Sts,temp,Sts", "{iso}", ",{z},").replace(",0,", ",0,E"),
        {},
        "'E'",
    ),
    (TWO_VALUES, {}, "'min value', 'max value'; name theirs in columns.value"),
    (long("time,tag,value", "{iso},A/{tag},{v}") + "2026-03-13,B/feed,1", {}, "both hold feed"),
    (wide("", "{iso}"), {}, "there is no header.*--header time,feed,product"),
]


@pytest.mark.parametrize(("content", "sources", "message"), REFUSED, ids=range(len(REFUSED)))
def test_an_unclear_layout_is_refused_with_its_remedy(tmp_path, content, sources, message):
    with pytest.raises(TableError, match=message):
        read_mixer(tmp_path, content, sources=sources)


NUMBERED = {name: Source((f"#{at}",)) for at, name in enumerate(MIXER, 2)}
SETTLED = [
    (CODED, {}, {"good": ["1"]}),
    (CODED, {"quality": Source(good=("1",))}, {}),
    (CODED.replace(",0,0", ",,0"), {"quality": Source(())}, {}),
    (TWO_VALUES, {"value": Source(("max value",))}, {}),
    (wide("", "{iso}"), {}, {"header": f"time,{NAMES}"}),
    (wide("", "{iso}"), NUMBERED, {}),
    (wide("a,b,c,d", "{iso}"), NUMBERED, {}),
    (wide(f"x,{NAMES}", "{t:%j/%y %Hh}"), {"time": Source(("x",), format="%j/%y %Hh")}, {}),
    (wide(f"a,b,{NAMES}", "2020-01-1{n} 00:01,{iso}"), {"time": Source(("b",))}, {}),
    (
        wide(f"time,{NAMES}", "2026-03-13 0{n}:00 CST")
        .replace(" 02", " 07")
        .replace(" 01", " 06")
        .replace(" 00", " 05")
        .replace("CST", "CDT"),
        {},
        {"timezone": "America/Chicago"},
    ),
    (
        wide(f"time,{NAMES},x", "{iso}", ",{z}", ",{n}"),
        {"product": Source(quality=("x",))},
        {"good": ["0", "2"]},
    ),
    (
        long("time,loop,item,value", "{iso},{tag},PV,{v}") + long("", "{iso},{tag},SP,1"),
        {"tag": Source(("loop", "item"))} | {name: Source((f"{name}.PV",)) for name in MIXER},
        {},
    ),
]


@pytest.mark.parametrize(("content", "sources", "options"), SETTLED, ids=range(len(SETTLED)))
def test_every_guess_can_be_overridden(tmp_path, content, sources, options):
    assert samples(read_mixer(tmp_path, content, sources=sources, **options)) == MIXED


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (
            "id,feed,Quality\nA,1,Bad\nB,2,Good\n".replace("feed", "feed,temp")
            .replace(",B", ",5,B")
            .replace(",G", ",5,G"),
            "may be a quality: 'Quality'",
        ),
        ("time,feed,status\n2026-03-13,1,running\n2026-03-14,2,stopped", "may be a quality"),
        ("Logged,feed\n01/02/2026,1\n02/02/2026,2", "'Logged' looks like the time.*--date-order"),
        ("feed\n1\n2", "no column for 'product', 'temp'"),
        ("feed\n1\n2", "no time was found"),
    ],
)
def test_what_is_not_used_is_named(tmp_path, content, note):
    table = read_mixer(tmp_path, content)
    assert column(table, "feed") == [1, 2]
    assert any(re.search(note, each) for each in table.notes), table.notes


def test_a_lone_quality_is_that_of_its_row(tmp_path):
    content = (
        "time,feed,temp,Quality\n2026-03-13,1,2,Bad\n2026-03-14,3,4,Uncertain\n2026-03-15,5,6,Good"
    )
    found = [(*r.values.values(), r.uncertain) for r in read_mixer(tmp_path, content)]
    assert found == [(None, None, []), (3, 4, ["feed", "temp"]), (5, 6, [])]


def test_parts_of_a_second_are_kept(tmp_path):
    (record,) = read_mixer(tmp_path, "Date,Time,ms,feed\n2026-03-13,10:00:00,250,1")
    assert record.time == MIXED[0][0] + timedelta(milliseconds=250)


def test_a_placeholder_keeps_its_sign(tmp_path):
    table = read_mixer(tmp_path, "feed\n1\n-1\n-1.00", missing=["-1"])
    assert column(table, "feed") == [1, None, None]
