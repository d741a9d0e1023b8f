"""`previous(x)`: the last sample's reconciled values, as readings of the next."""

from copy import copy
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from trueheat.estimation.diagnosis.measurement_tests import deviations
from trueheat.estimation.readings import Readings
from trueheat.estimation.solving.gauss_newton import Solution
from trueheat.estimation.stored_arrays import Stored
from trueheat.model.compiled import Array
from trueheat.model.plant import Plant

# Values that follow from each other must still leave the correlations a Cholesky factor.
_APART = 1e-8


@dataclass(frozen=True)
class LastSample:
    """Of the variables in `balances.carried`. NaN where they were not known.

    `carryover` is the error in each that a lasting bias of one sigma in each reading would have
    caused by now. Tests for such a bias need it: a stock takes up part of every sample's error.
    """

    value: Stored
    sigma: Stored
    correlation: Stored
    carryover: Stored
    time: datetime | None = None

    @staticmethod
    def of(
        plant: Plant,
        readings: Readings,
        solution: Solution,
        value: Array,
        sigma: Array,
        time: datetime | None,
    ) -> "LastSample | None":
        if not len(carried := plant.balances.carried):
            return None
        correlation = np.eye(len(carried))
        if len(carried) > 1:
            root = deviations(solution)[carried] * np.isfinite(value[carried])[:, None]
            root /= np.linalg.norm(root, axis=1, keepdims=True) + 1e-300
            correlation = (1 - _APART) * root @ root.T
            np.fill_diagonal(correlation, 1.0)
        balances, noise = plant.balances, solution.projection.noise
        biases = np.eye(len(value))
        biases[balances.previous] = balances.carryover
        biases = (np.nan_to_num(readings.sigma, posinf=0.0)[:, None] * biases)[noise.measured]
        whitened = noise.scorer().T @ (biases / noise.scale[:, None])
        moved = solution.projection.response(whitened, np.zeros((len(solution.theta), len(value))))
        return LastSample(value[carried], sigma[carried], correlation, moved[carried], time)

    def filled(self, plant: Plant, readings: Readings, factors: dict[str, float]) -> Readings:
        """`factors` widen sigmas where the model does not fit."""
        balances, y, sigma = plant.balances, readings.y.copy(), readings.sigma.copy()
        widened = self.sigma * [factors.get(balances.names[i], 1.0) for i in balances.previous]
        y[balances.previous] = self.value
        sigma[balances.previous] = np.where(np.isnan(self.value), np.inf, widened)
        return replace(readings, y=y, sigma=sigma)

    def next_plant(self, plant: Plant) -> Plant:
        """The plant for the next sample. Stocks that share a meter share its errors."""
        plant = copy(plant)
        plant.balances = balances = copy(plant.balances)
        balances.carryover = self.carryover / np.where(self.sigma > 0, self.sigma, np.inf)[:, None]
        if len(self.value) > 1:
            places = np.searchsorted(balances.correlated, balances.previous)
            balances.correlation = balances.correlation.copy()
            balances.correlation[np.ix_(places, places)] = self.correlation
        return plant


def follows(plant: Plant, last: datetime | None, now: datetime | None) -> bool:
    """Whether two samples lie one interval apart, as far as their times tell."""
    accounting = plant.spec.accounting
    if accounting is None or last is None or now is None:
        return True
    return abs((now - last).total_seconds() / accounting.seconds - 1) < 0.5
