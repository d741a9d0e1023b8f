"""A plant's derivatives as a step from one sample to the next, with exact Jacobians."""

from typing import Any

import casadi as ca
import numpy as np

from trueheat.model import sensor_delays
from trueheat.model.balances import Balances, bounds
from trueheat.model.compiled import Array, Compiled, Indices, column
from trueheat.model.covariance_roots import squared_up
from trueheat.model.errors import PlantError
from trueheat.model.file.dynamic_references import check_dynamic
from trueheat.model.file.schema import Bounded, PlantSpec
from trueheat.model.scope import Scope, in_order, symbols


class Motion:
    """dx/dt = f(x, θ, v), and every variable as z = h(x, θ, v).

    The states x have derivatives, and with the parameters θ they are `carried` from sample to
    sample. An equation `name = formula` defines a variable. All others are the inputs v, which
    hold between two samples. A point is the vector (x, θ, v). `states` and `inputs` index the
    plant's variables, and `place` gives a name's index in a point.

    A sensor with a dead time or lag adds carried entries after θ. `trailing` gives each one's
    variable, and `sense` what the sensors feel.
    """

    def __init__(self, spec: PlantSpec, scope: Scope, balances: Balances) -> None:
        check_dynamic(spec)
        assert spec.sampling is not None
        self.sampling = spec.sampling
        defined = _definitions(spec, scope)
        inputs = [n for n in scope.variables if n not in spec.derivatives and n not in defined]
        delays, period = spec.sampling.delays, spec.sampling.period
        chains = {
            name: [ca.SX.sym(f"{name}.{k}") for k in range(sensor_delays.sections(delay, period))]
            for name, delay in delays.items()
            if name not in inputs
        }
        trail = {section.name(): section for chain in chains.values() for section in chain}
        self.trailing: Indices = np.array(
            [balances.index[name] for name, chain in chains.items() for _ in chain], np.intp
        )
        self.names = [*spec.derivatives, *spec.parameters, *trail, *inputs]
        self.parameters = slice(len(spec.derivatives), len(spec.derivatives) + len(spec.parameters))
        self.place = {name: i for i, name in enumerate(self.names)}
        self.carried = len(self.names) - len(inputs)
        self.states: Indices = np.array([balances.index[n] for n in spec.derivatives], np.intp)
        self.inputs: Indices = np.array([balances.index[n] for n in inputs], np.intp)
        self.is_input = np.isin(np.arange(balances.count), self.inputs)
        free = [Bounded()] * (len(trail) + len(inputs))
        entries = [*(spec.variables[n] for n in spec.derivatives), *spec.parameters.values(), *free]
        self.lower, self.upper = bounds(entries)
        # Of the variables, then the point.
        self.bounds = bounds([*balances.described, *entries])
        point = column([(scope.variables | scope.parameters | trail)[name] for name in self.names])
        z = column([defined.get(name, symbol) for name, symbol in scope.variables.items()])

        def formulas(key: str) -> Any:
            built = [
                scope.formula(getattr(derivative, key), f"derivatives.{name}.{key}")
                for name, derivative in spec.derivatives.items()
            ]
            return ca.substitute(column(built), balances.x, z)

        rate, x = formulas("rate"), point[: len(self.states)]
        drifts = [*(p.drift for p in spec.parameters.values()), *[0.0] * len(trail)]
        drift, span = column([ca.fabs(formulas("drift")), *drifts]), ca.SX.sym("span")
        moved = [_runge_kutta(rate, x, span), *ca.vertsplit(point)[self.parameters]]
        felt = ca.vertsplit(z)
        for name, chain in chains.items():
            i = balances.index[name]
            after = ca.substitute(z[i], x, moved[0])
            moved += sensor_delays.stepped(delays[name], period, chain, z[i], after, span)
            felt[i] = chain[-1] if chain else z[i]
        steps, senses = ([it, _by_rows(it, point)] for it in (column(moved), column(felt)))
        self._move = Compiled([point, span], steps)
        self._drift = Compiled([point], [drift])
        self._show = Compiled([point], [z, _by_rows(z, point)])
        self._sense = Compiled([point], senses)
        self._window = window = spec.estimator.window
        self._moves = _side_by_side([point, span], steps, window)
        self._senses = _side_by_side([point], senses, window)
        self._derivatives = Compiled([point], [rate, _by_rows(rate, point)])
        self._compile_loops(spec, point, rate, {n: z[balances.index[n]] for n in spec.loops})

    def move(self, point: Array, span: float, steps: int) -> tuple[Array, Array]:
        """What is carried after `span`, in so many Runge-Kutta steps, and its Jacobian."""
        n, step = self.carried, np.array([span / steps])
        moved, jacobian = self._move(point, step)
        jacobian = jacobian.reshape(n, -1)
        for _ in range(steps - 1):
            moved, further = self._move(np.concatenate([moved, point[n:]]), step)
            further = further.reshape(n, -1)
            jacobian = further[:, :n] @ jacobian
            jacobian[:, n:] += further[:, n:]
        return moved, jacobian

    def sweep(
        self, starts: Array, spans: list[float], steps: list[int], points: Array
    ) -> tuple[Array, Array, Array, Array]:
        """`move` from each start and `sense` at each point. A full window takes two calls."""
        count, width = points.shape
        if count == self._window and max(steps) == 1:
            moved, jacobians = self._moves(starts.ravel(), np.array(spans))
            z, slopes = self._senses(points.ravel())
        else:
            moved, jacobians = map(
                np.array, zip(*map(self.move, starts, spans, steps), strict=True)
            )
            z, slopes = map(np.array, zip(*map(self.sense, points), strict=True))
        stacked = (count, -1, width)
        return (
            moved.reshape(count, -1),
            jacobians.reshape(stacked),
            z.reshape(count, -1),
            slopes.reshape(stacked),
        )

    def noise(self, point: Array, span: float, steps: int) -> Array:
        """A root of the drift over `span`. Each step adds its share, and later ones carry it on."""
        n, step = self.carried, span / steps
        share = (step / self.sampling.period) ** 0.5
        root = np.diag(share * self._drift(point)[0])
        for _ in range(steps - 1):
            point = np.concatenate([self.move(point, step, 1)[0], point[n:]])
            carried = self.move(point, step, 1)[1][:, :n] @ root
            added = np.diag(share * self._drift(point)[0])
            root = squared_up(np.hstack([carried, added]))
        # One column at least, so that there is always something to solve for.
        return np.ascontiguousarray(root[:, root.any(0) | (np.arange(n) == 0)])

    def confined(self, points: Array) -> Array:
        """With states and parameters within their bounds, where the formulas are defined."""
        return np.clip(points, self.lower, self.upper)

    def show(self, point: Array) -> tuple[Array, Array]:
        """Every variable at a point, and their Jacobian."""
        z, jacobian = self._show(point)
        return z, jacobian.reshape(len(z), -1)

    def sense(self, point: Array) -> tuple[Array, Array]:
        """As `show`, but each variable as its sensor feels it."""
        z, jacobian = self._sense(point)
        return z, jacobian.reshape(len(z), -1)

    def derivatives(self, point: Array) -> tuple[Array, Array]:
        """f, and its Jacobian by the point."""
        rate, jacobian = self._derivatives(point)
        return rate, jacobian.reshape(len(rate), -1)

    def drift(self, point: Array) -> Array:
        """The stated drift of all that is carried, per period."""
        return self._drift(point)[0]

    def stiffness(self, point: Array) -> Array:
        """df/dx."""
        return self.derivatives(point)[1][:, : len(self.states)]

    def rates(self, point: Array) -> tuple[Array, Array, Array]:
        """The rates that the loops set, their Jacobian, and the gradient of each one's gain.

        First comes each loop's controlled variable, then each state that a loop works through.
        Rate i is set by entry `handles[i]` of the point, and its gain is the slope to that entry.
        """
        rate, jacobian, gradient = self._rates(point)
        return rate, jacobian.reshape(len(rate), -1), gradient.reshape(len(rate), -1)

    def _compile_loops(self, spec: PlantSpec, point: Any, rate: Any, aimed: dict[str, Any]) -> None:
        x, rates, handles = point[: len(self.states)], [], []
        for name, loop in spec.loops.items():
            if used := [n for n in symbols(aimed[name]) if self.place[n] >= self.carried]:
                raise PlantError(
                    f"loops.{name}: must follow from the states alone, but rests on {used[0]!r}"
                )
            rates.append(ca.jtimes(aimed[name], x, rate))
            handles.append((name, name, loop.through or loop.input))
        for name, loop in spec.loops.items():
            if self.place.get(loop.input, 0) < self.carried:
                raise PlantError(f"loops.{name}.input: must have no derivative and no equation")
            if loop.through:
                rates.append(rate[self.place[loop.through]])
                handles.append((name, loop.through, loop.input))
        self.handles: Indices = np.array([self.place[handle] for *_, handle in handles], np.intp)
        gains = [
            ca.jacobian(r, point[i]) for r, i in zip(rates, self.handles.tolist(), strict=True)
        ]
        for gain, (name, moved, handle) in zip(gains, handles, strict=True):
            if gain.is_zero():
                raise PlantError(
                    f"loops.{name}: the rate of {moved} does not depend on {handle}; "
                    "`through` names the one state that may lie between the input and the aim"
                )
        stacked = column(rates)
        outputs = [stacked, _by_rows(stacked, point), _by_rows(column(gains), point)]
        self._rates = Compiled([point], outputs)


def _definitions(spec: PlantSpec, scope: Scope) -> dict[str, Any]:
    """The formula of each variable that an equation defines, free of other such variables."""
    formulas = {}
    for key, equation in spec.equations.items():
        left, _, right = equation.equation.partition("=")
        name = left.strip()
        if name not in scope.variables or name in formulas or name in spec.derivatives:
            raise PlantError(
                f"equations.{key}: beside [derivatives], write `variable = formula`, for a "
                "variable that has no derivative and no other equation"
            )
        if spec.variables[name].exact or spec.variables[name].default is not None:
            raise PlantError(f"variables.{name}: has an equation, so drop exact and default")
        formulas[name] = scope.formula(right.removeprefix("="), f"equations.{key}")
    needs = {name: symbols(formula) for name, formula in formulas.items()}
    for name in in_order(needs, "equations"):
        for used in filter(formulas.__contains__, needs[name]):
            formulas[name] = ca.substitute(formulas[name], scope.variables[used], formulas[used])
    return formulas


def _runge_kutta(rate: Any, x: Any, span: Any) -> Any:
    slopes = [rate]
    for share in (0.5, 0.5, 1.0):
        slopes.append(ca.substitute(rate, x, x + share * span * slopes[-1]))
    return x + span / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])


def _side_by_side(inputs: list[Any], outputs: list[Any], count: int) -> Compiled:
    mapped = ca.Function("stage", inputs, outputs, {"cse": True}).map(count)
    arguments = mapped.mx_in()
    return Compiled(arguments, mapped.call(arguments))


def _by_rows(values: Any, by: Any) -> Any:
    return ca.densify(ca.jacobian(values, by).T)
