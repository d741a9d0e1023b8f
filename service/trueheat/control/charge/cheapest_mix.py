"""Among set-points that can do the same work, the mix that costs least."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from trueheat.control.charge.problem import ChargeProblem
from trueheat.control.charge.sensitivity import Sensitivity
from trueheat.control.charge.target import Target, bounds_of, find_target, on_call
from trueheat.model.compiled import Array
from trueheat.model.plant import Plant

_ROUNDS = 4


def unpriced(plant: Plant, problem: ChargeProblem) -> list[str]:
    """The set-points on call that lack a price, if others have one."""
    names = on_call(plant, problem)
    without = [name for name in names if plant.spec.setpoints[name].price is None]
    return without if len(without) < len(names) else []


def cheapest_target(
    plant: Plant,
    problem: ChargeProblem,
    aims: dict[str, float],
    known: Array,
    theta: Array,
    floors: dict[str, float],
) -> Target:
    """Successive linear programs choose the set-points that move, and the balances their amounts.

    Without a choice, a price for each, or a way to reach the aims, the file's order decides.
    """
    target, choice = (
        find_target(plant, problem, aims, known, theta, floors),
        on_call(plant, problem),
    )
    if len(choice) < 2 or not all(plant.spec.setpoints[name].price for name in choice):
        return target
    prices = {
        name: problem.prices.get(plant.spec.setpoints[name].price or "", 0.0)
        for name in problem.free
        if name in choice or name in target.moving
    }
    for _ in range(0 if target.missed else _ROUNDS):
        if (rests := _vertex(plant, problem, target, theta, floors, prices)) is None:
            break
        others = {name: rest for name, rest in problem.rests.items() if name not in choice}
        posed = replace(problem, rests=rests | others, start=target.x)
        found = find_target(plant, posed, aims, known, theta, floors)
        if found.missed or _cost(plant, prices, found) >= _cost(plant, prices, target):
            break
        target = found
    return target


def _cost(plant: Plant, prices: Mapping[str, float], target: Target) -> float:
    return float(sum(price * target.x[plant.balances.index[n]] for n, price in prices.items()))


def _vertex(
    plant: Plant,
    problem: ChargeProblem,
    target: Target,
    theta: Array,
    floors: dict[str, float],
    prices: Mapping[str, float],
) -> dict[str, float] | None:
    """The linear program's amounts of those on call: first the ones between their bounds."""
    from scipy.optimize import linprog  # slow to import, and rarely needed

    names, index = list(prices), plant.balances.index
    places = [index[name] for name in names]
    sensitivity = Sensitivity(plant, problem, target, theta)
    gain = sensitivity.by_input[[index[name] for name in target.aims]]
    gain = gain[:, np.searchsorted(sensitivity.inputs, places)]
    gain /= np.array([plant.spec.aims[name].tolerance for name in target.aims])[:, None]
    lower, upper = (side[places] for side in bounds_of(plant, target.x, names, floors))
    found = linprog(
        list(prices.values()),
        A_eq=gain,
        b_eq=gain @ target.x[places],
        bounds=list(zip(lower.tolist(), upper.tolist(), strict=True)),
    )
    if found.status != 0 or found.x is None:
        return None
    bound = np.isclose(found.x, lower) | np.isclose(found.x, upper)
    choice = on_call(plant, problem)
    order = np.argsort(bound, kind="stable").tolist()
    return {names[j]: float(found.x[j]) for j in order if names[j] in choice}
