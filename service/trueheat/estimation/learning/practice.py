"""What the shop reaches for a logged charge, whatever the balances say.

Operators make up for what they know and the log omits, so balances on a thin log can forecast
worse than a plain average. Each aimed output therefore also has a robust regression on all logged
inputs and categories, with a drifting intercept. The forecast leans on it as far as it has
predicted better. Advice never does: such a regression finds no effect of the set-points.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from trueheat.estimation.learning.noise_levels import Factor
from trueheat.estimation.readings import Readings
from trueheat.estimation.solving.gaussian import Gaussian
from trueheat.estimation.stored_arrays import Stored
from trueheat.model.compiled import Array
from trueheat.model.plant import Plant
from trueheat.model.results import Estimate

# In standard deviations of what the regression leaves unexplained: the priors of the intercept,
# of the last heat's miss, of a standardised input and of a level; and the drifts per heat.
_INTERCEPT, _LAST_MISS, _SLOPE, _OFFSET = 3.0, 0.2, 0.25, 0.45
_DRIFT, _SLOPE_DRIFT = 0.03, 0.003
# In standard deviations: where an input is clipped, and where Huber's weight sets in.
_REACH, _HUBER = 3.0, 1.345
# In heats: before anything counts, and the memories of the inputs' ranges and of the contest.
_SETTLING, _RANGE_MEMORY, _CONTEST_MEMORY = 5, 500, 50
_LEADS = 0.9
MOST_LEVELS = 100


@dataclass(frozen=True)
class Regression:
    """`belief`'s covariance and the last `miss` are in units of the noise: `scale` times a factor.

    `agreement` over `contrast` is the share of the forecast that it has earned; `spread` is that
    of the blended forecast.
    """

    belief: Gaussian
    scale: float
    noise: Factor = field(default_factory=Factor)
    heats: int = 0
    miss: float = 0.0
    agreement: float = 0.0
    contrast: float = 0.0
    spread: Factor = field(default_factory=Factor)

    @property
    def share(self) -> float:
        """Nothing for what chance could have earned."""
        share = self.agreement / (self.contrast + 1)
        return 0.0 if share < 2 / (self.contrast + 1) ** 0.5 else min(share, 1.0)


@dataclass(frozen=True)
class Practice:
    """The inputs' running means, variances and counts, the levels met, and each output's fit."""

    ranges: Stored
    levels: tuple[str, ...] = ()
    outputs: dict[str, Regression] = field(default_factory=dict)

    def leads(self, plant: Plant) -> list[str]:
        """The aims of every heat on whose forecast the balances have lost most of their say."""
        return [
            name
            for name, fit in self.outputs.items()
            if fit.share > _LEADS and fit.heats >= _CONTEST_MEMORY
            if not plant.spec.aims[name].optional
        ]


def applies(plant: Plant) -> bool:
    """To a plant that is advised by the charge, unless its file describes the practice itself."""
    return plant.steered and plant.spec.estimator.adapts and not plant.balances.practice.any()


class Forecast:
    """One heat: the blended forecasts, and then the practice that has learnt from it."""

    def __init__(self, plant: Plant, past: Practice | None, readings: Readings) -> None:
        self._plant, self._readings = plant, readings
        self._past = past = past or Practice(np.zeros((3, len(plant.logged))))
        mean, variance, count = past.ranges
        values = np.where(readings.assumed, np.nan, readings.y)[plant.logged]
        read, spread = np.isfinite(values), np.sqrt(variance)
        step = np.where(read, values - mean, 0.0)
        known = (count >= _SETTLING) & (spread > 0)
        step = np.where(known, np.clip(step, -_REACH * spread, _REACH * spread), step)
        count = np.minimum(count + read, _RANGE_MEMORY)
        share = read / np.maximum(count, 1)
        variance = (1 - share) * (variance + share * step**2)
        met = [f"{name}={level}" for name, level in readings.levels.items()]
        levels = tuple(dict.fromkeys([*past.levels, *met]))[:MOST_LEVELS]
        self._after = Practice(np.array([mean + share * step, variance, count]), levels)
        inputs = known * step / (spread + ~known)
        self._features = np.concatenate([[1.0, 0.0], inputs, [level in met for level in levels]])

    def blended(self, physical: Mapping[str, Estimate]) -> dict[str, Estimate]:
        found = dict(physical)
        for name, fit in self._past.outputs.items():
            known = physical[name]
            share = 1.0 if known.value is None else fit.share
            if fit.heats < _SETTLING or share == 0:
                continue
            center, sigma = self._blend(name, fit, known, share)
            if self._logarithmic(name):
                # The value whose tolerance holds most of a log-normal distribution.
                mode = math.exp(center - share * sigma**2)
                center = math.hypot(mode, share * self._plant.spec.aims[name].tolerance)
                sigma *= center
            found[name] = Estimate(value=center, sigma=sigma)
        return found

    def learnt(self, physical: Mapping[str, Estimate]) -> Practice:
        outputs = dict(self._past.outputs)
        for name in self._plant.spec.aims:
            reading = float(self._readings.y[self._plant.balances.index[name]])
            if math.isfinite(reading):
                outputs[name] = self._learn(name, physical[name], self._scaled(name, reading))
        return replace(self._after, outputs=outputs)

    def _learn(self, name: str, physical: Estimate, y: float) -> Regression:
        if (fit := self._past.outputs.get(name)) is None:
            i = self._plant.balances.index[name]
            noise = float(self._readings.sigma[i]) / (math.exp(y) if self._logarithmic(name) else 1)
            start = Gaussian(np.array([y]), np.array([[_INTERCEPT**2]]))
            return Regression(start, 3 * noise)
        x, belief = self._row(fit)
        own, seen = float(x @ belief.mean), belief.covariance @ x
        total = float(x @ seen) + 1
        z = (y - own) / (fit.scale * fit.noise.value) / total**0.5
        weighted = total * max(abs(z) / _HUBER, 1.0)
        belief = Gaussian(
            belief.mean + seen * (y - own) / weighted,
            belief.covariance - np.outer(seen, seen) / weighted,
        )
        share = 1.0 if physical.value is None else fit.share
        center, sigma = self._blend(name, fit, physical, share)
        agreement, contrast = (
            part * (1 - 1 / _CONTEST_MEMORY) for part in (fit.agreement, fit.contrast)
        )
        if physical.value is not None and fit.heats >= _SETTLING:
            # The least-squares share, where a heat that both miss by far counts less.
            theirs = self._scaled(name, physical.value)
            weight = 1 / (sigma**2 + (y - center) ** 2 / 4 + (own - theirs) ** 2 / 9)
            agreement += weight * (own - theirs) * (y - theirs)
            contrast += weight * (own - theirs) ** 2
        return Regression(
            belief,
            fit.scale,
            fit.noise.after(z, 1.0, 1.0),
            fit.heats + 1,
            min(max(z, -2.0), 2.0),
            agreement,
            contrast,
            fit.spread.after((y - center) / sigma, 1.0),
        )

    def _row(self, fit: Regression) -> tuple[Array, Gaussian]:
        """The features, and the belief with this heat's drift and the priors of what is new."""
        x, inputs = self._features.copy(), len(self._plant.logged)
        x[1], known = fit.miss, len(fit.belief.mean)
        levels = len(x) - inputs - 2
        covariance = np.diag(
            np.repeat([0, _LAST_MISS, _SLOPE, _OFFSET], [1, 1, inputs, levels]) ** 2
        )
        covariance[:known, :known] = fit.belief.covariance
        covariance += np.diag(np.repeat([_DRIFT, 0, _SLOPE_DRIFT, 0], [1, 1, inputs, levels]) ** 2)
        return x, Gaussian(np.append(fit.belief.mean, np.zeros(len(x) - known)), covariance)

    def _blend(
        self, name: str, fit: Regression, physical: Estimate, share: float
    ) -> tuple[float, float]:
        x, known = self._features.copy(), len(fit.belief.mean)
        x[1] = fit.miss
        center = float(x[:known] @ fit.belief.mean)
        if physical.value is not None:
            center += (1 - share) * (self._scaled(name, physical.value) - center)
        return center, fit.scale * fit.noise.value * fit.spread.value

    def _logarithmic(self, name: str) -> bool:
        """Where the sensor's error grows with its reading, so does the heats' scatter."""
        variable = self._plant.spec.variables[name]
        return bool(variable.relative_sigma and variable.plausible and variable.plausible[0] > 0)

    def _scaled(self, name: str, value: float) -> float:
        return math.log(max(value, 1e-300)) if self._logarithmic(name) else value
