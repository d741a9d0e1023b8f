"""An economic problem, and its balances eliminated at one point."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from trueheat.estimation.solving.condensing import factorise
from trueheat.estimation.solving.projection import Undefined
from trueheat.model.compiled import Array
from trueheat.model.economics import Economics


@dataclass(frozen=True)
class Problem:
    """`root` is a root of the covariance of the inputs as they are now, and then θ.

    `lower`, `upper` and `scale` are of the set-points. A limit is kept by `margin` of its sigmas.
    """

    economics: Economics
    theta: Array
    prices: Array
    root: Array
    lower: Array
    upper: Array
    scale: Array
    margin: float


class Point:
    """To first order, the balances close at x + `closing`, and the costs and limits are `c` there.

    `x_by` and `c_by` are the derivatives by the inputs and θ, with the balances kept closed.
    """

    def __init__(self, problem: Problem, x: Array) -> None:
        self._problem, self.x = problem, x
        economics = problem.economics
        if (linearised := economics.linearise(x, problem.theta, problem.prices)) is None:
            raise Undefined
        square, tail, c, self._slopes = linearised
        self._factors = factorise(square)
        moves = np.zeros((len(x) + len(problem.theta), tail.shape[1]))
        moves[economics.dependent] = -self._factors.solve(tail)
        own = np.concatenate([economics.inputs, np.arange(len(x), len(moves))])
        moves[own, 1 + np.arange(len(own))] = 1.0
        changes = self._slopes @ moves
        self.closing, self.x_by = moves[: len(x), 0], moves[: len(x), 1:]
        self.c: Array = c + changes[:, 0]
        self.c_by: Array = changes[:, 1:]

    def step(self, move: Array) -> Array:
        """The change of x that closes the balances with the set-points moved so."""
        return self.closing + self.x_by[:, : len(move)] @ move

    def nudged(self, move: Array) -> "Point":
        """After a step so short that the derivatives stand."""
        point = copy(self)
        point.x, point.closing = self.x + self.step(move), 0 * self.closing
        point.c = self.c + self.c_by[:, : len(move)] @ move
        return point

    def deviations(self, by: Array) -> Array:
        """A root of the covariance of what has these derivatives, once the set-points are set."""
        count = len(self._problem.scale)
        return by[:, count:] @ self._problem.root[count:]

    def backoff(self) -> Array:
        """How far each limit is kept at a distance."""
        sigmas: Array = np.linalg.norm(self.deviations(self.c_by[1:]), axis=1)
        return self._problem.margin * sigmas

    def curvature(self, on_c: Array) -> Array:
        """The Hessian of on_c · c by the set-points, with the balances kept closed."""
        problem = self._problem
        economics = problem.economics
        on_f = -self._factors.solve((on_c @ self._slopes)[economics.dependent], "T")
        hessian = economics.hessian(self.x, problem.theta, problem.prices, on_f, on_c)
        steered = self.x_by[:, : len(problem.scale)]
        return np.asarray(steered.T @ (hessian @ steered))
