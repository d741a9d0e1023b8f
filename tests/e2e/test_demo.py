"""`trueheat demo`, and the rival that it shows trueheat against."""

import re
import subprocess
from dataclasses import replace
from itertools import islice

import pytest

from tests.support.running import TRUEHEAT
from trueheat.cli.demo.converter import HEADING, heat_line
from trueheat.model.loading import load_plant
from trueheat.simulation.closing_terms import ClosingTerms
from trueheat.simulation.shop import Steerer, campaign

SETPOINTS = {"oxygen": 10_500.0, "ore": 5.0}


def hit_rates(*options):
    command = [*TRUEHEAT, "demo", *map(str, options)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    found = re.findall(r"^  ([a-z ]+?) +([\d.]+)%$", done.stdout, re.MULTILINE)
    return {name: float(rate) / 100 for name, rate in found}


def hit_rate(steerer, heats):
    return sum(steerer.hits(job) for job in islice(campaign(1), heats)) / heats


@pytest.mark.system
def test_the_demo_hits_through_opc_ua_as_the_bare_step_does():
    expected = {"trueheat": Steerer(load_plant("bof")), "closing terms": ClosingTerms()}
    rates = {name: hit_rate(steerer, 20) for name, steerer in expected.items()}
    assert hit_rates("--heats", 20) == pytest.approx(rates)


@pytest.mark.system
def test_a_plc_that_latches_nothing_hits_about_as_often():
    latched = hit_rate(Steerer(load_plant("bof")), 100)
    assert hit_rates("--unlatched", "--heats", 100)["trueheat"] >= latched - 0.03


@pytest.mark.system
def test_closing_terms_are_a_real_rival_and_trueheat_beats_them():
    assert 0.75 < hit_rate(ClosingTerms(), 300) < hit_rate(Steerer(load_plant("bof")), 300)


def test_a_heat_s_line_shows_the_truth_apart_from_a_faulty_or_lost_reading():
    job = replace(next(campaign(1)), faults={"end_temp": -70.0, "end_c": None})
    line, true = heat_line(job, SETPOINTS, *job.run(SETPOINTS)), job.end_point(SETPOINTS)
    *_, carbon, carbon_read, _, temperature, temperature_read, _ = line.split()
    assert (carbon, carbon_read) == (f"{true['end_c']:.3f}", "lost")
    assert float(temperature) == round(true["end_temp"])
    assert float(temperature_read) == pytest.approx(true["end_temp"] - 70, abs=15)
    assert line.index("lost") == HEADING.splitlines()[1].index("read")
