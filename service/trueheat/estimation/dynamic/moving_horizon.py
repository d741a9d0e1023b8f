"""Moving-horizon estimation: Gauss-Newton over the last samples, with bounds and a robust loss.

The arrival cost needs no tuning. When a sample leaves the horizon, the recursive filter takes it
in, linearised along the horizon's own trajectory and with the weights that the loss gave it.
"""

import numpy as np
from scipy import optimize

from trueheat.estimation.dynamic.filter_state import Belief, Horizon, Stage
from trueheat.estimation.dynamic.recursive_filter import advance
from trueheat.estimation.dynamic.smoother import Chain, Smoothed, along
from trueheat.estimation.solving import losses
from trueheat.estimation.solving.gauss_newton import Unsolved
from trueheat.estimation.solving.projection import Undefined
from trueheat.model.compiled import Array
from trueheat.model.covariance_roots import sigmas, squared_up
from trueheat.model.file.schema import Estimator
from trueheat.model.motion import Motion

_ROUNDS = 60
_REWEIGHED_ROUNDS = 20
_FULL_STEPS = 6
# In sigmas of the estimate: a step that ends the search, a short one, and its linearisation error.
_SETTLED, _SHORT, _STRAIGHT = 0.01, 3.0, 0.003
# The weights have settled when none would change by this share.
_WEIGHED = 0.05


def extended(
    motion: Motion, horizon: Horizon | None, belief: Belief, stage: Stage, point: Array, length: int
) -> Horizon:
    """With one more stage, and the oldest folded into the arrival if there are too many."""
    weight = np.ones((1, len(stage.y)))
    if horizon is None:
        return Horizon(belief, belief.mean, (stage,), point[None], weight)
    arrival, anchor, drop = horizon.arrival, horizon.anchor, int(len(horizon.stages) >= length)
    if drop:
        first = horizon.points[0]
        arrival = advance(motion, arrival, anchor, horizon.stages[0], first, horizon.weights[0])
        anchor = first[: motion.carried]
    return Horizon(
        arrival,
        anchor,
        (*horizon.stages[drop:], stage),
        np.vstack([horizon.points[drop:], point]),
        np.vstack([horizon.weights[drop:], weight]),
    )


def solve(motion: Motion, settings: Estimator, start: Horizon) -> tuple[Horizon, Belief]:
    """The horizon at its optimum, and the belief over its last point. Raises Unsolved."""
    stages, n = start.stages, motion.carried
    y, sigma = np.array([s.y for s in stages]), np.array([s.sigma for s in stages])
    anchor, points, weights = start.anchor, start.points, start.weights
    u = _adjustments(y[-1:], sigma[-1:], motion.sense(points[-1])[0])
    # A redescending loss is not convex, so a new reading that is far off starts under Huber's.
    convex = settings.loss in losses.REDESCENDING and bool(u.max() > 3)
    weights = np.vstack([weights[:-1], _weights(settings, u, np.isfinite(sigma[-1:]), convex)])
    linear = Chain(motion, start.arrival, anchor, stages, points)
    width = points.shape[1]
    for number in range(_ROUNDS):
        fit = Smoothed(linear, y, sigma / np.sqrt(weights))
        steps, xi = _within_bounds(motion, points, linear, fit)
        root = fit.root(np.full(width, len(stages) - 1), np.eye(width))
        step, shift, wanted = steps[1:], steps[0, :n], weights
        reached, value = points + step, linear.values(step)
        if number < _REWEIGHED_ROUNDS:
            wanted = _weights(settings, _adjustments(y, sigma, value), np.isfinite(sigma), convex)
        unit = sigmas(root) + 1e-9 * np.abs(reached) + 1e-300
        moved = (np.abs(step) / unit).max()
        settled = moved < _SHORT and np.abs(wanted / weights - 1).max() < _WEIGHED
        if settled and moved > _SETTLED:
            # A short step over which the plant was as good as linear needs no other after it.
            ends, _, z, _ = along(motion, anchor + shift, stages, reached)
            gaps = ends + linear.drift(xi) - reached[:, :n]
            gaps /= unit[:, :n] + sigmas(stages[-1].noise)
            settled = max(np.abs(gaps).max(), _adjustments(value, sigma, z).max()) < _STRAIGHT
        if settled and not convex:
            points = motion.confined(reached)
            solved = Horizon(start.arrival, anchor + shift, stages, points, weights)
            return solved, Belief(points[-1], squared_up(root))
        convex = convex and not settled and number < _REWEIGHED_ROUNDS // 2
        weights = wanted
        for share in 0.5 ** np.arange(number >= _FULL_STEPS and number % 2, 8):
            trial = motion.confined(points + share * step)
            behind = np.clip(anchor + share * shift, motion.lower[:n], motion.upper[:n])
            try:
                linear = Chain(motion, start.arrival, behind, stages, trial)
            except Undefined:
                continue
            anchor, points = behind, trial
            break
        else:
            raise Undefined
    raise Unsolved(f"the horizon did not converge in {_ROUNDS} iterations")


def _adjustments(y: Array, sigma: Array, value: Array) -> Array:
    return np.where(np.isfinite(sigma), np.abs(value - y) / sigma, 0.0)


def _weights(settings: Estimator, u: Array, read: Array, convex: bool) -> Array:
    if convex:
        return losses.huber(u)
    if settings.loss not in ("contaminated_observation", "inflation"):
        return losses.weights(settings, u)
    # These two judge the readings of a sample together.
    weights = np.ones_like(u)
    for k in np.flatnonzero(read.any(1)):
        weights[k, read[k]] = losses.weights(settings, u[k, read[k]])
    return weights


def _within_bounds(
    motion: Motion, points: Array, chain: Chain, fit: Smoothed
) -> tuple[Array, Array]:
    """The likeliest steps and ξ that keep every stage's variables and point within their bounds.

    A bound joins the problem once it is breached, so those that are far off cost nothing.
    """

    def breaches(steps: Array) -> Array:
        at = np.hstack([chain.values(steps[1:]), points + steps[1:]])
        return np.hstack([motion.bounds[0] - at, at - motion.bounds[1]])

    found = fit.at()
    excess = breaches(found[0])
    if (new := excess > 0).any():
        count, width = points.shape
        slopes = np.hstack([chain.slopes, np.broadcast_to(np.eye(width), (count, width, width))])
        slopes, held = np.hstack([slopes, -slopes]), np.zeros_like(new)
        while new.any():
            held |= new
            found = fit.at(_least_distance(fit.root(held.nonzero()[0], slopes[held]), excess[held]))
            new = (breaches(found[0]) > 0) & ~held
    return found


def _least_distance(rows: Array, excess: Array) -> Array | None:
    """The shortest η with rows · η ≥ excess, by Lawson and Hanson's non-negative least squares."""
    scale = sigmas(rows)
    movable = scale > 0
    rows, wanted = rows[movable] / scale[movable, None], excess[movable] / scale[movable]
    if wanted.max(initial=0.0) <= 0:
        return None
    size, count = max(wanted.max(), 1.0), rows.shape[1]
    matrix, target = np.vstack([rows.T, wanted / size]), np.eye(1, count + 1, count)[0]
    try:
        pull, distance = optimize.nnls(matrix, target, maxiter=10 * len(wanted) + 10)
    except RuntimeError:
        raise Unsolved("the bounds could not be met") from None
    if distance < 1e-6:
        raise Unsolved("no trajectory of the plant stays within the bounds of its variables")
    miss = matrix @ pull - target
    eta: Array = -size * miss[:-1] / miss[-1]
    return eta
