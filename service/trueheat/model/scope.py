"""The names of a plant file and the symbolic expressions behind them."""

from copy import copy
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

import casadi as ca

from trueheat.model.errors import PlantError, suggest
from trueheat.model.file.formulas import NAME, Expression, ExpressionError, parse, parse_relation
from trueheat.model.file.schema import PlantSpec
from trueheat.model.file.section import Formula

MAX_NAME = 64
# A root is right to six digits from 500 times this radicand on.
_ROOT_KNEE = 1e-10


class Scope:
    """Resolves names to CasADi symbols, and knows which inputs each expression rests on."""

    def __init__(self, spec: PlantSpec) -> None:
        self._spec = spec
        self._check_names()
        self.radicands: list[tuple[str, Any]] = []
        self.variables = {n: ca.SX.sym(n) for n, v in spec.variables.items() if not v.category}
        self.parameters = {name: ca.SX.sym(name) for name in spec.parameters}
        self._values: dict[str, Any] = {n: ca.SX(value) for n, value in spec.constants.items()}
        self._values |= self.variables | self.parameters
        parsed = {n: self._parse(text, f"expressions.{n}") for n, text in spec.expressions.items()}
        for name in in_order({n: e.names for n, e in parsed.items()}, "expressions"):
            self._values[name] = self._build(parsed[name], f"expressions.{name}")

    def extended(self, names: dict[str, Any]) -> "Scope":
        """A scope that also knows these symbols."""
        wider = copy(self)
        wider._values = self._values | names
        return wider

    def formula(self, formula: Formula, key: str) -> Any:
        if isinstance(formula, str):
            return self._build(self._parse(formula, key), key)
        return ca.SX(formula)

    def of_readings(self, formula: Formula, key: str) -> Any:
        """A formula that can be worked out before any solve, so without parameters."""
        built = self.formula(formula, key)
        if used := [name for name in symbols(built) if name in self.parameters]:
            raise PlantError(f"{key}: cannot depend on the parameter {used[0]!r}; use a constant")
        return built

    def relation(self, text: str, key: str) -> tuple[Any, str]:
        try:
            expression, sign = parse_relation(text)
        except ExpressionError as error:
            raise PlantError(f"{key}: {error}") from None
        return self._build(expression, key), sign

    def _parse(self, text: str, key: str) -> Expression:
        try:
            return parse(text)
        except ExpressionError as error:
            raise PlantError(f"{key}: {error}") from None

    def _build(self, expression: Expression, key: str) -> Any:
        for name in expression.names:
            if name in self._values:
                continue
            if name in self._spec.variables:
                raise PlantError(f"{key}: {name!r} is text; list it in a parameter's categories")
            hint = suggest(name, [*self._values, *self._spec.expressions])
            raise PlantError(f"{key}: unknown name {name[:MAX_NAME]!r}; {hint}")
        return expression.build(self._values.__getitem__, partial(self._root, key))

    def _root(self, key: str, radicand: Any) -> Any:
        """In a balance, a root has a finite slope at zero and goes on below it, with its sign.

        Noise takes a stopped line's readings to either side. The solver checks the `radicands`.
        """
        if self._spec.derivatives or radicand.is_constant():
            return ca.sqrt(radicand)
        self.radicands.append((key, radicand))
        return radicand / (radicand**2 + _ROOT_KNEE**2) ** 0.25

    def _check_names(self) -> None:
        owners: dict[str, str] = {}
        for section in ("constants", "variables", "parameters", "expressions", "prices"):
            for name in getattr(self._spec, section):
                if not NAME.fullmatch(name) or len(name) > MAX_NAME:
                    raise PlantError(
                        f"{section}.{name[:MAX_NAME]!r}: a name has up to {MAX_NAME} letters, "
                        "digits and underscores, and starts with a letter"
                    )
                if name in owners:
                    raise PlantError(f"{section}.{name}: also in [{owners[name]}]; rename one")
                owners[name] = section


def symbols(expression: Any) -> list[str]:
    """The variables and parameters that an expression depends on."""
    return [symbol.name() for symbol in ca.symvar(expression)]


def in_order(needs: dict[str, list[str]], section: str) -> list[str]:
    """The keys, each after the keys that it needs."""
    try:
        return [name for name in TopologicalSorter(needs).static_order() if name in needs]
    except CycleError as error:
        circle = " -> ".join(error.args[1][:10])
        raise PlantError(f"{section}: defined in a circle: {circle}; break it") from None
