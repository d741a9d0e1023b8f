"""The names of a plant file and the symbolic expressions behind them."""

from copy import copy
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

import casadi as ca

from trueheat.model.errors import PlantError, suggest
from trueheat.model.file.formulas import (
    FUNCTIONS,
    NAME,
    Expression,
    ExpressionError,
    Functions,
    parse,
    parse_relation,
)
from trueheat.model.file.schema import PlantSpec
from trueheat.model.file.section import Formula
from trueheat.model.functions.gases import GASES
from trueheat.model.functions.lookup_tables import lookup_table
from trueheat.model.functions.ranged import Ranged
from trueheat.model.functions.steam import STEAM

MAX_NAME = 64
MAX_PREVIOUS = 200
# Of all calls to tables, steam and gases together, in arithmetic operations.
MAX_OPERATIONS = 2_000_000
# A root is right to six digits from 500 times this radicand on.
_ROOT_KNEE = 1e-10


class Scope:
    """Resolves names to CasADi symbols, and knows which inputs each expression rests on.

    `ranges` are margins that must not be negative, each with the reason to give if it is.
    `previous` holds a symbol for each variable whose last value is used.
    """

    def __init__(self, spec: PlantSpec) -> None:
        self._spec = spec
        self._check_names()
        self.ranges: list[tuple[str, Any]] = []
        self.previous: dict[str, Any] = {}
        self._ranged = STEAM | GASES | {n: lookup_table(it) for n, it in spec.tables.items()}
        self._traced: dict[str, tuple[Any, list[str]]] = {}
        self._operations = 0
        self._known = self._functions("")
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
        if any(name not in self._values for name in symbols(built)):
            raise PlantError(f"{key}: cannot depend on previous(); only equations can")
        return built

    def relation(self, text: str, key: str) -> tuple[Any, str]:
        try:
            expression, sign = parse_relation(text, self._known)
        except ExpressionError as error:
            raise PlantError(f"{key}: {error}") from None
        return self._build(expression, key), sign

    def _parse(self, text: str, key: str) -> Expression:
        try:
            return parse(text, self._known)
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
        called = {text for kind, text in expression.steps if kind == "operation"}
        functions = self._functions(key) if called & self._known.keys() else None
        return expression.build(self._values.__getitem__, functions)

    def _functions(self, key: str) -> Functions:
        ranged = {n: (f.arguments, partial(self._call, key, n)) for n, f in self._ranged.items()}
        return ranged | {
            "sqrt": (1, partial(self._root, key)),
            "previous": (1, partial(self._previous, key)),
        }

    def _call(self, key: str, name: str, *arguments: Any) -> Any:
        """Out of range is a mistake in the file for constants, and no value in a dynamic plant."""
        if name not in self._traced:
            self._traced[name] = _trace(self._ranged[name])
        function, needs = self._traced[name]
        self._operations += function.n_instructions()
        if self._operations > MAX_OPERATIONS:
            raise PlantError(
                f"{key}: too many calls to tables and steam; name a result in [expressions]"
            )
        value, *margins = function.call(list(arguments))
        for words, margin in zip(needs, margins, strict=True):
            if margin.is_constant():
                if not float(margin) >= -1e-9:
                    raise PlantError(f"{key}: {name} needs {words}")
            elif self._spec.derivatives:
                value = ca.if_else(margin >= -1e-9, value, float("nan"))
            else:
                self._require(key, f"{name} needs {words}", margin)
        return value

    def _require(self, key: str, why: str, margin: Any) -> None:
        section, _, name = key.partition("s.")
        self.ranges.append((f"{section} {name!r} is not defined at these values: {why}", margin))

    def _previous(self, key: str, expression: Any) -> Any:
        """The same expression in the last sample's variables."""
        spec = self._spec
        if spec.derivatives or spec.sampling or spec.steady or spec.objective:
            raise PlantError(
                f"{key}: previous() needs every sample of a plant that is not dynamic"
                "; drop [derivatives], [sampling], [steady] and [objective]"
            )
        used = [name for name in symbols(expression) if name not in self.parameters]
        if not used or not set(used) <= self.variables.keys():
            raise PlantError(f"{key}: previous() takes a formula in this sample's variables")
        for name in used:
            self.previous.setdefault(name, ca.SX.sym(f"previous({name})"))
        if len(self.previous) > MAX_PREVIOUS:
            raise PlantError(f"{key}: previous() of more than {MAX_PREVIOUS} variables")
        now, before = ([table[n] for n in used] for table in (self.variables, self.previous))
        return ca.substitute(expression, ca.vertcat(*now), ca.vertcat(*before))

    def _root(self, key: str, radicand: Any) -> Any:
        """In a balance, a root has a finite slope at zero and goes on below it, with its sign.

        Noise takes a stopped line's readings to either side. The solver checks the `ranges`.
        """
        if self._spec.derivatives or radicand.is_constant():
            return ca.sqrt(radicand)
        self._require(key, "a root of less than 0", radicand)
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
        for name in self._spec.tables:
            if not NAME.fullmatch(name) or name in (*FUNCTIONS, *STEAM, *GASES, "previous"):
                raise PlantError(
                    f"tables.{name[:MAX_NAME]!r}: needs a name of letters, digits and underscores "
                    "that is no other function's"
                )


def _trace(function: Ranged) -> tuple[Any, list[str]]:
    """A CasADi function of its value and its margins, and what each margin stands for."""
    arguments = [ca.SX.sym("argument") for _ in range(function.arguments)]
    needs = function.needs(*arguments)
    outputs = [function.value(*arguments), *needs.values()]
    return ca.Function("f", arguments, outputs, {"cse": True}), list(needs)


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
