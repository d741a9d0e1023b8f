"""`trueheat init`: drafts for histories whose truth is known."""

import csv
import tomllib

import numpy as np
import pytest
import typer

from tests.support.commands import EXAMPLES
from tests.support.layouts import LAYOUTS
from trueheat import load_plant
from trueheat.cli.history import read_heats
from trueheat.cli.init import init
from trueheat_connectors.tables import Options, profile_columns

# By variable: another shop's title, and how that shop writes a value.
SHOP = {
    "id": ("Heat No.", str),
    "hot_metal": ("HM Weight", lambda t: t * 1000),
    "scrap": ("Scrap charged (lb)", lambda t: t / 0.00045359237),
    "lime": ("BurntLime_kg", lambda t: t * 1000),
    "hot_metal_temp": ("HM Temp", lambda c: c * 1.8 + 32),
    "hot_metal_c": ("HM_C", float),
    "hot_metal_si": ("Roheisen Si [%]", float),
    "lance_age": ("Lance life", float),
    "grade": ("Steel Grade", str),
    "oxygen": ("FQ4711 (Nm3)", float),
    "ore": ("Iron ore, t", float),
    "end_temp": ("Turndown temperature (°C)", float),
    "end_c": ("Final carbon", lambda share: share * 1e4),
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def shop_file(folder, leave_out=()):
    rows = list(csv.DictReader((EXAMPLES / "heats.csv").read_text().splitlines()))[:60]
    shop = {name: column for name, column in SHOP.items() if name not in leave_out}
    with (folder / "shop.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow([*(title for title, _ in shop.values()), "Slopping index"])
        for number, row in enumerate(rows):
            row["hot_metal_si"] = "" if number % 20 == 0 else row["hot_metal_si"]
            cells = [
                "-9999" if not row[name] else row[name] if form is str else form(float(row[name]))
                for name, (_, form) in shop.items()
            ]
            writer.writerow([*cells, number % 7 + 0.5])
    return folder / "shop.csv", rows


def test_a_shops_columns_are_matched_by_name_unit_and_size(folder):
    path, rows = shop_file(folder)
    init(files=[path], plant="bof")
    heats = list(read_heats(load_plant("shop.toml"), path))
    assert [heat.id for heat in heats] == [row["id"] for row in rows]
    for name in SHOP.keys() - {"id", "grade"}:
        expected = [float(row[name]) if row[name] else None for row in rows]
        assert [heat.values[name] for heat in heats] == pytest.approx(expected), name
    assert [heat.values["grade"] for heat in heats] == [row["grade"] for row in rows]
    lines = {
        line.split()[0]: line
        for line in reversed((folder / "shop.toml").read_text("utf-8").split("\n"))
        if line
    }
    assert "unit by size" in lines["hot_metal_temp"]
    assert "guessed: column by unit and size" in lines["oxygen"]


def test_what_is_missing_is_listed_and_its_lines_are_ready(folder, capsys):
    path, _ = shop_file(folder, leave_out=["ore", "oxygen"])
    init(files=[path], plant="bof")
    missing = capsys.readouterr().out.partition("Still missing:")[2]
    assert "a column for oxygen" in missing
    assert "a column or a default for ore" in missing
    text = (folder / "shop.toml").read_text("utf-8")
    edited = text.replace("# ore = { default", "ore = { default").replace("# Slopping", "Slopping")
    (folder / "shop.toml").write_text(edited, "utf-8")
    plant = load_plant("shop.toml")
    assert plant.spec.variables["ore"].default == 0
    assert next(read_heats(plant, path)).values["Slopping_index"] == 0.5
    with pytest.raises(typer.Exit):
        init(files=[path], plant="bof")
    assert (folder / "shop.toml").read_text("utf-8") == edited


def test_without_a_plant_the_variables_are_drafted_from_the_readings(folder):
    chance = np.random.default_rng(1)
    flow = 40 + 5 * np.sin(np.arange(600) / 50) + chance.normal(0, 0.3, 600)
    logged = np.where(np.arange(600) % 50, flow.round(2), -9999)
    rows = [
        f"{1_773_396_000 + 60 * n};{value};{'<1' if n == 7 else 3};A"
        for n, value in enumerate(logged)
    ]
    (folder / "line 1.csv").write_text("\n".join(['stamp;Feed (kg/h);log;"a ""b"" = 1"', *rows]))
    init(files=[folder / "line 1.csv"])
    text = (folder / "line 1.toml").read_text("utf-8")
    feed = tomllib.loads(text)["variables"]["Feed"]
    assert feed["sigma"] == pytest.approx(0.3, rel=0.2)
    assert 15 < feed["plausible"][0] < flow.min() < flow.max() < feed["plausible"][1] < 65
    (folder / "line 1.toml").write_text(text + 'same = "Feed = 13 * log_2"', "utf-8")
    heats = list(read_heats(load_plant("line 1.toml"), folder / "line 1.csv"))
    assert feed["unit"] == "kg/h"
    assert heats[0].values == {"Feed": None, "log_2": 3, "a_b_1": "A"}
    assert heats[7].values == {"Feed": round(flow[7], 2), "log_2": None, "a_b_1": "A"}


STACKED = {"one tag after another", "an unwanted tag between", "two exports with other columns"}


@pytest.mark.system
@pytest.mark.parametrize("layout", [layout for layout in LAYOUTS if layout not in STACKED])
def test_the_columns_are_found_without_their_names(tmp_path, layout):
    (path := tmp_path / "history.csv").write_text(LAYOUTS[layout], "utf-8")
    columns = profile_columns([path], Options()).columns
    for name, count in (("feed", 3), ("product", 2), ("temp", 3)):
        assert [len(column.values) for column in columns if name in column.title] == [count]
