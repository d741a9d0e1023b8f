"""The chance that jointly normal outputs all end inside their windows."""

import numpy as np
from scipy import special

from trueheat.model.compiled import Array

_POINTS = 512
_PRIMES = [n for n in range(2, 240) if all(n % d for d in range(2, n))]


def inside_box(miss: Array, covariance: Array, edges: Array | None = None) -> float:
    """P(each miss + noise lies between its two `edges`, or ±1), by Genz's method.

    The lattice is fixed: scipy's draws random numbers, and a charge must get the same answer.
    """
    count = len(miss)
    edges = np.tile([-1.0, 1.0], (count, 1)) if edges is None else edges
    root = np.linalg.cholesky(covariance + 1e-9 * np.diag(1 + covariance.diagonal()))
    steps = np.concatenate([[1 / _POINTS], np.sqrt(_PRIMES)])[:count]
    lattice = np.outer(np.arange(_POINTS) + 0.5, steps) % 1
    draws, chance = np.zeros((_POINTS, count)), np.ones(_POINTS)
    for i in range(count):
        center = miss[i] + draws @ root[i]
        low, high = (special.ndtr((edge - center) / root[i, i]) for edge in edges[i])
        chance *= high - low
        draws[:, i] = special.ndtri(np.clip(low + lattice[:, i] * (high - low), 1e-15, 1 - 1e-15))
    return float(chance.mean())
