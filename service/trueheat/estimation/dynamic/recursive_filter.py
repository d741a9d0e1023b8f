"""The recursive filter of Darouach and Zasadzinski, with unknown inputs and parameters.

Each sample adds the constraint x' = A x + B v + D θ + c to what is known, and the result is the
least-squares solution of all samples so far. The thesis projects the unknown inputs out of that
constraint and inverts Ω = A Σ Aᵀ + E Q Eᵀ. One QR factorisation does both here, on roots of the
covariances, and so the filter also takes drift, unmeasured states and missing readings.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trueheat.estimation.dynamic.filter_state import Belief, Stage
from trueheat.estimation.dynamic.linearised import Linearised
from trueheat.model.compiled import Array
from trueheat.model.covariance_roots import squared_up
from trueheat.model.motion import Motion

# A reading whose adjustment holds less of its variance than this is not redundant.
REDUNDANT = 1e-8


@dataclass(frozen=True)
class Tests:
    """Measurement tests by variable: `z` is standard normal, and `size` the error if it is one.

    `shares` is the covariance of the adjustments, in units of the readings' sigmas.
    """

    z: Array
    size: Array
    shares: Array

    @cached_property
    def power(self) -> Array:
        return np.where(self.shares.diagonal() > REDUNDANT, self.shares.diagonal(), 0.0)

    @property
    def dof(self) -> int:
        return int(np.count_nonzero(np.linalg.eigvalsh(self.shares) > REDUNDANT))

    def lookalikes(self, i: int) -> list[int]:
        """Reading i, and those whose tests are as good as the same as its own."""
        power = self.power
        alike = (power > 0) & (self.shares[i] ** 2 > 0.998 * power * power[i])
        return [i, *(j for j in np.flatnonzero(alike).tolist() if j != i)]


class Update:
    """One sample's readings, taken into a linearised stage."""

    def __init__(self, linear: Linearised, y: Array, sigma: Array) -> None:
        self.linear, self._y, self.sigma = linear, y, sigma
        self._fit = linear.fit(y, sigma)
        self.statistic = self._fit.statistic
        self.point: Array = linear.point + linear.by_point @ self._fit.xi
        self.value: Array = linear.value + linear.by_value @ self._fit.xi

    @cached_property
    def point_root(self) -> Array:
        return self._fit.root(self.linear.by_point)

    @cached_property
    def value_root(self) -> Array:
        return self._fit.root(self.linear.by_value)

    @cached_property
    def gain(self) -> Array:
        """Kalman's: how the point moves with each reading."""
        gain: Array = self.point_root @ self.value_root.T / self.sigma**2
        return gain

    @property
    def deviance(self) -> float:
        """Minus twice the log-likelihood of the readings, but for a constant."""
        scales = np.concatenate([self._fit.triangle.diagonal(), self.sigma[self.sigma < np.inf]])
        return self.statistic + 2 * float(np.log(np.abs(scales)).sum())

    @property
    def innovation(self) -> Array:
        """The readings less their forecast, where they can be tested."""
        return np.where(self.tests.power > 0, self._y - self.linear.value, 0.0)

    def statistics(self, shifts: Array) -> Array:
        """What `statistic` would be, had the forecast of the values moved by each column."""
        scaled = shifts / self.sigma[:, None]
        left = np.where(np.isfinite(self.sigma), self._y - self.value, 0.0) / self.sigma
        change = (scaled * (self.tests.shares @ scaled)).sum(0) - 2 * left @ scaled
        found: Array = np.maximum(self.statistic + change, 0.0)
        return found

    @cached_property
    def tests(self) -> Tests:
        read = np.isfinite(self.sigma)
        fitted = self.value_root / self.sigma[:, None]
        shares = np.diag(read.astype(float)) - fitted @ fitted.T
        testable = shares.diagonal() > REDUNDANT
        power = np.where(testable, shares.diagonal(), 1.0)
        miss = np.where(testable, self._y - self.value, 0.0)
        return Tests(miss / self.sigma / np.sqrt(power), miss / power, shares)


def advance(
    motion: Motion, belief: Belief, anchor: Array, stage: Stage, point: Array, weight: Array
) -> Belief:
    """The states and parameters after one more stage, linearised from `anchor` to `point`."""
    linear = Linearised(motion, belief, anchor, stage, point)
    update, n = Update(linear, stage.y, stage.sigma / np.sqrt(weight)), motion.carried
    return Belief(update.point[:n], squared_up(update.point_root[:n]))
