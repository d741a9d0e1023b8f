"""The best set-points near a steady state, by sequential quadratic programming.

One sparse factorisation per iteration eliminates the balances, so each quadratic programme has
only the set-points as unknowns, and their exact Hessian. IPOPT takes over if that fails, unless
the model is corrected by modifiers.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from trueheat.control.economic.point import Point, Problem
from trueheat.control.economic.quadratic import solve_quadratic
from trueheat.estimation.solving.gauss_newton import Unsolved
from trueheat.estimation.solving.interior_point import QUIET
from trueheat.estimation.solving.projection import Undefined
from trueheat.model.balances import Balances
from trueheat.model.compiled import SYMBOLIC, Array, Mask
from trueheat.model.economics import Economics

_ITERATIONS, _UNDAMPED = 40, 6
# In scales of the set-points: the longest step, and the last. That is still taken, and leaves about
# its square.
_STRIDE, _SHORT = 2.0, 3e-3
# A limit or bound is reached within so many scales.
NEAR = 1e-4
# Where the limits cannot all be met, a breach costs this many times the objective.
_BREACH = 1e3
_solvers: WeakKeyDictionary[Economics, Any] = WeakKeyDictionary()


@dataclass(frozen=True)
class Optimum:
    """Per limit: whether it is `active`, and whether it is still `breached` with its back-off."""

    point: Point
    active: Mask
    breached: Mask


def find_optimum(balances: Balances, problem: Problem, start: Point) -> Optimum:
    """A local optimum. Raises Unsolved."""
    with suppress(Undefined, np.linalg.LinAlgError):
        if found := _iterate(balances, problem, start):
            return found
    if problem.modifiers:
        raise Unsolved("the search on the corrected model does not settle")
    point = start
    # The back-off belongs to the optimum, so the second solve takes it from the first.
    for _ in range(2):
        point = Point(problem, _interior_point(balances, problem, point))
    return judged(problem, point)


def failure(error: Exception) -> str:
    cause = str(error) or "the balances are singular or not defined at these values"
    return f"the optimum cannot be found: {cause}"


def _iterate(balances: Balances, problem: Problem, point: Point) -> Optimum | None:
    count = len(problem.scale)
    multipliers = np.zeros(len(point.c) - 1 + 2 * count)
    for iteration in range(_ITERATIONS):
        # The Hessian needs multipliers, so the first point is asked twice.
        for _ in range(1 if iteration else 2):
            if (found := _direction(problem, point, multipliers)) is None:
                return None
            d, multipliers = found
        size = np.maximum(np.abs(point.x), 1e-3 * balances.typical)
        if np.abs(d).max() < _SHORT and np.abs(point.closing / size).max() < 0.1 * _SHORT:
            return judged(problem, point.nudged(d * problem.scale))
        if problem.modifiers and iteration >= _UNDAMPED:
            # A back-off that grows with the distance from the stays can make the steps swing.
            d = d / (2 + iteration - _UNDAMPED)
            if iteration == _ITERATIONS - 1:
                return judged(problem, point)
        step = point.step(d * problem.scale)
        for share in (1.0, 0.3, 0.1, 0.01):
            with suppress(Undefined):
                point = Point(problem, point.x + share * step)
                break
        else:
            return None
    return None


def _direction(problem: Problem, point: Point, multipliers: Array) -> tuple[Array, Array] | None:
    """The step in scales, and the multipliers of the limits, upper bounds and lower bounds."""
    scale, limits = problem.scale, len(point.c) - 1
    count, now = len(scale), point.x[problem.economics.inputs[: len(scale)]]
    slopes, identity = point.c_by[:, :count] * scale, np.eye(count)
    slopes[1:] += point.backoff_shape[0] * scale
    length = np.linalg.norm(slopes[1:], axis=1)
    excess = point.c[1:] + point.backoff()
    # A limit that no set-point moves can only be reported.
    used = np.concatenate([length > 1e-9 * np.abs(excess), np.ones(2 * count, bool)])
    length = np.concatenate([length, np.ones(2 * count)])[used]
    ends = np.clip((np.array([problem.upper, problem.lower]) - now) / scale, -_STRIDE, _STRIDE)
    rows = np.vstack([slopes[1:], identity, -identity])[used] / length[:, None]
    room = np.concatenate([-excess, ends[0], -ends[1]])[used] / length
    hessian = point.curvature(np.concatenate([[1.0], multipliers[:limits]])) * np.outer(
        scale, scale
    )
    size = max(np.abs(hessian).max(), np.abs(slopes[0]).max(), 1e-300)
    # Only the curvature along the active limits is positive. A penalty across them, which is zero
    # while they stay active, makes all of it so and keeps the convergence quadratic.
    held = (multipliers[used] > 0) & (np.abs(room) < 1)
    stiff = hessian + 10 * size * rows[held].T @ rows[held]
    gradient = slopes[0] - 10 * size * rows[held].T @ room[held]
    found = solve_quadratic(stiff, gradient, rows, room)
    if found is None:
        soft = np.eye(len(rows))[:, : len(rows) - 2 * count]
        widened = np.diag(np.repeat([0.0, _BREACH * np.abs(slopes[0]).max()], [count, len(soft.T)]))
        widened[:count, :count] = hessian
        gradient = np.concatenate([slopes[0], np.zeros(len(soft.T))])
        if (found := solve_quadratic(widened, gradient, np.hstack([rows, -soft]), room)) is None:
            return None
    pressing = np.zeros(len(multipliers))
    pressing[used] = found[1] / length
    return found[0][:count], pressing


def judged(problem: Problem, point: Point) -> Optimum:
    excess = point.c[1:] + point.backoff()
    reach = np.linalg.norm(point.c_by[1:, : len(problem.scale)] * problem.scale, axis=1)
    near = NEAR * reach
    return Optimum(point, excess > -near, excess > near)


def _interior_point(balances: Balances, problem: Problem, start: Point) -> Array:
    economics, count = problem.economics, len(problem.scale)
    lower, upper = np.full(len(start.x), -np.inf), np.full(len(start.x), np.inf)
    lower[economics.inputs] = upper[economics.inputs] = start.x[economics.inputs]
    lower[economics.inputs[:count]], upper[economics.inputs[:count]] = problem.lower, problem.upper
    closed = np.zeros(len(balances.equations))
    with SYMBOLIC:
        if economics not in _solvers:
            programme = {
                "x": balances.x,
                "p": ca.vertcat(balances.theta, economics.prices),
                "f": economics.c[0],
                "g": ca.vertcat(balances.f, *ca.vertsplit(economics.c)[1:]),
            }
            options = QUIET | {"ipopt.max_iter": 300, "ipopt.bound_relax_factor": 0.0}
            _solvers[economics] = ca.nlpsol("optimum", "ipopt", programme, options)
        solver = _solvers[economics]
        found = solver(
            x0=start.x,
            p=np.concatenate([problem.theta, problem.prices]),
            lbx=lower,
            ubx=upper,
            lbg=np.concatenate([closed, np.full(len(economics.limits), -np.inf)]),
            ubg=np.concatenate([closed, -start.backoff()]),
        )
        verdict = solver.stats()
    if verdict["return_status"] == "Diverging_Iterates":
        raise Unsolved("the objective has no end; give every set-point a min and a max")
    if not verdict["success"]:
        raise Unsolved(f"no optimum was found within the limits ({verdict['return_status']})")
    return np.asarray(found["x"].full().ravel())
