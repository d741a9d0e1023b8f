"""A table of points as a smooth function that never overshoots them."""

from typing import Any

import casadi as ca

from trueheat.model.file.schema import Table
from trueheat.model.functions.ranged import Ranged, clamp, within


def lookup_table(table: Table) -> Ranged:
    """Fritsch and Butland's monotone cubic. Beyond its ends, it goes on along their chords."""
    from scipy.interpolate import PchipInterpolator  # slow to import, and most plants have none

    points = table.points if table.points[0] < table.points[-1] else table.points[::-1]
    xs, ys = ([point[k] for point in points] for k in (0, 1))
    cubics = PchipInterpolator(xs, ys).c.T.tolist()
    chords = [(ys[i] - ys[i - 1]) / (xs[i] - xs[i - 1]) for i in (1, -1)]

    def piece(x: Any, first: int, last: int) -> Any:
        """The start and the coefficients of the cubic that holds x, by bisection."""
        if first == last:
            return ca.SX([xs[first], *cubics[first]])
        middle = (first + last + 1) // 2
        return ca.if_else(x < xs[middle], piece(x, first, middle - 1), piece(x, middle, last))

    def value(x: Any) -> Any:
        held = clamp(x, xs[0], xs[-1])
        start, a, b, c, d = ca.vertsplit(piece(held, 0, len(cubics) - 1))
        u = held - start
        return ((a * u + b) * u + c) * u + d + ca.if_else(x < xs[0], *chords) * (x - held)

    words = f"an argument from {xs[0]:g} to {xs[-1]:g}"
    return Ranged(1, value, lambda x: {words: within(x, xs[0], xs[-1])})
