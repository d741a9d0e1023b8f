"""What the command does before any work: help, Ctrl-C, and arguments out of place."""

import signal
import subprocess
import sys

import pytest

import trueheat
from trueheat.cli.commands import COMMANDS, command_line

HEAVY = {"numpy", "scipy", "casadi", "pydantic", "fastapi", "redis", "asyncua", "pyarrow"}


def test_help_lists_commands_and_plants_and_loads_no_command():
    command = [sys.executable, "-X", "importtime", "-m", "trueheat", "-h"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not HEAVY & loaded
    assert all(word in done.stdout for word in (*COMMANDS, "bof", "pickling"))
    assert "<bool>" not in done.stdout


@pytest.mark.parametrize("name", [*COMMANDS, "opcua check"])
def test_every_command_has_help_without_types_for_its_flags(name, capsys):
    arguments = [*name.split(), "-h"]
    with pytest.raises(SystemExit, match="0"):
        command_line(arguments)(arguments, prog_name="trueheat")
    text = capsys.readouterr().out
    assert f"Usage: trueheat {name}" in text
    assert "<bool>" not in text


def test_ctrl_c_while_a_command_loads_prints_nothing():
    script = (
        "import signal, sys\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "sys.addaudithook(lambda event, details: event == 'import' and details[0] == 'typer'"
        " and signal.raise_signal(signal.SIGINT))\n"
        "from trueheat.cli.main import main; main()"
    )
    done = subprocess.run([sys.executable, "-c", script, "check", "bof"], capture_output=True)
    assert (done.returncode, done.stderr) == (-signal.SIGINT, b"")


def test_every_public_name_loads_and_no_other():
    assert all(getattr(trueheat, name).__name__ == name for name in trueheat.__all__)
    assert set(trueheat.__all__) <= set(dir(trueheat))
    assert not hasattr(trueheat, "Heats")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.toml").write_text('[units.east]\nplant = "bof"')
    (tmp_path / "mine.toml").write_text('name = "heater"')
    (tmp_path / "heats.csv").touch()


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("replay heats.csv bof --json", "replay bof heats.csv --json"),
        ("tune -o new.toml heats.csv mine.toml", "tune mine.toml heats.csv -o new.toml"),
        ("replay heats.csv", "replay PLANT heats.csv"),
        ("replay heats.csv --plant bof", "replay bof heats.csv"),
        ("serve bof --port 0", "serve --plant bof --port 0"),
        ("serve mine.toml", "serve --plant mine.toml"),
        ("serve site.toml", "serve --config site.toml"),
        ("demo pickling", "demo --plant pickling"),
        ("simulate francken drift", "simulate francken --scenario drift"),
        ("import heats.csv bof", "import bof heats.csv"),
        ("import mine.toml heats.csv", "import heater heats.csv"),
        ("import ./site.toml heats.csv", "import east heats.csv"),
        ("import heats.csv", "import UNIT heats.csv"),
        ("export out/all.csv bof", "export bof out/all.csv"),
    ],
)
def test_misplaced_arguments_get_the_line_that_was_meant(folder, capsys, typed, meant):
    with pytest.raises(SystemExit, match="2"):
        command_line(typed.split())
    assert capsys.readouterr().err.endswith(f"did you mean: trueheat {meant}\n")


@pytest.mark.parametrize(
    "typed",
    [
        "replay bof heats.csv --report bof",
        "import line.2 heats.csv",
        "serve --plant bof",
        "check x",
    ],
)
def test_a_line_that_may_be_right_is_left_alone(folder, typed):
    assert callable(command_line(typed.split()))
