"""An economic problem, and its balances eliminated at one point."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trueheat.control.economic.modifiers import Modifiers
from trueheat.estimation.solving.condensing import factorise
from trueheat.estimation.solving.projection import Undefined
from trueheat.model.compiled import Array
from trueheat.model.economics import Economics

_NEWTON = 12
# In scales of the set-points.
_NUDGE = 0.02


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
    modifiers: Modifiers | None = None


class Point:
    """To first order, the balances close at x + `closing`, and the costs and limits are `c` there.

    `x_by` and `c_by` are the derivatives by the inputs and θ, with the balances kept closed.
    With modifiers, x stays the model's, and `c` is taken at the outputs plus their `correction`.
    """

    def __init__(self, problem: Problem, x: Array) -> None:
        self.problem, self.x = problem, x
        economics = problem.economics
        if (linearised := economics.linearise(x, problem.theta, problem.prices)) is None:
            raise Undefined
        square, tail, c, self._slopes = linearised
        self._factors = factorise(square)
        moves = np.zeros((len(x) + len(problem.theta), tail.shape[1]))
        moves[economics.dependent] = -self._factors.solve(tail)
        own = np.concatenate([economics.inputs, np.arange(len(x), len(moves))])
        moves[own, 1 + np.arange(len(own))] = 1.0
        self.closing, self.x_by = moves[: len(x), 0], moves[: len(x), 1:]
        self.correction = np.zeros(len(x))
        if modifiers := problem.modifiers:
            outputs, count, moves = economics.outputs, len(problem.scale), moves.copy()
            self.correction[outputs], self._gradient, self._bend = modifiers.at(self.setpoints)
            c, self._slopes = economics.costs(x + self.correction, problem.theta, problem.prices)
            moves[outputs, 1 : 1 + count] += self._gradient
            # The readings tell a corrected output, so no error of the parameters passes into it.
            moves[outputs[modifiers.used], 1 + count :] = 0.0
        changes = self._slopes @ moves
        self.c: Array = c + changes[:, 0]
        self.c_by: Array = changes[:, 1:]

    @property
    def setpoints(self) -> Array:
        return self.x.take(self.problem.economics.inputs[: len(self.problem.scale)])

    def moved_to(self, inputs: Array) -> "Point":
        """With the first inputs at these values, by Newton's method. Raises Undefined."""
        point, at = self, self.problem.economics.inputs[: len(inputs)]
        for _ in range(_NEWTON):
            move = inputs - point.x[at]
            far = np.abs(move[: len(point.problem.scale)] / point.problem.scale).max()
            point = Point(self.problem, point.x + point.step(move * 3 / max(far, 3)))
            if far <= 3 and (np.abs(point.closing) <= 1e-4 * np.abs(point.x) + 1e-12).all():
                return point
        raise Undefined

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
        count = len(self.problem.scale)
        return by[:, count:] @ self.problem.root[count:]

    def sigmas(self, move: Array | float = 0.0) -> Array:
        """Of the cost and of each limit, with the corrections' taken so far from here."""
        variance = np.square(self.deviations(self.c_by)).sum(1)
        if modifiers := self.problem.modifiers:
            variance += np.square(self.by_outputs()) @ modifiers.variance(self.setpoints + move)[0]
        return np.asarray(np.sqrt(variance))

    def by_outputs(self) -> Array:
        """The derivatives of c by the measured outputs."""
        slopes = self._slopes[:, self.problem.economics.outputs]
        return np.asarray(slopes if self.problem.modifiers else slopes.toarray())

    def backoff(self, move: Array | float = 0.0) -> Array:
        """How far each limit is kept at a distance."""
        return self.problem.margin * self.sigmas(move)[1:]

    @cached_property
    def backoff_shape(self) -> tuple[Array, Array]:
        """Each back-off's gradient and Hessian by the set-points, by differences.

        A corrected limit is less sure away from where the plant has been.
        """
        scale, limits = self.problem.scale, len(self.c) - 1
        hessian = np.zeros((limits, len(scale), len(scale)))
        if not (self.problem.modifiers and limits):
            return np.zeros((limits, len(scale))), hessian
        nudge, here = _NUDGE * scale, self.backoff()
        moves = np.diag(nudge)
        up, down = (np.transpose([self.backoff(sign * it) for it in moves]) for sign in (1, -1))
        for i, move in enumerate(moves):
            hessian[:, i, i] = up[:, i] + down[:, i] - 2 * here
            for j in range(i):
                both = self.backoff(move + moves[j]) + self.backoff(-move - moves[j])
                singly = up[:, i] + down[:, i] + up[:, j] + down[:, j]
                hessian[:, i, j] = hessian[:, j, i] = (both - singly + 2 * here) / 2
        return (up - down) / (2 * nudge), hessian / np.outer(nudge, nudge)

    def curvature(self, on_c: Array) -> Array:
        """The Hessian of on_c · c by the set-points, with the balances kept closed."""
        problem = self.problem
        economics = problem.economics
        on_f = -self._factors.solve((on_c @ self._slopes)[economics.dependent], "T")
        hessian = economics.hessian(self.x, problem.theta, problem.prices, on_f, on_c)
        steered = self.x_by[:, : len(problem.scale)]
        curvature = np.asarray(steered.T @ (hessian @ steered))
        if problem.modifiers:
            own = economics.hessian(self.x, problem.theta, problem.prices, 0 * on_f, on_c)
            corrected = steered.copy()
            corrected[economics.outputs] += self._gradient
            curvature += corrected.T @ (own @ corrected) - steered.T @ (own @ steered)
            curvature += np.tensordot(on_c @ self.by_outputs(), self._bend, 1)
            curvature += np.tensordot(on_c[1:], self.backoff_shape[1], 1)
        return curvature
