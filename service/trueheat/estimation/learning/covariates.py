"""The covariates of closing terms: their centers, their ranges, and what they remember."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from trueheat.model.compiled import Array
from trueheat.model.plant import Plant

# In heats.
_MEMORY = 500


@dataclass(frozen=True)
class Range:
    """`last` is the covariate's value in the last heat, with its own memory of those before."""

    center: float
    mean: float
    variance: float
    count: int
    last: float | None = None

    def extended(self, value: float) -> "Range":
        share, step = 1 / min(self.count + 1, _MEMORY), value - self.mean
        variance = (1 - share) * (self.variance + share * step * step)
        return Range(self.center, self.mean + share * step, variance, self.count + 1, value)


def covariates(
    plant: Plant, ranges: Mapping[str, Range], y: Array
) -> tuple[Array, dict[str, Range]]:
    """Each covariate less its center, and the ranges with this heat in them.

    A missing one stands at its mean. One with a memory is a running mean over the heats.
    """
    effects = plant.effects
    features, after = np.zeros(len(effects.owner)), dict(ranges)
    if not len(features):
        return features, after
    values = effects.covariates(y[: plant.balances.count])[0].tolist()
    rows = zip(effects.names[effects.count :], values, effects.memory.tolist(), strict=True)
    for j, (name, value, memory) in enumerate(rows):
        known, read = ranges.get(name), abs(value) < np.inf
        if known is None and not read:
            continue
        if known is None:
            stated = float(effects.center[j])
            known = Range(value if np.isnan(stated) else stated, value, 0.0, 0)
        value = value if read else known.mean
        if memory and known.last is not None:
            value += memory * (known.last - value)
        if read or memory:
            after[name] = known.extended(value)
        features[j] = value - known.center
    return features, after
