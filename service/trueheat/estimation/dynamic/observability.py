"""What a dynamic plant's sensors can tell, found by filtering a run without noise."""

from dataclasses import dataclass, replace

import numpy as np

from trueheat.estimation.blas_threads import one_thread
from trueheat.estimation.dynamic import priors
from trueheat.estimation.dynamic.filter_state import Belief
from trueheat.estimation.dynamic.linearised import Linearised
from trueheat.estimation.dynamic.recursive_filter import Update
from trueheat.estimation.dynamic.report import known
from trueheat.estimation.readings import read
from trueheat.estimation.solving.gauss_newton import Unsolved
from trueheat.estimation.solving.projection import Undefined
from trueheat.estimation.tracker import new_tracker
from trueheat.model.compiled import Array
from trueheat.model.covariance_roots import sigmas, squared_up
from trueheat.model.motion import Motion
from trueheat.model.plant import Plant

SAMPLES = 100
_HELD_FOR = 10


@dataclass(frozen=True)
class Observability:
    """Each variable's class and sigma, and whether the run halves each parameter's sigma."""

    variables: dict[str, tuple[str, float | None]]
    parameters: dict[str, bool]


def observability(plant: Plant, motion: Motion) -> Observability | None:
    """No state gets a prior, so that only the sensors speak. None if the run is not defined."""
    balances, prior, n = plant.balances, new_tracker(plant).belief, motion.carried
    guess = balances.start(np.full(balances.count, np.nan))
    belief = priors.starting(plant, motion, prior, guess, batch=False)
    sensed = balances.measured | [variable.exact for variable in balances.described]
    names = np.array(balances.names)[sensed].tolist()
    try:
        with np.errstate(all="ignore"), one_thread():
            for number in range(SAMPLES):
                inputs = _stepped(plant, motion, guess, number // _HELD_FOR)[motion.inputs]
                update = _filtered(plant, motion, belief, inputs, names)
                belief = Belief(update.point[:n], squared_up(update.point_root[:n]))
    except (Undefined, Unsolved):
        return None
    sigma = known(plant, update.value, update.value_root)[1]
    seen = np.isfinite(sigma)
    read_as = np.where(update.tests.power > 0, "redundant", "nonredundant")
    classes = np.where(seen, np.where(sensed, read_as, "observable"), "unobservable").tolist()
    told = sigmas(belief.root[motion.parameters]) < prior.sigma / 2
    return Observability(
        {
            name: (classes[i], float(sigma[i]) if seen[i] else None)
            for i, name in enumerate(balances.names)
        },
        dict(zip(plant.spec.parameters, told.tolist(), strict=True)),
    )


def _stepped(plant: Plant, motion: Motion, guess: Array, number: int) -> Array:
    """The guesses, with each input that is read moved up and down, out of step with the others.

    It moves by a tenth of its range, or else of its size, and by ten sigmas at least.
    """
    balances, values = plant.balances, guess.copy()
    low = np.maximum(balances.lower, balances.plausible[0])[: balances.count]
    high = np.minimum(balances.upper, balances.plausible[1])[: balances.count]
    limits = plant.limits(guess)[0].reshape(-1, 3)
    for name, (least, most, _) in zip(plant.spec.setpoints, limits, strict=True):
        low[balances.index[name]], high[balances.index[name]] = least, most
    labels = (motion.sampling.clock, motion.sampling.batch)
    for k, i in enumerate(motion.inputs.tolist()):
        variable = balances.described[i]
        if (variable.exact or variable.measured) and balances.names[i] not in labels:
            size = high[i] - low[i] if high[i] - low[i] < np.inf else abs(guess[i]) or 10.0
            step = max(size / 10, 10 * balances.sigma[i])
            sign = (-1) ** (number * (k % 5 + 2) // 6 + k // 5)
            values[i] = np.clip(guess[i] + sign * step, low[i], high[i])
    return values


def _filtered(
    plant: Plant, motion: Motion, belief: Belief, inputs: Array, sensed: list[str]
) -> Update:
    period, start = motion.sampling.period, np.concatenate([belief.mean, inputs])
    moved = motion.move(start, period, priors.steps_for(motion, start, period))[0]
    point = np.concatenate([moved, inputs])
    z = motion.sense(point)[0]
    readings = read(plant, {name: float(z[plant.balances.index[name]]) for name in sensed}, {}, {})
    stage = priors.stage_of(plant, motion, readings, np.zeros(len(z), bool), belief, inputs, period)
    stage = replace(stage, center=inputs)
    return Update(Linearised(motion, belief, belief.mean, stage, point), stage.y, stage.sigma)
