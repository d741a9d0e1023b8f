"""Noise and drift that the plant file understates, learnt from each sensor's innovations.

Innovations that keep to one side mean that the model is behind. Then the states that the sensor
reads get more drift, which keeps the estimate on the readings, and so do the unmeasured states
that it sees best, which lets them catch up. Parameters get none. Innovations that scatter widely
from one sample to the next mean a noisier sensor. Readings that move in steps are rounded.
"""

from dataclasses import fields, replace

import numpy as np

from trueheat.estimation.dynamic.filter_state import Belief, NoiseModel, Stage
from trueheat.estimation.dynamic.recursive_filter import Tests
from trueheat.model.compiled import Array, Mask
from trueheat.model.covariance_roots import sigmas, squared_up
from trueheat.model.motion import Motion

# Of the CUSUM, in sigmas. It raises one false alarm in about 50,000 samples, and needs at least
# three readings to raise any.
_CLIP, _SLACK, _ALARM = 3.5, 0.75, 7.0
# An alarm raises the added variance to this share of the sensor's, or else by this factor.
_FIRST, _RAISE = 0.1, 4.0
_FADE, _FADED = 0.985, 1e-4
# For so many samples after an alarm, a surprising reading is believed at once.
_BEHIND = 10
# An added drift of one sensor sigma multiplies that of an unmeasured state by about this much,
# which keeps it about as quick to follow as it was. It belongs to the sensor that feels it most
# after so many samples.
_UNMEASURED, _FELT_AFTER = 8.0, 8
# Of the CUSUM of variance: its slack, what it must exceed, and how far it goes for a factor of e.
_WIDER, _NOISY, _PER_E = 1.5, 25.0, 15.0
# So many changes in a row, all multiples of one step, show a resolution of at most so many sigmas.
_STEPS, _COARSEST = 3, 20.0
# A round number that has never changed is taken for a rounded reading for so many samples.
_UNCHANGED = 50


def as_stated(count: int) -> NoiseModel:
    return replace(
        NoiseModel(*np.zeros((len(fields(NoiseModel)), count))), calm=np.full(count, _BEHIND)
    )


def with_resolution(model: NoiseModel, change: Array, sigma: Array) -> NoiseModel:
    """Euclid's algorithm on the readings' changes, one round per sample."""
    change, step = np.abs(change), model.resolution
    moved = change > 0
    rest = np.abs(change - step * np.round(change / step))
    fits = rest < 0.02 * step
    finer = np.where(rest > 0.2 * sigma, rest, change)
    misfits = np.clip(model.steps - 1, -_STEPS, -1)
    return replace(
        model,
        resolution=np.where(moved & ~fits, finer, step),
        steps=np.where(moved, np.where(fits, model.steps + 1, misfits), model.steps),
    )


def resolution(model: NoiseModel, sigma: Array) -> Array:
    """Zero where the readings are not known to be rounded."""
    shown = (model.steps >= _STEPS) & (model.resolution < _COARSEST * sigma)
    return np.where(shown, model.resolution, 0.0)


def rests_on_a_step(model: NoiseModel, y: Array, sigma: Array, run: Array, miss: Array) -> Mask:
    """Whether coarse rounding may be why a reading has come `run` times again.

    It is not, once the estimate misses it by more, or has had to be pulled to it time and again.
    """
    digit = 10 ** np.floor(np.log10(sigma))
    is_round = np.abs(y / digit - np.round(y / digit)) < 1e-6
    untold = (model.resolution == 0) & is_round & (run < _UNCHANGED)
    coarse = (
        (model.steps >= -1) & (sigma < model.resolution) & (model.resolution < _COARSEST * sigma)
    )
    near = np.abs(miss) < 2 * model.resolution + 3 * sigma
    pulled = behind(model) & (model.drift > 2 * _FIRST * widened(model, sigma) ** 2)
    return np.asarray((untold | coarse) & near & ~(pulled & (run >= _BEHIND)))


def widened(model: NoiseModel, sigma: Array) -> Array:
    """The sensors' sigmas, with their rounding and the scatter that they have shown."""
    factor = np.exp(np.maximum(model.scatter - _NOISY, 0.0) / (2 * _PER_E))
    wide: Array = factor * np.hypot(sigma, resolution(model, sigma) / 12**0.5)
    return wide


def noisier(before: NoiseModel, after: NoiseModel) -> Mask:
    """The sensors whose variance has just been found to be e times the stated one."""
    return (before.scatter <= _NOISY + _PER_E) & (after.scatter > _NOISY + _PER_E)


def behind(model: NoiseModel) -> Mask:
    return model.calm < _BEHIND


def observed(model: NoiseModel, tests: Tests, counted: Mask) -> tuple[NoiseModel, Mask]:
    """With one more sample's innovations, and the sensors whose CUSUM has raised an alarm."""
    counted = counted & (tests.power > 0)
    z = np.clip(tests.z, -_CLIP, _CLIP)
    rise, fall = (
        np.where(counted, np.maximum(total + sign * z - _SLACK, 0.0), total)
        for sign, total in ((1, model.rise), (-1, model.fall))
    )
    scatter = np.maximum(model.scatter + counted * ((z - model.last) ** 2 / 2 - _WIDER), 0.0)
    last = np.where(counted, z, model.last)
    after = replace(model, rise=rise, fall=fall, last=last, scatter=scatter)
    return after, np.maximum(rise, fall) > _ALARM


def raised(model: NoiseModel, alarms: Mask, miss: Array, sigma: Array) -> NoiseModel:
    """No more drift is added than would explain the whole miss in one period."""
    wanted = np.maximum(np.minimum(_RAISE * model.drift, miss**2), _FIRST * sigma**2)
    faded = _FADE * model.drift * ((model.drift > _FADED * sigma**2) | np.isinf(sigma))
    return replace(
        model,
        rise=model.rise * ~alarms,
        fall=model.fall * ~alarms,
        drift=np.where(alarms, np.maximum(wanted, model.drift), faded),
        calm=np.where(alarms, 0.0, np.minimum(model.calm + 1, _BEHIND)),
    )


def with_drift(
    motion: Motion, model: NoiseModel, belief: Belief, stage: Stage, sigma: Array
) -> Stage:
    """`sigma` is that of each sensor, whether or not it was read this time."""
    if not model.drift.any() or not stage.span:
        return stage
    count, point = len(motion.states), np.concatenate([belief.mean, stage.center])
    added = np.sqrt(model.drift)
    own = spread_over_states(motion, belief, point, added)
    slopes = motion.show(point)[1][:, :count] * (sigma > 0)[:, None]
    step = motion.move(point, stage.span, stage.steps)[1][:count, :count]
    scale = np.where(sigma > 0, sigma, np.inf)
    felt = np.abs(slopes @ np.linalg.matrix_power(step, _FELT_AFTER)) / scale[:, None]
    factor = _UNMEASURED * (added / scale)[felt.argmax(0)] * felt.any(0) * ~slopes.any(0)
    own[:count] += factor * motion.drift(point)[:count]
    return loosened(stage, own * (stage.span / motion.sampling.period) ** 0.5)


def spread_over_states(motion: Motion, belief: Belief, point: Array, moves: Array) -> Array:
    """How far the states that each variable is made of must move, to move it by so much."""
    count, at = len(motion.states), np.flatnonzero(moves)
    doubt = sigmas(belief.root[:count]) + 1e-12 * np.abs(point[:count]) + 1e-100
    parts = motion.show(point)[1][at, :count] * doubt
    shares = parts / np.maximum(np.square(parts).sum(1), 1e-300)[:, None] * doubt
    moved = np.zeros(motion.carried)
    moved[:count] = np.sqrt(np.square(shares * moves[at, None]).sum(0))
    for k, i in enumerate(motion.trailing.tolist(), motion.parameters.stop):
        moved[k] = abs(moves[i])
    return moved


def loosened(stage: Stage, by: Array) -> Stage:
    """With these standard deviations added to the drift of what is carried."""
    return replace(stage, noise=squared_up(np.hstack([stage.noise, np.diag(by)])))
