"""What is known before a sample's readings count: at a start, over an interval, after an edit."""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from trueheat.estimation.diagnosis.frozen_sensors import Repeats
from trueheat.estimation.dynamic.filter_state import Belief, FilterState, InputDelays, Moment, Stage
from trueheat.estimation.dynamic.input_delays import inherited
from trueheat.estimation.dynamic.linearised import UNKNOWN
from trueheat.estimation.readings import Readings
from trueheat.estimation.solving.gauss_newton import Unsolved
from trueheat.estimation.solving.gaussian import Gaussian
from trueheat.estimation.solving.projection import Undefined
from trueheat.model.compiled import Array, Mask
from trueheat.model.covariance_roots import squared_up
from trueheat.model.motion import Motion
from trueheat.model.plant import Plant

MAX_STEPS = 400
# A Runge-Kutta step spans at most this share of the plant's fastest time constant.
_REACH = 0.25


def sizes(plant: Plant) -> Array:
    """How large each variable may be expected to be."""
    balances = plant.balances
    size: Array = np.maximum(balances.typical, balances.sigma)
    return size


def starting(plant: Plant, motion: Motion, parameters: Gaussian, y: Array, batch: bool) -> Belief:
    """A state with a `spread` starts a batch at its guess. Any other starts unknown.

    In mid-course a reading overrules the guess, and an unmeasured state has nothing better.
    """
    balances, states = plant.balances, motion.states
    spread = np.array([balances.described[i].spread or 0.0 for i in states])
    stated = (spread > 0) & (batch | np.isnan(y[states]))
    hidden = y.copy()
    hidden[states[stated]] = np.nan
    mean = balances.start(hidden)[states]
    sigma = np.where(stated, spread, UNKNOWN * np.maximum(sizes(plant)[states], np.abs(mean)))
    return _joined(plant, motion, Belief(mean, np.diag(sigma)), parameters)


def after_gap(plant: Plant, motion: Motion, fresh: Belief, before: Belief) -> Belief:
    """In mid-batch, a state may lie as far from its guess as it last did."""
    count = len(motion.states)
    far = np.abs(before.mean[:count] - fresh.mean[:count])
    root, diagonal = fresh.root.copy(), np.diag_indices(count)
    root[diagonal] = np.hypot(
        root[diagonal], np.minimum(far, UNKNOWN * sizes(plant)[motion.states])
    )
    return Belief(fresh.mean, root)


def stage_of(
    plant: Plant,
    motion: Motion,
    readings: Readings,
    unused: Mask,
    belief: Belief,
    inputs: Array | None,
    span: float,
) -> Stage:
    """An input is exact, measured, a default within its spread, or unknown.

    `inputs` are those of the sample before, from which an unknown one starts.
    """
    balances, at = plant.balances, motion.inputs
    y, sigma = readings.without(unused)
    stated = (sigma == 0) | readings.assumed
    center = balances.start(y)[at]
    if inputs is not None:
        center = np.where(np.isnan(y[at]), inputs, center)
    center = np.where(stated[at], y[at], center)
    spread = np.where(stated[at], sigma[at], UNKNOWN * np.maximum(sizes(plant)[at], np.abs(center)))
    # A relative sigma alone is zero at a reading of zero.
    sigma = np.where(stated & motion.is_input, np.inf, np.maximum(sigma, 1e-9 * sizes(plant)))
    start = np.concatenate([belief.mean, center])
    steps = steps_for(motion, start, span)
    return Stage(span, steps, motion.noise(start, span, steps), center, spread, y, sigma)


def steps_for(motion: Motion, point: Array, span: float) -> int:
    """How many Runge-Kutta steps the interval needs."""
    if not np.isfinite(stiffness := motion.stiffness(point)).all():
        raise Undefined
    fastest = float(np.abs(np.linalg.eigvals(stiffness)).max())
    needed = span * max(fastest / _REACH, 0.75 / motion.sampling.period)
    if not needed <= MAX_STEPS:
        raise Unsolved(
            f"a time constant of {1 / fastest:.3g} {motion.sampling.time_unit} is too short for "
            f"an interval of {span:.3g}; write the fast state as an equation"
        )
    return max(math.ceil(needed), 1)


def inherit_filter(
    plant: Plant, old: FilterState | None, parameters: Gaussian
) -> FilterState | None:
    """Under an edited plant file, each state with the same name and unit keeps its estimate."""
    if old is None or (motion := plant.motion) is None:
        return None
    balances, units = plant.balances, state_units(plant)
    count, places = len(units), {state: i for i, state in enumerate(old.states.items())}
    kept = [i for i, state in enumerate(units.items()) if state in places]
    source = [places[state] for state in units.items() if state in places]
    if not kept:
        return None
    fresh = starting(plant, motion, parameters, np.full(balances.count, np.nan), batch=False)
    mean, root = fresh.mean[:count].copy(), np.zeros((count, old.belief.root.shape[1]))
    mean[kept], root[kept] = old.belief.mean[source], old.belief.root[source]
    new = np.delete(fresh.root[:count, :count], kept, axis=1)
    carried = _joined(plant, motion, Belief(mean, squared_up(np.hstack([root, new]))), parameters)
    point = np.concatenate([carried.mean, balances.guess[motion.inputs]])
    root = block_diag(carried.root, np.diag(sizes(plant)[motion.inputs]))
    # A time or a batch means nothing once it is told by another variable, or in another unit.
    keys = ("time_unit", "clock", "batch")
    same = all(getattr(old.sampling, key) == getattr(motion.sampling, key) for key in keys)
    return replace(
        old,
        states=units,
        belief=Belief(motion.confined(point), root),
        horizon=None,
        sampling=motion.sampling,
        moment=old.moment if same else Moment(None, None),
        began=old.began if same else None,
        repeats=Repeats.none(balances.count),
        rejected=np.zeros(balances.count),
        noise=None,
        delays=inherited(plant, old) if same else InputDelays(),
    )


def state_units(plant: Plant) -> dict[str, str | None]:
    return {name: plant.spec.variables[name].unit for name in plant.spec.derivatives}


def _joined(plant: Plant, motion: Motion, states: Belief, parameters: Gaussian) -> Belief:
    """A sensor with a delay starts at rest, feeling what its variable is now."""
    count, extra = len(states.mean), len(parameters.mean)
    root = np.zeros((count + extra, states.root.shape[1] + extra))
    root[:count, : states.root.shape[1]] = states.root
    root[count:, states.root.shape[1] :] = parameters.root()
    mean, trailing = np.concatenate([states.mean, parameters.mean]), motion.trailing
    if not len(trailing):
        return Belief(mean, root)
    inputs = plant.balances.start(np.full(plant.balances.count, np.nan))[motion.inputs]
    z, slopes = motion.show(np.concatenate([mean, np.zeros(len(trailing)), inputs]))
    felt = slopes[trailing, : len(mean)] @ root
    return Belief(np.concatenate([mean, z[trailing]]), np.vstack([root, felt]))
