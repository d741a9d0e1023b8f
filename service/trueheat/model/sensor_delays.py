"""A sensor's dead time and lag, as a chain of first-order sections behind its variable.

Each section is stepped by the trapezoidal rule, so none makes the plant stiff. An all-pass section
is then an exact delay when the step is as long as its share of the dead time, and Padé's
approximation of it otherwise.
"""

from typing import Any

from trueheat.model.file.dynamic_schema import Delay

_MOST = 12


def sections(delay: Delay, period: float) -> int:
    return _passes(delay, period) + (delay.lag > 0)


def stepped(
    delay: Delay, period: float, outputs: list[Any], before: Any, after: Any, span: Any
) -> list[Any]:
    """The sections' `outputs` after a step over which the variable went from before to after."""
    passes, moved = _passes(delay, period), []
    for k, output in enumerate(outputs):
        if k < passes:
            share = span * passes / delay.dead_time
            moved.append(before + (1 - share) / (1 + share) * (output - after))
        else:
            share = span / (2 * delay.lag)
            moved.append(((1 - share) * output + share * (before + after)) / (1 + share))
        before, after = output, moved[-1]
    return moved


def _passes(delay: Delay, period: float) -> int:
    return min(max(round(delay.dead_time / period), 1), _MOST) if delay.dead_time else 0
