"""The table of commands. Only the one that is called gets imported."""

import importlib
import shlex
import sys
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

from trueheat.cli.misplaced import line_meant
from trueheat.model.file.bundled import bundled_plants

# By name: module:attribute, which is a function or a Typer group, and its line in the help.
COMMANDS = {
    "demo": ("demo.command:demo", "Steer a simulated plant, with the whole service running."),
    "init": ("init:init", "Draft a plant file from your own history."),
    "check": ("checking.command:check", "Validate a plant, and see what its sensors can tell."),
    "replay": ("replay:replay", "Run past heats through the estimator."),
    "tune": ("tuning.command:tune", "Fit sigmas and drift rates to past heats."),
    "optimize": ("optimize:optimize", "Find a plant's best set-points."),
    "simulate": ("simulate:simulate", "Run a scenario, and judge it against the truth."),
    "serve": ("service.serve:serve", "Run the service for a plant or a site."),
    "import": ("importing.command:import_history", "Load past heats into a running unit."),
    "export": ("service.data:export", "Write a unit's results as CSV."),
    "audit": ("service.auditing:audit", "Confirm a unit's stored results and advice."),
    "undo": ("service.undoing:undo", "Take heats out of what a unit has learnt."),
    "backup": ("service.data:backup", "Save every unit's data in one file."),
    "restore": ("service.data:restore", "Load a backup."),
    "opcua": ("opcua.command:opcua", "Commission an OPC UA connection, without writing."),
}
_HELP = ["-h", "--help"]


def command_line(arguments: Sequence[str]) -> Callable[..., Any]:
    """The program for these arguments. Exits with the line that was meant if they are mixed up."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": _HELP},
        epilog=f"Bundled plants: {', '.join(bundled_plants())}",
    )
    app.callback()(_root)
    called = next((word for word in arguments if word != "--"), None)
    for name, (place, summary) in COMMANDS.items():
        command = _load(place) if name == called else lambda: None
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name, short_help=summary)(command)
    group: Any = typer.main.get_command(app)
    _hide_type_of_flags(group)
    if called in COMMANDS and (meant := line_meant(group.commands[called], arguments[1:])):
        line = shlex.join(["trueheat", called, *meant])
        print(f"error: the arguments are out of place; did you mean: {line}", file=sys.stderr)
        sys.exit(2)
    return group  # type: ignore[no-any-return]


def _load(place: str) -> Any:
    module, attribute = place.split(":")
    return getattr(importlib.import_module(f"trueheat.cli.{module}"), attribute)


def _hide_type_of_flags(command: Any) -> None:
    """Typer shows `<bool>` beside a flag, as if it took a value."""
    for parameter in command.get_params(typer.Context(command, help_option_names=_HELP)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for below in getattr(command, "commands", {}).values():
        _hide_type_of_flags(below)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"trueheat {version('trueheat')}")
        raise typer.Exit


def _root(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Reconcile plant measurements, track the model's parameters, and advise set-points."""
