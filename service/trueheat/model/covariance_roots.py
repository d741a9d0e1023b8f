"""Covariances kept as roots: a matrix C with covariance C Cᵀ."""

import numpy as np
from scipy.linalg import lapack

from trueheat.model.compiled import Array


def squared_up(root: Array) -> Array:
    """A root of the same covariance, with no more columns than rows."""
    factored: Array = lapack.dgeqrf(root.T)[0]
    return np.ascontiguousarray(np.triu(factored[: len(root)]).T)


def sigmas(root: Array) -> Array:
    sigma: Array = np.sqrt(np.square(root).sum(-1))
    return sigma
