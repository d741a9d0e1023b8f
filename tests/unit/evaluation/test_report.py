"""What the report's page says of faults and totals."""

import re

import pytest

from tests.support.pipe import PIPE, pipe_heats
from tests.support.plants import bundled, plant_of, run
from trueheat.engine.step import describe
from trueheat.evaluation.report import Report
from trueheat.evaluation.scorecard import Scorecard
from trueheat.simulation.tank_farm import simulate_month


def page_of(plant, heats):
    state, results = run(plant, heats)
    report = Report(card := Scorecard(plant, 0), "test", len(heats))
    for result in results:
        card.add(result)
        report.add(result)
    return report.html(describe(plant, state))


def test_a_lasting_fault_is_one_line_with_ids_that_do_not_break():
    page = page_of(plant_of(PIPE), pipe_heats(0, 10) + pipe_heats(10, 40, c=6))
    assert page.count("too high") == 1
    assert re.findall(r'<td class="whole">([^<]*)', page)[:4] == ["P10", "P49", "40", "stands"]
    assert re.findall(r'class="link suspect".*?<text[^>]*>([^<]*)', page) == ["Third meter"]


def test_a_month_of_a_tank_farm_has_its_totals():
    heats = simulate_month(0, hours=30).heats
    page = page_of(bundled("tank-farm"), heats).partition("<h2>Totals</h2>")[2]
    metered = re.search(r"<td>Pipeline</td><td[^>]*>[\d,.]+ ± [\d.]+</td><td>([\d,.]+)", page)[1]
    total = sum(heat.values.get("pipeline") or 0 for heat in heats)
    assert float(metered.replace(",", "")) == pytest.approx(total, abs=1)
    assert page.count("<h3>") == 3
