"""Arithmetic written by users: parsed into postfix steps, never executed as code."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca

from trueheat.model.errors import suggest

MAX_LENGTH = 20_000
MAX_DEPTH = 50
NAME = re.compile(r"[^\W\d]\w*")

FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "exp": (1, ca.exp),
    "log": (1, ca.log),
    "log10": (1, ca.log10),
    "sqrt": (1, ca.sqrt),
    "abs": (1, ca.fabs),
    "sin": (1, ca.sin),
    "cos": (1, ca.cos),
    "tan": (1, ca.tan),
    "atan": (1, ca.atan),
    "tanh": (1, ca.tanh),
    "min": (2, ca.fmin),
    "max": (2, ca.fmax),
}
_OPERATIONS: dict[str, tuple[int, Callable[..., Any]]] = FUNCTIONS | {
    "+": (2, lambda a, b: a + b),
    "-": (2, lambda a, b: a - b),
    "*": (2, lambda a, b: a * b),
    "/": (2, lambda a, b: a / b),
    "**": (2, lambda a, b: a**b),
    "negate": (1, lambda a: -a),
}
# Further functions by name: how many arguments each takes, and what builds it.
Functions = Mapping[str, tuple[int, Callable[..., Any]]]
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})|(?P<sign>\*\*|<=|>=|==|[-+*/^(),=])|(?P<other>\S)"
)
_RELATIONS = {"=": "=", "==": "=", "<=": "<=", ">=": ">="}


class ExpressionError(ValueError):
    """The text is not an expression. The message gives the column."""


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


@dataclass(frozen=True)
class Expression:
    steps: tuple[tuple[str, str], ...]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(text for kind, text in self.steps if kind == "name"))

    def build(self, lookup: Callable[[str], Any], functions: Functions | None = None) -> Any:
        """The CasADi expression, given the one behind each name."""
        stack: list[Any] = []
        for kind, text in self.steps:
            if kind == "number":
                stack.append(ca.SX(float(text)))
            elif kind == "name":
                stack.append(lookup(text))
            else:
                count, operation = (functions or {}).get(text) or _OPERATIONS[text]
                stack[-count:] = [operation(*stack[-count:])]
        return stack[0]


def parse(text: str, functions: Functions | None = None) -> Expression:
    """Parse a formula such as `k * exp(-E / T)`."""
    parser = _Parser(text, functions or {})
    parser.sum(0)
    return parser.finish()


def parse_relation(text: str, functions: Functions | None = None) -> tuple[Expression, str]:
    """Parse `left = right`, `left <= right` or `left >= right` into left - right and the sign."""
    parser = _Parser(text, functions or {})
    parser.sum(0)
    sign = parser.take()
    if sign.text not in _RELATIONS:
        raise _unexpected(sign, "an operator, or one of =, <= and >=")
    parser.sum(0)
    parser.steps.append(("operation", "-"))
    return parser.finish(), _RELATIONS[sign.text]


def _unexpected(token: _Token, wanted: str) -> ExpressionError:
    found = "the end" if token.kind == "end" else repr(token.text[:40])
    hint = "; decimals need a point" if token.text == "," else ""
    if token.kind in ("name", "number") or token.text == "(":
        hint = "; is a * missing?"
    return ExpressionError(f"column {token.column}: expected {wanted}, found {found}{hint}")


class _Parser:
    """Recursive descent. Powers bind tighter than a sign, and to the right."""

    def __init__(self, text: str, functions: Functions) -> None:
        self.functions = functions
        if len(text) > MAX_LENGTH:
            raise ExpressionError(f"longer than {MAX_LENGTH:,} characters; split it up")
        found = [_Token(m.lastgroup or "", m.group(), m.start() + 1) for m in _TOKEN.finditer(text)]
        self.tokens = [_Token("end", "", len(text) + 1), *reversed(found)]
        self.steps: list[tuple[str, str]] = []

    def take(self) -> _Token:
        return self.tokens.pop() if len(self.tokens) > 1 else self.tokens[0]

    def accept(self, *signs: str) -> str | None:
        return self.take().text if self.tokens[-1].text in signs else None

    def expect(self, sign: str) -> None:
        if not self.accept(sign):
            raise _unexpected(self.take(), repr(sign))

    def finish(self) -> Expression:
        if (token := self.take()).kind != "end":
            raise _unexpected(token, "an operator")
        return Expression(tuple(self.steps))

    def sum(self, depth: int) -> None:
        self.product(depth)
        while sign := self.accept("+", "-"):
            self.product(depth)
            self.steps.append(("operation", sign))

    def product(self, depth: int) -> None:
        self.factor(depth)
        while sign := self.accept("*", "/"):
            self.factor(depth)
            self.steps.append(("operation", sign))

    def factor(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise ExpressionError(f"nested deeper than {MAX_DEPTH}; name a part in [expressions]")
        if sign := self.accept("+", "-"):
            self.factor(depth + 1)
            if sign == "-":
                self.steps.append(("operation", "negate"))
            return
        self.atom(depth)
        if self.accept("**", "^"):
            self.factor(depth + 1)
            self.steps.append(("operation", "**"))

    def atom(self, depth: int) -> None:
        token = self.take()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise ExpressionError(f"column {token.column}: the number is too large")
            self.steps.append(("number", token.text))
        elif token.kind == "name" and self.accept("("):
            self.call(token, depth)
        elif token.kind == "name":
            self.steps.append(("name", token.text))
        elif token.text == "(":
            self.sum(depth + 1)
            self.expect(")")
        else:
            raise _unexpected(token, "a number, a name or '('")

    def call(self, function: _Token, depth: int) -> None:
        known = {**FUNCTIONS, **self.functions}
        if function.text not in known:
            hint = "use log" if function.text == "ln" else suggest(function.text, known)
            raise ExpressionError(
                f"column {function.column}: unknown function {function.text[:40]!r}; {hint}"
            )
        self.sum(depth + 1)
        count = 1
        while self.accept(","):
            self.sum(depth + 1)
            count += 1
        self.expect(")")
        if count != (wanted := known[function.text][0]):
            raise ExpressionError(
                f"column {function.column}: {function.text} takes {wanted} "
                f"argument{'s' * (wanted > 1)}, not {count}"
                + "; decimals need a point"
                * (count > wanted)
            )
        self.steps.append(("operation", function.text))
