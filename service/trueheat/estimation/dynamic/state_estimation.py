"""One sample of a dynamic plant through the estimator: place, forecast, screen, solve, report."""

from dataclasses import replace
from typing import Any

import numpy as np

from trueheat.estimation import reporting
from trueheat.estimation.diagnosis.frozen_sensors import Repeats, watch_repeats
from trueheat.estimation.dynamic import input_delays, moving_horizon, noise_model, priors, report
from trueheat.estimation.dynamic.assimilation import Prior, assimilate
from trueheat.estimation.dynamic.filter_state import (
    Belief,
    FilterState,
    InputDelays,
    Moment,
    NoiseModel,
    Standing,
)
from trueheat.estimation.dynamic.timing import MAX_GAP, moment_of, place
from trueheat.estimation.readings import Readings, read
from trueheat.estimation.solving.gauss_newton import Unsolved
from trueheat.estimation.solving.gaussian import Gaussian
from trueheat.estimation.solving.projection import Undefined
from trueheat.estimation.tracker import Tracker
from trueheat.model.compiled import Array, Mask
from trueheat.model.events import Heat
from trueheat.model.motion import Motion
from trueheat.model.plant import Plant
from trueheat.model.results import Result

_LATE = "the sample is older than the last one, and fits into no gap within amend_within"


def estimate_states(
    plant: Plant, tracker: Tracker, heat: Heat, _observer: object = None
) -> tuple[Tracker, Result]:
    """A sample that cannot be used teaches nothing. If the next fails too, it starts afresh."""
    motion, course = plant.motion, tracker.course
    assert motion is not None
    moment = moment_of(motion.sampling, heat)
    standing, span = place(motion.sampling, course, moment)
    attempts: list[tuple[Standing, float, str | None]] = [(standing, span, None)]
    if standing == "gap":
        attempts = [("gap", 0.0, f"more than {MAX_GAP} periods have passed")]
    elif course is not None and course.failures and standing in ("next", "late"):
        attempts.append(("gap", 0.0, "two samples in a row could not be used"))
    fields: dict[str, Any] = {}
    with np.errstate(all="ignore"):
        readings = read(plant, heat.values, {}, {}, heat.uncertain)
        for standing, span, why in attempts:
            try:
                if standing == "late":
                    raise Unsolved(_LATE)
                tracker, fields = _assimilate(
                    plant, motion, tracker, heat, readings, moment, standing, span
                )
            except (Unsolved, Undefined, np.linalg.LinAlgError) as error:
                fields = fields or _failure(plant, readings, error)
                continue
            if why:
                fields["notes"].insert(0, f"{why}: the states start afresh from this sample")
            break
        else:
            if course is not None:
                tracker = replace(tracker, course=replace(course, failures=course.failures + 1))
    parameters = reporting.parameter_estimates(plant, tracker)
    return tracker, Result(
        id=heat.id, time=heat.time, parameters=parameters, model=plant.version, **fields
    )


def _failure(plant: Plant, readings: Readings, error: Exception) -> dict[str, Any]:
    told = isinstance(error, Unsolved)
    return {
        "status": "failed",
        "reason": str(error) if told else "the plant's formulas are not defined at these values",
        "variables": reporting.unreconciled(plant, readings),
        "findings": readings.implausible,
    }


def _assimilate(
    plant: Plant,
    motion: Motion,
    tracker: Tracker,
    heat: Heat,
    readings: Readings,
    moment: Moment,
    standing: Standing,
    span: float,
) -> tuple[Tracker, dict[str, Any]]:
    settings, past, n = plant.spec.estimator, tracker.course, motion.carried
    going = past if standing == "next" else None
    before = past.repeats if past else Repeats.none(len(readings.y))
    rejected = going.rejected if going else np.zeros(len(readings.y))
    noise = past.noise if past and past.noise else noise_model.as_stated(len(readings.y))
    if settings.gross_errors == "remove":
        noise = noise_model.with_resolution(noise, readings.given - before.last, readings.sigma)
    repeats, dead = _dead_sensors(plant, motion, going, before, readings, noise)
    unused = dead & (settings.gross_errors == "remove") | (heat.exclude & ~motion.is_input)
    if going is None:
        y = readings.without(unused)[0]
        belief = priors.starting(plant, motion, tracker.belief, y, batch=standing != "gap")
        if past is not None and standing == "gap":
            belief = priors.after_gap(plant, motion, belief, past.belief)
        inputs = None
    else:
        belief, inputs = Belief(going.belief.mean[:n], going.belief.root[:n]), going.belief.mean[n:]
    delays = past.delays if past else InputDelays()
    delays = input_delays.extended(plant, motion, delays, readings.y, span, going is not None)
    prior = Prior(belief, inputs, span, _reopened(motion, tracker, going), rejected, noise, delays)
    taken = assimilate(plant, motion, prior, readings, unused)
    screened, start = taken.screened, motion.confined(taken.screened.update.point)
    # The samples in the horizon were taken in with the delay that was then in use.
    window = going.horizon if going and taken.belief is belief else None
    window = moving_horizon.extended(
        motion, window, taken.belief, screened.stage, start, settings.window
    )
    window, belief = moving_horizon.solve(motion, settings, window)
    read_back = belief.mean + np.concatenate([np.zeros(n), taken.pending[motion.inputs]])

    batch = moment.batch if moment.batch is not None or past is None else past.moment.batch
    time = moment.time
    if time is None and going and going.moment.time is not None:
        time = going.moment.time + span
    suspects = screened.suspects | dead
    course = FilterState(
        states=priors.state_units(plant),
        sampling=motion.sampling,
        belief=Belief(read_back, belief.root),
        horizon=window,
        moment=Moment(time, batch),
        began=_began(past, standing, time),
        last_batch=_last_batch(past, batch),
        standing=standing,
        repeats=repeats,
        rejected=np.where(suspects, rejected + 1, rejected * np.isnan(screened.stage.y)),
        noise=taken.noise,
        delays=taken.delays,
    )
    fields = report.fields(plant, motion, readings, taken, belief, suspects)
    fields["findings"] += report.sensor_findings(plant, readings, dead, rejected, course.rejected)
    if standing == "batch":
        fields["notes"].insert(0, "a new batch starts")
    if moment.time is None and going and (motion.sampling.clock or time is not None):
        fields["notes"].append("the sample has no time: took it to come one period on")
    elif going and not span:
        fields["notes"].append("the sample has the time of the last one: took no time to pass")
    fields["status"] = "excluded" if heat.exclude else "ok"
    learnt = _parameters(motion, belief)
    return replace(tracker, heats=tracker.heats + 1, belief=learnt, course=course), fields


def _reopened(motion: Motion, tracker: Tracker, going: FilterState | None) -> Array:
    """What a known change has added to the parameters' sigmas. It enters as drift."""
    jump = np.zeros(motion.carried)
    if going is not None:
        now = tracker.belief.covariance.diagonal()
        added = now - _parameters(motion, going.belief).covariance.diagonal()
        jump[motion.parameters] = np.sqrt(added * (added > 1e-6 * now))
    return jump


def _dead_sensors(
    plant: Plant,
    motion: Motion,
    going: FilterState | None,
    before: Repeats,
    readings: Readings,
    noise: NoiseModel,
) -> tuple[Repeats, Mask]:
    """Those that are frozen, or stuck at a value that was rejected.

    Inputs may well stand still. So may a coarsely rounded reading, while the estimate is near it.
    """
    sensors = plant.balances.measured & ~motion.is_input
    after = plant.spec.estimator.frozen_after
    repeats = watch_repeats(before, readings.given, np.ones_like(sensors), after)
    stuck = repeats.frozen > 0
    if going is not None:
        stuck |= (going.rejected > 0) & (after > 0)
    if going is not None and (stuck & sensors).any():
        miss = readings.given - motion.sense(going.belief.mean)[0]
        stuck &= ~noise_model.rests_on_a_step(
            noise, readings.given, readings.sigma, repeats.run, miss
        )
    dead = sensors & stuck & (readings.given == before.last)
    repeats = replace(repeats, last=np.where(np.isnan(readings.given), before.last, readings.given))
    return repeats, dead


def _began(past: FilterState | None, standing: Standing, time: float | None) -> float | None:
    if past is None or past.began is None or standing == "batch":
        return time
    return past.began if time is None else min(past.began, time)


def _last_batch(past: FilterState | None, batch: float | str | None) -> float | str | None:
    if past is None:
        return None
    return past.last_batch if batch == past.moment.batch else past.moment.batch


def _parameters(motion: Motion, belief: Belief) -> Gaussian:
    part = motion.parameters
    return Gaussian(belief.mean[part], belief.root[part] @ belief.root[part].T)
