"""What a solution says about each variable: its uncertainty, its class and its test."""

from functools import cached_property
from typing import SupportsInt

import numpy as np
from scipy import special

from trueheat.estimation.solving.gauss_newton import Solution
from trueheat.model.compiled import Array, Mask

# A reading whose adjustment holds less of its variance than this is not redundant.
REDUNDANT = 1e-9


class Tests:
    """Measurement tests against the parameters as they were before the heat.

    A bias of b sigmas on reading i gives score[i] the mean b · power[i] and the variance
    power[i]. So z = score / sqrt(power) is standard normal without a bias, and score / power
    estimates b. Without correlations, power is the share of the reading's variance that its
    adjustment holds.
    """

    def __init__(self, solution: Solution) -> None:
        projection = solution.projection
        self._solution, self._measured = solution, projection.noise.measured
        self._scorer = projection.noise.scorer()
        self._absorbed = self._scorer @ projection.rows.lift(projection.g @ solution.root)
        self.score, self.power = np.zeros((2, len(solution.x)))
        self.score[self._measured] = -(self._scorer @ solution.e)
        power = projection.rows.seen(self._scorer) - np.square(self._absorbed).sum(1)
        self.power[self._measured] = np.where(power > REDUNDANT, power, 0.0)
        self.testable: Mask = self.power > 0
        self.score *= self.testable
        self.z: Array = self.score / np.sqrt(self.power + ~self.testable)

    @cached_property
    def size(self) -> Array:
        """The error of each reading if it alone is wrong, in its own unit."""
        sigma = self._solution.projection.noise.sigma
        return self.score / (self.power + ~self.testable) * np.where(self.testable, sigma, 0.0)

    def correlation(self, i: int) -> Array:
        """Of every test with test i. At ±1, no data can tell the two readings apart."""
        pick = (self._measured == i).astype(float)
        seen = self._solution.projection.rows.project(self._scorer.T @ pick)
        covariance = np.zeros(len(self.z))
        covariance[self._measured] = self._scorer @ seen - self._absorbed @ (pick @ self._absorbed)
        scaled: Array = covariance / np.sqrt((self.power + ~self.testable) * self.power[i])
        return scaled * self.testable

    def of_parameters(self) -> tuple[Array, Array]:
        """Score and power of a step in each parameter, in the parameter's unit."""
        solution = self._solution
        g = solution.projection.g
        miss = solution.projection.r + g @ (solution.theta - solution.projection.theta)
        total = np.square(g).sum(0)
        power = total - np.square(g.T @ (g @ solution.root)).sum(1)
        testable = power > 1e-6 * total
        return -(g.T @ miss) * testable, power * testable


def variance(solution: Solution) -> Array:
    """Of each variable, with the parameters' share."""
    return solution.projection.variance() + parameter_variance(solution)


def parameter_variance(solution: Solution) -> Array:
    still = np.zeros((len(solution.e), len(solution.theta)))
    shared: Array = np.square(solution.projection.response(still, solution.root)).sum(1)
    return shared


def deviations(solution: Solution) -> Array:
    """A root of the full covariance of x: one column per reading, then one per parameter."""
    count, root = len(solution.e), solution.root
    theta = np.hstack([np.zeros((len(root), count)), root])
    return solution.projection.response(np.eye(count, count + len(root)), theta)


def unobservable(solution: Solution) -> Mask:
    hidden = np.zeros(len(solution.x), bool)
    hidden[solution.projection.noise.unmeasured] = solution.projection.undetermined
    return hidden


def critical_z(alpha: float, tests: SupportsInt) -> float:
    """The |z| that any of so many tests exceeds with probability alpha, by Šidák's rule."""
    return float(-special.ndtri((1 - (1 - alpha) ** (1 / max(int(tests), 1))) / 2))
