"""The commands that work on a plant file, as a user runs them."""

import csv
import json
import os
import re
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.support.commands import example_heats, trueheat
from trueheat import Heat, initial_state, load_plant, step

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


@pytest.fixture
def heats(tmp_path):
    return example_heats(tmp_path)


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


@pytest.mark.system
def test_several_files_are_sampled_with_a_progress_bar_in_a_terminal(tmp_path):
    pty = pytest.importorskip("pty")
    for name, rows in {"a": "10:00:00,F1,9\n", "b": "10:00:30,F1,10\n"}.items():
        (tmp_path / name).write_text(f"when,what,value\n2026-03-13 {rows}")
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "trueheat", "replay", "flow-network", "a", "b", "--json"]
    with subprocess.Popen(
        [*command, "--every", "1min"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
    ) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError), os.fdopen(ours, "rb", 0) as terminal:
            while text := terminal.read(4096):
                shown += text
        assert json.load(process.stdout)["variables"]["F1"]["measured"] == 9.5
    assert re.search(rb"Sampling.*100%", shown)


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


@pytest.mark.system
def test_simulate_prints_its_figures_and_draws_them(tmp_path):
    options = ("--scenario", "gross-errors", "--seed", 2, "--json", "--plot", tmp_path / "run.png")
    figures = json.loads(trueheat("simulate", "francken", *options))
    assert figures["rmse"]["x1"] < figures["measurement_rmse"]["x1"] / 2
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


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
