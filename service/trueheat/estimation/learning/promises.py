"""Whether advice that was followed ended as near its forecast as it promised.

A heat's own forecast cannot show that: it starts from the set-points as they were read, with the
meters' noise and without the crew's.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from trueheat.estimation.learning.noise_levels import Factor
from trueheat.estimation.readings import reading_sigma
from trueheat.model.plant import Plant
from trueheat.model.results import Advice, Result

# In sigmas of a set-point's meter. Beyond it, the heat says nothing of the advice.
_FOLLOWED = 5.0


@dataclass(frozen=True)
class Promise:
    """An advice's set-points, and its forecast of each aim as a value and a sigma."""

    setpoints: dict[str, float]
    forecasts: dict[str, tuple[float, float]]

    @staticmethod
    def of(advice: Advice) -> "Promise":
        forecasts = {
            name: (known.value, known.sigma)
            for name, known in advice.predicted.items()
            if name in advice.aims and known.value is not None and known.sigma
        }
        return Promise({name: it.value for name, it in advice.setpoints.items()}, forecasts)


def calibrate_promises(
    plant: Plant,
    past: Mapping[str, Factor],
    noise: Mapping[str, float],
    promise: Promise,
    result: Result,
) -> dict[str, Factor]:
    """Factors on the sigmas of the advice's forecasts. `noise` are those on the readings'."""
    index, factors = plant.balances.index, dict(past)
    y = np.full(len(index), np.nan)
    for name, variable in result.variables.items():
        y[index[name]] = (
            np.nan if variable.measured is None or variable.suspect else variable.measured
        )
    sigma = reading_sigma(plant, y, noise)
    for name, value in promise.setpoints.items():
        if name not in index or not abs(y[index[name]] - value) <= _FOLLOWED * sigma[index[name]]:
            return factors
    for name, (value, spread) in promise.forecasts.items():
        if name in index and plant.balances.described[index[name]].learn:
            total = math.hypot(spread, sigma[index[name]])
            if math.isfinite(z := float(y[index[name]] - value) / total):
                factors[name] = factors.get(name, Factor()).after(z, (spread / total) ** 2)
    return factors
