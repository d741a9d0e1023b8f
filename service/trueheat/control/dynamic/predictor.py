"""Dead-time and lag compensation: the law acts on the state that its next move will meet.

The model is run on over the dead time with the moves that are under way. For a lag τ, the lead
x + τ dx/dt obeys the plant's own equations as if there were no lag, exactly so if they are linear.
"""

import math
from contextlib import suppress

import numpy as np

from trueheat.control.dynamic.loop_memory import Forecasts
from trueheat.estimation.dynamic.filter_state import FilterState
from trueheat.estimation.dynamic.input_delays import acting
from trueheat.estimation.dynamic.priors import steps_for
from trueheat.estimation.solving.gauss_newton import Unsolved
from trueheat.estimation.solving.projection import Undefined
from trueheat.model.compiled import Array
from trueheat.model.motion import Motion


def delay_of(course: FilterState, name: str) -> tuple[float, float]:
    """The dead time and lag in use for an input."""
    line = course.delays.inputs.get(name)
    return (line.dead_time, line.lag) if line else (0.0, 0.0)


def as_acting(motion: Motion, course: FilterState, point: Array, start: float, end: float) -> Array:
    """The point with what its delayed inputs will do between these times, if none moves again."""
    point = point.copy()
    for name, value in acting(course.delays, start, end).items():
        point[motion.place[name]] = value
    return point


def ahead(motion: Motion, course: FilterState, dead_time: float, lag: float) -> Array:
    """The estimate itself, where the model cannot be run on."""
    now, n = course.belief.mean, motion.carried
    point, count = now.copy(), math.ceil(dead_time / motion.sampling.period - 1e-9)
    with suppress(Unsolved, Undefined):
        for k in range(count):
            span = dead_time / count
            start = as_acting(motion, course, point, k * span, (k + 1) * span)
            point[:n] = motion.move(start, span, steps_for(motion, start, span))[0]
            point = motion.confined(point)
        if lag:
            rate = motion.derivatives(as_acting(motion, course, point, dead_time, dead_time))[0]
            point[: len(rate)] += lag * rate
        if np.isfinite(point).all():
            return motion.confined(point)
    return now


def recorded(past: Forecasts | None, value: float, dead_time: float, lag: float) -> Forecasts:
    """With one more forecast. Dead time and lag are in periods."""
    past = past or Forecasts((), value)
    values = (*past.values, value)[-round(dead_time) - 1 :]
    share = 1 / (1 + lag)
    return Forecasts(values, past.due + share * (values[0] - past.due))
