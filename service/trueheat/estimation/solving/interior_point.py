"""One heat by IPOPT: the route for active bounds, and for when Gauss-Newton gives up."""

from typing import Any
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from trueheat.estimation.solving.whitening import Whitening
from trueheat.model.balances import Balances
from trueheat.model.compiled import SYMBOLIC, Array

QUIET = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
}
_OPTIONS = QUIET | {"ipopt.max_iter": 150, "ipopt.tol": 1e-9, "ipopt.bound_relax_factor": 0.0}
# An elastic equation costs this much per unit of its scaled residual.
_ELASTIC = 1e7
_solvers: WeakKeyDictionary[Balances, Any] = WeakKeyDictionary()


def solve_bounded(
    balances: Balances,
    noise: Whitening,
    start: Array,
    mean: Array,
    root: Array,
    bounds: tuple[Array, Array],
) -> tuple[Array, Array, Array]:
    """Minimise |e|² + |z|² with θ = mean + root · z, within the bounds.

    Returns x, θ and, per variable, the bound that holds it or NaN. The caller polishes this
    point and judges it, so IPOPT's own verdict is not needed.
    """
    measured, correlated = noise.measured, balances.correlated
    origin = np.where(np.isinf(noise.sigma), start, noise.y)
    scale = 0.01 * np.maximum(np.abs(start), balances.typical)
    scale[measured] = noise.scale
    weight = np.zeros(len(start))
    weight[measured] = 1.0
    present = np.ix_(*[np.isin(correlated, measured)] * 2)
    precision = np.zeros_like(balances.correlation)
    precision[present] = np.linalg.inv(balances.correlation[present])
    weight[correlated] = 0.0
    lower, upper = (np.where(noise.exact, 0.0, (bound - origin) / scale) for bound in bounds)
    rows = np.ones(len(balances.equations))
    if (linearised := balances.linearise(start, mean)) is not None:
        length = abs(linearised[1]) @ (scale * ~noise.exact) + np.abs(linearised[2] @ root).sum(1)
        rows = 1 / np.where(length > 0, length, 1.0)
    count, free = len(start), np.full(len(mean), np.inf)
    zeros = np.zeros(2 * len(rows))
    with SYMBOLIC:
        if balances.origin not in _solvers:
            _solvers[balances.origin] = _build(balances)
        found = _solvers[balances.origin](
            x0=np.concatenate([(start - origin) / scale, np.zeros(len(mean)), zeros]),
            p=np.concatenate(
                [origin, scale, weight, precision.ravel(), mean, root.T.ravel(), rows]
            ),
            lbx=np.concatenate([lower, -free, zeros]),
            ubx=np.concatenate([upper, free, zeros + np.inf]),
            lbg=np.concatenate([np.zeros(len(rows)), balances.parameter_lower]),
            ubg=np.concatenate([np.zeros(len(rows)), balances.parameter_upper]),
        )
        point, pull = found["x"].full().ravel(), found["lam_x"].full().ravel()[:count]
    u = point[:count]
    held = np.where(-pull > np.maximum(u - lower, 1e-7), bounds[0], np.nan)
    held = np.where(pull > np.maximum(upper - u, 1e-7), bounds[1], held)
    held[noise.exact] = np.nan
    return origin + scale * u, mean + root @ point[count : count + len(mean)], held


def _build(balances: Balances) -> Any:
    """Equations are elastic, which lets IPOPT through dependent and outnumbering ones."""
    n, p, m = balances.x.numel(), balances.theta.numel(), balances.f.numel()
    u, z, over, under = (ca.SX.sym("w", size) for size in (n, p, m, m))
    origin, scale, weight, mean, rows = (ca.SX.sym("p", size) for size in (n, n, n, p, m))
    members = balances.correlated.tolist()
    precision, root = ca.SX.sym("precision", len(members), len(members)), ca.SX.sym("root", p, p)
    theta = ca.densify(mean + root @ z)
    f = ca.Function("f", [balances.x, balances.theta], [balances.f])(origin + scale * u, theta)
    cost = ca.dot(weight * u, u) + ca.sumsqr(z) + _ELASTIC * ca.sum1(over + under)
    if members:
        cost += ca.bilin(precision, u[members], u[members])
    problem = {
        "x": ca.vertcat(u, z, over, under),
        "p": ca.vertcat(origin, scale, weight, ca.vec(precision), mean, ca.vec(root), rows),
        "f": cost,
        "g": ca.vertcat(rows * f - over + under, theta),
    }
    return ca.nlpsol("heat", "ipopt", problem, _OPTIONS | {"ipopt.nlp_scaling_method": "none"})
