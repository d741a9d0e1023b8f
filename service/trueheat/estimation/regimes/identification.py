"""Zhang's scheme over history: find the steady samples, cluster them, fit each condition."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from trueheat.estimation.readings import read
from trueheat.estimation.reconcile import NUMERICAL
from trueheat.estimation.regimes.clustering import Cluster, cluster
from trueheat.estimation.regimes.correntropy_fit import Fit, fit_parameters
from trueheat.estimation.regimes.regime import recognise
from trueheat.estimation.regimes.steadiness import watched
from trueheat.estimation.regimes.steady_periods import (
    learn_steadiness,
    steady_periods,
    steady_samples,
)
from trueheat.estimation.regimes.switching import plausible_readings
from trueheat.estimation.tracker import new_tracker
from trueheat.model.compiled import Mask
from trueheat.model.errors import InputError
from trueheat.model.events import Heat
from trueheat.model.file.continuous_schema import Condition, Fitted, Steady
from trueheat.model.plant import Plant

FEWEST_WINDOWS = 5


@dataclass(frozen=True)
class Identification:
    """`settings` have the learnt noise and components. `clusters` are by condition."""

    settings: Steady
    steady: Mask
    clusters: dict[str, Cluster]


def identify(plant: Plant, settings: Steady, heats: Sequence[Heat]) -> Identification:
    """Raises InputError if the history is too short, or never steady."""
    if len(heats) < (fewest := FEWEST_WINDOWS * settings.window):
        raise InputError(f"steadiness is learnt from at least {fewest} samples, not {len(heats)}")
    names = watched(plant, settings)
    readings = np.array([plausible_readings(plant, heat, names) for heat in heats])
    with np.errstate(all="ignore"):
        settings = learn_steadiness(plant, settings, readings)
        steady = steady_samples(plant, settings, readings)
    if not (periods := steady_periods(steady, settings.window)):
        raise InputError(f"the plant is never steady for {settings.window} samples on end")
    if not settings.conditions_by:
        return Identification(settings, steady, {})
    telling = readings[:, [names.index(name) for name in settings.conditions_by]]
    if not (found := cluster(plant, settings, telling, periods)):
        raise InputError(f"no steady period has all of {', '.join(settings.conditions_by)}")
    return Identification(settings, steady, _named(plant, settings, found))


def _named(plant: Plant, settings: Steady, clusters: list[Cluster]) -> dict[str, Cluster]:
    """A condition that the plant file has already keeps its name."""
    named: dict[str, Cluster] = {}
    numbers = (f"condition-{k}" for k in range(1, 2 * (len(clusters) + len(plant.spec.conditions))))
    for found in clusters:
        name = recognise(plant, settings, {}, found.center)
        if name is None or name in named:
            name = next(n for n in numbers if n not in plant.spec.conditions)
        named[name] = found
    return named


def fit_periods(
    plant: Plant, heats: Sequence[Heat], periods: list[slice], *, robust: bool = True
) -> Fit:
    """Raises InputError if the balances cannot be closed there."""
    samples = [[read(plant, h.values, {}, {}, h.uncertain) for h in heats[p]] for p in periods]
    try:
        with np.errstate(all="ignore"):
            return fit_parameters(plant, new_tracker(plant).belief, samples, robust=robust)
    except NUMERICAL as error:
        cause = str(error) or "the balances are singular at these values"
        first = heats[periods[0].start].id
        raise InputError(
            f"the steady samples from {first!r} on cannot be fitted: {cause}"
        ) from None


def as_condition(plant: Plant, settings: Steady, found: Cluster, fit: Fit) -> Condition:
    """Rounded for a file that people read."""
    belief = fit.belief
    return Condition(
        center={
            n: float(f"{v:.6g}") for n, v in zip(settings.conditions_by, found.center, strict=True)
        },
        radius=float(f"{found.radius:.3g}"),
        parameters={
            name: Fitted(
                value=_rounded(plant, i, belief.mean[i]), sigma=float(f"{belief.sigma[i]:.3g}")
            )
            for i, name in enumerate(plant.spec.parameters)
            if belief.sigma[i] > 0
        },
    )


def _rounded(plant: Plant, i: int, value: Any) -> float:
    balances = plant.balances
    low, high = balances.parameter_lower[i], balances.parameter_upper[i]
    return float(np.clip(float(f"{value:.7g}"), low, high))
