"""The linearised law, and where a plant runs away: under it, or from an input that is held.

Generic Model Control inverts the plant, so the plant's zeros become poles of the loop. With an
inverse response or other unstable zero dynamics, it holds the aim while the input runs off.
"""

from collections.abc import Collection
from contextlib import suppress

import numpy as np

from trueheat.estimation.dynamic.priors import steps_for
from trueheat.estimation.solving.gauss_newton import Unsolved
from trueheat.estimation.solving.projection import Undefined
from trueheat.model.compiled import Array, Indices
from trueheat.model.motion import Motion
from trueheat.model.plant import Plant

# Per period. What takes longer than 500 periods to grow by a factor of e does not count.
GROWS = 0.002
_LOOKS_AHEAD = 100


def linear_law(
    plant: Plant, motion: Motion, point: Array, closed: list[int]
) -> tuple[Array, Array]:
    """How the inputs of these loops change with the point, and with the rates that are wanted.

    Raises LinAlgError where the law has no solution.
    """
    loops, jacobian = list(plant.spec.loops.values()), motion.rates(point)[1]
    handles, unit = motion.handles[closed], np.eye(len(point), len(point) + len(closed))
    wanted = np.eye(len(closed), len(unit.T), len(point))
    moved = _inverted(jacobian[closed], handles, unit, wanted)
    lagged = [i for i, loop in enumerate(loops) if loop.through]
    if inner := [i for i in closed if i in lagged]:
        states, rows = motion.handles[inner], [len(loops) + lagged.index(i) for i in inner]
        lags = np.array([[loops[i].lag] for i in inner])
        wanted, moved[states] = (moved[states] - unit[states]) / lags, unit[states]
        moved = _inverted(jacobian[rows], motion.handles[rows], moved, wanted)
    law = moved[[motion.place[loops[i].input] for i in closed]]
    return law[:, : len(point)], law[:, len(point) :]


def unstable_zeros(
    plant: Plant, motion: Motion, point: Array, closed: list[int]
) -> dict[int, float]:
    """The loops that would themselves make the plant run away, each with the rate of growth."""
    floor = max(growth(motion, point), 0.0) + GROWS / motion.sampling.period

    def runaways(loops: list[int]) -> Array:
        poles = _poles(plant, motion, point, loops).real if loops else np.empty(0)
        return poles[poles > floor]

    with suppress(np.linalg.LinAlgError):
        if len(found := runaways(closed)):
            needed = [
                i for i in closed if len(runaways([j for j in closed if j != i])) < len(found)
            ]
            return dict.fromkeys(needed or closed, float(found.max()))
    return {}


def growth(motion: Motion, point: Array) -> float:
    """The rate at which the fastest mode grows while all inputs are held."""
    stiffness = motion.stiffness(point)
    return float(np.linalg.eigvals(stiffness).real.max()) if np.isfinite(stiffness).all() else 0.0


def refuge(motion: Motion, point: Array, at: int, limits: Collection[float]) -> float | None:
    """If the plant would run away from the input at `point[at]`: a limit at which it calms down."""
    if not (held := _unrest(motion, point)):
        return None
    tried = {}
    for limit in limits:
        moved = point.copy()
        moved[at] = limit
        tried[limit] = _unrest(motion, moved)
    best = min(tried, key=tried.__getitem__)
    return best if tried[best] < held / 2 else None


def _unrest(motion: Motion, point: Array) -> float:
    """The fastest growth on the way from this point, times the number of periods with any."""
    period, point, rates = motion.sampling.period, point.copy(), []
    try:
        for _ in range(_LOOKS_AHEAD):
            point[: motion.carried] = motion.move(point, period, steps_for(motion, point, period))[
                0
            ]
            point = motion.confined(point)
            rates.append(growth(motion, point))
    except (Unsolved, Undefined):
        return np.inf
    return max(rates) * sum(rate * period > GROWS for rate in rates)


def _poles(plant: Plant, motion: Motion, point: Array, closed: list[int]) -> Array:
    """Of the loop with perfect estimates and no integral: -K1 for each, and the plant's zeros."""
    names, loops = list(plant.spec.loops), list(plant.spec.loops.values())
    by_point, by_rate = linear_law(plant, motion, point, closed)
    aimed = motion.show(point)[1][[plant.balances.index[names[i]] for i in closed]]
    law = by_point - by_rate @ (np.array([[loops[i].gains[0]] for i in closed]) * aimed)
    slopes = motion.derivatives(point)[1]
    moved = slopes + slopes[:, [motion.place[loops[i].input] for i in closed]] @ law
    return np.linalg.eigvals(moved[:, : len(moved)])


def _inverted(rates: Array, handles: Indices, moved: Array, wanted: Array) -> Array:
    """The changes of the point, with the handles set so that the rates change as wanted."""
    moved = moved.copy()
    moved[handles] = 0.0
    moved[handles] = np.linalg.solve(rates[:, handles], wanted - rates @ moved)
    return moved
