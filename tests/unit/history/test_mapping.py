"""The `[columns]` table, from a plant file to the heats that it gives."""

import pytest

from trueheat import PlantError, load_plant
from trueheat.cli.history import read_heats

PLANT = """name = "mixer"
[variables]
feed = { sigma = 1, unit = "t/h" }
quality = { sigma = 1, default = 1 }
grade = { category = true }
[equations]
mass = "feed = quality"
[columns]
"""


def plant_with(folder, columns):
    (folder / "plant.toml").write_text(PLANT + columns)
    return load_plant(folder / "plant.toml")


@pytest.mark.parametrize(
    ("columns", "content"),
    [
        ("time = [1, 2]\nfeed = 3", "13.03.2026,10:00,7\n"),
        ('feed = { column = "mA", scale = 500, offset = -1000, unit = "kg/h" }', "time,mA\n{},16"),
        (
            'feed = { column = ["a", "b"], blank = 0, combine = "sum" }',
            "id,time,a,b\n1,{0},3,\n1,{0},3,1",
        ),
        ('feed = { time = "b", quality = [] }', "a,feed,q,b\n2020-01-01,7,Bad,{}"),
        ('time = { format = "%H|%d%m%y" }\nid = []', "id,time,feed\n,10|130326,7"),
        ('tag = "b"\nvalue = "c"\nunit = "d"', "time,a,b,c,d\n{},quality,feed,7000,kg/h"),
    ],
)
def test_each_key_reaches_the_reader(tmp_path, columns, content):
    (tmp_path / "data").write_text(content.format("2026-03-13 10:00"))
    (heat,) = read_heats(plant_with(tmp_path, columns), tmp_path / "data")
    assert (f"{heat.time:%F %H}", heat.values) == ("2026-03-13 10", {"feed": 7})


def test_a_variable_may_be_called_quality_and_one_with_a_default_is_named_as_such(tmp_path, capsys):
    plant = plant_with(tmp_path, 'quality = "x"')
    (tmp_path / "data").write_text("feed,x\n7,0")
    assert next(read_heats(plant, tmp_path / "data")).values == {"feed": 7, "quality": 0}
    (tmp_path / "data").write_text("feed\n7")
    read_heats(plant, tmp_path / "data")
    assert "no column for 'grade', nor for 'quality' (defaults stand in)" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ('feed = { combine = "total" }', "columns.feed.combine: must be 'sum'"),
        ('grade = { combine = "sum" }', "columns.grade.combine: does not apply"),
        ("id = { blank = 0 }", "columns.id.blank: does not apply"),
        ('feed = { format = "%Y" }', "columns.feed.format: does not apply"),
        ('time = { format = "iso" }', "columns.time.format: must be"),
        ("feed = { column = 0 }", "columns.feed.column: "),
        ('fed = "x"', "did you mean 'feed'"),
    ],
)
def test_a_key_that_cannot_apply_is_refused(tmp_path, columns, message):
    with pytest.raises(PlantError, match=message):
        plant_with(tmp_path, columns)


def test_a_mapping_with_only_the_first_releases_keys_is_sent_with_only_those(tmp_path):
    sent = plant_with(tmp_path, 'feed = "x"').spec.columns["feed"].model_dump()
    assert list(sent) == ["column", "unit", "scale", "offset", "missing"]
