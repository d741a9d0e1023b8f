"""The linearised horizon, solved stage by stage, so that its cost is linear in its length.

As in the filter, all that is uncertain is white noise ξ. A stage's point follows from the states
and parameters c before it, as p = G ξ + T c + b. Going backwards, one small QR factorisation per
stage gives its best ξ as a function of c, and leaves a root of the cost of c. This is the Riccati
recursion in square-root form: it takes a drift of zero and an unknown input alike.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from trueheat.estimation.dynamic.filter_state import Belief, Stage
from trueheat.estimation.solving.projection import Undefined
from trueheat.model.compiled import Array, Indices
from trueheat.model.motion import Motion


class Chain:
    """Stages linearised along `points`. Raises Undefined where the plant's formulas are.

    `links` holds [G T b] over a last row [0 0 1], for the arrival and then for each stage.
    """

    def __init__(
        self,
        motion: Motion,
        arrival: Belief,
        anchor: Array,
        stages: Sequence[Stage],
        points: Array,
    ) -> None:
        self.carried = n = motion.carried
        moved, jacobians, self.z, self.slopes = along(motion, anchor, stages, points)
        spread = np.array([stage.spread for stage in stages])
        free = np.flatnonzero(spread.any(0))
        self._drifts = drifts = max(arrival.root.shape[1], *(s.noise.shape[1] for s in stages))
        self.noises = g = drifts + len(free)
        self.links = links = np.zeros((len(stages) + 1, points.shape[1] + 1, g + n + 1))
        links[:, -1, -1] = 1.0
        links[0, :n, : arrival.root.shape[1]] = arrival.root
        links[0, :n, -1] = arrival.mean - anchor
        own = links[1:]
        own[:, n:-1, -1] = np.array([stage.center for stage in stages]) - points[:, n:]
        own[:, n + free, drifts + np.arange(len(free))] = spread[:, free]
        own[:, :n] = jacobians[:, :, n:] @ own[:, n:-1]
        own[:, :n, g:-1] = jacobians[:, :, :n]
        own[:, :n, -1] += moved - points[:, :n]
        for link, stage in zip(own, stages, strict=True):
            link[:n, : stage.noise.shape[1]] = stage.noise
        if not math.isfinite(links.sum() + self.z.sum() + self.slopes.sum()):
            raise Undefined

    def values(self, steps: Array) -> Array:
        """Every stage's variables, once the points have moved by these steps."""
        values: Array = self.z + (self.slopes @ steps[:, :, None])[:, :, 0]
        return values

    def drift(self, xi: Array) -> Array:
        """What ξ adds to the states and parameters over each interval."""
        added = self.links[1:, : self.carried, : self._drifts] @ xi[1:, : self._drifts, None]
        return added[:, :, 0]


class Smoothed:
    """The least-squares solution, with its errors as linear functions of white noise η."""

    def __init__(self, chain: Chain, y: Array, sigma: Array) -> None:
        n, g, links = chain.carried, chain.noises, chain.links
        count, width = len(links), links.shape[2]
        used = np.isfinite(sigma).any(0)
        miss = np.where(np.isfinite(sigma), chain.z - y, 0.0)
        read = np.concatenate([chain.slopes, miss[:, :, None]], 2)[:, used] / sigma[:, used, None]
        # Transposed, so that each stage's matrix lies in memory as LAPACK wants it.
        stack = np.zeros((count, width, n + read.shape[1] + g))
        stack[1:, :, n:-g] = (read @ links[1:]).transpose(0, 2, 1)
        stack[:, :g, -g:] = np.eye(g)
        onward = np.ascontiguousarray(links[:, [*range(n), -1]].transpose(0, 2, 1))
        lower, cost = np.tri(n + 1, n), np.zeros((n + 1, n))
        for matrix, link in zip(stack[::-1], onward[::-1], strict=True):
            matrix[:, :n] = link.dot(cost)
            lapack.dgeqrf(matrix.T, overwrite_a=True)
            cost = matrix[g:, g : g + n] * lower
        self._by_eta = np.array([lapack.dtrtri(it[:g, :g].T)[0] for it in stack]) * np.tri(g).T
        self._by_past = -self._by_eta @ stack[:, g:, :g].transpose(0, 2, 1)
        self._noise = links[:, :-1, :g] @ self._by_eta
        self._closed = links[:, :-1, g:] + links[:, :-1, :g] @ self._by_past
        if not math.isfinite(self._closed.sum() + self._noise.sum()):
            raise Undefined

    def at(self, eta: Array | None = None) -> tuple[Array, Array]:
        """The steps of the anchor and of each point, and ξ. They are likeliest at η = 0."""
        count, n = len(self._closed), self._closed.shape[2] - 1
        closed, past, xi = self._closed, np.ones((count + 1, n + 1)), np.zeros(1)
        if eta is not None:
            closed, eta = closed.copy(), eta.reshape(count, -1, 1)
            closed[:, :, -1:] += self._noise @ eta
            xi = self._by_eta @ eta
        for link, before, after in zip(closed[:, :n], past, past[1:, :n], strict=False):
            after[:] = link.dot(before)
        starts = past[:-1, :, None]
        return (closed @ starts)[:, :, 0], (xi + self._by_past @ starts)[:, :, 0]

    def root(self, stages: Indices, slopes: Array) -> Array:
        """The derivatives by η of each slope times the point of its stage."""
        count, width, columns = self._closed.shape
        pulls = np.zeros((count, len(stages), width))
        pulls[stages + 1, np.arange(len(stages))] = slopes
        earlier = pulls[-2::-1, :, : columns - 1]
        for pull, link, before in zip(
            pulls[::-1], self._closed[::-1, :, :-1], earlier, strict=False
        ):
            before += pull.dot(link)
        root: Array = (pulls @ self._noise).transpose(1, 0, 2).reshape(len(stages), -1)
        return root


def along(
    motion: Motion, anchor: Array, stages: Sequence[Stage], points: Array
) -> tuple[Array, Array, Array, Array]:
    """By stage: where the point before it moves to, what its sensors feel, and both Jacobians."""
    starts, n = points.copy(), motion.carried
    starts[0, :n], starts[1:, :n] = anchor, points[:-1, :n]
    return motion.sweep(starts, [s.span for s in stages], [s.steps for s in stages], points)
