"""Finding units, times, tags and qualities from what a table holds."""

import re
from datetime import timedelta

import pytest

from tests.support.layouts import LAYOUTS, NAMES, long, wide
from tests.support.tables import MIXED, MIXER, column, read_mixer, samples
from trueheat_connectors.tables import Source, TableError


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
