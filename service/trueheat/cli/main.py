"""The `trueheat` command: finds the subcommand and runs it."""

import importlib
import sys
from importlib.metadata import version
from typing import Annotated

import typer

# Each entry is module:attribute, a function or a Typer group. Only the one that is
# called gets imported, since the web and OPC UA stacks take a second to load.
COMMANDS = {
    "demo": "demo.command:demo",
    "serve": "service.serve:serve",
    "replay": "replay:replay",
    "check": "checking.command:check",
    "tune": "tuning.command:tune",
    "optimize": "optimize:optimize",
    "simulate": "simulate:simulate",
    "import": "import_history:import_history",
    "export": "service.data:export",
    "backup": "service.data:backup",
    "restore": "service.data:restore",
    "opcua": "opcua.command:opcua",
}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"trueheat {version('trueheat')}")
        raise typer.Exit


def _root(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Reconcile plant measurements, track the model's parameters, and advise set-points."""


def main() -> None:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name in [word for word in sys.argv[1:2] if word in COMMANDS] or COMMANDS:
        module, attribute = COMMANDS[name].split(":")
        command = getattr(importlib.import_module(f"trueheat.cli.{module}"), attribute)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    app(prog_name="trueheat")
