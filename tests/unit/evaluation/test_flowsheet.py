"""What a flowsheet joins, what it says of each balance, and how the report draws it."""

from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest

from tests.support.plants import bundled, grid_network, one_heat, plant_of
from trueheat.evaluation.flowsheet import flowsheet
from trueheat.evaluation.flowsheet_svg import flowsheet_svg
from trueheat.evaluation.labels import Labels
from trueheat.evaluation.operating_point import imbalances

MARKUP = "<b onload=alert(1)>&"
SPLITTER = {
    "streams": {
        "feed": {"to": "drum", "sigma": 2, "description": MARKUP},
        "top": {"from": "drum", "sigma": 1},
        "bottom": {"from": "drum", "sigma": 2},
    }
}


def test_a_nodes_imbalance_is_in_less_out_as_read():
    plant = plant_of(SPLITTER)
    miss = imbalances(plant, one_heat(plant, {"feed": 100, "top": 41, "bottom": 57}))["drum"]
    assert (miss.value, miss.sigma) == pytest.approx((2, 3))
    assert imbalances(plant, one_heat(plant, {"feed": 100})) == {}


def test_streams_join_their_nodes_and_equations_their_variables():
    recycle = next(it for it in flowsheet(bundled("flow-network")).links if it.name == "F8")
    assert (recycle.sources, recycle.targets) == (["unit4"], ["unit1"])
    reactor = {
        it.name: {*it.sources, *it.targets} for it in flowsheet(bundled("williams-otto")).links
    }
    assert reactor["FA"] == {"mass", "A"}
    assert reactor["xG"] == {"G"}


def test_a_dynamic_plants_input_leads_to_the_state_that_it_moves():
    links = {it.name: it for it in flowsheet(bundled("batch-reactor")).links}
    assert links["Tjsp"].targets == links["Tj"].sources == ["derivatives.Tj"]
    assert links["Tj"].targets == ["derivatives.Tr"]


def test_hundreds_of_equations_are_drawn_by_equipment_with_every_sensor():
    plant = bundled("sulfuric-acid")
    sheet = flowsheet(plant)
    assert len(sheet.nodes) < 40
    sensors = {name for name, it in plant.spec.variables.items() if it.measured}
    assert {it.name for it in sheet.links} == sensors & plant.balances.physical
    assert "boiler_transfer" in next(it for it in sheet.nodes if it.name == "boiler").equations


def test_the_reports_picture_has_a_box_for_everything_and_none_overlap():
    sheet = flowsheet(plant_of(grid_network(120, np.random.default_rng(0))[0]))
    boxes = []
    for group in ElementTree.fromstring(flowsheet_svg(sheet, {})).iter("g"):
        x, y = map(float, group.get("transform")[10:-1].split())
        boxes.append((x, y, float(group.find("rect").get("width"))))
    assert len(boxes) == len(sheet.nodes) + 120
    for (x, y, width), (other_x, other_y, other_width) in combinations(boxes, 2):
        assert y != other_y or abs(x - other_x) > (width + other_width) / 2


def test_a_description_made_of_markup_stays_text():
    picture = ElementTree.fromstring(flowsheet_svg(flowsheet(plant_of(SPLITTER)), {}))
    assert MARKUP in [text.text for text in picture.iter("text")]


def test_labels_replace_code_names_but_neither_words_nor_units():
    variables = {
        "t": {"description": "Time"},
        "end_c": {"description": "End carbon; by the sublance"},
        "Nm3": {"description": "Volume"},
        "T1": {"description": "Inlet"},
        "T2": {"description": "Inlet"},
    }
    labels = Labels(plant_of({"variables": variables, "equations": {"sum": "t = end_c + T1"}}))
    text = labels.plain("end_c is 3 t or 2 Nm3/t off at T1, or equations.sum")
    assert text == "End carbon is 3 t or 2 Nm3/t off at Inlet (T1), or Sum balance"
    assert labels.plain("either t is 3 t off", ["t"]) == "either Time is 3 t off"


def test_a_tank_holds_its_stock_and_its_level_gauge():
    tank = next(it for it in flowsheet(bundled("tank-farm")).nodes if it.name == "T1")
    assert (tank.label, tank.stock, tank.carries) == ("Receiving tank", "T1_stock", ["T1_level"])
