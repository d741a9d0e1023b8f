"""From a charge to advice: set-points within their guards, and the end point they should give."""

from dataclasses import replace
from typing import Any

import numpy as np

from trueheat.control.charge.hit_probability import inside_box
from trueheat.control.charge.in_blow_sample import Sampled, take_sample
from trueheat.control.charge.problem import ChargeProblem, aims_of, pose_problem
from trueheat.control.charge.sensitivity import Basis, Sensitivity
from trueheat.control.charge.target import Target, find_target
from trueheat.control.guards import Refused, limits_at
from trueheat.control.stamp import stamp
from trueheat.estimation import reporting
from trueheat.estimation.diagnosis import measurement_tests
from trueheat.estimation.learning.coefficients import unresolved
from trueheat.estimation.learning.promises import Promise
from trueheat.estimation.readings import quantity
from trueheat.estimation.reconcile import NUMERICAL
from trueheat.estimation.tracker import Tracker
from trueheat.model.compiled import Array
from trueheat.model.events import Charge
from trueheat.model.plant import Plant
from trueheat.model.results import Advice, SetPoint

_OPEN_PROMISES = 5


def advise(
    plant: Plant, tracker: Tracker, charge: Charge, last: Basis | None, lessons: int, sequence: int
) -> tuple[Advice, Basis | None]:
    """The advice, and what the next one should be compared with."""
    fields: dict[str, Any]
    basis = None
    try:
        with np.errstate(all="ignore"):
            problem = pose_problem(plant, tracker, charge)
            _check_parameters(plant, problem)
            if charge.sample is None:
                fields, basis = _before_blow(plant, problem, last, lessons)
            else:
                fields = _correction(plant, problem, take_sample(plant, problem, charge.sample))
    except Refused as refusal:
        fields = {"status": "refused", "reasons": list(refusal.args)}
    except NUMERICAL as error:
        cause = str(error) or "the balances are not defined at these values"
        fields = {"status": "refused", "reasons": [f"the charge cannot be solved: {cause}"]}
    fields["aims"] = aims_of(plant, charge)
    advice = stamp(plant, charge.id, charge.time, sequence, fields)
    if basis:
        open_ = {id: it for id, it in (last.promises if last else {}).items() if id != charge.id}
        promises = [*open_.items(), (charge.id, Promise.of(advice))][-_OPEN_PROMISES:]
        basis = replace(basis, promises=dict(promises))
    return advice, basis


def _check_parameters(plant: Plant, problem: ChargeProblem) -> None:
    unknown = unresolved(plant, problem.before.solver.prior.sigma) & plant.physical
    if names := [plant.effects.names[i] for i in np.flatnonzero(unknown)]:
        raise Refused(f"{', '.join(names)}: no prior, and not yet known from the heats")


def _before_blow(
    plant: Plant, problem: ChargeProblem, last: Basis | None, lessons: int
) -> tuple[dict[str, Any], Basis]:
    before = problem.before
    solver, coefficients, known = (
        before.solver,
        before.prior.mean,
        _reconciled_inputs(plant, problem),
    )
    theta, reasons = solver.prior.mean, list(problem.reasons)
    target = find_target(plant, problem, known, theta, {})
    sensitivity = Sensitivity(plant, problem, target.x, theta, target.moving)
    share = 1.0
    if last is not None:
        # Only what was learnt is limited. A different charge must get different set-points.
        count = min(len(last.coefficients), len(coefficients))
        learnt = np.zeros(len(coefficients))
        learnt[:count] = coefficients[:count] - last.coefficients[:count]
        moves = np.abs(sensitivity.setpoint_change(before.map @ learnt))
        limits, updates = limits_at(plant, target.x), lessons - last.lessons
        for name, move in zip(target.moving, moves.tolist(), strict=True):
            if move > (allowed := float(limits[name][2]) * updates) + 1e-9:
                share = min(share, allowed / move)
                size = quantity(plant, plant.balances.index[name], move, ".4g")
                reasons.insert(0, f"learning would move {name} by {size}: held to its max_step")
        if share < 1:
            coefficients = coefficients - (1 - share) * learnt
            theta = before.map @ coefficients
            target = find_target(plant, problem, known, theta, {})
            sensitivity = Sensitivity(plant, problem, target.x, theta, target.moving)
    y, sigma = problem.forward(plant, target.x)
    forecast = solver.solve(y, sigma, target.x)
    value, _ = reporting.values_and_sigmas(plant, solver, y, sigma, forecast)
    factors = problem.habits.advice_factors(plant.balances.names)[:, None]
    fields = _fields(
        plant, problem, target, value, factors * measurement_tests.deviations(forecast), reasons
    )
    fields["setpoints"] = _setpoints(plant, problem, target.x)
    if share < 1:
        fields["status"] = "limited"
    if last is not None:
        fields["breakdown"] = sensitivity.breakdown(last)
    return fields, Basis(lessons, coefficients, target.x, theta, problem.aims)


def _reconciled_inputs(plant: Plant, problem: ChargeProblem) -> Array:
    """Inputs that check each other are made to agree, since the target takes them as exact."""
    exact = problem.before.solver.with_known_parameters()
    y, sigma = problem.forward(plant, problem.start)
    if not exact.redundancy(y, sigma, problem.start):
        return problem.y
    return np.where(np.isnan(problem.y), np.nan, exact.solve(y, sigma, problem.start).x)


def _correction(plant: Plant, problem: ChargeProblem, sampled: Sampled) -> dict[str, Any]:
    """The sample shows this heat's own errors, and they are taken to last until its end."""
    solution, index = sampled.solution, plant.balances.index
    floors = {name: float(solution.x[index[name]]) for name in problem.free}
    known = np.where(np.isnan(problem.y), np.nan, solution.x)
    target = find_target(plant, problem, known, solution.theta, floors)
    sensitivity = Sensitivity(plant, problem, target.x, solution.theta, target.moving)
    deviations = sensitivity.by_input @ measurement_tests.deviations(solution)[sensitivity.inputs]
    deviations[:, len(solution.e) :] += sensitivity.by_parameter @ solution.root
    value = np.where(measurement_tests.unobservable(solution), np.nan, target.x)
    fields = _fields(plant, problem, target, value, deviations, problem.reasons + sampled.reasons)
    remaining = {name: max(float(target.x[index[name]]) - floors[name], 0.0) for name in floors}
    fields["setpoints"] = _setpoints(plant, problem, problem.y) | {
        name: SetPoint(
            value=sampled.delivered[name] + more,
            unit=plant.spec.variables[name].unit,
            remaining=more,
        )
        for name, more in remaining.items()
    }
    return fields


def _setpoints(plant: Plant, problem: ChargeProblem, x: Array) -> dict[str, SetPoint]:
    values = {name: float(x[plant.balances.index[name]]) for name in plant.spec.setpoints}
    return {
        name: SetPoint(value=values[name], unit=plant.spec.variables[name].unit)
        for name, setpoint in plant.spec.setpoints.items()
        if (name in problem.free or setpoint.always) and np.isfinite(values[name])
    }


def _fields(
    plant: Plant,
    problem: ChargeProblem,
    target: Target,
    value: Array,
    deviations: Array,
    reasons: list[str],
) -> dict[str, Any]:
    """`deviations` is a root of the covariance of the forecast `value`."""
    index = plant.balances.index
    outputs, aimed = [index[n] for n in plant.outputs], [index[n] for n in problem.aims]
    if np.isnan(value[aimed]).any():
        raise Refused("the inputs and set-points do not determine the aims; see `trueheat check`")
    sigma = np.where(np.isnan(value), np.nan, np.linalg.norm(deviations, axis=1))
    tolerance = np.array([plant.spec.aims[name].tolerance for name in problem.aims])
    miss = (value[aimed] - list(problem.aims.values())) / tolerance
    root = deviations[aimed] / tolerance[:, None]
    return {
        "status": "limited" if target.missed else "ok",
        "reasons": _shortfall(plant, problem, target, sigma) + reasons,
        "predicted": reporting.estimates(plant.outputs, value[outputs], sigma[outputs]),
        "hit_probability": round(inside_box(miss, root @ root.T), 3),
    }


def _shortfall(plant: Plant, problem: ChargeProblem, target: Target, sigma: Array) -> list[str]:
    if not target.missed:
        return []
    index, spec = plant.balances.index, plant.spec
    reasons = []
    for name in target.missed:
        i, aim = index[name], problem.aims[name]
        nearest = quantity(plant, i, target.x[i], ".4g")
        # A shortfall that the tolerance and the forecast's own error cover proves nothing.
        if abs(target.x[i] - aim) > spec.aims[name].tolerance + sigma[i]:
            reasons.append(f"the aim {name} = {aim:g} cannot be reached; the nearest is {nearest}")
        else:
            reasons.append(
                f"{name} is forecast at {nearest}, off its aim of {aim:g}, and may still hit"
            )
    reasons += [
        f"{name} is at its limit of {quantity(plant, index[name], limit)}"
        for name, limit in target.limits.items()
    ]
    if spare := [n for n, s in spec.setpoints.items() if s.optional and n not in problem.free]:
        reasons.append(f"not used: {', '.join(spare)}; solve_for can ask for it")
    return reasons
