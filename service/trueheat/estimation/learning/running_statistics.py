"""What a unit has learnt beside its parameters: what is usual, and how sure it can be."""

from dataclasses import dataclass, field

import numpy as np

from trueheat.estimation.learning.covariates import Range
from trueheat.estimation.learning.drift_rates import DriftRates
from trueheat.estimation.learning.noise_levels import Factor
from trueheat.estimation.learning.practice import Practice
from trueheat.estimation.readings import Readings
from trueheat.estimation.stored_arrays import Stored
from trueheat.model.compiled import Array
from trueheat.model.plant import Plant

# In heats.
_USUAL_MEMORY = 10


@dataclass(frozen=True)
class RunningStatistics:
    """`noise` scales the sigmas of readings and balances, and `forecast` those of forecasts.

    `promise` scales those of advice once more. `widths` are the prior sigmas that the belief holds
    for the slopes and offsets, and `doubt` is by how much the first heats showed the file's to be
    too narrow.
    """

    usual: dict[str, float] = field(default_factory=dict)
    covariates: dict[str, Range] = field(default_factory=dict)
    noise: dict[str, Factor] = field(default_factory=dict)
    forecast: dict[str, Factor] = field(default_factory=dict)
    drift: DriftRates | None = None
    widths: Stored | None = None
    practice: Practice | None = None
    promise: dict[str, Factor] = field(default_factory=dict)
    doubt: float = 1.0

    def noise_factors(self) -> dict[str, float]:
        return {name: factor.value for name, factor in self.noise.items()}

    def forecast_factors(self, names: list[str]) -> Array:
        return np.array([self.forecast.get(name, Factor()).value for name in names])

    def advice_factors(self, names: list[str]) -> Array:
        kept = np.array([self.promise.get(name, Factor()).value for name in names])
        return np.asarray(self.forecast_factors(names) * kept)


def learn_usual(plant: Plant, past: dict[str, float], readings: Readings) -> dict[str, float]:
    balances, usual = plant.balances, dict(past)
    for i in np.flatnonzero(balances.has_default & ~readings.assumed).tolist():
        if (stated := balances.described[i].usual) is not None:
            last = usual.get(balances.names[i], stated)
            usual[balances.names[i]] = float(last + (readings.y[i] - last) / _USUAL_MEMORY)
    return usual
