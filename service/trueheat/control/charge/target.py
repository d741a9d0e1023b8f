"""The set-points that reach the aims, or come nearest within their bounds."""

from dataclasses import dataclass

import numpy as np

from trueheat.control.charge.problem import ChargeProblem
from trueheat.control.guards import Refused, limits_at
from trueheat.estimation.diagnosis.measurement_tests import unobservable
from trueheat.estimation.solving.gauss_newton import Solution, Solver
from trueheat.estimation.solving.gaussian import Gaussian
from trueheat.model.compiled import Array
from trueheat.model.plant import Plant

# An aim counts as reached within this share of its tolerance.
REACHED = 0.1


@dataclass(frozen=True)
class Target:
    """`moving` are the set-points that pursued `aims`; `limits` the bounds that stopped others."""

    x: Array
    aims: dict[str, float]
    moving: list[str]
    limits: dict[str, float]
    missed: list[str]


def on_call(plant: Plant, problem: ChargeProblem) -> list[str]:
    """The set-points at rest that any aim may call on. The others wait for a limit of their own."""
    reserved = {aim.by for aim in plant.spec.aims.values()}
    return [name for name in problem.rests if name not in reserved]


def find_target(
    plant: Plant,
    problem: ChargeProblem,
    wanted: dict[str, float],
    known: Array,
    theta: Array,
    floors: dict[str, float],
) -> Target:
    """Minimise Σ (weight · (output - aim) / tolerance)², taking the inputs `known` and θ as exact.

    A set-point with a rest value stays there while the others can reach the aims. They are
    called on one by one, in the plant file's order. `floors` is what has been delivered already.
    A limit whose own set-point runs out is given up, so that the other aims do not pay for it.
    """
    index, aims = plant.balances.index, plant.spec.aims
    wanted, serving = dict(wanted), {aims[name].by: name for name in wanted}
    resting = {
        name: max(rest, floors.get(name, rest))
        for name, rest in problem.rests.items()
        if name not in serving
    }
    y, sigma = known.copy(), np.where(np.isnan(known), np.inf, 0.0)
    for name, aim in wanted.items():
        y[index[name]], sigma[index[name]] = aim, aims[name].tolerance / aims[name].weight
    for name, rest in resting.items():
        y[index[name]], sigma[index[name]] = rest, 0.0
    moving = [name for name in problem.free if name not in resting]
    waiting, limits = on_call(plant, problem), {}
    x = np.where(np.isnan(y), problem.start, y)
    while True:
        if len(moving) >= len(wanted) or not waiting:
            solution = _solve(plant, y, sigma, x, theta, moving, floors)
            x, pursued = solution.x, len(wanted)
            for name in list(moving):
                if not np.isnan(bound := solution.held[index[name]]):
                    moving.remove(name)
                    y[index[name]], sigma[index[name]] = bound, 0.0
                    limits[name] = float(bound)
                    if name in serving:
                        del wanted[serving[name]]
                        y[index[serving[name]]], sigma[index[serving[name]]] = np.nan, np.inf
            if len(wanted) < pursued:
                continue
            missed = [n for n in wanted if abs(x - y)[index[n]] > REACHED * aims[n].tolerance]
            if not waiting or len(moving) >= len(wanted):
                return Target(x, wanted, moving, limits, missed)
        name = waiting.pop(0)
        lower, upper = (side[index[name]] for side in bounds_of(plant, x, [name], floors))
        if lower < upper:
            moving.append(name)
            sigma[index[name]] = np.inf
        else:
            limits[name] = y[index[name]] = float(upper)


def _solve(
    plant: Plant,
    y: Array,
    sigma: Array,
    x: Array,
    theta: Array,
    moving: list[str],
    floors: dict[str, float],
) -> Solution:
    """A bound may be a formula in what is being solved for, so repeat until the bounds stand."""
    balances, exact = plant.balances, Gaussian(theta, np.zeros((len(theta),) * 2))
    bounds = bounds_of(plant, x, moving, floors)
    for _ in range(8):
        solution = Solver(balances, exact, bounds).solve(y, sigma.copy(), np.clip(x, *bounds))
        x, hidden = solution.x, unobservable(solution)
        if open_ := [name for name in moving if hidden[balances.index[name]]]:
            raise Refused(f"the aims do not determine {', '.join(open_)}; give an aim or a value")
        before, bounds = bounds, bounds_of(plant, x, moving, floors)
        inside = np.isnan(solution.held).all() and (np.clip(x, *bounds) == x).all()
        if inside or np.allclose(before, bounds, rtol=1e-6):
            return solution
    raise Refused("the set-points' bounds move with the solution and do not settle")


def bounds_of(
    plant: Plant, x: Array, moving: list[str], floors: dict[str, float]
) -> tuple[Array, Array]:
    balances, limits = plant.balances, limits_at(plant, x)
    lower, upper = balances.lower.copy(), balances.upper.copy()
    for name in moving:
        i, (low, high, _) = balances.index[name], limits[name]
        lower[i], upper[i] = max(lower[i], low, floors.get(name, low)), min(upper[i], high)
        if name in floors:
            upper[i] = max(upper[i], floors[name] * (1 + 1e-6) + 1e-9)
        if not (low <= high and lower[i] <= upper[i]):
            raise Refused(f"the bounds of {name}, {lower[i]:g} to {upper[i]:g}, leave no room")
    return lower, upper
