"""Generic Model Control: the inputs at which the plant's own equations give the wanted rates.

    dy/dt = K1 (aim - y) + K2 ∫ (aim - y) dt

A loop that works through a second state first finds the value x* that this state should have,
and then the input at which dx/dt = (x* - x) / lag.
"""

from dataclasses import dataclass

import numpy as np

from trueheat.model.compiled import Array, Indices, Mask
from trueheat.model.motion import Motion
from trueheat.model.plant import Plant

_ROUNDS = 50


class Powerless(Exception):
    """No inputs were found that give these loops their rates. The argument is a mask of loops."""


@dataclass(frozen=True)
class Move:
    """Each loop's input, and whether a limit keeps the loop from its rate."""

    inputs: Array
    limited: Mask


def inputs_for(
    plant: Plant,
    motion: Motion,
    point: Array,
    wanted: Array,
    active: Mask,
    resting: Mask,
    limits: tuple[Array, Array],
    holds: Array,
) -> Move:
    """All active loops are solved together. The others keep the inputs that `point` has.

    A `resting` input is going to be held, so it gets no lag compensation. Where an input `holds`
    for longer than `lag`, the state in between is to reach x* by the end of that time, not pass it.
    """
    low, high = limits
    loops = list(plant.spec.loops.values())
    inputs = np.array([motion.place[loop.input] for loop in loops])
    lagged = np.flatnonzero([loop.through is not None for loop in loops])
    handles = motion.handles[: len(loops)]
    lower, upper = low.copy(), high.copy()
    lower[lagged], upper[lagged] = motion.lower[handles[lagged]], motion.upper[handles[lagged]]
    rows = np.flatnonzero(active)
    limited = np.zeros(len(loops), bool)
    try:
        best, limited[rows] = _invert(motion, point, rows, wanted[rows], lower[rows], upper[rows])
    except np.linalg.LinAlgError:
        raise Powerless(_blamed(motion, point, rows, len(loops))) from None
    if len(inner := lagged[active[lagged]]):
        states, lag = handles[inner], np.array([loops[i].lag for i in inner])
        lag = np.maximum(lag, _within(motion, point, states, holds[inner]))
        now = np.where(resting[inner], best[states], point[states])
        rates, best[states] = (best[states] - now) / lag, now
        rows = len(loops) + np.flatnonzero(active[lagged])
        try:
            best, pinned = _invert(motion, best, rows, rates, low[inner], high[inner])
        except np.linalg.LinAlgError:
            raise Powerless(np.isin(np.arange(len(loops)), inner)) from None
        limited[inner] |= pinned
    return Move(best[inputs], limited)


def _within(motion: Motion, point: Array, states: Indices, holds: Array) -> Array:
    """How far each state goes while its input holds, per unit of its rate at the start."""
    decay = np.maximum(-motion.stiffness(point)[states, states] * holds, 1e-9)
    return np.asarray(-holds * np.expm1(-decay) / decay)


def _invert(
    motion: Motion, point: Array, rows: Indices, wanted: Array, low: Array, high: Array
) -> tuple[Array, Mask]:
    """Newton's method. A handle at its limit gives up its own rate; no other makes up for it."""
    point, handles = point.copy(), motion.handles[rows]
    point[handles] = np.clip(point[handles], low, high)
    last, share = np.zeros(len(rows)), np.ones(len(rows))
    for _ in range(_ROUNDS):
        rate, jacobian, _ = motion.rates(point)
        gains, now = jacobian[rows][:, handles], point[handles]
        # Each row in its own handle's unit, whatever the magnitudes of the rates.
        own = gains.diagonal()
        miss, gains = (wanted - rate[rows]) / own, gains / own[:, None]
        if not np.isfinite(miss.sum() + gains.sum()):
            break
        pinned: Mask = ((now <= low) & (miss < 0)) | ((now >= high) & (miss > 0))
        step, free = np.zeros(len(rows)), np.flatnonzero(~pinned)
        if len(free) > 1 and abs(np.linalg.det(gains[free][:, free])) < 1e-9:
            break
        step[free] = np.linalg.solve(gains[free][:, free], miss[free])
        # A step that turns back has overshot, as Newton's does on a curve that flattens.
        share = np.where(step * last < -0.5 * last * last, share / 2, np.minimum(1.5 * share, 1.0))
        point[handles] = np.clip(now + share * step, low, high)
        last = point[handles] - now
        size = np.abs(now) + np.where(np.isfinite(high - low), high - low, 1.0)
        if (np.abs(step) <= 1e-9 * size).all():
            return point, pinned
        if not last.any():
            return point, step != 0
    raise np.linalg.LinAlgError


def _blamed(motion: Motion, point: Array, rows: Indices, count: int) -> Mask:
    """The loops that act on each other, or else all that were solved together."""
    coupled = motion.rates(point)[1][rows][:, motion.handles[rows]] != 0
    np.fill_diagonal(coupled, False)
    tied = coupled.any(0) & coupled.any(1)
    return np.isin(np.arange(count), rows[tied] if tied.any() else rows)
