"""Several heats and their parameters together, by successive linearisation.

    minimise  (θ₁ - m)ᵀ P⁻¹ (θ₁ - m) + Σ |eₖ|² + Σ (θₖ - θₖ₋₁)ᵀ Q⁻¹ (θₖ - θₖ₋₁)
    subject to  f(xₖ, θₖ) = 0

Each heat is eliminated on its own. What couples them is a Kalman filter over the parameters and
a Bryson-Frazier smoother back, so the cost is linear in the window's length, and neither P nor
Q is ever inverted. With Q = 0 the parameters are constant over the window, as in Francken (2009).
"""

from dataclasses import dataclass, replace

import numpy as np

from trueheat.estimation.solving import window_kernel
from trueheat.estimation.solving.gauss_newton import spread
from trueheat.estimation.solving.gaussian import Gaussian
from trueheat.estimation.solving.projection import Projection, Undefined
from trueheat.estimation.solving.whitening import Whitening
from trueheat.estimation.stored_arrays import Stored
from trueheat.model.balances import Balances
from trueheat.model.compiled import Array

_ITERATIONS = 30
# Heats are linearised again until none moves by this many sigmas.
TOLERANCE = 3e-3


@dataclass(frozen=True)
class Window:
    """One row per heat. x and theta are the latest solution, from which the next solve starts."""

    y: Stored
    sigma: Stored
    x: Stored
    theta: Stored
    anchor: Stored | None = None


@dataclass(frozen=True)
class Smoothed:
    """With what is known of the parameters after the first heat, and just before the last."""

    window: Window
    after_first: Gaussian
    before_last: Gaussian


def solve_window(
    balances: Balances,
    window: Window,
    arrival: Gaussian,
    drift: Array,
    *,
    maps: list[Array] | None = None,
    tolerance: float = TOLERANCE,
    compiled: bool = True,
) -> Smoothed | None:
    """None if it does not converge. `drift` is the diagonal of Q; `tolerance` is in sigmas.

    `maps` turn the tracked coefficients into each heat's parameters, where the two differ.
    """
    if (
        compiled
        and maps is None
        and window.anchor is None
        and window_kernel.suits(balances, window.sigma)
    ):
        start = np.concatenate([window.x, window.theta], axis=1)
        found = window_kernel.solve(
            balances, window.y, window.sigma, start, arrival, drift, tolerance
        )
        if found is not None:
            x, theta, after_first, before_last = found
            return Smoothed(replace(window, x=x, theta=theta), after_first, before_last)
    maps = maps or [np.eye(len(drift))] * len(window.y)
    try:
        return _iterate(balances, window, arrival, drift, maps, tolerance)
    except (Undefined, np.linalg.LinAlgError):
        return None


def _iterate(
    balances: Balances,
    window: Window,
    arrival: Gaussian,
    drift: Array,
    maps: list[Array],
    tolerance: float,
) -> Smoothed | None:
    scale = spread(arrival.through(maps[-1]))
    noises = [
        Whitening(balances, y, sigma) for y, sigma in zip(window.y, window.sigma, strict=True)
    ]
    x, theta = window.x.copy(), window.theta.copy()
    projections: dict[int, Projection] = {}
    for _ in range(_ITERATIONS):
        belief, passes = arrival, []
        for k, matrix in enumerate(maps):
            if k not in projections:
                projections[k] = Projection(
                    balances,
                    noises[k],
                    x[k].copy(),
                    theta[k].copy(),
                    scale,
                    None if window.anchor is None else window.anchor[k],
                )
            before_last = belief.widened(drift) if k else belief
            g, miss = observation(projections[k], matrix, before_last)
            belief, gain, weighted = before_last.observe(g, miss)
            passes.append((g, gain, weighted))
            if not k:
                after_first = belief
        coefficients, pull = belief.mean, np.zeros(len(drift))
        for k in reversed(range(len(maps))):
            theta[k] = maps[k] @ coefficients
            x[k] = projections[k].solution(theta[k])[0]
            g, gain, weighted = passes[k]
            pull = pull - g.T @ (weighted + gain.T @ pull)
            coefficients = coefficients - drift * pull
            moved = np.abs(projections[k].distance(x[k])).max(initial=0.0)
            turned = np.abs(theta[k] - projections[k].theta) > tolerance * scale
            if not balances.linear and (not moved < tolerance or (turned & (scale > 0)).any()):
                del projections[k]
        if len(projections) == len(maps):
            return Smoothed(replace(window, x=x, theta=theta), after_first, before_last)
    return None


def observation(projection: Projection, matrix: Array, belief: Gaussian) -> tuple[Array, Array]:
    """What a heat says of the tracked coefficients, as arguments for `Gaussian.observe`."""
    g, r = projection.g, projection.r
    if g.shape[0] > g.shape[1]:
        basis, g = np.linalg.qr(g)
        r = basis.T @ r
    return g @ matrix, r + g @ (matrix @ belief.mean - projection.theta)
