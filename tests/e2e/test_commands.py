"""The commands that work on a plant file, as a user runs them."""

import csv
import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from trueheat import Heat, initial_state, load_plant, step

EXAMPLES = Path(__file__).parents[2] / "examples"
PIPES = """name = "pipes"
[variables]
a = { sigma = 1 }
b = { sigma = 1 }
c = { sigma = 1 }
d = { guess = 2 }
e = { guess = 3 }
spare = { sigma = 1 }
[parameters]
gain = { value = 1, sigma = 0.1 }
shift = { value = 0, sigma = 1 }
twin = { value = 0, sigma = 1 }
idle = { value = 0, sigma = 1 }
[equations]
same = "a = b"
again = "2 * b = 2 * a"
line = "c = gain * a + shift + twin"
split = "c = d + e"
"""


def trueheat(*arguments, folder=None, code=0):
    command = [sys.executable, "-m", "trueheat", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder, timeout=240)
    assert done.returncode == code, done.stderr
    return done.stdout if code == 0 else done.stderr


@pytest.fixture
def heats(tmp_path):
    lines = (EXAMPLES / "heats.csv").read_text().splitlines(keepends=True)
    (tmp_path / "heats.csv").write_text("".join(lines[:61]))
    return tmp_path / "heats.csv"


def test_replay_prints_the_results_of_the_python_api(heats):
    plant = load_plant("bof")
    state, expected = initial_state(plant), []
    for row in csv.DictReader(heats.read_text().splitlines()):
        name, grade = row.pop("id"), row.pop("grade")
        values = {key: float(text) if text else None for key, text in row.items()}
        state, result = step(plant, state, Heat(id=name, values=values | {"grade": grade}))
        expected.append(result.model_dump(mode="json"))
    printed = [json.loads(line) for line in trueheat("replay", "bof", heats, "--json").splitlines()]
    assert printed == expected
    assert printed[0]["variables"]["slag"]["class"] == "observable"


def test_the_report_stands_alone_agrees_with_the_summary_and_keeps_text_as_text(heats, tmp_path):
    heats.write_text(
        re.sub(r"(?m)^H59,[\d.]+", "<script>alert(1)</script>,9999", heats.read_text())
    )
    summary = trueheat("replay", "bof", heats, "--report", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.search(r"end_temp +trueheat +(\S+ within 15 °C)", summary)[1] in page
    assert page.count("<svg") == 2
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert not re.search(r"""(src|href)=["'](?!#)""", page)


def test_check_reports_what_the_sensors_can_and_cannot_tell(tmp_path):
    (tmp_path / "pipes.toml").write_text(PIPES)
    text = re.sub(" +", " ", trueheat("check", tmp_path / "pipes.toml"))
    for line in (
        "degrees of redundancy: 2",
        "add nothing: 1",
        "a - redundant",
        "spare - nonredundant",
        "d - unobservable",
        "gain identifiable over heats that differ",
        "shift not identifiable: only in combination with twin",
        "idle not identifiable\n",
    ):
        assert line in text
    assert re.search("would help most, at 1%: [de]\n", text)


def test_tune_writes_a_plant_that_loads_and_does_not_overwrite_it_unasked(heats, tmp_path):
    text = trueheat("tune", "bof", heats, folder=tmp_path)
    written = tomllib.loads((tmp_path / "bof-tuned.toml").read_text())
    assert "On the 18 later heats, which were not fitted" in text
    assert written["extends"] == "bof"
    tuned = load_plant(tmp_path / "bof-tuned.toml")
    assert (
        tuned.spec.equations["heat_balance"].sigma == written["equations"]["heat_balance"]["sigma"]
    )
    assert "exists" in trueheat("tune", "bof", heats, folder=tmp_path, code=2)


def test_simulate_prints_its_figures_and_draws_them(tmp_path):
    options = ("--scenario", "gross-errors", "--seed", 2, "--json", "--plot", tmp_path / "run.png")
    figures = json.loads(trueheat("simulate", "francken", *options))
    assert figures["rmse"]["x1"] < figures["measurement_rmse"]["x1"] / 2
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_the_demo_steers_through_opc_ua_and_beats_the_frozen_model():
    text = trueheat("demo", "--heats", 30)
    adaptive, frozen = (
        float(re.search(rf"{m} model +([\d.]+)%", text)[1]) for m in ("adaptive", "frozen")
    )
    assert adaptive > frozen + 30


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("check", "boff"), "did you mean 'bof'"),
        (("replay", "bof", "nothing.csv"), "nothing.csv"),
        (("replay", "bof", "heats.csv", "--report", "heats.csv"), "is also an input"),
        (("simulate", "francken", "--scenario", "x"), "it has drift, random-walk, gross-errors"),
    ],
)
def test_a_mistake_is_one_line_and_exit_code_2(heats, arguments, message):
    error = trueheat(*arguments, folder=heats.parent, code=2)
    assert error.startswith("error: ")
    assert message in error
    assert error.count("\n") == 1
