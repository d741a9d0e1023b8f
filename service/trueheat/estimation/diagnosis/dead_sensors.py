"""Readings so far off, as a dead sensor's, that the balances may have no solution with them."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from trueheat.estimation.diagnosis.measurement_tests import Tests
from trueheat.estimation.readings import Readings, quantity
from trueheat.estimation.solving.gauss_newton import Solver
from trueheat.estimation.solving.projection import Undefined
from trueheat.estimation.solving.whitening import Whitening
from trueheat.model.compiled import Array
from trueheat.model.plant import Plant
from trueheat.model.results import Finding

# In sigmas. Smaller errors are left to the tests at the solution.
DEAD = 40.0
_MOST = 10


def without_dead_sensors(
    plant: Plant, solver: Solver, readings: Readings, last: Array | None
) -> Readings:
    """A continuous plant stays near its `last` state, so the balances can be linearised there.

    Readings are left out only if they are few, far from that state, and the rest then agree.
    """
    balances, y, sigma = plant.balances, readings.y, readings.sigma
    near = balances.start(np.full(len(y), np.nan), last)
    sensors = np.isfinite(sigma) & (sigma > 0) & ~readings.assumed & ~balances.soft
    far = sensors & (np.abs(y - near) > DEAD * sigma)
    if not 0 < far.sum() <= min(sensors.sum() / 4, _MOST):
        return readings
    near, free = np.where(sigma == 0, y, near), np.full(len(y), np.nan)
    dead = np.zeros(len(y), bool)
    with suppress(Undefined, np.linalg.LinAlgError):
        for _ in range(far.sum() + 1):
            noise = Whitening(balances, *readings.without(dead))
            solution = solver.linearised(noise, near, solver.prior.mean, free)
            z = np.abs(Tests(solution).z)
            if z.max() <= DEAD:
                places = np.flatnonzero(dead).tolist()
                found = [_finding(plant, i, y[i], solution.x[i]) for i in places]
                y, sigma = readings.without(dead)
                return replace(readings, y=y, sigma=sigma, implausible=readings.implausible + found)
            if (z * far).max() <= DEAD:
                break
            dead[np.argmax(z * far)] = True
    return readings


def _finding(plant: Plant, i: int, reading: float, expected: float) -> Finding:
    name = plant.balances.names[i]
    message = (
        f"{name} reads {quantity(plant, i, reading)}, "
        f"where the others give about {quantity(plant, i, expected, '.3g')}"
    )
    return Finding(kind="gross_error", names=[name], size=reading - expected, message=message)
