"""The window iteration of a small, fully measured plant as one CasADi function.

With a few variables per heat, numpy spends its time on call overhead. Here the linearisation,
the filter and the smoother are scalar instructions that CasADi runs without coming back.
"""

from typing import Any
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from trueheat.estimation.solving.gaussian import Gaussian
from trueheat.model.balances import Balances
from trueheat.model.compiled import SYMBOLIC, Array, Compiled, column

_LARGEST = 12
_ITERATIONS = 30
_KEPT = 16
_kernels: WeakKeyDictionary[Balances, dict[int, Compiled]] = WeakKeyDictionary()


def suits(balances: Balances, sigma: Array) -> bool:
    small = max(len(balances.equations), len(balances.parameter_lower)) <= _LARGEST
    return small and not len(balances.correlated) and bool(sigma.max() < np.inf)


def solve(
    balances: Balances,
    y: Array,
    sigma: Array,
    start: Array,
    arrival: Gaussian,
    drift: Array,
    tolerance: float,
) -> tuple[Array, Array, Gaussian, Gaussian] | None:
    """From rows [x, θ]: x, θ, the belief after the first heat and that before the last."""
    count, p = len(y), len(drift)
    data = np.concatenate([y, sigma * sigma], axis=1).ravel()
    prior = np.concatenate([arrival.mean, arrival.covariance.ravel(), drift])
    kernel = _kernel(balances, count)
    found = kernel.iterate((start.ravel(), data, prior), tolerance**2, _ITERATIONS)
    if found is None or not np.isfinite(found[0].sum()):
        return None
    rows = found[0].reshape(count, -1)
    after_first, before_last = (Gaussian(b[:p], b[p:].reshape(p, p)) for b in found[2:])
    return rows[:, :-p], rows[:, -p:], after_first, before_last


def _kernel(balances: Balances, count: int) -> Compiled:
    with SYMBOLIC:
        kernels = _kernels.setdefault(balances, {})
        if count not in kernels:
            if len(kernels) == _KEPT:
                del kernels[next(iter(kernels))]
            kernels[count] = _build(balances, count)
        return kernels[count]


def _build(balances: Balances, count: int) -> Compiled:
    n, p = balances.x.numel(), balances.theta.numel()
    forward, backward = _passes(balances)
    point, data = ca.SX.sym("point", n + p, count), ca.SX.sym("data", 2 * n, count)
    first, drift = ca.SX.sym("belief", p + p * p), ca.SX.sym("drift", p)
    beliefs, saved = [first], []
    for heat in zip(ca.horzsplit(point), ca.horzsplit(data), strict=True):
        belief, kept = forward(beliefs[-1], *heat, drift)
        beliefs.append(belief)
        saved.append(kept)
    carried, moved = ca.vertcat(beliefs[-1][:p], ca.SX.zeros(p + 1)), []
    for kept in reversed(saved):
        carried, best = backward(carried, kept, drift)
        moved.append(best)
    undrifted = ca.vertcat(ca.SX.zeros(p), ca.vec(ca.densify(ca.diag(drift))))
    outputs = [ca.vertcat(*moved[::-1]), carried[-1], beliefs[1] - undrifted, beliefs[-2]]
    return Compiled([point, data, ca.vertcat(first, drift)], outputs)


def _passes(balances: Balances) -> tuple[Any, Any]:
    """One heat of the filter and one of the smoother, with S = A V Aᵀ + B P Bᵀ = L D Lᵀ."""
    x, theta, f, a, b = balances.x, balances.theta, balances.f, balances.a, balances.b
    n, p = x.numel(), theta.numel()
    y, variance, drift = ca.SX.sym("y", n), ca.SX.sym("variance", n), ca.SX.sym("drift", p)
    belief = ca.SX.sym("belief", p + p * p)
    mean, covariance = belief[:p], _symmetric(ca.reshape(belief[p:], p, p))
    spread, seen = ca.diag(variance) @ a.T, b @ covariance
    miss = f + a @ (y - x) + b @ (mean - theta)
    pivots, upper, _ = ca.ldl(ca.densify(_symmetric(a @ spread + seen @ b.T)), False)
    lower, inverse = upper.T + ca.SX.eye(f.numel()), 1 / pivots
    white = ca.solve(lower, ca.horzcat(seen, miss))
    scaled = ca.diag(inverse) @ white
    updated = _symmetric(covariance - white[:, :p].T @ scaled[:, :p]) + ca.diag(drift)
    parts = [y, x, variance, scaled, upper, inverse, spread, b]
    forward = ca.Function(
        "forward",
        [belief, ca.vertcat(x, theta), ca.vertcat(y, variance), drift],
        [
            ca.densify(ca.vertcat(mean - white[:, :p].T @ scaled[:, p], ca.vec(updated))),
            _packed(parts),
        ],
        {"cse": True},
    )
    saved = [ca.SX.sym("saved", part.sparsity()) for part in parts]
    y, x, variance, scaled, upper, inverse, spread, b = saved
    lower = upper.T + ca.SX.eye(f.numel())
    smoothed, pull, largest = ca.SX.sym("theta", p), ca.SX.sym("pull", p), ca.SX.sym("largest")
    multiplier = ca.solve(lower.T, scaled[:, p] + scaled[:, :p] @ pull)
    best, pulled = y - spread @ multiplier, pull - b.T @ multiplier
    step = ca.sum1((best - x) ** 2 / (variance + 1e-300))
    # A second step on the same factors, with the slopes where the first one ended. It costs a
    # third of a sweep and does the work of a whole one.
    f, a = ca.Function("again", [balances.x, theta], [f, a])(best, smoothed)
    trial = y - variance * (a.T @ multiplier)
    rest = ca.solve(lower.T, inverse * ca.solve(lower, f + a @ (trial - best)))
    backward = ca.Function(
        "backward",
        [ca.vertcat(smoothed, pull, largest), _packed(saved), drift],
        [
            ca.vertcat(smoothed - drift * pulled, pulled, ca.fmax(largest, step)),
            ca.densify(ca.vertcat(trial - spread @ rest, smoothed)),
        ],
        {"cse": True},
    )
    return forward, backward


def _packed(parts: list[Any]) -> Any:
    return column([entry for part in parts for entry in part.nonzeros()])


def _symmetric(matrix: Any) -> Any:
    """Built from the upper triangle alone, which halves the work."""
    return ca.triu2symm(ca.triu(matrix))
