"""Functions that hold within a range."""

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca


class Ranged(NamedTuple):
    """`value` goes on beyond the range, so that a solver can find its way back.

    `needs` gives, by what it says in words, each condition as a margin that must not be negative.
    """

    arguments: int
    value: Callable[..., Any]
    needs: Callable[..., dict[str, Any]]


def clamp(x: Any, low: Any, high: Any) -> Any:
    """With the full slope at either end, where min and max would each give half."""
    return ca.if_else(x < low, low, ca.if_else(x > high, high, x))


def within(x: Any, low: float, high: float) -> Any:
    return ca.if_else(x < (low + high) / 2, x - low, high - x)
