"""One sample of a dynamic plant through the estimator: place, forecast, screen, solve, report."""

from dataclasses import replace
from typing import Any

import numpy as np

from trueheat.estimation import reporting
from trueheat.estimation.diagnosis.frozen_sensors import Repeats, watch_repeats
from trueheat.estimation.dynamic import moving_horizon, priors, report
from trueheat.estimation.dynamic.filter_state import Belief, FilterState, Moment, Standing
from trueheat.estimation.dynamic.innovation_tests import screen
from trueheat.estimation.dynamic.timing import MAX_GAP, moment_of, place
from trueheat.estimation.readings import Readings, read
from trueheat.estimation.solving.gauss_newton import Unsolved
from trueheat.estimation.solving.gaussian import Gaussian
from trueheat.estimation.solving.projection import Undefined
from trueheat.estimation.tracker import Tracker
from trueheat.model.compiled import Mask
from trueheat.model.covariance_roots import squared_up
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
    repeats, dead = _dead_sensors(plant, motion, before, readings, rejected > 0)
    unused = dead & (settings.gross_errors == "remove") | (heat.exclude & ~motion.is_input)
    if going is None:
        y = readings.without(unused)[0]
        belief = priors.starting(plant, motion, tracker.belief, y, batch=standing != "gap")
        if past is not None and standing == "gap":
            belief = priors.after_gap(plant, motion, belief, past.belief)
        inputs = None
    else:
        belief, inputs = Belief(going.belief.mean[:n], going.belief.root[:n]), going.belief.mean[n:]
    stage = priors.stage_of(plant, motion, readings, unused, belief, inputs, span)
    if going is not None:
        # What a known change has added to the parameters' variance enters as drift.
        added = tracker.belief.covariance - _parameters(motion, going.belief).covariance
        if (reopened := added.diagonal() > 1e-6 * tracker.belief.covariance.diagonal()).any():
            jump = np.zeros(n)
            jump[len(motion.states) :] = np.sqrt(added.diagonal() * reopened)
            stage = replace(stage, noise=squared_up(np.hstack([stage.noise, np.diag(jump)])))
    screened = screen(plant, motion, belief, stage, rejected)
    start = motion.confined(screened.update.point)
    window = going.horizon if going else None
    window = moving_horizon.extended(motion, window, belief, screened.stage, start, settings.window)
    window, belief = moving_horizon.solve(motion, settings, window)

    batch = moment.batch if moment.batch is not None or past is None else past.moment.batch
    time = moment.time
    if time is None and going and going.moment.time is not None:
        time = going.moment.time + span
    suspects = screened.suspects | dead
    course = FilterState(
        states=priors.state_units(plant),
        sampling=motion.sampling,
        belief=belief,
        horizon=window,
        moment=Moment(time, batch),
        began=_began(past, standing, time),
        last_batch=_last_batch(past, batch),
        standing=standing,
        repeats=repeats,
        rejected=np.where(suspects, rejected + 1, rejected * np.isnan(stage.y)),
    )
    fields = report.fields(plant, motion, readings, screened, belief, suspects)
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


def _dead_sensors(
    plant: Plant, motion: Motion, before: Repeats, readings: Readings, rejected: Mask
) -> tuple[Repeats, Mask]:
    """Those that are frozen, or stuck at a value that was rejected. Inputs may well stand still."""
    sensors = plant.balances.measured & ~motion.is_input
    after = plant.spec.estimator.frozen_after
    repeats = watch_repeats(before, readings.given, np.ones_like(sensors), after)
    same = readings.given == before.last
    repeats = replace(repeats, last=np.where(np.isnan(readings.given), before.last, readings.given))
    return repeats, sensors & same & ((repeats.frozen > 0) | rejected & (after > 0))


def _began(past: FilterState | None, standing: Standing, time: float | None) -> float | None:
    if past is None or past.began is None or standing == "batch":
        return time
    return past.began if time is None else min(past.began, time)


def _last_batch(past: FilterState | None, batch: float | str | None) -> float | str | None:
    if past is None:
        return None
    return past.last_batch if batch == past.moment.batch else past.moment.batch


def _parameters(motion: Motion, belief: Belief) -> Gaussian:
    part = slice(len(motion.states), motion.carried)
    return Gaussian(belief.mean[part], belief.root[part] @ belief.root[part].T)
