"""`trueheat replay`: history through the same step as the service, without Redis."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from trueheat.cli import history
from trueheat.cli.failure import one_line_errors
from trueheat.cli.file_options import FilesArgument, with_file_options
from trueheat.cli.summary import print_summary
from trueheat.cli.terminal import PlantArgument, check_target, tracked
from trueheat.engine.state import initial_state
from trueheat.engine.step import describe, step
from trueheat.evaluation.report import Report
from trueheat.evaluation.scorecard import Scorecard
from trueheat.model.loading import load_plant


@with_file_options
def replay(
    plant: PlantArgument,
    files: FilesArgument,
    json: Annotated[bool, typer.Option("--json", help="One result per line.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="OUT.html", help="Also write a self-contained page.")
    ] = None,
    *,
    options: history.FileOptions,
) -> None:
    """Run past heats through the estimator, and summarise them or print their results."""
    with one_line_errors():
        loaded = load_plant(plant)
        if report is not None:
            check_target(report, *files)
        heats = history.read_heats(loaded, files, options)
        state, card = initial_state(loaded), Scorecard(loaded, min(len(heats) // 5, 200))
        page = None if report is None else Report(card, history.label(files), len(heats))
        for heat in tracked(heats, "Replaying", len(heats)):
            state, result = step(loaded, state, heat)
            card.add(result)
            if page:
                page.add(result)
            if json:
                sys.stdout.buffer.write(result.model_dump_json().encode() + b"\n")
        if not json:
            print_summary(card, describe(loaded, state))
        if page and report:
            report.write_text(page.html(describe(loaded, state)), encoding="utf-8")
            print(f"Wrote {report}", file=sys.stderr)
