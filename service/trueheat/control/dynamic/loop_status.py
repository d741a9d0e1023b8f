"""Where each loop stands at a sample: its error, its limits, and whether it must hold."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from trueheat.control.dynamic.loop_memory import Hold, LoopMemory
from trueheat.estimation.dynamic.filter_state import FilterState
from trueheat.estimation.dynamic.report import known
from trueheat.estimation.readings import quantity
from trueheat.model.compiled import Array
from trueheat.model.covariance_roots import sigmas
from trueheat.model.motion import Motion
from trueheat.model.plant import Plant

# A loop needs its gain this many sigmas from zero, and a held loop half as much again.
_SURE = 2.0
_RESUME = 1.5
# Beyond so many tolerances, an estimate is no guide to where an input should be held.
_FAINT = 3.0
# Shares of an input's range: it follows advice within the first, and has moved beyond the second.
_FOLLOWS, _MOVES = 0.02, 1e-6
# In samples.
MANUAL_AFTER = 3


class Unsafe(Exception):
    """No set-points can be given. The argument says why."""


@dataclass
class LoopStatus:
    """One loop at this sample. `in_force` is NaN when nothing tells what the input is.

    A loop that is just losing sight of its variable `parks`: it moves once more, to the input at
    which that variable stands still. Its last advice would hold noise, or a full heat-up.
    """

    name: str
    input: str
    error: float
    in_force: float
    low: float
    high: float
    range: float
    memory: LoopMemory | None
    follows: bool
    ignored: int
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
    informed: Collection[str],
) -> list[LoopStatus]:
    """`informed` names the loops of whose variable this sample told something. Raises Unsafe."""
    spec, index, belief = plant.spec, plant.balances.index, course.belief
    z, slopes = motion.show(belief.mean)
    value, sigma = known(plant, z, slopes @ belief.root)
    limits = dict(zip(spec.setpoints, plant.limits(z)[0].reshape(-1, 3).tolist(), strict=True))
    loops = []
    for name, settings in spec.loops.items():
        i, memory = index[settings.input], memories.get(name)
        low, high, step = limits[settings.input]
        low, high = max(low, plant.balances.lower[i]), min(high, plant.balances.upper[i])
        if not (-math.inf < low <= high < math.inf and step >= 0):
            raise Unsafe(f"the limits of {settings.input} leave no room at these values")
        in_force, width, noise = float(value[i]), high - low, 4 * float(sigma[i])
        follows, ignored = _compliance(memory, in_force, width, noise)
        if not math.isnan(in_force):
            low, high = np.clip([in_force - step, in_force + step], low, high).tolist()
        if memory and course.standing == "batch":
            memory = replace(memory, integral=0.0)
        error = aims[name] - float(z[index[name]]) if name in aims else 0.0
        loops.append(
            LoopStatus(
                name, settings.input, error, in_force, low, high, width, memory, follows, ignored
            )
        )
        if memory and name not in informed:
            loops[-1].coasted = memory.coasted + course.span
    _judge(plant, motion, course, loops, aims, sigmas(slopes @ belief.root))
    return loops


def _compliance(
    memory: LoopMemory | None, in_force: float, width: float, noise: float
) -> tuple[bool, int]:
    """Whether the input has followed the last advice, and for how long it has stayed put."""
    if memory is None or math.isnan(in_force):
        return True, 0
    miss, still = abs(in_force - memory.advised), noise + _MOVES * width
    band = still if memory.ignored >= MANUAL_AFTER else noise + _FOLLOWS * width
    stays = miss > band and abs(in_force - memory.in_force) <= still
    return miss <= band, memory.ignored + 1 if stays else 0


def _judge(
    plant: Plant,
    motion: Motion,
    course: FilterState,
    loops: list[LoopStatus],
    aims: Mapping[str, float],
    sigma: Array,
) -> None:
    """Hold each loop that has no aim, is not known well enough, or whose input does nothing."""
    root = course.belief.root.copy()
    root[[motion.place[loop.input] for loop in loops]] = 0.0
    _, jacobian, gradient = motion.rates(course.belief.mean)
    gains = np.abs(jacobian[np.arange(len(jacobian)), motion.handles])
    doubts, blur = sigmas(gradient @ root), motion.sampling.period * sigmas(jacobian @ root)
    inner = iter(range(len(loops), len(gains)))
    for i, loop in enumerate(loops):
        settings, at = plant.spec.loops[loop.name], plant.balances.index[loop.name]
        tolerance, held = plant.spec.aims[loop.name].tolerance, loop.memory and loop.memory.hold
        rows, reach = [i], gains[i] * loop.range
        if settings.through:
            rows.append(next(inner))
            reach *= gains[rows[1]] * (settings.lag or 0.0)
        # Over its whole range, the input must outweigh an error of a thousandth of the tolerance.
        strong = reach > 1e-3 * settings.gains[0] * tolerance
        sure = (gains[rows] > _SURE * _RESUME ** (held == "powerless") * doubts[rows]).all()
        ahead = math.hypot(sigma[at], blur[i])
        blind = settings.coast is not None and loop.coasted > settings.coast * (1 + 1e-9)
        if loop.name not in aims:
            loop.hold, loop.why = "aimless", "it has no aim"
        elif blind or not ahead * _RESUME ** (held == "unseen") <= tolerance:
            loop.hold, loop.why = "unseen", "it can no longer be observed"
            loop.why += "" if blind else f" within {quantity(plant, at, tolerance)}"
            was_closed = loop.memory is not None and not held and loop.follows
            usable = bool(strong and sure and ahead < _FAINT * tolerance)
            loop.parks = was_closed and usable and settings.fallback is None
        elif not (strong and sure):
            loop.hold, loop.why = "powerless", f"{loop.input} has no sure effect on it"
