"""The state that the balances give for known inputs and parameters."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from trueheat.estimation.solving.gauss_newton import Solver, Unsolved
from trueheat.estimation.solving.gaussian import Gaussian
from trueheat.model.compiled import Array
from trueheat.model.plant import Plant


def simulate_state(
    plant: Plant, inputs: Mapping[str, float], theta: Array, near: Array | None = None
) -> Array:
    """Within the variables' bounds if there is such a state. Raises Unsolved if there is none."""
    balances = plant.balances
    y = np.array([inputs.get(name, np.nan) for name in balances.names])
    sigma, start = np.where(np.isnan(y), np.inf, 0.0), balances.start(y, near)
    known = Gaussian(theta, np.zeros((len(theta),) * 2))
    anywhere = np.full(len(y), np.inf)
    x = Solver(balances, known, (-anywhere, anywhere)).solve(y, sigma, start).x
    if (np.clip(x, balances.lower, balances.upper) != x).any():
        with suppress(Unsolved):
            return Solver(balances, known).solve(y, sigma, start).x
    return x
