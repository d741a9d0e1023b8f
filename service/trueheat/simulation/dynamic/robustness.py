"""A plant file's loops closed on its own equations, without noise, for `trueheat check`."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from trueheat.control.dynamic.margins import delay_margins
from trueheat.control.dynamic.stability import GROWS, growth, unstable_zeros
from trueheat.control.guards import limits_at
from trueheat.engine.standing_aims import Standing
from trueheat.engine.state import State, initial_state
from trueheat.engine.step import step
from trueheat.estimation.dynamic.filter_state import InputDelays
from trueheat.estimation.dynamic.input_delays import acted, extended
from trueheat.estimation.dynamic.priors import starting, steps_for
from trueheat.estimation.solving.gauss_newton import Unsolved
from trueheat.estimation.solving.projection import Undefined
from trueheat.model.events import MAX_MAGNITUDE, Heat, Readings
from trueheat.model.loading import build_plant, merge
from trueheat.model.motion import Motion
from trueheat.model.plant import Plant

SAMPLES = 300


@dataclass(frozen=True)
class Robustness:
    """By loop. `zeros` gives the fastest growth that the law met, in the plant's time unit.

    A loop that holds at the end has no margin. The plant is `unstable` there with its inputs held.
    """

    margins: dict[str, float]
    zeros: dict[str, float]
    unstable: bool


def robustness(plant: Plant) -> Robustness | None:
    """From the guesses to the default aims. None if the plant cannot be run from there."""
    # Readings without noise repeat themselves, and the margins are those before anything is learnt.
    settings = {"gross_errors": "flag", "frozen_after": 0, "window": 1, "amend_within": 0}
    document = plant.spec.model_dump(exclude_defaults=True)
    plant = build_plant(merge(document, {"estimator": settings}), plant.name)
    motion = plant.motion
    assert motion is not None
    names, zeros = list(plant.spec.loops), dict[str, float]()
    with np.errstate(all="ignore"), suppress(Unsolved, Undefined, np.linalg.LinAlgError):
        for state in _run(plant, motion):
            course, memories = state.tracker.course, state.head.loops
            if course is None or not memories:
                return None
            holds = [memories[name].hold for name in names]
            tried = [i for i, hold in enumerate(holds) if hold in (None, "inverse")]
            for i, rate in unstable_zeros(plant, motion, course.belief.mean, tried).items():
                zeros[names[i]] = max(rate, zeros.get(names[i], 0.0))
        assert course is not None
        closed = [i for i, hold in enumerate(holds) if hold is None and names[i] not in zeros]
        margins = delay_margins(plant, motion, course, closed) if closed else {}
        unstable = growth(motion, course.belief.mean) * motion.sampling.period > GROWS
        return Robustness({names[i]: margin for i, margin in margins.items()}, zeros, unstable)
    return None


def _run(plant: Plant, motion: Motion) -> Iterator[State]:
    balances, sampling, n = plant.balances, motion.sampling, motion.carried
    state, guess = initial_state(plant), balances.start(np.full(balances.count, np.nan))
    for name, (low, high, _) in limits_at(plant, guess).items():
        guess[balances.index[name]] = min(max(guess[balances.index[name]], low), high)
    for loop in plant.spec.loops.values():
        if loop.auto:
            guess[balances.index[loop.auto]] = 1.0
    aimless = [name for name, aim in plant.spec.aims.items() if aim.default is None]
    if aims := {name: float(guess[balances.index[name]]) for name in aimless}:
        state = replace(state, head=replace(state.head, standing=Standing(aims)))
    carried = starting(plant, motion, state.tracker.belief, guess, batch=True).mean
    point, delays = np.concatenate([carried, guess[motion.inputs]]), InputDelays()
    sensed = [name for name, it in plant.spec.variables.items() if it.measured or it.exact]
    for number in range(SAMPLES):
        if sampling.clock:
            guess[balances.index[sampling.clock]] = number * sampling.period
        point[n:], span = guess[motion.inputs], sampling.period * bool(number)
        delays = extended(plant, motion, delays, guess, span, going=True)
        for name, value in acted(delays).items():
            point[motion.place[name]] = value
        point[:n] = motion.move(point, span, steps_for(motion, point, span))[0]
        point = motion.confined(point)
        z = np.where(motion.is_input, guess, motion.sense(point)[0])
        if not (np.abs(z) < MAX_MAGNITUDE).all():
            raise Undefined
        values: Readings = {name: float(z[balances.index[name]]) for name in sensed}
        state, result = step(plant, state, Heat(id=str(number), values=values))
        for name, setpoint in result.advice.setpoints.items() if result.advice else ():
            guess[balances.index[name]] = setpoint.value
        yield state
