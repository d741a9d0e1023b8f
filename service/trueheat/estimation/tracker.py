"""What the estimator carries from heat to heat, and how a changed plant file inherits it."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from pydantic import TypeAdapter

from trueheat.estimation.diagnosis.innovations import Innovations
from trueheat.estimation.diagnosis.sensor_health import Health
from trueheat.estimation.dynamic.filter_state import FilterState
from trueheat.estimation.last_sample import LastSample
from trueheat.estimation.learning.coefficients import Coefficients, Setting, unresolved
from trueheat.estimation.learning.running_statistics import RunningStatistics
from trueheat.estimation.regimes.regime import Regime, carried_over
from trueheat.estimation.solving.gaussian import Gaussian, confine
from trueheat.estimation.solving.window import Window
from trueheat.estimation.stored_arrays import Stored
from trueheat.model.compiled import Array
from trueheat.model.events import Heat
from trueheat.model.plant import Plant


@dataclass(frozen=True)
class Buffer:
    """The heats that the next one will share its window with, and the prior of the first."""

    window: Window
    settings: tuple[Setting, ...]
    arrival: Gaussian


@dataclass(frozen=True)
class FirstHeat:
    """One of a unit's first heats, and by how many sigmas the plant file missed its outputs."""

    heat: Heat
    misses: dict[str, float]


@dataclass(frozen=True)
class Tracker:
    """`belief` is over `names`, after the last heat. `alarms` hold until a count of heats."""

    heats: int
    names: tuple[str, ...]
    units: tuple[str | None, ...]
    belief: Gaussian
    health: Health
    habits: RunningStatistics = field(default_factory=RunningStatistics)
    buffer: Buffer | None = None
    last: Stored | None = None
    alarms: dict[str, tuple[str, int]] = field(default_factory=dict)
    regime: Regime | None = None
    course: FilterState | None = None
    last_sample: LastSample | None = None
    first_heats: tuple[FirstHeat, ...] = ()

    def coefficients(self, plant: Plant) -> Coefficients:
        return Coefficients(plant, self.names[len(plant.effects.names) :])

    @cached_property
    def text(self) -> str:
        """As JSON. It is kept, since a charge leaves the tracker as it is."""
        return TRACKER.dump_json(self).decode()

    def prior(self, plant: Plant, coefficients: Coefficients) -> Gaussian:
        """What is known of the coefficients as the next heat begins."""
        belief = coefficients.extend(self.belief)
        drifts = self.heats and plant.spec.estimator.tracking == "carried"
        return belief.widened(self.drift(coefficients)) if drifts else belief

    def drift(self, coefficients: Coefficients) -> Array:
        """The variance of each coefficient's step per heat, as stated or as learnt."""
        drift: Array = coefficients.drift.copy()
        if rates := self.habits.drift:
            drift[: len(rates.logs)] *= np.exp(2 * rates.logs)
        return drift


TRACKER = TypeAdapter(Tracker)


def new_tracker(plant: Plant) -> Tracker:
    coefficients = Coefficients(plant)
    units = tuple(parameter.unit for parameter in plant.spec.parameters.values())
    return Tracker(0, tuple(coefficients.names), units, coefficients.prior(), Health.sound(plant))


def reopen(plant: Plant, tracker: Tracker, parameters: Collection[str]) -> Tracker:
    """After a known change: add the prior's variance, and judge the sensors afresh."""
    coefficients = tracker.coefficients(plant)
    chosen = np.array([name in parameters for name in coefficients.names], bool)
    added = chosen * coefficients.variance
    return replace(
        tracker,
        belief=tracker.belief.widened(added),
        regime=tracker.regime and tracker.regime.with_beliefs(lambda b: b.widened(added)),
        health=replace(tracker.health, evidence=Innovations.none(plant), biases=(), ranges=None),
        buffer=None,
        first_heats=(),
        alarms={name: alarm for name, alarm in tracker.alarms.items() if name not in parameters},
    )


def inherit(plant: Plant, old: Tracker) -> Tracker:
    """Keep what was learnt under each name that the plant still estimates in the same unit."""
    heir = _inherit(plant, old)
    if regime := old.regime and carried_over(plant, old.regime):
        regime = regime.with_beliefs(lambda b: _inherit(plant, replace(old, belief=b)).belief)
    return replace(heir, regime=regime)


def _inherit(plant: Plant, old: Tracker) -> Tracker:
    fresh, count = new_tracker(plant), plant.effects.count
    units = dict(zip(old.names, old.units, strict=False))
    same = {n for n, unit in zip(fresh.names, fresh.units, strict=False) if units.get(n, 0) == unit}
    estimated = np.flatnonzero(old.belief.sigma).tolist()
    places = {old.names[i]: i for i in estimated if old.names[i].partition(".")[0] in same}
    coefficients = Coefficients(plant, [name for name in places if "=" in name])
    free = coefficients.variance > 0
    free[count : len(fresh.names)] |= plant.effects.relative > 0
    kept = [i for i, n in enumerate(coefficients.names) if n in places and free[i]]
    source = [places[coefficients.names[i]] for i in kept]
    mean, covariance = coefficients.value.copy(), np.diag(coefficients.variance)
    mean[kept] = old.belief.mean[source]
    covariance[np.ix_(kept, kept)] = old.belief.covariance[np.ix_(source, source)]
    if count:
        balances = plant.balances
        mean = confine(mean, covariance, balances.parameter_lower, balances.parameter_upper)
    variables, learning = (
        plant.spec.variables,
        [plant.balances.names[i] for i in plant.balances.learnt],
    )
    habits = RunningStatistics(
        {n: v for n, v in old.habits.usual.items() if n in variables and variables[n].usual},
        {n: v for n, v in old.habits.covariates.items() if n in places and n in fresh.names},
        {n: v for n, v in old.habits.noise.items() if n in learning},
        {n: v for n, v in old.habits.forecast.items() if n in learning},
        promise={n: v for n, v in old.habits.promise.items() if n in learning},
        widths=_inherited_widths(old, coefficients, count, kept, covariance),
    )
    belief = Gaussian(mean, covariance)
    return replace(
        fresh, heats=old.heats, names=tuple(coefficients.names), belief=belief, habits=habits
    )


def _inherited_widths(
    old: Tracker, coefficients: Coefficients, count: int, kept: list[int], covariance: Array
) -> Array:
    """The old belief's, where it recorded them. No prior is narrower than what it left unknown."""
    held = () if old.habits.widths is None else old.habits.widths.tolist()
    recorded = dict(zip(old.names[len(old.units) :], held, strict=False))
    widths: Array = np.sqrt(np.maximum(coefficients.variance, covariance.diagonal()))
    for i in kept:
        widths[i] = recorded.get(coefficients.names[i], widths[i])
    return widths[count:]


def alarm_of(plant: Plant, tracker: Tracker, i: int) -> str | None:
    """Why parameter i is abnormal now, if it is."""
    name, value = tracker.names[i], tracker.belief.mean[i]
    limits = plant.spec.parameters[name].alarm
    outside = limits and not limits[0] <= value <= limits[1]
    if limits and outside and not unresolved(plant, tracker.belief.sigma)[i]:
        return f"{name} is {value:.4g}, outside its normal range of {limits[0]:g} to {limits[1]:g}"
    message, until = tracker.alarms.get(name, (None, 0))
    return message if tracker.heats < until else None
