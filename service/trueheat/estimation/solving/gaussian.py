"""A normal distribution of parameters, and its update by one heat."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from trueheat.estimation.stored_arrays import Stored
from trueheat.model.compiled import Array


@dataclass(frozen=True)
class Gaussian:
    mean: Stored
    covariance: Stored

    @property
    def sigma(self) -> Array:
        return np.sqrt(np.maximum(self.covariance.diagonal(), 0.0))

    def root(self) -> Array:
        """A matrix C with covariance = C Cᵀ. The covariance may be singular."""
        if not len(self.mean):
            return self.covariance
        sigma = self.sigma
        scale = np.where(sigma > 0, sigma, 1.0)
        values, vectors, _ = lapack.dsyev(self.covariance / scale / scale[:, None])
        root: Array = sigma[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
        return root

    def widened(self, variance: Array) -> "Gaussian":
        return Gaussian(self.mean, self.covariance + np.diag(variance))

    def through(self, matrix: Array) -> "Gaussian":
        """The distribution of matrix · θ."""
        return Gaussian(matrix @ self.mean, matrix @ self.covariance @ matrix.T)

    def observe(self, g: Array, miss: Array) -> tuple["Gaussian", Array, Array]:
        """Learn that miss + g · (θ - mean) is white noise: a Kalman update, in Joseph's form.

        Also returns the gain K and S⁻¹ · miss, with S = I + g P gᵀ, for a smoother.
        """
        if not g.size:
            return self, g.T, miss
        seen = g @ self.covariance
        _, solved, failed = lapack.dposv(seen @ g.T + np.eye(len(g)), np.column_stack([seen, miss]))
        if failed:
            raise np.linalg.LinAlgError
        gain = solved[:, :-1].T
        half = self.covariance - gain @ seen
        covariance = half + (gain - half @ g.T) @ gain.T
        updated = Gaussian(self.mean - gain @ miss, (covariance + covariance.T) / 2)
        return updated, gain, solved[:, -1]


def confine(mean: Array, covariance: Array, lower: Array, upper: Array) -> Array:
    """The likeliest point within bounds on the first entries; the others follow along."""
    count, point = len(lower), mean
    held: dict[int, float] = {}
    for _ in range(4 * count):
        inside = np.clip(point[:count], lower, upper)
        excess = np.abs(inside - point[:count]) / np.sqrt(covariance.diagonal()[:count] + 1e-300)
        if excess.max() < 1e-10:
            break
        held[int(excess.argmax())] = inside[excess.argmax()]
        while True:
            places, targets = list(held), np.array(list(held.values()))
            pull = np.linalg.lstsq(covariance[np.ix_(places, places)], targets - mean[places])[0]
            wrong = np.where(targets == lower[places], -pull, pull)
            if wrong.max() <= 0 or len(held) == 1:
                break
            del held[places[wrong.argmax()]]
        point = mean + covariance[:, places] @ pull
    return np.concatenate([np.clip(point[:count], lower, upper), point[count:]])
