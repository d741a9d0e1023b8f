"""What a solution says about each variable: its uncertainty, its class and its test."""

from functools import cached_property
from typing import SupportsInt

import numpy as np
from scipy import special

from trueheat.estimation.solving.gauss_newton import Solution
from trueheat.model.compiled import Array, Indices, Mask

# A reading whose adjustment holds less of its variance than this is not redundant.
REDUNDANT = 1e-9
# Tests that correlate this well can hardly be told apart; or fail together.
ALIKE, RELATED = 0.97, 0.6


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
        self.redundancy = int(projection.rows.rank)
        self._rows: dict[int, Array] = {}
        self._scorer = projection.noise.scorer()
        self._root = solution.free_root
        self._absorbed = self._scorer @ projection.rows.lift(projection.g @ self._root)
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

    def covariance(self, readings: Indices) -> Array:
        """Of these readings' scores with all scores, along a new last axis."""
        if new := sorted(set(readings.ravel().tolist()) - self._rows.keys()):
            pick = (self._measured[:, None] == new).astype(float)
            seen = self._solution.projection.rows.project(self._scorer.T @ pick)
            rows = np.zeros((len(self.z), len(new)))
            rows[self._measured] = self._scorer @ seen - self._absorbed @ (self._absorbed.T @ pick)
            self._rows.update(zip(new, rows.T * self.testable, strict=True))
        found = np.array([self._rows[i] for i in readings.ravel().tolist()])
        return found.reshape(*readings.shape, len(self.z))

    def of_lasting_biases(self, previous: Indices, carryover: Array) -> tuple[Array, Array]:
        """Score and power of a bias that `carryover` has put into the `previous` values too."""
        if not len(previous):
            return self.score, self.power
        rows = self.covariance(previous)
        power = self.power + (carryover * (2 * rows + rows[:, previous] @ carryover)).sum(0)
        seen = self.testable & (power > 1e-6 * self.power)
        return (self.score + self.score[previous] @ carryover) * seen, power * seen

    def correlation(self, i: int) -> Array:
        """Of every test with test i. At ±1, no data can tell the two readings apart."""
        return self.given(np.zeros(0, np.intp), i)[0]

    def given(self, wrong: Indices, i: int) -> tuple[Array, Array]:
        """Without the `wrong` readings: each test's correlation with i, and its error in sigmas."""
        row, score, power = self.covariance(np.array(i)), self.score, self.power
        if len(wrong):
            rows = self.covariance(wrong)
            solved = np.linalg.pinv(rows[:, wrong]) @ rows
            row, score = row - row[wrong] @ solved, score - score[wrong] @ solved
            power = power - (rows * solved).sum(0)
        tested = self.testable & (power > 1e-6 * self.power)
        power = np.where(tested, power, np.inf)
        return row / np.sqrt(power * power[i]), score / power

    def correlation_with_parameter(self, j: int) -> Array:
        """Of every reading's test with that of a step in parameter j."""
        projection, root = self._solution.projection, self._root
        g = projection.g
        left = g[:, j] - g @ (root @ (root.T @ (g.T @ g[:, j])))
        covariance = np.zeros(len(self.z))
        covariance[self._measured] = self._scorer @ projection.rows.lift(left)
        scale = np.sqrt((self.power + ~self.testable) * self.of_parameters[1][j] + 1e-300)
        return np.asarray(covariance / scale * self.testable)

    def shares(self, readings: Mask) -> Array:
        """How much of each test's variance comes from these readings."""
        rows = self.covariance(np.flatnonzero(readings & self.testable))
        return np.asarray(np.square(rows).sum(0) / (self.power + ~self.testable))

    @cached_property
    def of_parameters(self) -> tuple[Array, Array]:
        """Score and power of a step in each parameter, in the parameter's unit."""
        solution = self._solution
        g = solution.projection.g
        miss = solution.projection.r + g @ (solution.theta - solution.projection.theta)
        total = np.square(g).sum(0)
        power = total - np.square(g.T @ (g @ self._root)).sum(1)
        # Rounding leaves a trace of a parameter that no reading of this heat depends on.
        seen = total * (np.square(solution.root).sum(1) + np.square(solution.theta)) > 1e-18
        testable = seen & (power > 1e-6 * total)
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
