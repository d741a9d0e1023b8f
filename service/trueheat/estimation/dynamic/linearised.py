"""One stage linearised, as a least-squares problem in white noise ξ.

Every uncertain thing is written as its mean plus a root times a part of ξ: the belief before,
the interval's drift, and each input. Then the point is affine in ξ, and the estimate solves

    minimise |ξ|² + Σ weight · ((y - z) / sigma)².

The problem has no units, and a drift of zero, an exact input and an unknown one are all
ordinary cases of it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from trueheat.estimation.dynamic.filter_state import Belief, Stage
from trueheat.estimation.solving.projection import Undefined
from trueheat.model.compiled import Array
from trueheat.model.motion import Motion

# What is unknown gets a prior this many times wider than its size. That moves an estimate by
# about 1e-12 of its size, and leaves ten digits to the rest.
UNKNOWN = 1e6


@dataclass(frozen=True)
class Fit:
    """The best ξ, the triangle R with RᵀR its inverse covariance, and the least sum of squares."""

    xi: Array
    triangle: Array
    statistic: float

    def root(self, slopes: Array) -> Array:
        """A root of the covariance of slopes · ξ."""
        solved: Array = lapack.dtrtrs(self.triangle, slopes.T, trans=1)[0]
        return solved.T


class Linearised:
    """The point is `point` + `by_point` · ξ, and the sensors feel `value` + `by_value` · ξ.

    `jacobian` is that of the move from `anchor`, and `slopes` that of the values by the point.
    Raises Undefined where the plant's formulas are.
    """

    def __init__(
        self, motion: Motion, before: Belief, anchor: Array, stage: Stage, point: Array
    ) -> None:
        n, free = motion.carried, stage.spread.nonzero()[0]
        drifts = stage.noise.shape[1]
        end = drifts + len(free)
        # The last column is the distance from the given point at ξ = 0.
        maps = np.zeros((len(point), end + before.root.shape[1] + 1))
        maps[:n, end:-1], maps[:n, -1] = before.root, before.mean - anchor
        maps[n:, -1] = stage.center - point[n:]
        maps[n + free, drifts + np.arange(len(free))] = stage.spread[free]
        start = np.concatenate([anchor, point[n:]])
        moved, self.jacobian = motion.move(start, stage.span, stage.steps)
        z, self.slopes = motion.sense(point)
        maps[:n] = self.jacobian @ maps
        maps[:n, -1] += moved - point[:n]
        maps[:n, :drifts] = stage.noise
        values = self.slopes @ maps
        self.point, self.by_point = point + maps[:, -1], maps[:, :-1]
        self.value, self.by_value = z + values[:, -1], values[:, :-1]
        if not math.isfinite(self.value.sum() + self.jacobian.sum() + self.slopes.sum()):
            raise Undefined

    def fit(self, y: Array, sigma: Array) -> Fit:
        """By a QR factorisation."""
        count, read = self.by_value.shape[1], np.isfinite(sigma)
        triangle = np.eye(count + 1, order="F")
        triangle[count, count] = 0.0
        if read.any():
            rows = np.hstack([self.by_value, (y - self.value)[:, None]])[read] / sigma[read, None]
            triangle = lapack.dtpqrt(0, min(count + 1, 8), triangle, rows)[0]
        top = np.asfortranarray(triangle[:count, :count])
        xi = lapack.dtrtrs(top, triangle[:count, count])[0]
        statistic = float(triangle[count, count] ** 2)
        if not math.isfinite(xi.sum() + statistic):
            raise Undefined
        return Fit(xi, top, statistic)
