"""One heat through every test, with what earlier heats have shown of the sensors and the model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from trueheat.estimation.diagnosis import findings as say
from trueheat.estimation.diagnosis import misfit
from trueheat.estimation.diagnosis.explanations import Support
from trueheat.estimation.diagnosis.frozen_sensors import Repeats, watch_repeats
from trueheat.estimation.diagnosis.gross_errors import Screen, Screened, chen
from trueheat.estimation.diagnosis.innovations import Innovations
from trueheat.estimation.diagnosis.lasting_faults import Bias, Excess, Judge, Step, watch_recovery
from trueheat.estimation.diagnosis.measurement_tests import RELATED, Tests, parameter_variance
from trueheat.estimation.diagnosis.misfit import Misfit
from trueheat.estimation.diagnosis.noise_models import (
    NoiseOdds,
    log_likelihood,
    serial_correlation,
)
from trueheat.estimation.diagnosis.usual_ranges import Ranges
from trueheat.estimation.readings import Readings
from trueheat.estimation.solving.gauss_newton import Solution, Solver
from trueheat.estimation.solving.reweighting import reweigh
from trueheat.model.compiled import Array
from trueheat.model.plant import Plant
from trueheat.model.results import Finding

# A frozen reading is replaced only if it once moved, and the balances check it this well.
_REPLACEABLE = 0.05
_LAPSE = 2.0
# In widened sigmas. The misses of a model that does not fit come in runs, and have long tails.
_BEYOND_MISFIT = 4.0
# In heats.
_RELAPSE_MEMORY = 200


@dataclass(frozen=True)
class Health:
    """`contradicted` are the parameters whose priors the heats have refuted.

    `relapses` is a fading count, per reading, of the verdicts of bias that have ended.
    """

    repeats: Repeats
    evidence: Innovations
    biases: tuple[Bias, ...] = ()
    ranges: Ranges | None = None
    noise: NoiseOdds | None = None
    misfits: tuple[Misfit, ...] = ()
    contradicted: tuple[int, ...] = ()
    relapses: dict[int, float] = field(default_factory=dict)

    @staticmethod
    def sound(plant: Plant) -> "Health":
        return Health(Repeats.none(len(plant.balances.names)), Innovations.none(plant))

    def distrusted(self, sigma: Array) -> Array:
        """Sigmas without the first member of each bias: one stands for its whole group."""
        kept = sigma.copy()
        kept[[bias.suspect.members[0] for bias in self.biases]] = np.inf
        return kept

    def corrected(self, y: Array, sigma: Array) -> tuple[Array, Array]:
        """Readings for a forecast: less each bias, and as unsure as it is whose bias that is."""
        y, sigma = y.copy(), sigma.copy()
        for bias in self.biases:
            lead, *others = bias.suspect.members
            if others:
                sigma = bias.suspect.widen(sigma)
            else:
                y[lead] -= bias.size
                sigma[lead] = np.hypot(sigma[lead], (bias.variance / bias.heats) ** 0.5)
        return y, sigma


@dataclass(frozen=True)
class Diagnosis:
    """`plain` and `tests` are before any elimination. The parameters learn from `screened`.

    `shared` are the sigmas to report with, where those differ. `widened` are new factors on the
    sigmas, where the model was found not to fit. A bias stands while its sensor is not read, and
    then makes no `suspects`. `mistaught` is how far a sensor that is now found biased has moved the
    parameters since its onset.
    """

    plain: Solution
    tests: Tests
    screened: Screened
    shared: Array | None
    step: Step | None
    widened: dict[str, float]
    health: Health
    findings: list[Finding]
    suspects: set[str]
    mistaught: Array


def diagnose(
    plant: Plant,
    solver: Solver,
    readings: Readings,
    start: Array,
    health: Health,
    factors: Mapping[str, float],
) -> Diagnosis:
    """`factors` have been learnt on the sigmas. Raises Unsolved."""
    return _Diagnosing(plant, solver, readings, start, health, factors).run()


class _Diagnosing:
    """`plain` and `tests` always belong to `sigma`, which leaves out what is known to be wrong."""

    def __init__(
        self,
        plant: Plant,
        solver: Solver,
        readings: Readings,
        start: Array,
        health: Health,
        factors: Mapping[str, float],
    ) -> None:
        self.plant, self.solver, self.readings, self.y = plant, solver, readings, readings.y
        self.settings, self.factors, self.full = plant.spec.estimator, factors, readings.sigma
        self.yielding = readings.assumed | plant.balances.practice
        self.findings = list(readings.implausible)
        self.widened: dict[str, float] = {}
        self.mistaught = np.zeros(plant.effects.count)
        self.noise = health.noise or NoiseOdds.none(len(self.y) + plant.effects.count)
        self.health, self.frozen = health, np.zeros(len(self.y), bool)
        self._solve(start)

    def _solve(self, start: Array | Solution) -> None:
        self.sigma = np.where(self.frozen, np.inf, self.health.distrusted(self.full))
        self.plain = self.solver.solve(self.y, self.sigma, start)
        self.tests = Tests(self.plain)

    def run(self) -> Diagnosis:
        plant, balances, y, settings = self.plant, self.plant.balances, self.y, self.settings
        sensors = balances.measured & ~balances.soft & ~self.yielding
        held = self.health.repeats.all_repeated(np.where(sensors, self.readings.given, np.nan))
        self.hold = np.maximum(balances.hold, self.health.repeats.hold() * settings.adapts)
        own = np.maximum(balances.autocorrelation, 1 - 1 / self.hold)
        self.stated = serial_correlation(self.tests, own, plant.effects.count)
        self._review_verdicts(held)
        self._watch_repeats()
        ranges = self.health.ranges if settings.persistence else None
        ranges = ranges or Ranges.none(len(y))
        support = ranges.support(y, self.full)
        ranges = ranges.backed(support, self.tests)
        earlier, plain, tests = self.health.evidence.latest_z(len(y)), self.plain, self.tests
        step = None if held else self._judge(ranges)
        if self.widened:
            plain, tests, earlier = self.plain, self.tests, 0 * earlier
        screened = self._screen(earlier, support)
        biases = self.health.biases
        blamed = [*screened.suspects, *(bias.suspect for bias in biases)]
        sensors &= self.health.repeats.frozen == 0
        sensors[[i for suspect in blamed for i in suspect.members]] = False
        self.findings += [say.bias(plant, bias) for bias in biases]
        self.findings += [
            say.gross_error(plant, it, y - screened.solution.x) for it in screened.suspects
        ]
        self.findings += say.misfits(plant, self.health.misfits, self._factors())
        shared = None
        if settings.gross_errors == "flag":
            plain = self.solver.solve(y, self.full, plain)
            tests = Tests(plain)
            screened = Screened(*reweigh(self.solver, settings, y, self.full, plain), [])
        else:
            screened, shared = self._for_learning(screened, own)
        evidence = self.health.evidence
        if not (held or step or self.widened):
            evidence = evidence.with_move(screened.solution.theta - self.solver.prior.mean)
        ranges = ranges.extended(y, self.full, sensors)
        health = replace(self.health, evidence=evidence, ranges=ranges, noise=self.noise)
        blaming = (it for it in self.findings if it.kind not in ("recovered", "misfit"))
        unread = {balances.names[i] for b in biases for i in b.suspect.members if np.isnan(y[i])}
        suspects = {
            name for it in blaming for name in it.names if it.kind != "bias" or name not in unread
        }
        return Diagnosis(
            plain,
            tests,
            screened,
            shared,
            step,
            self.widened,
            health,
            self.findings,
            suspects,
            self.mistaught,
        )

    def _factors(self) -> dict[str, float]:
        factors = dict(self.factors)
        return factors | {name: factors.get(name, 1.0) * f for name, f in self.widened.items()}

    def _review_verdicts(self, held: bool) -> None:
        """A bias also lapses once the parameters could have drifted as far as the sensor is off.

        Otherwise a wrong verdict would stand for ever, with the only witness against it shut out.
        """
        plant, kept, health = self.plant, [], self.health
        relapses = {i: n * (1 - 1 / _RELAPSE_MEMORY) for i, n in health.relapses.items() if n > 0.1}
        for bias in health.biases:
            lead, members = bias.suspect.members[0], bias.suspect.members
            error = np.nan if held else float(self.y[lead] - self.plain.x[lead])
            repeats = float(self.noise.repeats(self.stated)[lead])
            followed = watch_recovery(bias, error, self.settings.persistence, repeats)
            if followed is None:
                self.findings.append(say.recovered(plant, members))
                relapses |= {i: relapses.get(i, 0.0) + 1 for i in members}
            elif followed.suspect.sizes[0] ** 2 < _LAPSE**2 * parameter_variance(self.plain)[lead]:
                why = "used again: drift could explain it by now"
                self.findings.append(say.recovered(plant, members, why))
            else:
                kept.append(followed)
        standing = tuple(it for it in health.misfits if misfit.stands(plant, it, self.factors))
        for ended in (it for it in health.misfits if it not in standing):
            self.findings.append(say.recovered(plant, ended.members, "the model fits again"))
        self.health = replace(health, biases=tuple(kept), misfits=standing, relapses=relapses)
        if len(kept) < len(health.biases):
            self._solve(self.plain)

    def _watch_repeats(self) -> None:
        balances, before, given = self.plant.balances, self.health.repeats, self.readings.given
        sensors = balances.measured & ~self.yielding
        repeats = watch_repeats(before, given, sensors, self.settings.frozen_after, balances)
        self.findings += say.repeats(self.plant, before, repeats, given)
        self.health = replace(self.health, repeats=repeats)
        for i in np.flatnonzero(repeats.frozen).tolist():
            if repeats.changes[i] and self.tests.power[i] > _REPLACEABLE:
                self.frozen[i] = True
                self._solve(self.plain)

    def _judge(self, ranges: Ranges) -> Step | None:
        """Add this heat to the innovations, and act on what they show."""
        plant, tests, health = self.plant, self.tests, self.health
        run = health.repeats.run
        stale = (self.hold > 1.5) & (run > 0) & (run < 2 * self.hold)
        evidence = health.evidence.extended(plant, tests, self.plain.x, stale)
        sensors = plant.accountable & ~self.yielding
        # Where the model is known not to fit, only a miss beyond the widened sigmas is a sensor's.
        for i in (i for it in health.misfits for i in it.members):
            sensors[i] &= abs(tests.z[i]) > _BEYOND_MISFIT
        theta = self.solver.prior.mean
        judge = Judge(
            plant, evidence, self.noise, self.stated, tests, self.sigma, theta, sensors, ranges
        )
        if (verdict := judge.verdict()) is None:
            self.health = replace(health, evidence=self._learn_noise(evidence))
            return None
        cause, related = verdict.cause, [verdict.column]
        if verdict.column < len(self.y):
            related = np.flatnonzero(np.abs(tests.correlation(verdict.column)) > RELATED).tolist()
        if self.settings.adapts:
            self.noise = self.noise.after(self.stated, verdict.likelihood, 0, related)
        self.health = replace(health, evidence=evidence.without_newest(verdict.heats))
        if isinstance(cause, Bias):
            self._convict(cause)
        elif isinstance(cause, Excess):
            self._widen(cause)
        return cause if isinstance(cause, Step) else None

    def _learn_noise(self, evidence: Innovations) -> Innovations:
        """From the older half of a full window, where no verdict will now find an onset."""
        settings, rows = self.settings, len(evidence.score)
        if not settings.adapts or not rows or evidence.fresh < settings.persistence:
            return evidence
        older = slice(rows, rows // 2 - 1 if rows > 1 else None, -1)
        z, present = evidence.z[older], evidence.power[older] > 0
        likelihood = log_likelihood(z, present, settings.gross_share, settings.gross_ratio)
        self.noise = self.noise.after(self.stated, likelihood, len(z))
        return replace(evidence, fresh=rows // 2)

    def _convict(self, bias: Bias) -> None:
        health, lead = self.health, bias.suspect.members[0]
        if self.settings.adapts:
            size = abs(bias.size) / bias.variance**0.5
            relapses, redundancy = health.relapses.get(lead, 0.0), self.tests.redundancy
            if why := misfit.wanders(self.plant, health.misfits, lead, size, relapses):
                self._widen(Excess(lead, max(size, 1.5), why))
                return
            if misfit.too_many(self.plant, health.biases, bias, redundancy):
                self.health = replace(health, biases=())
                self._solve(self.plain)
                for i in [*(it.suspect.members[0] for it in health.biases), lead]:
                    if (size := abs(float(self.tests.z[i]))) > 1:
                        self._widen(Excess(i, size, misfit.BLAME_MOVES))
                return
        self.health = replace(health, biases=(*health.biases, bias))
        for j, move in enumerate(health.evidence.moves(bias.heats, len(self.mistaught)).tolist()):
            if move and abs(self.tests.correlation_with_parameter(j)[lead]) > RELATED:
                self.mistaught[j] = move
        self._solve(self.plain)

    def _widen(self, excess: Excess) -> None:
        plant, tests = self.plant, self.tests
        if not self.settings.adapts:
            self.findings.append(say.misfit(plant, Misfit((excess.reading,), excess.why), 1.0))
            return
        early = len(self.health.evidence.score) < self.settings.persistence
        factors = misfit.widening(plant, tests, excess, ~self.readings.assumed, early)
        if factors.max() == 1:
            return
        for i in np.flatnonzero(factors > 1).tolist():
            name = plant.balances.names[i]
            self.widened[name] = self.widened.get(name, 1.0) * float(factors[i])
        misfits = misfit.joined(self.health.misfits, factors, excess.why)
        misfits = tuple(it for it in misfits if misfit.stands(plant, it, self._factors()))
        self.health = replace(self.health, misfits=misfits, evidence=Innovations.none(plant))
        self.noise, self.full = self.noise.resized(), self.full * factors
        self._solve(self.plain)

    def _screen(self, earlier: Array, support: Support) -> Screened:
        solver, settings, y = self.solver, self.settings, self.y
        start = Screened(self.plain, self.sigma, [])
        if settings.procedure != "tested":
            return chen(solver, settings, y, start)
        screen = Screen(solver, settings, y, self.yielding, earlier, support)
        cleaned = screen.run(start, self.tests)
        if settings.gross_errors == "flag":
            return cleaned
        solution, sigma = reweigh(solver, settings, y, cleaned.sigma, cleaned.solution)
        return replace(cleaned, solution=solution, sigma=sigma)

    def _for_learning(self, screened: Screened, own: Array) -> tuple[Screened, Array | None]:
        """The parameters count an error that lasts over several heats once.

        Also returns the sigmas to report with, where they differ: those share a group's blame.
        """
        effects, autocorrelation = self.plant.effects, self.plant.balances.autocorrelation
        repeats = np.maximum(self.hold, (1 + autocorrelation) / (1 - autocorrelation))
        if self.settings.adapts and not effects.drift.any():
            # A parameter that drifts takes up unstated colour through its learnt drift instead.
            repeats = np.maximum(repeats, self.noise.repeats(self.stated)[: len(own)])
        shared = None
        for group in (it.suspect for it in self.health.biases if len(it.suspect.members) > 1):
            shared = screened.sigma.copy() if shared is None else shared
            shared[group.members[0]] = self.full[group.members[0]]
            shared = group.widen(shared)
        repeats = np.where((repeats > 1.5) & self.tests.testable, repeats, 1.0)
        if repeats.max() == 1 or not self.solver.spread.any():
            return screened, shared
        careful = screened.sigma * np.sqrt(repeats)
        solution = self.solver.solve(self.y, careful, screened.solution)
        return replace(
            screened, solution=solution, sigma=careful
        ), screened.sigma if shared is None else shared
