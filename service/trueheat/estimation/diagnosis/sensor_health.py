"""One heat through every test, with what earlier heats have shown of the sensors."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from trueheat.estimation.diagnosis import findings as say
from trueheat.estimation.diagnosis.frozen_sensors import Repeats, watch_repeats
from trueheat.estimation.diagnosis.gross_errors import Elimination, Screened, Support, chen
from trueheat.estimation.diagnosis.lasting_faults import (
    Bias,
    Evidence,
    Step,
    gather,
    judge,
    watch_recovery,
)
from trueheat.estimation.diagnosis.measurement_tests import Tests, parameter_variance
from trueheat.estimation.diagnosis.usual_ranges import Ranges
from trueheat.estimation.readings import Readings
from trueheat.estimation.solving.gauss_newton import Solution, Solver
from trueheat.estimation.solving.reweighting import reweigh
from trueheat.model.compiled import Array, Mask
from trueheat.model.plant import Plant
from trueheat.model.results import Finding

# A frozen reading is replaced only if it once moved, and the balances check it this well.
_REPLACEABLE = 0.05
_LAPSE = 2.0


@dataclass(frozen=True)
class Health:
    repeats: Repeats
    evidence: Evidence
    biases: tuple[Bias, ...] = ()
    ranges: Ranges | None = None

    @staticmethod
    def sound(plant: Plant) -> "Health":
        return Health(Repeats.none(len(plant.balances.names)), Evidence.none(plant))

    def distrusted(self, sigma: Array) -> Array:
        """Sigmas without the first member of each bias: one stands for its whole group."""
        kept = sigma.copy()
        kept[[bias.suspect.members[0] for bias in self.biases]] = np.inf
        return kept


@dataclass(frozen=True)
class Diagnosis:
    """`plain` and `tests` are before any elimination. The parameters learn from `screened`.

    `shared` are the sigmas to report with, where those differ.
    """

    plain: Solution
    tests: Tests
    screened: Screened
    shared: Array | None
    step: Step | None
    health: Health
    findings: list[Finding]

    @cached_property
    def suspects(self) -> set[str]:
        return {
            name for found in self.findings if found.kind != "recovered" for name in found.names
        }


def diagnose(
    plant: Plant, solver: Solver, readings: Readings, start: Array, health: Health
) -> Diagnosis:
    """Raises Unsolved."""
    settings, balances, y = plant.spec.estimator, plant.balances, readings.y
    yielding = readings.assumed | balances.practice
    findings = list(readings.implausible)

    sigma = health.distrusted(readings.sigma)
    plain = solver.solve(y, sigma, start)
    biases = _still_biased(plant, health.biases, y, plain, findings)
    repeats = watch_repeats(
        health.repeats, readings.given, balances.measured & ~yielding, settings.frozen_after
    )
    if len(biases) < len(health.biases):
        sigma = Health(repeats, health.evidence, biases).distrusted(readings.sigma)
        plain = solver.solve(y, sigma, plain)
    tests = Tests(plain)
    findings += say.repeats(plant, health.repeats, repeats, readings.given)
    for i in np.flatnonzero(repeats.frozen).tolist():
        if repeats.changes[i] and tests.power[i] > _REPLACEABLE:
            sigma = np.where(np.arange(len(y)) == i, np.inf, sigma)
            plain = solver.solve(y, sigma, plain)
            tests = Tests(plain)

    evidence = gather(plant, health.evidence, tests)
    ranges = health.ranges if health.ranges and settings.persistence else Ranges.none(len(y))
    support = partial(ranges.support, y, readings.sigma)
    ranges = ranges.backed(support(tests))
    cause = judge(plant, evidence, tests, sigma, plant.accountable & ~yielding, ranges)
    trusted, retested = Screened(plain, sigma, []), tests
    if cause:
        evidence = Evidence.none(plant)
    if isinstance(cause, Bias):
        biases += (cause,)
        sigma = Health(repeats, evidence, (cause,)).distrusted(sigma)
        trusted = Screened(solver.solve(y, sigma, plain), sigma, [])
        retested = Tests(trusted.solution)
    earlier = evidence.earlier_z(len(y))
    screened = _screen(plant, solver, y, trusted, retested, yielding, earlier, support)
    sensors = balances.measured & ~balances.soft & ~yielding & (repeats.frozen == 0)
    blamed = [*screened.suspects, *(bias.suspect for bias in biases)]
    sensors[[i for suspect in blamed for i in suspect.members]] = False
    ranges = ranges.extended(y, readings.sigma, sensors)
    findings += [say.bias(plant, b) for b in biases if np.isfinite(y[b.suspect.members[0]])]
    findings += [say.gross_error(plant, suspect) for suspect in screened.suspects]

    shared = None
    if settings.gross_errors == "flag":
        plain = solver.solve(y, readings.sigma, plain)
        tests = Tests(plain)
        screened = Screened(*reweigh(solver, settings, y, readings.sigma, plain), [])
    else:
        screened, shared = _for_learning(solver, readings, screened, biases)
    step = cause if isinstance(cause, Step) else None
    after = Health(repeats, evidence, biases, ranges)
    return Diagnosis(plain, tests, screened, shared, step, after, findings)


def _for_learning(
    solver: Solver, readings: Readings, screened: Screened, biases: tuple[Bias, ...]
) -> tuple[Screened, Array | None]:
    """The parameters learn only what holds whichever reading is at fault.

    Also returns the sigmas to report with, where they differ.
    """
    groups = [bias.suspect for bias in biases if len(bias.suspect.members) > 1]
    rivals = screened.rivals if solver.spread.any() else ()
    if not (groups or rivals):
        return screened, None
    shared, careful = screened.sigma.copy(), screened.sigma
    for group in groups:
        shared[group.members[0]] = readings.sigma[group.members[0]]
        shared = group.widen(shared)
    for rival in rivals:
        careful = rival.widen(careful)
    solution = solver.solve(readings.y, careful, screened.solution)
    return replace(screened, solution=solution, sigma=careful), shared


def _still_biased(
    plant: Plant, biases: tuple[Bias, ...], y: Array, plain: Solution, findings: list[Finding]
) -> tuple[Bias, ...]:
    """A verdict also lapses once the parameters could have drifted as far as the sensor is off.

    Otherwise a wrong one would stand for ever, with the only witness against it shut out.
    """
    kept = []
    for bias in biases:
        lead = bias.suspect.members[0]
        followed = watch_recovery(
            bias, float(y[lead] - plain.x[lead]), plant.spec.estimator.persistence
        )
        if followed is None:
            findings.append(say.recovered(plant, bias.suspect.members))
        elif bias.suspect.sizes[0] ** 2 < _LAPSE**2 * parameter_variance(plain)[lead]:
            findings.append(
                say.recovered(
                    plant, bias.suspect.members, "used again: drift could explain it by now"
                )
            )
        else:
            kept.append(followed)
    return tuple(kept)


def _screen(
    plant: Plant,
    solver: Solver,
    y: Array,
    start: Screened,
    tests: Tests,
    yielding: Mask,
    earlier: Array,
    support: Support,
) -> Screened:
    settings = plant.spec.estimator
    if settings.procedure != "tested":
        return chen(solver, settings, y, start)
    cleaned = Elimination(solver, settings, y, yielding, earlier, support).run(start, tests)
    if settings.gross_errors == "flag":
        return cleaned
    solution, sigma = reweigh(solver, settings, y, cleaned.sigma, cleaned.solution)
    return replace(cleaned, solution=solution, sigma=sigma)
