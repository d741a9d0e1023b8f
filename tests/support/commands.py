"""The `trueheat` command, run as a user runs it."""

import subprocess
import sys
from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "examples"


def trueheat(*arguments, folder=None, code=0):
    command = [sys.executable, "-m", "trueheat", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder, timeout=240)
    assert done.returncode == code, done.stderr
    return done.stdout if code == 0 else done.stderr


def example_heats(folder, count=60):
    lines = (EXAMPLES / "heats.csv").read_text().splitlines(keepends=True)
    (folder / "heats.csv").write_text("".join(lines[: count + 1]))
    return folder / "heats.csv"
