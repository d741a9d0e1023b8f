"""One heat through the estimator: forecast, diagnose, learn, report."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from trueheat.estimation import adaptation, reporting
from trueheat.estimation.diagnosis.dead_sensors import without_dead_sensors
from trueheat.estimation.diagnosis.gross_errors import refuse_leap
from trueheat.estimation.diagnosis.sensor_health import Diagnosis, diagnose
from trueheat.estimation.last_sample import LastSample, follows
from trueheat.estimation.learning import practice
from trueheat.estimation.learning.coefficients import MAX_LEVELS, Setting
from trueheat.estimation.learning.covariates import covariates
from trueheat.estimation.learning.posterior import Posterior, learn
from trueheat.estimation.readings import Readings, for_forecast, read, with_rounding
from trueheat.estimation.solving.gauss_newton import Solver, Unsolved
from trueheat.estimation.solving.gaussian import Gaussian
from trueheat.estimation.solving.projection import Undefined
from trueheat.estimation.solving.reweighting import reweigh
from trueheat.estimation.tracker import Tracker
from trueheat.model.compiled import Array
from trueheat.model.events import Heat
from trueheat.model.plant import Plant
from trueheat.model.results import Estimate, Finding, Result

NUMERICAL = (Unsolved, Undefined, np.linalg.LinAlgError)
# In sigmas of the noise: how far the parameters' uncertainty may move a fair forecast.
_FAIR = 5.0


class Prior:
    """A heat's readings, and what is known of its parameters before it teaches anything."""

    def __init__(
        self,
        plant: Plant,
        tracker: Tracker,
        values: Mapping[str, float | str | None],
        uncertain: Collection[str] = (),
    ) -> None:
        habits = tracker.habits
        readings = read(plant, values, habits.usual, habits.noise_factors(), uncertain)
        if plant.spec.estimator.adapts:
            grid = tracker.health.repeats.resolution(readings.sigma)
            unstated = grid * (plant.balances.resolution == 0) * ~readings.assumed
            readings = replace(readings, sigma=with_rounding(readings.sigma, unstated))
        if tracker.last_sample:
            readings = tracker.last_sample.filled(plant, readings, habits.noise_factors())
        self.readings = readings
        self.coefficients, offsets = tracker.coefficients(plant).meeting(readings.levels)
        features, self.ranges = covariates(plant, habits.covariates, readings.y)
        self.setting = Setting(features, offsets)
        self.map = self.coefficients.map(self.setting)
        self.believe(plant, tracker)
        self.notes = list(self.readings.notes.values())
        if not set(offsets) <= set(self.coefficients.offsets):
            self.notes.append(f"a new category has no offset: {MAX_LEVELS} are in use already")

    def believe(self, plant: Plant, tracker: Tracker) -> None:
        self.prior = tracker.prior(plant, self.coefficients)
        self.solver = Solver(plant.balances, self.prior.through(self.map))


Observer = Callable[[Prior, Posterior], None]


def reconcile(
    plant: Plant, tracker: Tracker, heat: Heat, observer: Observer | None = None
) -> tuple[Tracker, Result]:
    """A heat that is excluded or cannot be solved teaches nothing, and has no values for the next.

    An `observer` is shown each solved heat from the inside.
    """
    if (last := tracker.last_sample) and not follows(plant, last.time, heat.time):
        tracker, last = replace(tracker, last_sample=None), None
    plant = last.next_plant(plant) if last else plant
    with np.errstate(all="ignore"):
        before = Prior(plant, tracker, heat.values, heat.uncertain)
        if len(plant.balances.previous) and not last:
            before.notes.append("no reconciled sample came just before, so previous() is unknown")
        if plant.spec.steady and not heat.exclude:
            before.readings = without_dead_sensors(
                plant, before.solver, before.readings, tracker.last
            )
        readings = before.readings
        physical, forecast = _forecast(plant, tracker, before)
        habit = None
        if practice.applies(plant):
            habit = practice.Forecast(plant, tracker.habits.practice, readings)
        predicted = habit.blended(physical) if habit else physical
        fields: dict[str, Any] = {"status": "excluded" if heat.exclude else "failed"}
        if np.isnan(readings.given).all() and not heat.exclude:
            fields["reason"] = "the heat has no readings"
        elif not heat.exclude:
            try:
                tracker, fields = _assimilate(
                    plant, tracker, heat, before, physical, forecast, habit, observer
                )
            except NUMERICAL as error:
                told = isinstance(error, Unsolved)
                fields["reason"] = (
                    str(error) if told else "the balances are singular at these values"
                )
    if "variables" not in fields:
        tracker = replace(tracker, last_sample=None) if last else tracker
        fields |= {
            "variables": reporting.unreconciled(plant, readings),
            "findings": readings.implausible,
        }
    parameters = reporting.parameter_estimates(plant, tracker)
    return tracker, Result(
        id=heat.id,
        time=heat.time,
        predicted=predicted,
        parameters=parameters,
        model=plant.version,
        **fields,
    )


def _forecast(
    plant: Plant, tracker: Tracker, before: Prior
) -> tuple[dict[str, Estimate], Array | None]:
    """The outputs from the inputs alone, and that solution as a start for the full one."""
    if not plant.outputs:
        return {}, None
    balances, solver = plant.balances, before.solver
    outputs = [balances.index[name] for name in plant.outputs if name in balances.index]
    hidden = np.zeros(len(balances.names), bool)
    hidden[outputs] = True
    y, sigma = before.readings.without(hidden)
    names = [balances.names[i] for i in outputs]
    y, sigma = tracker.health.corrected(y, for_forecast(plant, sigma))
    try:
        plain = solver.solve(y, sigma, balances.start(y, tracker.last))
        solution, sigma = reweigh(solver, plant.spec.estimator, y, sigma, plain)
        value, spread = reporting.values_and_sigmas(plant, solver, y, sigma, solution)
    except NUMERICAL:
        return {name: Estimate(value=None, sigma=None) for name in names}, None
    return reporting.estimates(
        names, value[outputs], spread[outputs] * tracker.habits.forecast_factors(names)
    ), solution.x


def _assimilate(
    plant: Plant,
    tracker: Tracker,
    heat: Heat,
    before: Prior,
    predicted: dict[str, Estimate],
    forecast: Array | None,
    habit: practice.Forecast | None,
    observer: Observer | None,
) -> tuple[Tracker, dict[str, Any]]:
    readings, coefficients, settings = before.readings, before.coefficients, plant.spec.estimator
    near = tracker.last if forecast is None else forecast
    diagnosis = _diagnose(plant, tracker, before.solver, readings, near)
    stepped: list[Finding] = []
    if diagnosis.step:
        # The heat is judged again, under the parameter as the step has left it.
        tracker, stepped = adaptation.follow_step(plant, tracker, diagnosis.step)
        evidence, noise = diagnosis.health.evidence, diagnosis.health.noise
        tracker = replace(tracker, health=replace(tracker.health, evidence=evidence, noise=noise))
        before.believe(plant, tracker)
        diagnosis = _diagnose(plant, tracker, before.solver, readings, near)
    posterior = learn(
        plant,
        coefficients,
        before.prior,
        tracker.drift(coefficients),
        tracker.buffer,
        before.setting,
        before.solver,
        readings.y,
        diagnosis.screened,
        _anchor(plant, before.solver, diagnosis, forecast),
    )
    if not np.isfinite(posterior.belief.covariance.sum() + posterior.belief.mean.sum()):
        raise Unsolved("the parameters overflow at these values")
    if settings.gross_errors == "remove" and settings.tracking == "carried":
        move = posterior.belief.mean - before.prior.mean
        refuse_leap(coefficients.names, move, before.prior.sigma)
    if observer:
        observer(before, posterior)
    solution, sigma = posterior.solution, diagnosis.screened.sigma
    if diagnosis.shared is not None:
        sigma = diagnosis.shared
        learnt = Solver(plant.balances, Gaussian(solution.theta, 0 * solution.root))
        solution = replace(learnt.solve(readings.y, sigma, solution), root=solution.root)
    value, spread = reporting.values_and_sigmas(
        plant, posterior.solver, readings.y, sigma, solution
    )
    # Where the model does not fit, the reading may be right and its whole adjustment wrong.
    for i in (i for it in diagnosis.health.misfits for i in it.members):
        widened = readings.sigma[i] * diagnosis.widened.get(plant.balances.names[i], 1.0)
        spread[i] = max(spread[i], widened if np.isfinite(widened) else 0.0)
    after = replace(
        tracker,
        heats=tracker.heats + 1,
        names=tuple(coefficients.names),
        belief=posterior.belief,
        health=diagnosis.health,
        buffer=posterior.buffer,
        last=np.where(np.isnan(value), plant.balances.guess, value),
        last_sample=LastSample.of(plant, readings, solution, value, spread, heat.time),
    )
    after = adaptation.adapted(plant, after, readings, diagnosis, before.ranges, predicted)
    if habit:
        after = adaptation.with_practice(plant, after, habit.learnt(predicted))
    after, refuted = adaptation.check_priors(plant, after, diagnosis)
    return after, {
        "status": "ok",
        "variables": reporting.reconciled(plant, readings, diagnosis, value, spread),
        "global_test": reporting.global_test(plant, before.solver, readings, diagnosis.plain),
        "findings": diagnosis.findings + stepped + refuted,
        "notes": before.notes + reporting.bound_notes(plant, solution),
    }


def _anchor(
    plant: Plant, solver: Solver, diagnosis: Diagnosis, forecast: Array | None
) -> Array | None:
    """Where a steered plant's balances are differentiated by the parameters: at the forecast.

    Under feedback the inputs are chosen to suit their readings, and the outputs carry the noise.
    Derivatives at the reconciled point share that noise with the residual, which biases every
    gain, as in a regression on an outcome. The forecast is free of it: an instrumental variable.
    While the parameters are too uncertain for a fair forecast, the reconciled point stands in.
    """
    if not plant.spec.setpoints or plant.economics:
        return None
    solution = diagnosis.screened.solution
    unsettled = np.square(solution.projection.g @ solver.root).sum(1).max(initial=0.0) > _FAIR**2
    return solution.x if forecast is None or unsettled else forecast


def _diagnose(
    plant: Plant, tracker: Tracker, solver: Solver, readings: Readings, near: Array | None
) -> Diagnosis:
    """From a nearby solution, and failing that from the plant file's guesses."""
    health, factors, start = tracker.health, tracker.habits.noise_factors(), plant.balances.start
    try:
        return diagnose(plant, solver, readings, start(readings.y, near), health, factors)
    except NUMERICAL:
        if near is None or np.isfinite(readings.y).all():
            raise
    return diagnose(plant, solver, readings, start(readings.y), health, factors)
