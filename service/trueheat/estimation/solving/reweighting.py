"""One heat under a robust loss, by iteratively reweighted least squares."""

import numpy as np

from trueheat.estimation.solving import losses
from trueheat.estimation.solving.gauss_newton import ROUGH, Solution, Solver
from trueheat.model.compiled import Array
from trueheat.model.file.schema import Estimator

_ROUNDS = 40
_SETTLED = 5e-3


def reweigh(
    solver: Solver, settings: Estimator, y: Array, sigma: Array, plain: Solution
) -> tuple[Solution, Array]:
    """From the least-squares solution: the robust one, and the sigmas that give it.

    A redescending loss is not convex, so it starts from Huber's when an adjustment is large.
    Soft equations always get Huber's: a model that is far off must still be able to learn.
    """
    read = np.flatnonzero(np.isfinite(sigma) & (sigma > 0))
    if settings.loss == "least_squares" or not plain.projection.rows.rank:
        return plain, sigma
    soft = solver.balances.soft[read]
    solution, weight, effective = plain, np.ones(len(read)), sigma.copy()
    u = np.abs(plain.x - y)[read] / sigma[read]
    convex_first = settings.loss in losses.REDESCENDING and u[~soft].max(initial=0.0) > 3
    for convex in (True, False) if convex_first else (False,):
        for _ in range(1 if settings.loss == "inflation" else _ROUNDS):
            wanted = losses.huber(u)
            if not convex:
                wanted[~soft] = losses.weights(settings, u[~soft])
            if np.abs(wanted / weight - 1).max(initial=0.0) < (10 if convex else 1) * _SETTLED:
                break
            weight = wanted
            effective[read] = sigma[read] / np.sqrt(weight)
            solution = solver.solve(y, effective.copy(), solution, ROUGH)
            u = np.abs(solution.x - y)[read] / sigma[read]
    return plain if solution is plain else solver.solve(y, effective, solution), effective
