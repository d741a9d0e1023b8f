"""From a reconciled sample, or from the plant file alone, to economic advice."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from trueheat.control.economic.optimum import NEAR, Optimum, find_optimum
from trueheat.control.economic.point import Point, Problem
from trueheat.control.guards import Refused, limits_at
from trueheat.control.stamp import stamp
from trueheat.estimation import reporting
from trueheat.estimation.diagnosis import measurement_tests
from trueheat.estimation.readings import quantity
from trueheat.estimation.reconcile import NUMERICAL
from trueheat.estimation.solving.forward import simulate_state
from trueheat.estimation.solving.gauss_newton import Solution
from trueheat.model.compiled import Array
from trueheat.model.economics import Economics
from trueheat.model.errors import InputError
from trueheat.model.plant import Plant
from trueheat.model.results import Advice, Estimate, Result, SetPoint


@dataclass(frozen=True)
class _Move:
    """`ends` are each set-point's min and max, of which `problem` holds what one step reaches."""

    problem: Problem
    ends: Array
    now: Point
    best: Optimum

    @property
    def gain(self) -> tuple[float, float]:
        """Both ends rest on the same parameters, so most of their error cancels."""
        now, best = self.now, self.best.point
        deviations = now.c_by[0] @ self.problem.root - best.deviations(best.c_by[:1])[0]
        return float(now.c[0] - best.c[0]), float(np.linalg.norm(deviations))


def advise_sample(
    plant: Plant,
    economics: Economics,
    result: Result,
    solution: Solution | None,
    prices: dict[str, float],
    sequence: int,
) -> Advice:
    """One bounded step from the reconciled state towards the optimum, if it is worth taking.

    A sample without a solution is answered too, so that no advice outlives its steady state.
    """
    fields: dict[str, Any]
    if solution is None or result.status != "ok":
        status = "refused" if result.status == "failed" else "withheld"
        fields = {"status": status, "reasons": [result.reason or "the sample is excluded"]}
        return stamp(plant, result.id, result.time, sequence, fields | {"prices": prices})
    try:
        with np.errstate(all="ignore"):
            _check_sample(plant, economics, result, solution)
            own = np.hstack([np.zeros((len(solution.theta), len(solution.e))), solution.root])
            root = np.vstack([measurement_tests.deviations(solution)[economics.inputs], own])
            move = _plan(plant, economics, solution.x, solution.theta, root, prices, cautious=True)
            fields = _weighed(plant, move, _fields(plant, move))
    except Refused as refusal:
        fields = {"status": "refused", "reasons": list(refusal.args)}
    except NUMERICAL as error:
        fields = {"status": "refused", "reasons": [_failure(error)]}
    fields["reasons"] += [
        f"the set-point {name} is a true value, and its sensor is suspect"
        for name in fields.get("setpoints", ())
        if result.variables[name].suspect
    ]
    return stamp(plant, result.id, result.time, sequence, fields | {"prices": prices})


def _check_sample(plant: Plant, economics: Economics, result: Result, solution: Solution) -> None:
    inputs, names = economics.inputs, plant.balances.names
    if unknown := [names[i] for i in inputs[measurement_tests.unobservable(solution)[inputs]]]:
        raise Refused(f"the readings do not tell {', '.join(unknown)}; no advice without that")
    faults = sum(finding.kind in ("gross_error", "bias") for finding in result.findings)
    if faults > max(2, result.global_test.dof / 3 if result.global_test else 0):
        raise Refused(f"{faults} readings are suspect at once, so the model may not fit the plant")


def nominal_optimum(plant: Plant) -> Advice:
    """The optimum at the file's parameters, guesses and prices, without step limits or back-off.

    Its gain is over the set-points' guesses, and its sigmas are those of the parameters' priors.
    """
    if (economics := plant.economics) is None:
        raise InputError(f"plant {plant.name!r} has no [objective] to optimise")
    balances, effects, prices = plant.balances, plant.effects, plant.spec.prices
    stated = {balances.names[i]: balances.described[i] for i in economics.inputs.tolist()}
    for name, variable in stated.items():
        values = (variable.guess, variable.usual, variable.default)
        if name not in plant.spec.setpoints and values == (None,) * 3:
            raise InputError(f"variables.{name}: is given, so it needs a guess to optimise at")
    theta, sigma = effects.value[: effects.count], effects.sigma[: effects.count]
    root = np.vstack([np.zeros((len(stated), len(theta))), np.diag(sigma)])
    start = balances.start(np.full(len(balances.names), np.nan))
    fields: dict[str, Any]
    try:
        with np.errstate(all="ignore"):
            for name, (low, high, _) in limits_at(plant, start).items():
                start[balances.index[name]] = min(max(start[balances.index[name]], low), high)
            x = simulate_state(plant, {n: start[balances.index[n]] for n in stated}, theta)
            fields = _fields(plant, _plan(plant, economics, x, theta, root, prices, cautious=False))
    except Refused as refusal:
        fields = {"status": "refused", "reasons": list(refusal.args)}
    except NUMERICAL as error:
        fields = {"status": "refused", "reasons": [_failure(error)]}
    return stamp(plant, "optimum", None, 0, fields | {"prices": prices})


def _failure(error: Exception) -> str:
    cause = str(error) or "the balances are singular or not defined at these values"
    return f"the optimum cannot be found: {cause}"


def _plan(
    plant: Plant,
    economics: Economics,
    x: Array,
    theta: Array,
    root: Array,
    prices: Mapping[str, float],
    *,
    cautious: bool,
) -> _Move:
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
    now = Point(problem, x)
    return _Move(problem, ends, now, find_optimum(balances, problem, now))


def _fields(plant: Plant, move: _Move) -> dict[str, Any]:
    problem, best = move.problem, move.best.point
    economics, index = problem.economics, plant.balances.index
    active = [economics.limits[k] for k in np.flatnonzero(move.best.active)]
    setpoints, reasons = {}, _unmet(move)
    for k, name in enumerate(plant.spec.setpoints):
        value = float(np.clip(best.x[index[name]], problem.lower[k], problem.upper[k]))
        sides = ("min", "max"), (problem.lower[k], problem.upper[k]), move.ends[:, k]
        for side, reached, end in zip(*sides, strict=True):
            if abs(value - reached) < NEAR * problem.scale[k]:
                value = float(reached)
                active.append(f"{name}.{side if reached == end else 'max_step'}")
                if reached != end:
                    step = quantity(plant, index[name], value - move.now.x[index[name]], "+.4g")
                    reasons.append(f"{name} moves by {step}: held to its max_step")
                break
        setpoints[name] = SetPoint(value=value, unit=plant.spec.variables[name].unit)
    shown = [n for n in dict.fromkeys([*plant.outputs, *economics.limited]) if n not in setpoints]
    rows = [index[name] for name in shown]
    sigmas = np.linalg.norm(best.deviations(np.vstack([best.c_by[0], best.x_by[rows]])), axis=1)
    gain, doubt = move.gain
    return {
        "status": "limited" if reasons else "ok",
        "reasons": reasons,
        "setpoints": setpoints,
        "predicted": reporting.estimates(shown, best.x[rows], sigmas[1:]),
        "objective": Estimate(value=economics.sign * best.c[0], sigma=sigmas[0]),
        "gain": Estimate(value=gain, sigma=doubt),
        "limits": active,
    }


def _unmet(move: _Move) -> list[str]:
    names, excess = move.problem.economics.limits, move.best.point.c[1:]
    return [
        f"the limit {names[k]} is {'not met' if excess[k] > 0 else 'met by less than its margin'}; "
        "this is the nearest within reach"
        for k in np.flatnonzero(move.best.breached)
    ]


def _weighed(plant: Plant, move: _Move, fields: dict[str, Any]) -> dict[str, Any]:
    """A move is advised for a gain beyond doubt, or to mend a breach at whatever cost."""
    problem, now = move.problem, move.now
    economics, count = problem.economics, len(problem.scale)
    here = now.x[economics.inputs[:count]]
    sigma = np.linalg.norm(problem.root[:count], axis=1)
    allowed = problem.margin * sigma + NEAR * problem.scale
    outside = np.abs(np.clip(here, *move.ends) - here) > allowed
    reach = np.linalg.norm(now.c_by[1:, :count] * problem.scale, axis=1)
    # On an active limit, noise alone puts every other sample beyond it.
    noise = np.linalg.norm(now.c_by[1:] @ problem.root, axis=1)
    breached = now.c[1:] > problem.margin / 2 * noise + NEAR * reach
    mended = breached & (move.best.point.c[1:] < now.c[1:] - NEAR * (reach + np.abs(now.c[1:])))
    urgent = [f"the limit {economics.limits[k]} is breached now" for k in np.flatnonzero(mended)]
    urgent += [
        f"{name} is outside its min and max now"
        for name, out in zip(plant.spec.setpoints, outside, strict=True)
        if out
    ]
    gain, doubt = move.gain
    if urgent or gain > problem.margin * doubt:
        return fields | {"reasons": urgent + fields["reasons"]}
    reason = f"the expected gain of {gain:.3g} is within {problem.margin:g} sigmas of {doubt:.3g}"
    reasons = [reason, *_unmet(move)]
    return fields | {"status": "withheld", "reasons": reasons, "setpoints": {}, "predicted": {}}
