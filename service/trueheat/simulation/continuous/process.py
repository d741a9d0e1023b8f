"""A continuous plant that follows its steady state with a lag, and is read with noise."""

from collections.abc import Mapping

import numpy as np

from trueheat.estimation.readings import reading_sigma
from trueheat.estimation.solving.forward import simulate_state
from trueheat.model.compiled import Array
from trueheat.model.plant import Plant

# The time constants, in samples. They differ, so that the balances do not hold in a transition.
_LAGS = (1.0, 4.0)


class Process:
    """`errors` are added to the readings, in sigmas."""

    def __init__(
        self, plant: Plant, inputs: Mapping[str, float], theta: Array, rng: np.random.Generator
    ) -> None:
        self.plant, self.inputs, self.theta, self._rng = plant, dict(inputs), theta, rng
        self.errors: dict[str, float] = {}
        self.x = self.settled = simulate_state(plant, inputs, theta)
        self.sensors = np.flatnonzero(plant.balances.measured)
        self.tags = [plant.balances.names[i] for i in self.sensors]
        self._kept = np.exp(-1 / rng.uniform(*_LAGS, len(self.x)))

    @property
    def sigma(self) -> Array:
        return reading_sigma(self.plant, self.x, {})[self.sensors]

    def value(self, name: str) -> float:
        return float(self.x[self.plant.balances.index[name]])

    def read(self) -> dict[str, float]:
        errors = self._rng.normal(size=len(self.tags)) + [self.errors.get(n, 0) for n in self.tags]
        readings = self.x[self.sensors] + errors * self.sigma
        return dict(zip(self.tags, readings.tolist(), strict=True))

    def advance(self, inputs: Mapping[str, float], theta: Array | None = None) -> None:
        if theta is not None or not inputs.items() <= self.inputs.items():
            self.inputs |= inputs
            self.theta = self.theta if theta is None else theta
            self.settled = simulate_state(self.plant, self.inputs, self.theta, self.settled)
        self.x = self.settled + self._kept * (self.x - self.settled)
