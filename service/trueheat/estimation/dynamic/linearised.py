"""Stages linearised along a trajectory, as one least-squares problem in white noise ξ.

Every uncertain thing is written as its mean plus a root times a part of ξ: the arrival, each
interval's drift, and each input. Then every point is affine in ξ, and the estimate solves

    minimise |ξ|² + Σ weight · ((y - z) / sigma)².

The problem has no units, and a drift of zero, an exact input and an unknown one are all
ordinary cases of it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy.linalg import lapack

from trueheat.estimation.dynamic.filter_state import Belief, Stage
from trueheat.estimation.solving.projection import Undefined
from trueheat.model.compiled import Array
from trueheat.model.motion import Motion

# What is unknown gets a prior this many times wider than its size. That moves an estimate by
# about 1e-12 of its size, and leaves ten digits to the rest.
UNKNOWN = 1e6
# Stages whose readings enter the factorisation in one call.
_TOGETHER = 10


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
    """points = `point` + `by_point` · ξ, and variables = `value` + `by_value` · ξ, per stage.

    Raises Undefined where the plant's formulas are.
    """

    def __init__(
        self,
        motion: Motion,
        arrival: Belief,
        anchor: Array,
        stages: Sequence[Stage],
        points: Array,
    ) -> None:
        n, count = motion.carried, len(stages)
        free = [stage.spread.nonzero()[0] for stage in stages]
        sizes = [s.noise.shape[1] + len(inputs) for s, inputs in zip(stages, free, strict=True)]
        # The newest stage has the first columns, so an older one touches only the later ones.
        # Then comes the arrival, and last the distance from the trajectory at ξ = 0.
        end = sum(sizes)
        self._firsts = [end - size for size in accumulate(sizes)]
        maps = np.zeros((count, points.shape[1], end + arrival.root.shape[1] + 1))
        maps[:, n:, -1] = np.array([stage.center for stage in stages]) - points[:, n:]
        before = np.zeros((n, maps.shape[2]))
        before[:, end:-1], before[:, -1] = arrival.root, arrival.mean - anchor
        moved, jacobians, z, slopes = along(motion, anchor, stages, points)
        gaps = moved - points[:, :n]
        for k, (stage, inputs, first) in enumerate(zip(stages, free, self._firsts, strict=True)):
            now, middle = maps[k], first + stage.noise.shape[1]
            if len(inputs):
                now[n + inputs, middle + np.arange(len(inputs))] = stage.spread[inputs]
            now[:n] = before
            before = jacobians[k] @ now
            before[:, -1] += gaps[k]
            before[:, first:middle] = stage.noise
            now[:n] = before
        values = slopes @ maps
        self.point, self.by_point = points + maps[:, :, -1], maps[:, :, :-1]
        self.value, self.by_value = z + values[:, :, -1], values[:, :, :-1]
        self._arrival = arrival
        if not math.isfinite(self.value.sum() + jacobians.sum() + slopes.sum()):
            raise Undefined

    def fit(self, y: Array, sigma: Array) -> Fit:
        """For readings and sigmas by stage and variable, by a QR factorisation."""
        count, stages = self.by_value.shape[2], len(y)
        triangle = np.eye(count + 1, order="F")
        triangle[count, count] = 0.0
        for start in range(0, stages, _TOGETHER):
            part = slice(start, min(start + _TOGETHER, stages))
            first, read = self._firsts[part.stop - 1], np.isfinite(sigma[part])
            if not read.any():
                continue
            miss = (y[part] - self.value[part])[read]
            rows = np.hstack([self.by_value[part, :, first:][read], miss[:, None]])
            rows /= sigma[part][read][:, None]
            block = min(rows.shape[1], 8)
            triangle[first:, first:] = lapack.dtpqrt(0, block, triangle[first:, first:], rows)[0]
        top = np.asfortranarray(triangle[:count, :count])
        xi = lapack.dtrtrs(top, triangle[:count, count])[0]
        statistic = float(triangle[count, count] ** 2)
        if not math.isfinite(xi.sum() + statistic):
            raise Undefined
        return Fit(xi, top, statistic)

    def anchor(self, xi: Array) -> Array:
        return self._arrival.mean + self._arrival.root @ xi[-self._arrival.root.shape[1] :]

    def drift(self, stages: Sequence[Stage], xi: Array) -> Array:
        """What ξ adds to the states and parameters over each interval."""
        pairs = zip(stages, self._firsts, strict=True)
        return np.array([s.noise @ xi[first : first + s.noise.shape[1]] for s, first in pairs])


def along(
    motion: Motion, anchor: Array, stages: Sequence[Stage], points: Array
) -> tuple[Array, Array, Array, Array]:
    """By stage: where the point before it moves to, its own variables, and both Jacobians."""
    starts, n = points.copy(), motion.carried
    starts[0, :n], starts[1:, :n] = anchor, points[:-1, :n]
    return motion.sweep(starts, [s.span for s in stages], [s.steps for s in stages], points)
