"""What a solved heat changes beside the belief: sigmas, drifts, priors and verdicts' effects."""

from dataclasses import replace

import numpy as np

from trueheat.estimation.diagnosis import findings, misfit
from trueheat.estimation.diagnosis.gross_errors import CLOSE
from trueheat.estimation.diagnosis.innovations import Innovations
from trueheat.estimation.diagnosis.lasting_faults import SHORTEST, Bias, Step
from trueheat.estimation.diagnosis.sensor_health import Diagnosis
from trueheat.estimation.learning.covariates import Range
from trueheat.estimation.learning.drift_rates import DriftRates
from trueheat.estimation.learning.noise_levels import calibrate_forecasts, learn_noise
from trueheat.estimation.learning.practice import Practice
from trueheat.estimation.learning.prior_widths import expected_widths, with_slope, with_widths
from trueheat.estimation.learning.running_statistics import learn_usual
from trueheat.estimation.readings import Readings
from trueheat.estimation.solving.gaussian import Gaussian, confine
from trueheat.estimation.tracker import Tracker
from trueheat.model.compiled import Array, Mask
from trueheat.model.plant import Plant
from trueheat.model.results import Estimate, Finding

# So many values show the spread of a covariate.
_SHOWN = 3
# In heats: a prior that is contradicted by then was wrong from the start.
_EARLY = 100
_MOST_DOUBT = 10.0


def adapted(
    plant: Plant,
    tracker: Tracker,
    readings: Readings,
    diagnosis: Diagnosis,
    ranges: dict[str, Range],
    predicted: dict[str, Estimate],
) -> Tracker:
    """`ranges` have this heat in them, and `predicted` is the balances' own forecast."""
    settings, habits = plant.spec.estimator, tracker.habits
    if settings.tracking == "frozen":
        return tracker
    trusted = {name: it for name, it in predicted.items() if name not in diagnosis.suspects}
    habits = replace(
        habits,
        usual=learn_usual(plant, habits.usual, readings),
        covariates=ranges,
        noise=learn_noise(plant, habits.noise, readings, diagnosis),
        forecast=calibrate_forecasts(plant, habits.forecast, readings, trusted),
    )
    tracker = replace(tracker, habits=habits)
    if settings.adapts:
        tracker = _adapt_drifts(plant, _unlearn(plant, tracker, diagnosis.mistaught), diagnosis)
    if settings.tracking == "carried" and plant.effects.present:
        tracker = _adapt_widths(plant, tracker)
    return tracker


def with_practice(plant: Plant, tracker: Tracker, practice: Practice) -> Tracker:
    """The gains are held while the practice leads, and start from their priors once it does not."""
    led = tracker.habits.practice and tracker.habits.practice.leads(plant)
    tracker = replace(tracker, habits=replace(tracker.habits, practice=practice))
    if not (plant.gains.any() and (led or practice.leads(plant))):
        return tracker
    coefficients = tracker.coefficients(plant)
    gains = np.append(plant.gains, plant.gains[coefficients.owner])
    belief = _with_held(tracker.belief, gains, coefficients.value)
    if not practice.leads(plant):
        variance = coefficients.variance.copy()
        if (widths := tracker.habits.widths) is not None:
            variance[plant.effects.count :][: len(widths)] = widths**2
        belief = belief.widened(gains * variance)
    return replace(tracker, belief=belief, buffer=None)


def _unlearn(plant: Plant, tracker: Tracker, moves: Array) -> Tracker:
    """Part of a move may have been due, so the parameter is left that much less sure.

    The closing terms of a steered plant keep their moves, which were made to meet the aims.
    """
    if plant.steered or not moves.any():
        return tracker
    moves = np.pad(moves, (0, len(tracker.names) - len(moves)))
    belief = Gaussian(tracker.belief.mean - moves, tracker.belief.covariance).widened(moves**2)
    return replace(tracker, belief=_within_bounds(plant, belief), buffer=None)


def _adapt_drifts(plant: Plant, tracker: Tracker, diagnosis: Diagnosis) -> Tracker:
    effects = plant.effects
    drift = effects.drift[: effects.count]
    if not drift.any() or any(finding.kind == "gross_error" for finding in diagnosis.findings):
        return tracker
    rates = tracker.habits.drift or DriftRates.stated(effects.count)
    # The closing terms of a steered plant are to follow whatever lasts to the next heat.
    most_gain = None if plant.steered else 2 / max(plant.spec.estimator.persistence, 2)
    rates = rates.after(drift, *diagnosis.tests.of_parameters, most_gain)
    return replace(tracker, habits=replace(tracker.habits, drift=rates))


def _adapt_widths(plant: Plant, tracker: Tracker) -> Tracker:
    """A slope without a sigma opens here, once its covariate has shown its spread."""
    effects, habits, coefficients = plant.effects, tracker.habits, tracker.coefficients(plant)
    stated = np.sqrt(coefficients.variance[effects.count :])
    old = stated.copy()
    if habits.widths is not None:
        old[: len(habits.widths)] = habits.widths
    for j in np.flatnonzero(effects.relative).tolist():
        known = habits.covariates.get(effects.names[effects.count + j])
        if known and known.count >= _SHOWN and known.variance > (1e-9 * known.mean) ** 2:
            stated[j] = effects.relative[j] / known.variance**0.5
    new = stated
    if plant.spec.estimator.adapts:
        new = expected_widths(coefficients, tracker.belief, old, stated * habits.doubt)
        # Half the way, or effects that can stand in for each other would swing from heat to heat.
        new = np.where(old > 0, np.sqrt(old * new), new)
    new = np.where((old > 0) & ((new == 0) | (coefficients.drift[effects.count :] > 0)), old, new)
    if np.allclose(new, old, rtol=0.1, atol=0.0):
        return tracker
    belief, buffer = with_widths(tracker.belief, coefficients.value, old, new), tracker.buffer
    if not (belief.covariance.diagonal() >= 0).all():
        # A belief that came from another plant file need not hold the widths it is taken to.
        belief, buffer = tracker.belief, None
    elif buffer:
        arrival = with_widths(coefficients.extend(buffer.arrival), coefficients.value, old, new)
        buffer = replace(buffer, arrival=arrival)
    for j in np.flatnonzero((old == 0) & (new > 0)).tolist():
        known = habits.covariates[effects.names[effects.count + j]]
        owner, usual = int(effects.owner[j]), known.mean - known.center
        belief, buffer = with_slope(belief, effects.count + j, owner, float(new[j]), usual), None
    belief = _within_bounds(plant, belief)
    return replace(tracker, belief=belief, buffer=buffer, habits=replace(habits, widths=new))


def follow_step(plant: Plant, tracker: Tracker, step: Step) -> tuple[Tracker, list[Finding]]:
    """The parameter jumps to where the run puts it. A run from the first heat on is no change."""
    settings, j, found = plant.spec.estimator, step.parameter, []
    if plant.physical[j] and step.sure and step.heats <= tracker.heats:
        found = [findings.drift(plant, step)]
        alarm = {found[0].names[0]: (found[0].message, tracker.heats + 1 + settings.persistence)}
        tracker = replace(tracker, alarms=tracker.alarms | alarm)
    if settings.tracking != "carried":
        return tracker, found
    chosen = np.arange(len(tracker.names)) == j
    belief = tracker.belief.widened(chosen * (step.variance + (step.remaining / 3) ** 2))
    belief = Gaussian(belief.mean + chosen * step.remaining, belief.covariance)
    return replace(tracker, belief=_within_bounds(plant, belief), buffer=None), found


def _with_held(belief: Gaussian, gains: Mask, value: Array) -> Gaussian:
    """The belief as if the gains had always had the file's values.

    Where the log misleads, the crew has cancelled what the set-points do, and the heats would
    teach that they do nothing.
    """
    held = gains & (belief.sigma > 0)
    scaled = belief.covariance[:, held] / belief.sigma[held]
    gain = scaled @ np.linalg.pinv(scaled[held] / belief.sigma[held, None], hermitian=True)
    mean = belief.mean + gain @ ((value - belief.mean)[held] / belief.sigma[held])
    covariance = (belief.covariance - gain @ scaled.T) * ~gains * ~gains[:, None]
    return Gaussian(np.where(gains, value, mean), (covariance + covariance.T) / 2)


def check_priors(
    plant: Plant, tracker: Tracker, diagnosis: Diagnosis
) -> tuple[Tracker, list[Finding]]:
    """An operating condition has parameters of its own, which the file's need not describe."""
    health = tracker.health
    if not plant.effects.count or (tracker.regime and tracker.regime.condition):
        return tracker, []
    if plant.steered and plant.spec.estimator.adapts:
        never_agreed = [it for it in health.biases if it.heats >= tracker.heats]
        if never_agreed and tracker.heats < plant.spec.estimator.persistence:
            return _start_anew(plant, tracker, never_agreed)
    refuted = misfit.contradicted(plant, tracker.belief, tracker.heats, health.contradicted)
    found = [findings.contradiction(plant, j, float(tracker.belief.mean[j])) for j in refuted]
    if tracker.heats < SHORTEST and diagnosis.screened.suspects and not found:
        found = _first_miss(plant, diagnosis)
    early = tracker.heats <= _EARLY and tracker.habits.doubt == 1
    # A parameter that has left its prior by a step says nothing of the other priors.
    unexplained = [
        j
        for j in refuted
        if j not in health.contradicted and tracker.names[j] not in tracker.alarms
    ]
    if unexplained and early and plant.steered and plant.spec.estimator.adapts:
        tracker = _doubt_priors(plant, tracker)
    return replace(tracker, health=replace(health, contradicted=refuted)), found


def _start_anew(
    plant: Plant, tracker: Tracker, biases: list[Bias]
) -> tuple[Tracker, list[Finding]]:
    """A sensor that has never agreed may be the one witness of closing terms gone astray."""
    kept = tuple(it for it in tracker.health.biases if it not in biases)
    health = replace(tracker.health, biases=kept, evidence=Innovations.none(plant))
    why = "used again: no heat has confirmed the closing terms, so they are learnt anew"
    found = [findings.recovered(plant, it.suspect.members, why) for it in biases]
    return replace(_with_priors_added(plant, tracker, 1.0), health=health), found


def _closing(plant: Plant) -> Mask:
    balances = plant.balances
    unbounded = np.isinf(balances.parameter_lower) & np.isinf(balances.parameter_upper)
    return np.asarray(unbounded & (plant.effects.drift[: plant.effects.count] > 0))


def _with_priors_added(plant: Plant, tracker: Tracker, times: float) -> Tracker:
    """Each closing term's variance grows by so many times its prior's."""
    effects, count = plant.effects, plant.effects.count
    added = np.zeros(len(tracker.names))
    added[:count] = _closing(plant) * ~effects.diffuse * times * effects.sigma[:count] ** 2
    return replace(tracker, belief=tracker.belief.widened(added), buffer=None)


def _doubt_priors(plant: Plant, tracker: Tracker) -> Tracker:
    """A file that is too sure of one closing term is likely too sure of the others."""
    departure = misfit.departures(plant, tracker.belief, tracker.heats).max()
    doubt, rates = min(float(departure), _MOST_DOUBT), tracker.habits.drift
    rates = rates and replace(rates, logs=rates.logs + _closing(plant) * np.log(doubt))
    habits = replace(tracker.habits, doubt=doubt, drift=rates)
    return replace(_with_priors_added(plant, tracker, doubt**2 - 1), habits=habits)


def _first_miss(plant: Plant, diagnosis: Diagnosis) -> list[Finding]:
    """In the first heats, a prior that is wrong explains a miss as well as a sensor that is."""
    score, power = diagnosis.tests.of_parameters
    z = np.abs(score) / np.sqrt(power + 1e-300)
    j = int(z.argmax())
    from_prior = power[j] * plant.effects.sigma[j] ** 2 > 0.5
    if not from_prior or z[j] ** 2 / 2 < np.square(diagnosis.tests.z).max() / 2 - CLOSE:
        return []
    return [findings.contradiction(plant, j, float(diagnosis.plain.theta[j]))]


def _within_bounds(plant: Plant, belief: Gaussian) -> Gaussian:
    lower, upper = plant.balances.parameter_lower, plant.balances.parameter_upper
    return Gaussian(confine(belief.mean, belief.covariance, lower, upper), belief.covariance)
