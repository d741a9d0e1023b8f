"""`trueheat tune`: fit noise levels and drift rates from history, and write a plant file."""

import os
from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
import tomli_w
import typer

from trueheat.cli import history
from trueheat.cli.failure import one_line_errors
from trueheat.cli.terminal import PlantArgument, check_target, print_table, progress_bar, tracked
from trueheat.cli.tune_steady import MOST_SAMPLES, SteadyTuning
from trueheat.estimation.learning import tuning
from trueheat.evaluation.scorecard import Scorecard
from trueheat.model.errors import InputError
from trueheat.model.events import Heat
from trueheat.model.file.overrides import nested, scaled_figures
from trueheat.model.loading import build_plant, bundled_plants, load_plant, merge, read_plant
from trueheat.model.plant import Plant
from trueheat.model.results import Result
from trueheat.simulation.judging import reconcile_all

FEWEST_HEATS, MOST_HEATS, MOST_SENSORS = 30, 5000, 200
_FITTED_SHARE = 0.7


def tune(
    plant: PlantArgument,
    file: history.FileArgument,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", show_default="NAME-tuned.toml, if it is new"
        ),
    ] = None,
    encoding: history.EncodingOption = None,
    decimal: history.DecimalOption = None,
    date_order: history.DateOrderOption = None,
    timezone: history.TimezoneOption = None,
    sheet: history.SheetOption = None,
    order: history.OrderOption = None,
    missing: history.MissingOption = None,
) -> None:
    """Fit sigmas and drift rates on the first 70 % of the heats, and test them on the rest."""
    with one_line_errors():
        loaded = load_plant(plant)
        if loaded.motion:
            raise InputError(
                f"{plant}: tune fits steady plants; set a dynamic one's drifts by hand"
            )
        target = output or Path(f"{loaded.name}-tuned.toml")
        check_target(target, file, Path(plant))
        if output is None and target.exists():
            raise InputError(f"{target}: exists; give it as --output to replace it")
        if loaded.balances.measured.sum() > MOST_SENSORS:
            raise InputError(f"{plant}: tune takes at most {MOST_SENSORS} sensors")
        options = history.FileOptions(
            encoding, decimal, date_order, timezone, sheet, order, missing
        )
        steady = loaded.spec.steady
        most = MOST_SAMPLES if steady else MOST_HEATS
        heats = list(deque(history.read_heats(loaded, file, options), most))
        if continuous := steady and SteadyTuning(loaded, steady, heats, file):
            heats = continuous.comparable[-MOST_HEATS:]
        fitted = int(_FITTED_SHARE * len(heats))
        found, before = _fit(loaded, heats, fitted, file)
        figures = list(scaled_figures(loaded.spec, found.factors))
        changes = nested({place: new for place, _, new in figures})
        tuned = build_plant(merge(read_plant(plant), changes), str(target))
        after = reconcile_all(tuned, tracked(heats, "Replaying the tuned plant"))
        changes |= continuous.tables(tuned) if continuous else {}
        base = plant if plant in bundled_plants() else _relative(Path(plant), target)
        header = f"# Fitted by trueheat tune on {fitted} heats.\n"
        target.write_text(header + tomli_w.dumps({"extends": base} | changes), encoding="utf-8")
    if continuous:
        continuous.print_summary()
    print(f"Fitted on {fitted} heats, less {found.left_out} with gross errors.")
    print_table(("figure", "was", "fitted"), ((".".join(p), old, new) for p, old, new in figures))
    _print_gain(loaded, found, fitted, before, after)
    print(f"\nWrote {target}")


def _fit(
    plant: Plant, heats: Sequence[Heat], fitted: int, file: Path
) -> tuple[tuning.Fit, list[Result]]:
    past, results = tuning.linearise_history(plant, tracked(heats, "Replaying"))
    if len(past.heats) < FEWEST_HEATS:
        raise InputError(
            f"{file}: tune needs {FEWEST_HEATS} solved heats with redundant readings, "
            f"and there are {len(past.heats)}; see `trueheat check` and `trueheat replay`"
        )
    with progress_bar() as progress:
        task = progress.add_task("Fitting", total=tuning.ROUNDS)
        try:
            return tuning.fit(plant, past, fitted, lambda: progress.advance(task)), results
        except np.linalg.LinAlgError:
            raise InputError(f"{file}: the fit is singular; give every parameter a sigma") from None


def _relative(plant: Path, target: Path) -> str:
    try:
        return Path(os.path.relpath(plant.resolve(), target.resolve().parent)).as_posix()
    except ValueError:
        return plant.resolve().as_posix()


def _print_gain(
    plant: Plant, found: tuning.Fit, fitted: int, before: list[Result], after: list[Result]
) -> None:
    print(f"\nOn the {len(before) - fitted} later heats, which were not fitted:")
    if found.gain is not None:
        print(f"the predictive log likelihood changes by {found.gain:+.3f} per heat.")
    if found.gain is None or found.gain <= 0:
        print("That is no gain: keep the sigmas and drift rates that you had.")
    old, new = (dict(_figures(plant, results, fitted)) for results in (before, after))
    print_table(("", "as it was", "tuned"), ((label, old[label], new.get(label)) for label in old))


def _figures(plant: Plant, results: list[Result], fitted: int) -> Iterable[tuple[str, object]]:
    card = Scorecard(plant, fitted)
    for result in results:
        card.add(result)
    tests = [result.global_test for result in results[fitted:] if result.global_test]
    if tests:
        failed = np.mean([not test.passed for test in tests])
        yield f"global test fails (aim: {plant.spec.estimator.alpha:.0%})", f"{failed:.1%}"
    for name, predictor, hits, rmse in card.forecast_rows():
        if predictor == "trueheat":
            yield f"{name} forecast, RMS error", rmse
            if hits:
                yield f"{name} forecast, hits", hits
