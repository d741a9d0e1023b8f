"""The tutorial and the Python page, run block by block as a reader would."""

import doctest
import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.S)


def run(command, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def runs_as_shown(code, folder):
    shown = re.findall(r"^print\(.*  # (.*)", code, re.M)
    assert shown
    assert run([sys.executable, "-c", code], folder).stdout.splitlines() == shown


@pytest.mark.system
def test_the_tutorial_prints_what_it_shows(tmp_path):
    (_, setup), *found = blocks("tutorial.md")
    shutil.copy(DOCS.parent / re.search(r"cp (\S+)", setup)[1], tmp_path)
    commands = {}
    for kind, text in found:
        if kind == "console":
            command, *lines = text.splitlines()
            done = run(command.split()[1:], tmp_path)
            assert set(lines) <= set((done.stdout + done.stderr).splitlines())
            commands[command.split()[2]] = done.stdout
        elif kind == "python":
            runs_as_shown(text, tmp_path)
        else:
            with (tmp_path / "heater.toml").open("a", encoding="utf-8") as draft:
                draft.write(text)
    assert list(commands) == ["init", "check", "replay", "tune"]
    assert re.search(r"^Outflow .*gross error", commands["replay"], re.M)
    assert float(re.search(r"^loss +([\d.]+)", commands["replay"], re.M)[1]) == pytest.approx(
        45, abs=5
    )


def test_the_python_page_prints_what_it_shows(tmp_path):
    first, second = (code for _, code in blocks("python.md"))
    runs_as_shown(first + second, tmp_path)


def test_the_examples_in_docstrings_run():
    for name in ("trueheat.engine.step", "trueheat.model.loading", "trueheat.history.replaying"):
        outcome = doctest.testmod(importlib.import_module(name))
        assert outcome.attempted
        assert not outcome.failed


def test_every_link_between_pages_has_its_target():
    for page in [*DOCS.glob("*.md"), DOCS.parent / "README.md"]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                slugs = [
                    re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles
                ]
                assert anchor in slugs, (page.name, path, anchor)
