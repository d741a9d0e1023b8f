"""`trueheat replay`: history through the same step as the service, without Redis."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from trueheat.cli import history
from trueheat.cli.failure import one_line_errors
from trueheat.cli.terminal import PlantArgument, check_target, print_table, tracked
from trueheat.engine.state import initial_state
from trueheat.engine.step import describe, step
from trueheat.evaluation.report import Report
from trueheat.evaluation.scorecard import Scorecard
from trueheat.model.loading import load_plant
from trueheat.model.results import Parameters


def replay(
    plant: PlantArgument,
    file: history.FileArgument,
    json: Annotated[bool, typer.Option("--json", help="One result per line.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="OUT.html", help="Also write a self-contained page.")
    ] = None,
    encoding: history.EncodingOption = None,
    decimal: history.DecimalOption = None,
    date_order: history.DateOrderOption = None,
    timezone: history.TimezoneOption = None,
    sheet: history.SheetOption = None,
    order: history.OrderOption = None,
    missing: history.MissingOption = None,
) -> None:
    """Run past heats through the estimator, and summarise them or print their results."""
    with one_line_errors():
        loaded = load_plant(plant)
        if report is not None:
            check_target(report, file)
        options = history.FileOptions(
            encoding, decimal, date_order, timezone, sheet, order, missing
        )
        heats = history.read_heats(loaded, file, options)
        state, card = initial_state(loaded), Scorecard(loaded, min(len(heats) // 5, 200))
        page = None if report is None else Report(card, file.name, len(heats))
        for heat in tracked(heats, "Replaying", len(heats)):
            state, result = step(loaded, state, heat)
            card.add(result)
            if page:
                page.add(result)
            if json:
                sys.stdout.buffer.write(result.model_dump_json().encode() + b"\n")
        if not json:
            _summarise(card, describe(loaded, state))
        if page and report:
            report.write_text(page.html(describe(loaded, state)), encoding="utf-8")
            print(f"Wrote {report}", file=sys.stderr)


def _summarise(card: Scorecard, learnt: Parameters) -> None:
    counts = ", ".join(f"{count} {status}" for status, count in card.statuses.most_common())
    print(f"{card.plant.name}: {card.statuses.total()} heats ({counts})")
    print(f"The global test failed on {card.failed_tests}.")
    if card.plant.spec.steady:
        shares = "".join(f", {count} in {name}" for name, count in card.conditions.most_common())
        print(f"The plant was steady on {card.steady}{shares}.")
    for reason, count in card.reasons.most_common(5):
        print(f"{count} failed: {reason}")
    if rows := card.forecast_rows():
        print(
            f"\nForecasts made before the end point is seen, after {card.warm_up} heats to settle:"
        )
        print_table(("output", "forecast by", "hits", "RMS error"), rows)
    print_table(
        ("parameter", "value", "sigma", "unit", "alarm"),
        ((name, p.value, p.sigma, p.unit, p.alarm) for name, p in learnt.parameters.items()),
    )
    print_table(("suspect", "heats", "findings"), card.suspect_rows()[:15])
