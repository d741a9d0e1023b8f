"""Where each loop stands at a sample: its error, its limits, and whether it must hold."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from trueheat.control.dynamic import predictor, stability
from trueheat.control.dynamic.loop_memory import Forecasts, Hold, LoopMemory, Performance
from trueheat.estimation.dynamic.filter_state import FilterState
from trueheat.estimation.dynamic.report import known
from trueheat.estimation.readings import quantity
from trueheat.model.compiled import Array
from trueheat.model.covariance_roots import sigmas
from trueheat.model.motion import Motion
from trueheat.model.plant import Plant
from trueheat.model.results import Result

# A loop needs its gain this many sigmas from zero, and a held loop half as much again.
_SURE = 2.0
_RESUME = 1.5
# Beyond so many tolerances, an estimate is no guide to where an input should be held.
_FAINT = 3.0
# Shares of an input's range: it follows advice within the first, and has moved beyond the second.
_FOLLOWS, _MOVES = 0.02, 1e-6
# A move of this share of the range, after a wait, is no sticky valve's: someone applies the advice.
_APPLIED = 0.1


class Unsafe(Exception):
    """No set-points can be given. The argument says why."""


@dataclass
class LoopStatus:
    """One loop at this sample. `in_force` is NaN when nothing tells what the input is.

    `miss` is the error now, and `error` the one at `point`, where the next move will act.
    `bias` is what estimate and predictor overstate the error by, to judge by the reading. `rate` is
    that of the variable with the inputs in force.

    A loop that is just losing sight of its variable `parks`: it moves once more, to the input at
    which that variable stands still. Its last advice would hold noise, or a full heat-up.
    """

    name: str
    input: str
    aim: float | None
    in_force: float
    low: float
    high: float
    range: float
    limits: tuple[float, float]
    memory: LoopMemory | None
    follows: bool
    ignored: int
    manual: bool
    delay: tuple[float, float]
    point: Array
    miss: float = 0.0
    error: float = 0.0
    bias: float = 0.0
    moved: bool = False
    pace: int = 1
    rate: float = 0.0
    rate_sigma: float = 0.0
    forecasts: Forecasts | None = None
    hold: Hold | None = None
    why: str = ""
    parks: bool = False
    coasted: float = 0.0


def loop_statuses(
    plant: Plant,
    motion: Motion,
    course: FilterState,
    memories: Mapping[str, LoopMemory],
    aims: Mapping[str, float],
    result: Result,
) -> list[LoopStatus]:
    """Raises Unsafe."""
    spec, index, belief = plant.spec, plant.balances.index, course.belief
    z, slopes = motion.show(belief.mean)
    value, sigma = known(plant, z, slopes @ belief.root)
    limits = dict(zip(spec.setpoints, plant.limits(z)[0].reshape(-1, 3).tolist(), strict=True))
    felt = motion.sense(belief.mean)[0] if len(motion.trailing) else z
    loops, points = [], {(0.0, 0.0): belief.mean}
    for name, settings in spec.loops.items():
        i, memory = index[settings.input], memories.get(name)
        low, high, step = limits[settings.input]
        low, high = ends = max(low, plant.balances.lower[i]), min(high, plant.balances.upper[i])
        if not (-math.inf < low <= high < math.inf and step >= 0):
            raise Unsafe(f"the limits of {settings.input} leave no room at these values")
        in_force, width, noise = float(value[i]), high - low, 4 * float(sigma[i])
        follows, ignored = _compliance(memory, in_force, width, noise)
        if not math.isnan(in_force):
            low, high = np.clip([in_force - step, in_force + step], low, high).tolist()
        if memory and course.standing in ("batch", "gap"):
            memory = replace(memory, forecasts=None, performance=Performance())
        if memory and course.standing == "batch":
            memory = replace(memory, integral=0.0, refuge=None)
        signal = result.variables[settings.auto].measured if settings.auto else 1.0
        manual = bool(memory and memory.manual) if signal is None else not signal
        if (delay := predictor.delay_of(course, settings.input)) not in points:
            points[delay] = predictor.ahead(motion, course, *delay)
        loop = LoopStatus(
            name, settings.input, aims.get(name), in_force, low, high, width, ends, memory,
            follows, ignored, manual, delay, points[delay],
        )  # fmt: skip
        if memory:
            move = abs(in_force - memory.in_force)
            loop.moved = move > noise + _MOVES * width
            loop.pace = _pace(memory, loop.moved, move > _APPLIED * width)
        _measure(plant, motion, loop, float(z[index[name]]))
        if _read(result, name):
            loop.bias += (result.variables[name].measured or 0.0) - float(felt[index[name]])
        if memory and not _informed(result, name):
            loop.coasted = memory.coasted + course.span
        loops.append(loop)
    _judge(plant, motion, course, loops, result, sigmas(slopes @ belief.root))
    _hold_inverse(plant, motion, course, loops)
    return loops


def _read(result: Result, name: str) -> bool:
    now = result.variables[name]
    return now.class_ in ("redundant", "nonredundant") and not now.suspect


def _informed(result: Result, name: str) -> bool:
    """Whether the variable was read, or another reading cut its variance by 1 % or more."""
    now, before = result.variables[name].sigma, result.predicted[name].sigma
    return _read(result, name) or (now is not None and (before is None or now < 0.995 * before))


def _measure(plant: Plant, motion: Motion, loop: LoopStatus, now: float) -> None:
    """As in Smith's predictor, what was foreseen for now is held against what has come."""
    if loop.aim is None:
        return
    loop.miss = loop.error = loop.aim - now
    if any(loop.delay):
        then = float(motion.show(loop.point)[0][plant.balances.index[loop.name]])
        if math.isfinite(then):
            dead_time, lag = (time / motion.sampling.period for time in loop.delay)
            past = loop.memory.forecasts if loop.memory else None
            loop.forecasts = predictor.recorded(past, then, dead_time, lag)
            loop.error, loop.bias = loop.aim - then, now - loop.forecasts.due


def _compliance(
    memory: LoopMemory | None, in_force: float, width: float, noise: float
) -> tuple[bool, int]:
    """Whether the input has followed the last advice, and for how long it has stayed put."""
    if memory is None or math.isnan(in_force):
        return True, 0
    follows = abs(in_force - memory.advised) <= noise + _FOLLOWS * width
    stays = abs(in_force - memory.in_force) <= noise + _MOVES * width
    return follows, (memory.ignored + (not follows)) * (stays and in_force != memory.advised)


def _pace(memory: LoopMemory, moved: bool, far: bool) -> int:
    if moved and memory.moved:
        return 1
    return max(memory.ignored + 1, memory.pace) if far and not memory.manual else memory.pace


def _judge(
    plant: Plant,
    motion: Motion,
    course: FilterState,
    loops: list[LoopStatus],
    result: Result,
    sigma: Array,
) -> None:
    """Hold each loop that has no aim, is not known well enough, or whose input does nothing."""
    root = course.belief.root.copy()
    root[[motion.place[loop.input] for loop in loops]] = 0.0
    rates, jacobian, gradient = motion.rates(course.belief.mean)
    gains = np.abs(jacobian[np.arange(len(jacobian)), motion.handles])
    blur = motion.sampling.period * sigmas(jacobian @ root)
    doubts = sigmas(gradient @ _signs_trusted(plant, motion, course.belief.mean, root))
    inner = iter(range(len(loops), len(gains)))
    for i, loop in enumerate(loops):
        settings, at = plant.spec.loops[loop.name], plant.balances.index[loop.name]
        tolerance, held = plant.spec.aims[loop.name].tolerance, loop.memory and loop.memory.hold
        loop.rate, loop.rate_sigma = float(rates[i]), float(blur[i] / motion.sampling.period)
        rows, reach = [i], gains[i] * loop.range
        if settings.through:
            rows.append(next(inner))
            reach *= gains[rows[1]] * (settings.lag or 0.0)
        # Over its whole range, the input must outweigh an error of a thousandth of the tolerance.
        strong = reach > 1e-3 * settings.gains[0] * tolerance
        sure = (gains[rows] > _SURE * _RESUME ** (held == "powerless") * doubts[rows]).all()
        ahead = math.hypot(sigma[at], blur[i])
        blind = settings.coast is not None and loop.coasted > settings.coast * (1 + 1e-9)
        # While its sensor speaks, a loop does better on a rough estimate than without feedback.
        leeway = max(_FAINT * tolerance, abs(loop.miss) / _FAINT) if _read(result, loop.name) else 0
        was_closed = loop.memory is not None and not held
        seen = ahead * _RESUME ** (held == "unseen") <= tolerance or ahead <= leeway
        if loop.aim is None:
            loop.hold, loop.why = "aimless", "it has no aim"
        elif blind or not (seen or (was_closed and leeway and course.standing == "next")):
            loop.hold, loop.why = "unseen", "it can no longer be observed"
            loop.why += "" if blind else f" within {quantity(plant, at, tolerance)}"
            usable = bool(strong and sure and ahead < _FAINT * tolerance)
            loop.parks = was_closed and loop.follows and usable and settings.fallback is None
        elif not (strong and sure):
            loop.hold, loop.why = "powerless", f"{loop.input} has no sure effect on it"


def _signs_trusted(plant: Plant, motion: Motion, mean: Array, root: Array) -> Array:
    """With no doubt that a parameter has the sign that the file gives it.

    Only moving the input can make its gain surer, so to hold for that doubt is to hold for ever.
    """
    part, root = motion.parameters, root.copy()
    stated = np.array([parameter.value for parameter in plant.spec.parameters.values()])
    share = np.abs(mean[part]) / (2 * _SURE * _RESUME * sigmas(root[part]) + 1e-300)
    root[part] *= np.where(stated * mean[part] > 0, np.minimum(share, 1.0), 1.0)[:, None]
    return root


def _hold_inverse(
    plant: Plant, motion: Motion, course: FilterState, loops: list[LoopStatus]
) -> None:
    """Unless the plant would run away from held inputs too."""
    closed = [i for i, loop in enumerate(loops) if not loop.hold]
    point, sampling = course.belief.mean, motion.sampling
    for i, rate in stability.unstable_zeros(plant, motion, point, closed).items():
        loop, settings = loops[i], plant.spec.loops[loops[i].name]
        loop.why = (
            f"it has an inverse response or unstable zero dynamics here, so the law would drive "
            f"the plant away within a few times {1 / rate:.2g} {sampling.time_unit}"
        )
        calm = stability.growth(motion, point) * sampling.period <= stability.GROWS
        if settings.unstable_zero == "hold" and (calm or settings.fallback is not None):
            loop.hold = "inverse"
