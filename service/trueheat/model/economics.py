"""A plant's objective and limits, with the derivatives that its optimiser needs."""

from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from trueheat.model.balances import Balances
from trueheat.model.compiled import Array, Compiled, column
from trueheat.model.errors import PlantError
from trueheat.model.file.continuous_schema import Objective
from trueheat.model.file.schema import PlantSpec
from trueheat.model.scope import Scope, symbols

MAX_CORRECTED = 50


class Economics:
    """Minimise c₀(x, θ, prices) subject to f(x, θ) = 0 and cᵢ ≤ 0, over the set-points.

    `inputs` are the set-points and then what is given, and the balances fix the `dependent` rest.
    `limits` names c₁, c₂ and so on: the file's limits, then the bounds of dependent variables.
    The `named` inputs are variables of the file, and `outputs` are the measured dependent variables
    that the objective and the file's limits rest on.
    """

    def __init__(
        self, spec: PlantSpec, objective: Objective, scope: Scope, balances: Balances
    ) -> None:
        self.sign = 1.0 if objective.maximize is None else -1.0
        self.margin = objective.margin
        self._divide(spec, objective, balances)
        prices = {name: ca.SX.sym(name) for name in spec.prices}
        scope = scope.extended(prices)
        key = "objective.minimize" if objective.maximize is None else "objective.maximize"
        cost = self.sign * scope.formula(objective.maximize or objective.minimize or "", key)
        if not set(symbols(cost)) & set(scope.variables):
            raise PlantError(f"{key}: depends on no variable")
        limits = {name: _limit(scope, name, text) for name, text in spec.limits.items()}
        limited = {name for limit in limits.values() for name in symbols(limit)}
        self.limited = [name for name in scope.variables if name in limited]
        used = np.isin(balances.names, [*limited, *symbols(cost)]) & balances.measured
        self.outputs = np.intersect1d(self.dependent, np.flatnonzero(used))[:MAX_CORRECTED]
        for i in sorted(self.dependent.tolist()):
            name = balances.names[i]
            for side, sign, bound in (("min", -1, balances.lower), ("max", 1, balances.upper)):
                if np.isfinite(bound[i]):
                    label = f"{name}.{side}" if i < balances.count else name
                    limits[label] = sign * (balances.x[i] - bound[i])
        self.limits = list(limits)
        self.c = column([cost, *limits.values()])
        self.prices = column(list(prices.values()))
        self._compile(balances)

    def _divide(self, spec: PlantSpec, objective: Objective, balances: Balances) -> None:
        exact = [name for name, variable in spec.variables.items() if variable.exact]
        named = dict.fromkeys([*spec.setpoints, *objective.given, *exact])
        misses = np.flatnonzero(balances.soft & ~balances.practice)
        self.inputs = np.concatenate([[balances.index[name] for name in named], misses])
        self.inputs = self.inputs.astype(np.intp)
        self.named = self.inputs[: len(named)]
        self.dependent = np.setdiff1d(np.arange(len(balances.names)), self.inputs)
        if spare := len(self.dependent) - len(balances.equations):
            mend = f"name {spare} more" if spare > 0 else "drop some, or an equation that repeats"
            raise PlantError(
                f"objective.given: the equations leave {len(named) + spare} variables free, but "
                f"{len(named)} are set-points, given or exact; {mend}"
            )
        pattern = balances.a[:, self.dependent.tolist()].sparsity()
        if ca.sprank(pattern) < len(self.dependent):
            raise PlantError(
                "objective.given: an equation ties some of the set-points and given variables "
                "together, and leaves another variable free; choose independent ones"
            )
        # In this order, the LU factors stay sparse whichever rows are the pivots.
        self.dependent = self.dependent[ca.mtimes(pattern.T, pattern).amd()]

    def _compile(self, balances: Balances) -> None:
        x, theta = balances.x, balances.theta
        square = balances.a[:, self.dependent.tolist()]
        tail = ca.horzcat(balances.f, balances.a[:, self.inputs.tolist()], balances.b)
        slopes = ca.jacobian(self.c, ca.vertcat(x, theta))
        self._first = Compiled([x, theta, self.prices], [square, tail, self.c, slopes])
        self._costs = Compiled([x, theta, self.prices], [self.c, slopes])
        on_f, on_c = ca.SX.sym("on_f", balances.f.numel()), ca.SX.sym("on_c", self.c.numel())
        hessian = ca.hessian(ca.dot(on_f, balances.f) + ca.dot(on_c, self.c), x)[0]
        self._second = Compiled([x, theta, self.prices, on_f, on_c], [hessian])
        self._square, self._tail, self._slopes, self._hessian = (
            (np.array(m.row(), np.int32), np.array(m.colind(), np.int32), m.shape)
            for m in (square, tail, slopes, hessian)
        )

    def linearise(
        self, x: Array, theta: Array, prices: Array
    ) -> tuple[Any, Array, Array, Any] | None:
        """df/d(dependent), [f, df/d(inputs), df/dθ], c and dc/d(x, θ); None where undefined."""
        square, tail, c, slopes = self._first(x, theta, prices)
        if not square @ square + tail @ tail + c @ c + slopes @ slopes < np.inf:
            return None
        dense_tail = _matrix(tail, *self._tail).toarray()
        return _matrix(square, *self._square), dense_tail, c, _matrix(slopes, *self._slopes)

    def costs(self, x: Array, theta: Array, prices: Array) -> tuple[Array, Array]:
        """c and dc/d(x, θ), whether or not the balances close."""
        c, slopes = self._costs(x, theta, prices)
        return c, _matrix(slopes, *self._slopes).toarray()

    def hessian(self, x: Array, theta: Array, prices: Array, on_f: Array, on_c: Array) -> Any:
        """Of on_f · f + on_c · c, by x."""
        return _matrix(self._second(x, theta, prices, on_f, on_c)[0], *self._hessian)


def _limit(scope: Scope, name: str, text: str) -> Any:
    excess, sign = scope.relation(text, f"limits.{name}")
    if sign == "=":
        raise PlantError(f"limits.{name}: needs <= or >=; an equality belongs in [equations]")
    if not set(symbols(excess)) & set(scope.variables):
        raise PlantError(f"limits.{name}: depends on no variable")
    return excess if sign == "<=" else -excess


def _matrix(values: Array, rows: Any, starts: Any, shape: tuple[int, int]) -> Any:
    return sparse.csc_array((values, rows, starts), shape)
