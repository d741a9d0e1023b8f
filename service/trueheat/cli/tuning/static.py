"""`trueheat tune` for a batch or continuous plant."""

from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from trueheat.cli.terminal import print_table, progress_bar, tracked
from trueheat.cli.tuning.conditions import MOST_SAMPLES, SteadyTuning
from trueheat.cli.tuning.tuned_file import TunedFile
from trueheat.estimation.learning import tuning
from trueheat.evaluation.scorecard import Scorecard
from trueheat.model.errors import InputError
from trueheat.model.events import Heat
from trueheat.model.file.overrides import nested, scaled_figures
from trueheat.model.plant import Plant
from trueheat.model.results import Result
from trueheat.simulation.judging import reconcile_all

FEWEST_HEATS, MOST_HEATS, MOST_SENSORS = 30, 5000, 200
_FITTED_SHARE = 0.7


def tune_static(plant: Plant, history: Iterable[Heat], file: Path, out: TunedFile) -> None:
    if plant.balances.measured.sum() > MOST_SENSORS:
        raise InputError(f"{out.source}: tune takes at most {MOST_SENSORS} sensors")
    steady = plant.spec.steady
    heats = list(deque(history, MOST_SAMPLES if steady else MOST_HEATS))
    if continuous := steady and SteadyTuning(plant, steady, heats, file):
        heats = continuous.comparable[-MOST_HEATS:]
    fitted = int(_FITTED_SHARE * len(heats))
    found, before = _fit(plant, heats, fitted, file)
    figures = list(scaled_figures(plant.spec, found.factors))
    changes = nested({place: new for place, _, new in figures})
    tuned = out.plant(changes)
    after = reconcile_all(tuned, tracked(heats, "Replaying the tuned plant"))
    if continuous:
        changes |= continuous.tables(tuned)
        continuous.print_summary()
    print(f"Fitted on {fitted} heats, less {found.left_out} with gross errors.")
    print_table(("figure", "was", "fitted"), ((".".join(p), old, new) for p, old, new in figures))
    _print_gain(plant, found, fitted, before, after)
    out.write(changes, fitted)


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
