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

    def __init__(self, stage: Linearised, y: Array, sigma: Array) -> None:
        self._stage, self._y, self._sigma = stage, y, sigma
        self._fit = stage.fit(y[None], sigma[None])
        self.statistic = self._fit.statistic
        self.point: Array = stage.point[0] + stage.by_point[0] @ self._fit.xi
        self.value: Array = stage.value[0] + stage.by_value[0] @ self._fit.xi

    @cached_property
    def point_root(self) -> Array:
        return self._fit.root(self._stage.by_point[0])

    @cached_property
    def value_root(self) -> Array:
        return self._fit.root(self._stage.by_value[0])

    @cached_property
    def tests(self) -> Tests:
        read = np.isfinite(self._sigma)
        fitted = self.value_root / self._sigma[:, None]
        shares = np.diag(read.astype(float)) - fitted @ fitted.T
        testable = shares.diagonal() > REDUNDANT
        power = np.where(testable, shares.diagonal(), 1.0)
        miss = np.where(testable, self._y - self.value, 0.0)
        return Tests(miss / self._sigma / np.sqrt(power), miss / power, shares)


def advance(
    motion: Motion, belief: Belief, anchor: Array, stage: Stage, point: Array, weight: Array
) -> Belief:
    """The states and parameters after one more stage, linearised from `anchor` to `point`."""
    linear = Linearised(motion, belief, anchor, [stage], point[None])
    update, n = Update(linear, stage.y, stage.sigma / np.sqrt(weight)), motion.carried
    return Belief(update.point[:n], squared_up(update.point_root[:n]))
