"""What is normal for the shop: usual inputs, the range of covariates, and the size of the noise."""

import math
from dataclasses import dataclass, field

import numpy as np

from trueheat.estimation.diagnosis.measurement_tests import Tests
from trueheat.estimation.readings import Readings
from trueheat.model.compiled import Array
from trueheat.model.plant import Plant
from trueheat.model.results import Estimate

# Memories, in heats.
_USUAL_MEMORY = 10
_COVARIATE_MEMORY = 500
_SIGMA_MEMORY = 300
# A covariate is clipped this many standard deviations from its mean, once it has a history.
_REACH, _HISTORY = 3.0, 30
# z² is capped for the sigma's sake; the second number is the mean of a normal z² so capped.
_CAP, _CAPPED_MEAN = 6.25, 0.9776
# The plant file's sigma weighs as much as this many heats, and is never left by more than a factor.
_TRUST, _LEEWAY = 5.0, 10.0


@dataclass(frozen=True)
class Range:
    center: float
    mean: float
    variance: float
    count: int


@dataclass(frozen=True)
class Factor:
    """A learnt factor on a sigma, and how many heats' worth of evidence stand behind it."""

    value: float = 1.0
    evidence: float = 0.0

    def after(self, z: float, share: float) -> "Factor":
        """A step of Fisher scoring, from a miss of z sigmas whose variance this has a share in."""
        evidence = self.evidence * (1 - 1 / _SIGMA_MEMORY) + share**2
        surprise = min(z * z, _CAP) / _CAPPED_MEAN - 1
        value = self.value * math.exp(share * surprise / (2 * (evidence + _TRUST)))
        return Factor(min(max(value, 1 / _LEEWAY), _LEEWAY), evidence)


@dataclass(frozen=True)
class RunningStatistics:
    """`noise` scales the sigmas of readings and balances, and `forecast` those of forecasts."""

    usual: dict[str, float] = field(default_factory=dict)
    covariates: dict[str, Range] = field(default_factory=dict)
    noise: dict[str, Factor] = field(default_factory=dict)
    forecast: dict[str, Factor] = field(default_factory=dict)

    def noise_factors(self) -> dict[str, float]:
        return {name: factor.value for name, factor in self.noise.items()}

    def forecast_factors(self, names: list[str]) -> Array:
        return np.array([self.forecast.get(name, Factor()).value for name in names])


def features(plant: Plant, habits: RunningStatistics, y: Array) -> Array:
    """Each covariate less its center. A missing one stands at its mean."""
    result = np.zeros(len(plant.effects.owner))
    for j, (name, value) in enumerate(_covariates(plant, y)):
        known = habits.covariates.get(name)
        if known and not np.isfinite(value):
            value = known.mean
        elif known and known.count >= _HISTORY:
            reach = _REACH * known.variance**0.5
            value = min(max(value, known.mean - reach), known.mean + reach)
        result[j] = value - (known.center if known else plant.effects.center[j])
    return np.where(np.isfinite(result), result, 0.0)


def learn_habits(
    plant: Plant,
    habits: RunningStatistics,
    readings: Readings,
    tests: Tests,
    predicted: dict[str, Estimate],
) -> RunningStatistics:
    """`predicted` holds the forecasts whose readings are not suspect."""
    balances = plant.balances
    usual = dict(habits.usual)
    for i in np.flatnonzero(balances.has_default & ~readings.assumed).tolist():
        if (stated := balances.described[i].usual) is not None:
            last = usual.get(balances.names[i], stated)
            usual[balances.names[i]] = float(last + (readings.y[i] - last) / _USUAL_MEMORY)
    covariates = dict(habits.covariates)
    for j, (name, value) in enumerate(_covariates(plant, readings.y)):
        if np.isfinite(value):
            center = float(plant.effects.center[j])
            first = Range(value if np.isnan(center) else center, value, 0.0, 0)
            covariates[name] = _extended(covariates.get(name, first), value)
    noise, forecast = dict(habits.noise), dict(habits.forecast)
    for i in balances.learnt[~readings.assumed[balances.learnt]].tolist():
        name = balances.names[i]
        noise[name] = noise.get(name, Factor()).after(float(tests.z[i]), float(tests.power[i]))
        known = predicted.get(name)
        if known and known.value is not None and known.sigma and np.isfinite(readings.y[i]):
            total = math.hypot(known.sigma, readings.sigma[i])
            z, share = float(readings.y[i] - known.value) / total, (known.sigma / total) ** 2
            forecast[name] = forecast.get(name, Factor()).after(z, share)
    return RunningStatistics(usual, covariates, noise, forecast)


def _covariates(plant: Plant, y: Array) -> list[tuple[str, float]]:
    effects = plant.effects
    if not len(effects.owner):
        return []
    values = effects.covariates(y[: plant.balances.count])[0]
    return list(zip(effects.names[effects.count :], values.tolist(), strict=True))


def _extended(known: Range, value: float) -> Range:
    share, step = 1 / min(known.count + 1, _COVARIATE_MEMORY), value - known.mean
    variance = (1 - share) * (known.variance + share * step * step)
    return Range(known.center, known.mean + share * step, variance, known.count + 1)
