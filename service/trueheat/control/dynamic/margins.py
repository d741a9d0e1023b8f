"""Each loop's delay margin, and its unstable zeros, from a run of the plant file against itself.

Plant, filter, predictor and law are linearised where that run ends. If an input then acts later
than the file says, by δ, the loop has a pole on the unit circle where T(ω) (exp(-iωδ) - 1) = 1.
T is the path from an error in that input's effect, through the sensors, back to its advice.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trueheat.control.dynamic.predictor import delay_of
from trueheat.control.dynamic.stability import linear_law
from trueheat.estimation.dynamic.filter_state import Belief, FilterState
from trueheat.estimation.dynamic.innovation_tests import forecast
from trueheat.model.compiled import Array
from trueheat.model.motion import Motion
from trueheat.model.plant import Plant

Spectrum = NDArray[np.complexfloating]

# In radians per period.
_FREQUENCIES = np.geomspace(1e-4, np.pi, 500)


@dataclass(frozen=True)
class _Linear:
    """x' = Φ x + Γ u and y = H x + J u, with the filter's gain K."""

    phi: Array
    gamma: Array
    h: Array
    j: Array
    k: Array


def delay_margins(
    plant: Plant, motion: Motion, course: FilterState, closed: Sequence[int]
) -> dict[int, float]:
    """For the loops of these numbers, in the plant's time unit. Raises LinAlgError."""
    loops, point, n = list(plant.spec.loops.values()), course.belief.mean, motion.carried
    inputs, period = [motion.place[loops[i].input] for i in closed], motion.sampling.period
    it, z = _linearised(plant, motion, course, inputs), np.exp(1j * _FREQUENCIES)[:, None, None]
    rows = [plant.balances.index[list(plant.spec.loops)[i]] for i in closed]
    aimed, read = motion.show(point)[1][rows, :n], plant.balances.measured[rows, None]
    by_point, by_rate = linear_law(plant, motion, point, list(closed))
    k1, k2 = np.array([loops[i].gains for i in closed]).T
    direct, integral = by_point[:, :n] - by_rate * k1 @ aimed, -by_rate * k2 * period / (1 - 1 / z)
    delays = np.array([delay_of(course, loops[i].input) for i in closed]) / period
    late = z ** -delays[:, 0] / (1 + 1j * _FREQUENCIES[:, None, None] * delays[:, 1])
    unit, rates = np.eye(n), np.zeros((n, n))
    rates[: len(motion.states)] = motion.derivatives(point)[1][:, :n] * period
    leads = np.array(
        [(unit + lag * rates) @ np.linalg.matrix_power(it.phi, round(dead)) for dead, lag in delays]
    )
    moved = np.linalg.solve(z * unit - it.phi, it.gamma)
    felt = (it.h @ moved + it.j / z) * late
    filtered = np.linalg.solve(unit - (unit - it.k @ it.h) @ it.phi / z, it.k @ felt)
    # The integral takes the predictor's value, less what it foresaw for now, plus the reading.
    foreseen = (1 - late.transpose(0, 2, 1)) * (np.einsum("li,lij->lj", aimed, leads) @ filtered)
    summed = foreseen + aimed @ filtered + read * (felt - it.h @ filtered)[:, rows]
    fed = np.einsum("li,lij->lj", direct, leads) @ filtered + integral @ summed
    paths = np.linalg.solve(np.eye(len(closed)) - (direct + integral @ aimed) @ moved, fed)
    return {i: period * _margin(paths[:, k, k]) for k, i in enumerate(closed)}


def _linearised(plant: Plant, motion: Motion, course: FilterState, inputs: list[int]) -> _Linear:
    assert course.horizon is not None
    n = motion.carried
    belief = Belief(course.belief.mean[:n], course.belief.root[:n])
    update = forecast(plant, motion, belief, course.horizon.stages[-1])
    step, slopes = update.linear.jacobian, update.linear.slopes * ~motion.is_input[:, None]
    return _Linear(step[:, :n], step[:, inputs], slopes[:, :n], slopes[:, inputs], update.gain[:n])


def _margin(path: Spectrum) -> float:
    """In periods: the least phase margin over frequency, of all crossovers."""
    needed = 1 + 1 / np.where(path == 0, 1e-300, path)
    size, least = np.log(np.abs(needed) + 1e-300), math.inf
    for i in np.flatnonzero(size[:-1] * size[1:] < 0).tolist():
        share = size[i] / (size[i] - size[i + 1])
        turn, frequency = (it[i] + share * (it[i + 1] - it[i]) for it in (needed, _FREQUENCIES))
        least = min(least, float(-np.angle(turn) % (2 * np.pi) / frequency))
    return least
