"""`trueheat simulate`: run one scenario of a bundled plant, and judge it against the truth."""

import json as json_text
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from trueheat.cli.failure import one_line_errors
from trueheat.cli.terminal import PlantArgument, check_target, print_table
from trueheat.evaluation.cells import cell_text
from trueheat.evaluation.picture import FORMATS, save_charts
from trueheat.model.errors import InputError
from trueheat.model.loading import load_plant
from trueheat.simulation.scenario import scenarios_of


def simulate(
    plant: PlantArgument,
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", show_default="the plant's first")
    ] = None,
    seed: Annotated[int, typer.Option(min=0)] = 1,
    json: Annotated[bool, typer.Option("--json", help="The figures as one JSON object.")] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw the run, as PNG, PDF or SVG.")
    ] = None,
) -> None:
    """Run a scenario of a bundled plant, and report the errors against the truth."""
    with one_line_errors():
        loaded = load_plant(plant)
        known = scenarios_of(loaded)
        name = scenario or next(iter(known))
        if name not in known:
            raise InputError(f"{loaded.name} has no scenario {name!r}; it has {', '.join(known)}")
        if plot is not None:
            check_target(plot)
            if plot.suffix.lower() not in FORMATS:
                raise InputError(f"{plot}: a plot's name must end in one of {', '.join(FORMATS)}")
        with Console(stderr=True).status("Simulating") if sys.stderr.isatty() else nullcontext():
            run = known[name](loaded, seed)
        if plot is not None:
            save_charts(run.charts, plot)
    if json:
        print(json_text.dumps(run.figures, allow_nan=False))
    else:
        print(f"{loaded.name}, scenario {name}, seed {seed} (scenarios: {', '.join(known)})")
        _print_figures(run.figures)


def _print_figures(figures: dict[str, Any]) -> None:
    tables = {key: table for key, table in figures.items() if isinstance(table, dict)}
    for key, figure in figures.items():
        if key not in tables:
            print(f"{key}: {cell_text(figure)}")
    names = dict.fromkeys(name for table in tables.values() for name in table)
    print_table(("", *tables), ((n, *(table.get(n) for table in tables.values())) for n in names))
