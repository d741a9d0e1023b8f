"""`trueheat tune` for a batch or continuous plant."""

from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from trueheat.cli.terminal import print_table, progress_bar, tracked
from trueheat.cli.tuning.conditions import MOST_SAMPLES, SteadyTuning
from trueheat.cli.tuning.tuned_file import TunedFile
from trueheat.estimation.learning import tuning
from trueheat.evaluation.scorecard import PREDICTORS
from trueheat.evaluation.trial import Trial
from trueheat.model.errors import InputError
from trueheat.model.events import Heat
from trueheat.model.file.overrides import Place, nested, scaled_figures, stated_figures
from trueheat.model.plant import Plant
from trueheat.model.results import Result
from trueheat.simulation.judging import reconcile_all

FEWEST_HEATS, MOST_HEATS, MOST_SENSORS = 30, 5000, 200
_FITTED_SHARE = 0.7

Figures = list[tuple[Place, float | None, float]]


def tune_static(plant: Plant, history: Iterable[Heat], file: Path, out: TunedFile) -> None:
    """Writes the boldest fit that does no worse on the later heats, if need be with no change."""
    if plant.balances.measured.sum() > MOST_SENSORS:
        raise InputError(f"{out.source}: tune takes at most {MOST_SENSORS} sensors")
    steady = plant.spec.steady
    heats = list(deque(history, MOST_SAMPLES if steady else MOST_HEATS))
    continuous = steady and SteadyTuning(plant, steady, heats, file)
    alike = continuous.comparable[-MOST_HEATS:] if continuous else heats
    fitted = int(_FITTED_SHARE * len(alike))
    found, results = _fit(plant, alike, fitted, file)
    heats = heats[-MOST_HEATS:]
    first = int(_FITTED_SHARE * len(heats))

    def figures(candidate: tuning.Candidate) -> Figures:
        return [*scaled_figures(plant.spec, candidate.factors)]

    def trial(changes: dict[str, Any]) -> Trial:
        tried = out.plant(changes)
        return Trial.of(tried, reconcile_all(tried, tracked(heats, "Trying the fit")), first)

    before = trial({}) if continuous else Trial.of(plant, results, first)
    tables = continuous.tables(out.plant(_changes(figures(found.likeliest)))) if continuous else {}
    if continuous:
        continuous.print_summary()
    print(f"Fitted on {fitted} heats, less {found.left_out} with gross errors.")
    if found.closed:
        print(
            f"The balances of {', '.join(found.closed)} always close, as if one were computed from "
            "the others. That tells nothing of their sigmas, which are kept."
        )
    simple = trial(_changes(figures(found.uniform)) | tables)
    noise: Figures = [*stated_figures(plant.spec, found.noise)]
    attempts = [
        ("The likeliest figures", figures(found.likeliest) + noise, found.likeliest.gain),
        ("The same with wider sigmas", figures(found.roomy) + noise, found.roomy.gain),
        ("The figures with nothing narrowed", figures(found.cautious) + noise, found.cautious.gain),
        ("The sigmas all scaled alike", figures(found.uniform), found.uniform.gain),
        ("The steadiness tables alone", [], 0.0),
    ]
    for label, chosen, gain in attempts:
        if not (chosen or tables):
            continue
        changes = _changes(chosen) | tables
        faults = ["the heats are less likely"]
        if gain is not None and gain >= 0:
            after = trial(changes)
            faults = after.worse_than(before)
        if not faults:
            print(f"{label} do no worse on the later heats, and are taken.")
            print_table(("figure", "was", "fitted"), ((".".join(p), *it) for p, *it in chosen))
            break
        print(f"{label} do worse on the later heats: {'; '.join(faults)}.")
    else:
        print("Keep the plant file as it is: the file that is written changes nothing.")
        changes, after, gain = {}, before, 0.0
    print(f"\nOn the {len(heats) - first} later heats, which were not fitted:")
    print(f"the predictive log likelihood changes by {gain:+.3f} per heat.")
    _print_trials(before, simple, after)
    out.write(changes, fitted)


def _changes(figures: Figures) -> dict[str, Any]:
    return nested({place: new for place, _, new in figures})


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


def _print_trials(*trials: Trial) -> None:
    before = trials[0]
    rows: list[tuple[object, ...]] = [
        (what, *(f"{trial.alarms[what]:.1%}" for trial in trials)) for what in before.alarms
    ]
    for name, baseline in before.baselines.items():
        rows.append((f"{name} forecast, RMS error", *(trial.errors.get(name) for trial in trials)))
        rows.append((f"  by the {PREDICTORS[1]}", *[baseline] * len(trials)))
    print_table(("", "as it was", "one factor on all sigmas", "tuned"), rows)
