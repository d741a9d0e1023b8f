"""From a charge to advice: set-points within their guards, and the end point they should give."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from trueheat.control.charge.cheapest_mix import cheapest_target, unpriced
from trueheat.control.charge.hit_probability import inside_box
from trueheat.control.charge.in_blow_sample import Sampled, take_sample
from trueheat.control.charge.limits import Plan, keep_limits
from trueheat.control.charge.problem import ChargeProblem, aims_of, pose_problem
from trueheat.control.charge.reasons import binding_limits, disputes, shortfall, unacceptable
from trueheat.control.charge.sensitivity import Basis, Sensitivity
from trueheat.control.charge.target import Target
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
from trueheat.model.covariance_roots import sigmas
from trueheat.model.events import Charge
from trueheat.model.plant import Plant
from trueheat.model.results import Advice, SetPoint

_OPEN_PROMISES = 5


def advise(
    plant: Plant,
    tracker: Tracker,
    charge: Charge,
    prices: dict[str, float],
    last: Basis | None,
    lessons: int,
    sequence: int,
) -> tuple[Advice, Basis | None]:
    """The advice, and what the next one should be compared with."""
    fields: dict[str, Any]
    basis = None
    try:
        with np.errstate(all="ignore"):
            problem = pose_problem(plant, tracker, charge, prices)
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
    factors = problem.habits.advice_factors(plant.balances.names)[:, None]

    def forecast(target: Target) -> tuple[Array, Array]:
        y, sigma = problem.forward(plant, target.x)
        solution = solver.solve(y, sigma, target.x)
        value, _ = reporting.values_and_sigmas(plant, solver, y, sigma, solution)
        return value, factors * measurement_tests.deviations(solution)

    plan = _plan(plant, problem, known, theta, {}, forecast)
    target, share = plan.target, 1.0
    sensitivity = Sensitivity(plant, problem, target, theta)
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
            plan = _plan(plant, problem, known, theta, {}, forecast)
            target = plan.target
            sensitivity = Sensitivity(plant, problem, target, theta)
    fields = _fields(plant, problem, plan, *forecast(target), reasons)
    fields["setpoints"] = _setpoints(plant, problem, target.x)
    if share < 1:
        fields["status"] = "limited"
    if last is not None:
        fields["breakdown"] = sensitivity.breakdown(last)
    return fields, Basis(lessons, coefficients, target.x, theta, target.aims)


def _plan(
    plant: Plant,
    problem: ChargeProblem,
    known: Array,
    theta: Array,
    floors: dict[str, float],
    forecast: Callable[[Target], tuple[Array, Array]],
) -> Plan:
    """`forecast` gives a target's outcome, and a root of its covariance."""
    return keep_limits(
        plant,
        problem,
        lambda aims: cheapest_target(plant, problem, aims, known, theta, floors),
        lambda target: sigmas(forecast(target)[1]),
    )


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

    def forecast(target: Target) -> tuple[Array, Array]:
        response = Sensitivity(plant, problem, target, solution.theta)
        deviations = response.by_input @ measurement_tests.deviations(solution)[response.inputs]
        deviations[:, len(solution.e) :] += response.by_parameter @ solution.root
        return np.where(measurement_tests.unobservable(solution), np.nan, target.x), deviations

    plan = _plan(plant, problem, known, solution.theta, floors, forecast)
    target = plan.target
    fields = _fields(plant, problem, plan, *forecast(target), problem.reasons + sampled.reasons)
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
    plan: Plan,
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
    faults = shortfall(plant, problem, plan, value, sigma) + unacceptable(plant, problem, value)
    faults += disputes(plant, problem, grave=True)
    reasons = disputes(plant, problem, grave=False) + reasons
    if without := unpriced(plant, problem):
        reasons = [f"{', '.join(without)}: no price, so the mix follows the file's order", *reasons]
    return {
        "status": "limited" if faults else "ok",
        "reasons": faults + binding_limits(plant, problem, plan) + reasons,
        "predicted": reporting.estimates(plant.outputs, value[outputs], sigma[outputs]),
        "hit_probability": _hit_probability(plant, problem, value, deviations),
        "limits": list(plan.binding),
        "concessions": plan.concessions,
        "prices": problem.prices,
    }


def _hit_probability(
    plant: Plant, problem: ChargeProblem, value: Array, deviations: Array
) -> float:
    """As in a result's `hit`, an optional aim counts only if a reading can show it.

    Where an aim's sensor and the balances disagree, each is as likely to be right.
    """
    spec = plant.spec
    names = [n for n in problem.aims if spec.variables[n].measured or not spec.aims[n].optional]
    names = names or list(problem.aims)
    places = [plant.balances.index[name] for name in names]
    tolerance = np.array([spec.aims[name].tolerance for name in names])
    edges = np.array([spec.aims[name].window(problem.aims[name]) for name in names])
    root = deviations[places] / tolerance[:, None]
    ends = [value[places]]
    if problem.disputed:
        ends.append(value[places] + [problem.disputed.get(name, 0.0) for name in names])
    chances = [
        inside_box(end / tolerance, root @ root.T, edges / tolerance[:, None]) for end in ends
    ]
    return round(float(np.mean(chances)), 3)
