"""One move towards the optimum: how far it may go, what it promises, and whether it is worth it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import nnls

from trueheat.control.economic.modifiers import Modifiers
from trueheat.control.economic.optimum import NEAR, Optimum
from trueheat.control.economic.point import Point, Problem
from trueheat.control.guards import Refused, limits_at
from trueheat.estimation import reporting
from trueheat.estimation.readings import quantity
from trueheat.model.compiled import Array
from trueheat.model.economics import Economics
from trueheat.model.plant import Plant
from trueheat.model.results import Estimate, SetPoint


@dataclass(frozen=True)
class Reach:
    """Each set-point's min and max, and its max_step."""

    ends: Array
    step: Array


@dataclass(frozen=True)
class Gain:
    """`sigma` is all its doubt, and `noise` the part that is due to the readings' noise."""

    value: float
    sigma: float
    noise: float


@dataclass(frozen=True)
class Move:
    reach: Reach
    now: Point
    best: Optimum
    gain: Gain


def problem_at(
    plant: Plant,
    economics: Economics,
    x: Array,
    theta: Array,
    root: Array,
    prices: Mapping[str, float],
    *,
    cautious: bool,
) -> tuple[Problem, Reach]:
    """Raises Refused."""
    balances, places = plant.balances, economics.inputs[: len(plant.spec.setpoints)]
    low, high, step = np.transpose(list(limits_at(plant, x).values()))
    low, high = np.maximum(low, balances.lower[places]), np.minimum(high, balances.upper[places])
    for name, room, stride in zip(plant.spec.setpoints, high - low, step, strict=True):
        if not (room >= 0 and stride > 0):
            raise Refused(f"the min, max and max_step of {name} leave no room")
    size = 0.25 * np.minimum(high - low, np.maximum(np.abs(x), balances.typical)[places])
    step = step if cautious else np.inf * step
    ends = np.array([low, high])
    lower, upper = np.clip(ends, x[places] - step, x[places] + step)
    problem = Problem(
        economics=economics,
        theta=theta,
        prices=np.array([prices[name] for name in plant.spec.prices]),
        root=root,
        lower=lower,
        upper=upper,
        scale=np.minimum(step, np.where(size > 0, size, 1.0)),
        margin=economics.margin * cautious,
    )
    return problem, Reach(ends, step)


def gain_of(now: Point, then: Point, doubts: Modifiers | None = None, factor: float = 1.0) -> Gain:
    """Both ends rest on the same parameters, so most of their error cancels.

    `doubts` of the model's form add to its variance, which the audits' `factor` multiplies.
    """
    deviations = now.c_by[0] @ now.problem.root - then.deviations(then.c_by[:1])[0]
    whole = noise = float(deviations @ deviations)
    if doubts:
        changes = doubts.variance(then.setpoints, now.setpoints)
        by = np.square(then.by_outputs()[0])
        whole += by @ changes[0]
        noise += by @ changes[1] if now.problem.modifiers else 0.0
    return Gain(float(now.c[0] - then.c[0]), math.sqrt(factor * whole), math.sqrt(noise))


def fields_of(plant: Plant, move: Move) -> dict[str, Any]:
    problem, best = move.now.problem, move.best.point
    economics, index, count = problem.economics, plant.balances.index, len(problem.scale)
    active = {
        economics.limits[k]: best.c_by[1 + k, :count] for k in np.flatnonzero(move.best.active)
    }
    setpoints, reasons = {}, _unmet(move)
    for k, name in enumerate(plant.spec.setpoints):
        value = float(np.clip(best.x[index[name]], problem.lower[k], problem.upper[k]))
        sides = ("min", "max"), (-1, 1), (problem.lower[k], problem.upper[k]), move.reach.ends[:, k]
        for side, sign, reached, end in zip(*sides, strict=True):
            if abs(value - reached) < NEAR * problem.scale[k]:
                value, step = float(reached), reached - move.now.x[index[name]]
                active[f"{name}.{side if reached == end else 'max_step'}"] = sign * np.eye(count)[k]
                if reached != end:
                    stated = abs(step) > 0.999 * move.reach.step[k]
                    held = "its max_step" if stated else "the step for which the model is trusted"
                    amount = quantity(plant, index[name], step, "+.4g")
                    reasons.append(f"{name} moves by {amount}: held to {held}")
                break
        setpoints[name] = SetPoint(value=value, unit=plant.spec.variables[name].unit)
    shown = [n for n in dict.fromkeys([*plant.outputs, *economics.limited]) if n not in setpoints]
    rows, sigmas = [index[name] for name in shown], np.zeros(len(best.x))
    sigmas[rows] = np.linalg.norm(best.deviations(best.x_by[rows]), axis=1)
    corrected = economics.outputs[:0]
    if modifiers := problem.modifiers:
        corrected = economics.outputs[modifiers.used]
        sigmas[corrected] = np.sqrt(modifiers.variance(best.setpoints)[0][modifiers.used])
    return {
        "status": "limited" if reasons else "ok",
        "reasons": reasons,
        "setpoints": setpoints,
        "predicted": reporting.estimates(shown, (best.x + best.correction)[rows], sigmas[rows]),
        "objective": Estimate(value=economics.sign * best.c[0], sigma=best.sigmas()[0]),
        "gain": Estimate(value=move.gain.value, sigma=move.gain.sigma),
        "limits": list(active),
        "shadow_prices": {} if move.best.breached.any() else _shadow_prices(best, active),
        "corrections": {plant.balances.names[i]: best.correction[i] for i in corrected.tolist()},
    }


def _shadow_prices(best: Point, normals: dict[str, Array]) -> dict[str, float]:
    """The multipliers with which the active limits balance the gradient of the cost."""
    if not normals:
        return {}
    scale = best.problem.scale
    rows = np.array(list(normals.values())) * scale
    length = np.maximum(np.linalg.norm(rows, axis=1), 1e-300)
    pulls = nnls(rows.T / length, -best.c_by[0, : len(scale)] * scale, maxiter=50 * len(rows))[0]
    return dict(zip(normals, (pulls / length).tolist(), strict=True))


def _unmet(move: Move) -> list[str]:
    names, excess = move.now.problem.economics.limits, move.best.point.c[1:]
    return [
        f"the limit {names[k]} is {'not met' if excess[k] > 0 else 'met by less than its margin'}; "
        "this is the nearest within reach"
        for k in np.flatnonzero(move.best.breached)
    ]


def urgent(plant: Plant, move: Move) -> list[str]:
    """The breaches that the move mends."""
    problem, now = move.now.problem, move.now
    economics, count, here = problem.economics, len(problem.scale), now.setpoints
    sigma = np.linalg.norm(problem.root[:count], axis=1)
    allowed = problem.margin * sigma + NEAR * problem.scale
    outside = np.abs(np.clip(here, *move.reach.ends) - here) > allowed
    reach = np.linalg.norm(now.c_by[1:, :count] * problem.scale, axis=1)
    # On an active limit, noise alone puts every other sample beyond it.
    noise = np.linalg.norm(now.c_by[1:] @ problem.root, axis=1)
    noise = 2 * now.sigmas()[1:] if problem.modifiers else noise
    breached = now.c[1:] > problem.margin / 2 * noise + NEAR * reach
    mended = breached & (move.best.point.c[1:] < now.c[1:] - NEAR * (reach + np.abs(now.c[1:])))
    found = [f"the limit {economics.limits[k]} is breached now" for k in np.flatnonzero(mended)]
    found += [
        f"{name} is outside its min and max now"
        for name, out in zip(plant.spec.setpoints, outside, strict=True)
        if out
    ]
    return found


def withheld(move: Move, fields: dict[str, Any], reason: str) -> dict[str, Any]:
    reasons = [reason, *_unmet(move)]
    return fields | {"status": "withheld", "reasons": reasons, "setpoints": {}, "predicted": {}}
