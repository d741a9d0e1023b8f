"""A plant's equations as f(x, θ) = 0, with exact derivatives."""

from collections.abc import Iterable, Sequence
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from trueheat.model.compiled import Array, Compiled, Indices, Mask, column
from trueheat.model.errors import PlantError
from trueheat.model.file.schema import Bounded, PlantSpec, SetPoint, Variable
from trueheat.model.scope import Scope, in_order, symbols

# Above this many entries in the Jacobian, sparse algebra is the faster route.
DENSE_LIMIT = 12_000


class Balances:
    """The unknowns x are the plant's variables, then one slack per soft equation or inequality.

    An equation that holds within a sigma reads `left - right = slack`, and its slack counts as
    measured at zero. An inequality's slack is unmeasured and has one sign. So the estimator
    meets nothing but equations, readings and bounds. `physical` holds the names in the equations
    that advice rests on, and `habitual` those in the ones that describe the shop's practice.
    `wishes` are the inequalities that hold nothing but one reading.

    Last come the `previous` values of the `carried` variables, which count as readings too.
    `carryover` is the error that a lasting bias of each reading has left in them, both in sigmas.
    """

    def __init__(self, spec: PlantSpec, scope: Scope) -> None:
        self.origin, self.equations = self, list(spec.equations)
        self.names = list(scope.variables)
        self.count = len(self.names)
        unknowns = list(scope.variables.values())
        described = [spec.variables[name] for name in self.names]
        residuals, practice = [], []
        self.physical: set[str] = set()
        self.habitual: set[str] = set()
        self.wishes: dict[str, str] = {}
        for name, equation in spec.equations.items():
            residual, sign = scope.relation(equation.equation, f"equations.{name}")
            if residual.is_constant():
                raise PlantError(f"equations.{name}: depends on no variable or parameter")
            if sign != "=" and equation.sigma:
                raise PlantError(f"equations.{name}: an inequality cannot have a sigma")
            lone, *others = symbols(residual)
            if (
                sign != "="
                and not others
                and lone in scope.variables
                and spec.variables[lone].measured
            ):
                self.wishes[name] = lone
            if sign != "=" or equation.sigma:
                practice += [len(unknowns)] * equation.practice
                self.names.append(f"equations.{name}")
                unknowns.append(ca.SX.sym(self.names[-1]))
                residual = residual - unknowns[-1]
                low, high = (0.0 if sign == side else None for side in (">=", "<="))
                described.append(
                    Variable(
                        sigma=equation.sigma,
                        learn=equation.learn,
                        min=low,
                        max=high,
                        guess=0.0,
                        autocorrelation=equation.autocorrelation,
                    )
                )
            residuals.append(residual)
            (self.habitual if equation.practice else self.physical).update(symbols(residual))
        slacks = len(unknowns)
        for name, symbol in scope.previous.items():
            self.names.append(symbol.name())
            unknowns.append(symbol)
            described.append(_previous(name, spec.variables[name]))
        self.index = {name: i for i, name in enumerate(self.names)}
        self.previous = np.arange(slacks, len(unknowns))
        self.carried = np.array([self.index[name] for name in scope.previous], np.intp)
        self.carryover = np.zeros((len(self.previous), len(unknowns)))
        self.described = described
        self.lower, self.upper = bounds(described)
        self.sigma = np.array([v.sigma or 0.0 for v in described])
        self.relative_sigma = np.array([v.relative_sigma or 0.0 for v in described])
        self.resolution = np.array([v.resolution or 0.0 for v in described])
        self.autocorrelation = np.array([v.autocorrelation for v in described])
        self.hold = np.array([v.hold for v in described], float)
        self.measured = np.array([v.measured for v in described])
        self.has_default = np.array(
            [v.optional or (v.default, v.usual) != (None, None) for v in described]
        )
        driven = {loop.input: spec.setpoints.get(loop.input) for loop in spec.loops.values()}
        pairs = zip(described, map(driven.get, self.names), strict=True)
        self.plausible = np.array([_plausible(*pair) for pair in pairs]).T
        self.soft = self.measured & (np.arange(len(described)) >= self.count)
        self.soft[self.previous] = False
        self.practice = np.isin(np.arange(len(described)), practice)
        self.learnt = np.flatnonzero([v.learn for v in described])
        self.parameter_guess = np.array([p.value for p in spec.parameters.values()], float)
        self.parameter_lower, self.parameter_upper = bounds(list(spec.parameters.values()))

        self.x, self.theta = column(unknowns), column(list(scope.parameters.values()))
        self.f = column(residuals)
        self.a, self.b = ca.jacobian(self.f, self.x), ca.jacobian(self.f, self.theta)
        self.linear = not ca.symvar(column([*self.a.nonzeros(), *self.b.nonzeros()]))
        self.multiplies = np.array(
            [ca.depends_on(self.b[:, j], self.x) for j in range(self.b.size2())], bool
        )
        self.sparse = len(residuals) * len(unknowns) > DENSE_LIMIT
        self._pattern = [np.array(part, np.int32) for part in (self.a.row(), self.a.colind())]
        a = self.a if self.sparse else ca.densify(self.a.T)
        self._linearise = Compiled([self.x, self.theta], [self.f, a, ca.densify(self.b.T)])
        self._reasons = [reason for reason, _ in scope.ranges]
        margins = column([margin for _, margin in scope.ranges])
        slopes = ca.fabs(ca.jacobian(margins, self.x))
        errors = ca.SX.sym("errors", len(self.names))
        room = ca.densify(margins + ca.mtimes(slopes, errors))
        self._room = Compiled([self.x, self.theta, errors], [room]) if room.numel() else None
        self._compile_guesses(scope)
        self.calibration = np.array([v.calibration for v in described])
        # The same in sigmas, at the typical reading.
        noise = np.hypot(self.sigma / self.typical, self.relative_sigma)
        self.tolerated = self.calibration / np.where(noise > 0, noise, 1.0)
        self.correlated, self.correlation = _correlation(spec, self.index, self.previous)

    def linearise(self, x: Array, theta: Array) -> tuple[Array, Any, Array] | None:
        """f, df/dx and df/dθ, or None where the equations are not defined."""
        f, a, b = self._linearise(x, theta)
        if not f @ f + a @ a + b @ b < np.inf:
            return None
        shape = (len(f), len(x))
        packed: Any = (a, *self._pattern)
        jacobian = sparse.csc_array(packed, shape) if self.sparse else a.reshape(shape)
        return f, jacobian, b.reshape(len(f), len(theta))

    def worst_equation(self, x: Array, theta: Array) -> str:
        """The equation to blame for a failure at this point: undefined, or furthest from closed."""
        f, a, _ = self._linearise(x, theta)
        rows = self._pattern[0] if self.sparse else np.repeat(np.arange(len(f)), len(x))
        slope = np.bincount(rows, np.abs(a), len(f))
        with np.errstate(all="ignore"):
            miss = np.where(np.isfinite(slope + f), np.abs(f) / (slope + 1e-300), np.inf)
        return self.equations[int(np.argmax(miss))]

    def out_of_range(self, x: Array, theta: Array, sigma: Array) -> str | None:
        """Which function is further out of its range than the readings' noise can take it."""
        if self._room is None:
            return None
        errors = 4 * np.where(np.isfinite(sigma), sigma, 1e-3 * self.typical)
        negative = np.flatnonzero(self._room(x, theta, errors)[0] < -1e-9)
        return self._reasons[negative[0]] if len(negative) else None

    def equations_with(self, variable: int) -> list[int]:
        rows, columns = self._pattern
        return [int(row) for row in rows[columns[variable] : columns[variable + 1]]]

    def upstream(self, ends: Iterable[int]) -> Mask:
        """The parameters of the equations that do more than work out one of these variables."""
        rows, waiting = set(range(len(self.equations))), list(ends)
        while lone := [it for i in waiting if len(it := rows & {*self.equations_with(i)}) == 1]:
            rows.difference_update(*lone)
        used = np.zeros(self.b.size2(), bool)
        used[
            [j for row, j in zip(*self.b.sparsity().get_triplet(), strict=True) if row in rows]
        ] = 1
        return used

    def near(self, one: int, others: Iterable[int]) -> bool:
        """Whether a balance of this variable shares any variable with a balance of the others."""
        rows, columns = self._pattern
        owners = np.repeat(np.arange(len(self.names)), np.diff(columns))
        theirs = [row for other in others for row in self.equations_with(other)]
        own = owners[np.isin(rows, self.equations_with(one))]
        return bool(np.isin(own, owners[np.isin(rows, theirs)]).any())

    def start(self, readings: Array, last: Array | None = None) -> Array:
        """Where a solve begins: the reading, else a guess formula, else the last solution."""
        fallback = self.guess if last is None else np.where(self._by_formula, self.guess, last)
        known = np.isfinite(readings)
        x = np.where(known, readings, fallback)
        if self._by_formula.any():
            guessed = self._guess(x, known.astype(float))[0]
            x = np.where(np.isfinite(guessed), guessed, x)
        return np.clip(x, self.lower, self.upper)

    def _compile_guesses(self, scope: Scope) -> None:
        self.guess = np.array([_plain_guess(v) for v in self.described])
        self.typical = np.where(self.guess == 0, 1.0, np.abs(self.guess))
        formulas = {
            name: scope.of_readings(v.guess, f"variables.{name}.guess")
            for name, v in zip(self.names, self.described, strict=True)
            if isinstance(v.guess, str)
        }
        self._by_formula = np.array([name in formulas for name in self.names])
        if formulas:
            known, x = ca.SX.sym("known", len(self.names)), ca.SX(self.x)
            for name in in_order({n: symbols(f) for n, f in formulas.items()}, "variables: guess"):
                i = self.index[name]
                x[i] = ca.if_else(known[i], self.x[i], ca.substitute(formulas[name], self.x, x))
            self._guess = Compiled([self.x, known], [ca.densify(x)])


def bounds(described: Sequence[Bounded]) -> tuple[Array, Array]:
    lower = np.array([-np.inf if item.min is None else item.min for item in described])
    return lower, np.array([np.inf if item.max is None else item.max for item in described])


def _previous(name: str, variable: Variable) -> Variable:
    """Each sample brings its sigma. The one here serves `check`, which has no samples."""
    sigmas = variable.model_dump(include={"sigma", "relative_sigma"}, exclude_none=True)
    return Variable(guess=name, unit=variable.unit, **sigmas or {"relative_sigma": 1e-3})


def _plausible(variable: Variable, driven: SetPoint | None) -> list[float]:
    """Noise may carry a reading past a bound, but an exact value has no such excuse.

    A loop's input may be set by hand beyond its limits, but hardly by their whole range.
    """
    if variable.plausible:
        return variable.plausible
    low, high = -np.inf, np.inf
    if variable.exact:
        low, high = (float(limit[0]) for limit in bounds([variable]))
    if driven and isinstance(driven.min, float) and isinstance(driven.max, float):
        low, high = max(low, 2 * driven.min - driven.max), min(high, 2 * driven.max - driven.min)
    return [low, high]


def _plain_guess(variable: Variable) -> float:
    for value in (variable.guess, variable.usual, variable.default):
        if isinstance(value, float | int):
            return value
    low, high = variable.plausible or (variable.min, variable.max)
    if low is not None and high is not None:
        return (low + high) / 2
    if low is not None:
        return max(1.0, low + 1)
    return 1.0 if high is None else min(1.0, high - 1)


def _correlation(spec: PlantSpec, index: dict[str, int], previous: Indices) -> tuple[Any, Array]:
    """The variables that have correlated errors, and their correlation matrix."""
    members = sorted({index[name] for pair in spec.correlations for name in pair.between})
    members += previous.tolist() if len(previous) > 1 else []
    matrix = np.eye(len(members))
    for pair in spec.correlations:
        i, j = (members.index(index[name]) for name in pair.between)
        matrix[i, j] = matrix[j, i] = pair.rho
    if members and np.linalg.eigvalsh(matrix)[0] < 1e-9:
        raise PlantError("correlations: they contradict each other; make some rho smaller")
    return np.array(members, dtype=np.intp), matrix
