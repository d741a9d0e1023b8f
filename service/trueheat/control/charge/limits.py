"""Aims that are limits: which of them bind, and what that costs the other aims."""

from collections.abc import Callable
from dataclasses import dataclass, field

from scipy import special

from trueheat.control.charge.problem import ChargeProblem
from trueheat.control.charge.target import REACHED, Target
from trueheat.model.compiled import Array
from trueheat.model.plant import Plant

# A margin has settled within this share of its aim's tolerance.
_SETTLED = 0.02
_ROUNDS = 5

Seek = Callable[[dict[str, float]], Target]
Spread = Callable[[Target], Array]


@dataclass(frozen=True)
class Plan:
    """`binding` are the limits that shaped the target, each with the value that it is steered to.

    `concessions` say how far they moved each other aim.
    """

    target: Target
    binding: dict[str, float] = field(default_factory=dict)
    concessions: dict[str, float] = field(default_factory=dict)


def keep_limits(plant: Plant, problem: ChargeProblem, seek: Seek, spread: Spread) -> Plan:
    """An active-set method. `seek` finds the target for some aims, and `spread` its sigmas.

    A limit that the target would pass, or come too near, becomes an aim just inside it. It takes
    the place of the aim that its set-point serves otherwise.
    """
    free = seek(problem.targets)
    open_ = [
        name
        for name in problem.aims
        if name not in problem.targets and plant.spec.aims[name].by in (None, *problem.free)
    ]
    target, binding = free, dict[str, float]()
    for _ in range(_ROUNDS * len(open_)):
        sigma, moved = spread(target), {}
        for name in open_:
            aim, i = plant.spec.aims[name], plant.balances.index[name]
            low, high = _inner(plant, name, problem.aims[name], float(sigma[i]))
            now = binding.get(name, float(target.x[i]))
            if name in binding or not low <= now <= high:
                edge = low if abs(now - low) < abs(now - high) else high
                if abs(edge - now) > _SETTLED * aim.tolerance:
                    moved[name] = edge
        if not moved:
            break
        binding |= moved
        target = _pursue(plant, problem, seek, binding)
    for name in list(binding) if len(binding) > 1 else ():
        # One limit's remedy may have cured another.
        others = {other: goal for other, goal in binding.items() if other != name}
        without, i = _pursue(plant, problem, seek, others), plant.balances.index[name]
        low, high = _inner(plant, name, problem.aims[name], float(spread(without)[i]))
        if low <= without.x[i] <= high:
            target, binding = without, others
    moves = {n: float((target.x - free.x)[plant.balances.index[n]]) for n in problem.targets}
    costs = {n: by for n, by in moves.items() if abs(by) > REACHED * plant.spec.aims[n].tolerance}
    return Plan(target, binding, costs)


def _inner(plant: Plant, name: str, limit: float, sigma: float) -> tuple[float, float]:
    """The window less the margin that gives the aim's `confidence`, up to its tolerance."""
    aim = plant.spec.aims[name]
    margin = min(aim.tolerance, float(special.ndtri(aim.confidence)) * sigma)
    low, high = aim.window(limit)
    return low + margin, high - margin


def _pursue(plant: Plant, problem: ChargeProblem, seek: Seek, binding: dict[str, float]) -> Target:
    """An aim gives way as far as its `acceptable` range. There, the limit gives way instead."""
    spec, aims = plant.spec, problem.targets | binding
    yielding = {}
    for name in binding:
        by = spec.aims[name].by
        if by and (served := spec.setpoints[by].with_aim) in problem.targets:
            yielding[name] = str(served)
    target = seek({name: aim for name, aim in aims.items() if name not in yielding.values()})
    for name, served in yielding.items():
        value = float(target.x[plant.balances.index[served]])
        low, high = spec.variables[served].acceptable or (value, value)
        if not low <= value <= high:
            kept = {other: aim for other, aim in target.aims.items() if other != name}
            target = seek(kept | {served: min(max(value, low), high)})
    return target
