"""Simulated heats through the estimator, and its errors against their truth."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from trueheat.engine.state import initial_state
from trueheat.engine.step import step
from trueheat.estimation.readings import reading_sigma
from trueheat.evaluation.chart import BLUE, GREY, INK, RED, Chart, Series
from trueheat.model.compiled import Array
from trueheat.model.events import Heat
from trueheat.model.plant import Plant
from trueheat.model.results import Result
from trueheat.simulation.scenario import Run

_CHARTED = 8


@dataclass(frozen=True)
class Truth:
    """One heat's true variables and parameters, and the gross errors on its readings."""

    values: dict[str, float]
    parameters: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)


def measure(plant: Plant, truths: Iterable[Truth], rng: np.random.Generator) -> list[Heat]:
    """Readings with the noise that the plant file states, uncorrelated."""
    balances, heats = plant.balances, []
    for k, truth in enumerate(truths):
        true = np.array([truth.values.get(name, np.nan) for name in balances.names])
        sigma = np.nan_to_num(reading_sigma(plant, true, {}), posinf=0.0)
        noisy = true + rng.normal(size=len(true)) * sigma
        values: dict[str, float | str | None] = {
            name: float(noisy[i]) + truth.errors.get(name, 0.0)
            for i, name in enumerate(balances.names)
            if name in truth.values and (balances.measured[i] or balances.described[i].exact)
        }
        heats.append(Heat(id=str(k + 1), values=values))
    return heats


def reconcile_all(plant: Plant, heats: Iterable[Heat]) -> list[Result]:
    state, results = initial_state(plant), []
    for heat in heats:
        state, result = step(plant, state, heat)
        results.append(result)
    return results


def judge(truths: Sequence[Truth], results: Sequence[Result]) -> Run:
    """RMS errors, the coverage of 95 % intervals, and how the gross errors were flagged."""
    numbers = list(range(1, len(results) + 1))
    figures: dict[str, Any] = {
        "heats": len(results),
        "failed": sum(result.status != "ok" for result in results),
        "measurement_rmse": {},
        "rmse": {},
        "coverage": {},
    }
    charts: list[Chart] = []
    for name in [name for name in truths[0].parameters if name in results[0].parameters]:
        true = [truth.parameters[name] for truth in truths]
        value, sigma = _columns([result.parameters[name] for result in results], "value", "sigma")
        _score(figures, name, value - true, sigma)
        estimate = Series("estimate", numbers, _listed(value), BLUE, spread=_listed(1.96 * sigma))
        charts.append((name, "heat", [estimate, Series("true", numbers, true, INK)]))
    faulty = {name for truth in truths for name in truth.errors}
    names = [name for name in truths[0].values if name in results[0].variables]
    for place, name in enumerate(sorted(names, key=lambda name: name not in faulty)):
        true = [truth.values[name] for truth in truths]
        rows = [result.variables[name] for result in results]
        measured, value, sigma, suspect = _columns(rows, "measured", "value", "sigma", "suspect")
        _score(figures, name, value - true, sigma)
        if np.isfinite(measured).any():
            figures["measurement_rmse"][name] = _rms(measured - true)
        series = [
            Series("reading", numbers, _listed(measured - true), GREY, "dots"),
            Series("reconciled", numbers, _listed(value - true), BLUE),
            Series(
                "suspect",
                numbers,
                _listed(np.where(suspect, measured - true, np.nan)),
                RED,
                "crosses",
            ),
        ]
        charts += [(f"{name} less its true value", "heat", series)] * (place < _CHARTED)
    named = [
        {n for n, variable in result.variables.items() if variable.suspect} for result in results
    ]
    pairs = list(zip(truths, named, strict=True))
    if flagged := [name in found for truth, found in pairs for name in truth.errors]:
        figures["gross_errors_named"] = float(np.mean(flagged))
    if alarms := [bool(found) for truth, found in pairs if not truth.errors]:
        figures["false_alarms"] = float(np.mean(alarms))
    return Run(figures, charts)


def _columns(rows: Sequence[object], *fields: str) -> list[Array]:
    return [np.array([getattr(row, name) for row in rows], float) for name in fields]


def _listed(values: Array) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.nanmean(errors**2)))


def _score(figures: dict[str, Any], name: str, errors: Array, sigma: Array) -> None:
    if (known := np.isfinite(errors)).any():
        figures["rmse"][name] = _rms(errors)
        figures["coverage"][name] = float(np.mean(np.abs(errors[known]) <= 1.96 * sigma[known]))
