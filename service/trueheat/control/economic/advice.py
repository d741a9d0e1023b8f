"""From a reconciled sample to economic advice."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from trueheat.control.economic import audit, modifiers, stays
from trueheat.control.economic.memory import OptimiserMemory, Promise, Stay
from trueheat.control.economic.modifiers import Modifiers
from trueheat.control.economic.moves import (
    Move,
    Reach,
    fields_of,
    gain_of,
    problem_at,
    urgent,
    withheld,
)
from trueheat.control.economic.optimum import Optimum, failure, find_optimum
from trueheat.control.economic.point import Point
from trueheat.control.economic.stays import Sample
from trueheat.control.guards import Refused
from trueheat.estimation.diagnosis import measurement_tests
from trueheat.estimation.reconcile import NUMERICAL
from trueheat.estimation.solving.gauss_newton import Solution
from trueheat.estimation.solving.projection import Undefined
from trueheat.model.economics import Economics
from trueheat.model.plant import Plant
from trueheat.model.results import Result

# Logs of the odds on a model of the wrong form, before the stays speak: while all fits, while
# only a sensor is blamed, and after a misfit, which counts for so many samples.
_FITS, _BLAMES, _MISFITS, _REMEMBERED = -6.0, -1.0, 3.0, 500
# From these odds on, the form is in doubt. This evidence outweighs any blame on a sensor.
_DOUBTED, _CONVICTED = -3.0, 4.0
# In sigmas: a mean miss that is no noise.
_MISSES = 4.5
# The share of a set-point's range over which the model's miss may change by its own size.
_LENGTH = 0.6
# A probe is made if its gain could be above zero by so many sigmas, after so many waits.
_HOPE, _PROBE_AFTER = 1.0, 2


@dataclass(frozen=True)
class _Fit:
    """The `modifiers` are None while the model's form is not in doubt."""

    modifiers: Modifiers | None = None
    corrects: bool = False
    convicted: bool = False


def advise_sample(
    plant: Plant,
    result: Result,
    solution: Solution | None,
    prices: dict[str, float],
    memory: OptimiserMemory,
) -> tuple[dict[str, Any], OptimiserMemory]:
    """The fields of the advice: one bounded step towards the optimum, if it is worth taking.

    A sample without a solution is answered too, so that no advice outlives its steady state.
    """
    economics, settle = plant.economics, _settle(plant)
    assert economics is not None
    as_read = bool(memory.made and memory.made.corrected)
    with np.errstate(all="ignore"):
        sample = stays.sample_of(plant, economics, result, as_read)
        memory = _noted(plant, audit.followed(memory, sample), sample, result)
        if solution is None or result.status != "ok":
            status = "refused" if result.status == "failed" else "withheld"
            return {
                "status": status,
                "reasons": [result.reason or "the sample is excluded"],
            }, memory
        if memory.settled is not None and memory.settled < settle:
            reason = f"settling after the last move: {memory.settled} of {settle} samples so far"
            return {"status": "withheld", "reasons": [reason]}, memory
        try:
            now, reach = _present(plant, economics, solution, prices)
            memory = stays.recorded(economics, memory, sample, now)
            fields, memory = _advise(plant, result, now, reach, sample, memory, prices)
        except Refused as refusal:
            fields = {"status": "refused", "reasons": list(refusal.args)}
        except NUMERICAL as error:
            fields = {"status": "refused", "reasons": [failure(error)]}
    meant = "as read" if as_read else "a true value"
    fields["reasons"] += [
        f"the set-point {name} is {meant}, and its sensor is suspect"
        for name in fields.get("setpoints", ())
        if result.variables[name].suspect
    ]
    return fields, memory


def _settle(plant: Plant) -> int:
    objective, steady = plant.spec.objective, plant.spec.steady
    stated = objective.settle if objective else None
    return (steady.window if steady else 0) if stated is None else stated


def _noted(
    plant: Plant, memory: OptimiserMemory, sample: Sample, result: Result
) -> OptimiserMemory:
    """A window that is found steady lends its newer half to the stay that it begins."""
    kept = plant.spec.steady.window // 2 if plant.spec.steady else 1
    rows = [sample.values] if memory.recent is None else [*memory.recent, sample.values]
    misfit = any(finding.kind == "misfit" for finding in result.findings)
    return replace(
        memory,
        samples=memory.samples + 1,
        recent=np.array(rows[-kept:]),
        settled=None if memory.settled is None else memory.settled + 1,
        open=memory.open and result.steady is not False,
        misfit=memory.samples if misfit else memory.misfit,
    )


def _present(
    plant: Plant, economics: Economics, solution: Solution, prices: dict[str, float]
) -> tuple[Point, Reach]:
    inputs, names = economics.inputs, plant.balances.names
    if unknown := [names[i] for i in inputs[measurement_tests.unobservable(solution)[inputs]]]:
        raise Refused(f"the readings do not tell {', '.join(unknown)}; no advice without that")
    own = np.hstack([np.zeros((len(solution.theta), len(solution.e))), solution.root])
    root = np.vstack([measurement_tests.deviations(solution)[inputs], own])
    problem, reach = problem_at(
        plant, economics, solution.x, solution.theta, root, prices, cautious=True
    )
    return Point(problem, solution.x), reach


def _advise(
    plant: Plant,
    result: Result,
    model: Point,
    reach: Reach,
    sample: Sample,
    memory: OptimiserMemory,
    prices: dict[str, float],
) -> tuple[dict[str, Any], OptimiserMemory]:
    stay, margin = stays.present(memory, sample, model), model.problem.margin
    audited = audit.audit_of(memory, stay, sample, model, prices)
    trust, surprise = audit.adjusted(memory, audited)
    fit = _fit(plant, result, model, reach, sample, memory, stay, surprise > 1)
    faults = sum(finding.kind in ("gross_error", "bias") for finding in result.findings)
    if (
        faults > max(2, result.global_test.dof / 3 if result.global_test else 0)
        and not fit.convicted
    ):
        raise Refused(f"{faults} readings are suspect at once, so the model may not fit the plant")
    now = _trusted(model, reach, stay, sample, fit, trust)
    best = find_optimum(plant.balances, now.problem, now)
    move = Move(reach, now, best, gain_of(now, best.point, fit.modifiers, surprise))
    fields, gain, wait = fields_of(plant, move), move.gain, _settle(plant) if fit.modifiers else 0
    # The longer the plant has been measured here, the less is to be learnt by waiting on.
    doubt = gain.noise * (math.sqrt(max(wait, 1) / stay.samples) if fit.corrects else 1.0)
    if breaches := urgent(plant, move):
        fields["reasons"] = breaches + fields["reasons"]
    elif stay.samples < wait:
        reason = f"measuring the plant where it is: {stay.samples} of {wait} samples so far"
        fields = withheld(move, fields, reason)
    elif gain.value <= margin * doubt:
        rested = stay.samples >= _PROBE_AFTER * max(wait, 5)
        if rested and (probe := _probe(plant, move, fit.modifiers, surprise)):
            move, fields = probe, fields_of(plant, probe) | {"status": "limited", "probing": True}
            fields["reasons"] = ["a probing move: it is made to learn the gradient, not to gain"]
        else:
            within = f"is too uncertain: a move must promise over {margin * doubt:.3g}"
            fields = withheld(move, fields, f"the expected gain of {gain.value:.3g} {within}")
    if fit.corrects:
        fields["reasons"].append(
            "the model does not fit: its outputs are corrected by the readings"
        )
    if fields["setpoints"]:
        target = np.array([setpoint.value for setpoint in fields["setpoints"].values()])
        before = audit.shown_cost(stay, sample, model, None)
        gained = move.gain.value, move.gain.sigma
        promise = Promise(
            stay.inputs,
            target,
            gained,
            before,
            prices,
            trust,
            surprise,
            bool(fit.modifiers),
            fit.corrects,
        )
        memory = replace(memory, advised=promise)
    return fields | {"audit": audited}, memory


def _fit(
    plant: Plant,
    result: Result,
    model: Point,
    reach: Reach,
    sample: Sample,
    memory: OptimiserMemory,
    stay: Stay,
    surprised: bool,
) -> _Fit:
    """Whether the model's form is in doubt, and whether its outputs are to be corrected."""
    economics, count = model.problem.economics, len(model.problem.scale)
    if not len(economics.outputs):
        return _Fit()
    theta, noise = stays.theta_of(economics, model), stays.noise_of(economics, sample, model)
    widths = reach.ends[1] - reach.ends[0]
    sizes = np.maximum(np.abs(model.x), plant.balances.typical)[economics.inputs[:count]]
    found = modifiers.fit(
        np.array([it.inputs[:count] for it in memory.stays]),
        memory.stays[-1].time - np.array([it.time for it in memory.stays]),
        np.array([stays.misses(it, theta) for it in memory.stays]).T,
        np.array([it.counts for it in memory.stays]).T,
        noise,
        _LENGTH * np.where((widths > 0) & (widths < math.inf), widths, sizes),
    )
    sound, convicted = 2 * stay.blamed < stay.counts, found.evidence > _CONVICTED
    loose = np.square(model.deviations(model.x_by[economics.outputs])).sum(1)
    spread = np.sqrt(noise**2 / np.maximum(stay.counts, 1) + loose)
    off = bool((sound & (np.abs(stays.misses(stay, theta)) > _MISSES * spread)).any())
    misfit = memory.misfit is not None and memory.samples - memory.misfit < _REMEMBERED
    blames = any(variable.suspect for variable in result.variables.values())
    odds = found.evidence + (
        _MISFITS if off or misfit or surprised else _BLAMES if blames else _FITS
    )
    if odds < _DOUBTED and not off:
        return _Fit()
    corrects = off or odds > 0
    used = found.used & (sound | (convicted or misfit or off or not corrects))
    return _Fit(replace(found, used=used), corrects and bool(used.any()), convicted)


def _trusted(
    model: Point, reach: Reach, stay: Stay, sample: Sample, fit: _Fit, trust: float
) -> Point:
    """The present point within its trust region. A corrected one is where the readings put it."""
    if trust == 1 and not fit.corrects:
        return model
    problem, x = model.problem, model.x
    if fit.corrects:
        named, root = problem.economics.named, problem.root.copy()
        x = x + model.step(stay.inputs - x[named])
        root[: len(named)] = 0.0
        own = np.eye(len(root), len(named)) * sample.sigma[: len(named)] / math.sqrt(stay.samples)
        problem = replace(problem, modifiers=fit.modifiers, root=np.hstack([root, own]))
    here, step = x[problem.economics.inputs[: len(problem.scale)]], trust * problem.scale
    lower, upper = np.clip(reach.ends, here - step, here + step)
    return Point(replace(problem, lower=lower, upper=upper), x)


def _probe(plant: Plant, move: Move, doubts: Modifiers | None, surprise: float) -> Move | None:
    """Of the small steps in each set-point that keep every limit, the one that may gain most."""
    objective, now = plant.spec.objective, move.now
    if doubts is None or objective is None or not objective.probe:
        return None
    problem, tried = now.problem, []
    steps = objective.probe * np.diag(problem.scale)
    for step in (*steps, *-steps):
        target = np.clip(move.best.point.setpoints + step, problem.lower, problem.upper)
        with suppress(Undefined, np.linalg.LinAlgError):
            then = now.moved_to(target)
            far = np.abs((target - now.setpoints) / problem.scale).max() > objective.probe / 2
            if far and not (beyond := then.c[1:] + then.backoff() > 0).any():
                gain = gain_of(now, then, doubts, surprise)
                tried.append(Move(move.reach, now, Optimum(then, beyond, beyond), gain))
    hopes = [it.gain.value + _HOPE * it.gain.sigma for it in tried]
    return tried[int(np.argmax(hopes))] if max(hopes, default=0.0) > 0 else None
