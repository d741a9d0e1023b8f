"""Dead time and lag between an input's read-back and its effect: as stated, or as learnt.

A loop's input has a grid of candidate delays. Under each, the filter's estimate would differ by a
shift that follows a linear recursion with the filter's own gain (Willsky and Jones's signature).
So one filter gives the likelihood of all candidates, and can change to the best without a rerun.
A lag that all sensors share looks like a lag of the inputs, and is learnt as one.

An input that just cancels a disturbance also seems not to act. So each candidate may instead
explain the innovations by their own recent trend, and pays for every change between the two.
"""

from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from trueheat.estimation.dynamic.filter_state import FilterState, InputDelay, InputDelays
from trueheat.estimation.dynamic.recursive_filter import Update
from trueheat.model.compiled import Array
from trueheat.model.file.dynamic_schema import Delay
from trueheat.model.motion import Motion
from trueheat.model.plant import Plant
from trueheat.model.results import Finding

Candidates = tuple[tuple[float, float], ...]

# Dead times and lags, in periods.
GRID = tuple(product((0, 1, 2, 3, 4, 5, 6, 8, 10, 13, 16), (0, 1, 2, 3.3, 5, 8, 12)))
# Loops times carried quantities. Beyond it, the shifts would outweigh the rest of the stored state.
MAX_LEARNT = 400
# In deviance: the head start of the stated delay, the lead that a change needs, and the most that
# a candidate can fall behind, so that a delay that changes is followed.
_HEAD_START, _LEAD, _BEHIND = 9.0, 1.0, 60.0
# Innovations count as Student's t with so many degrees of freedom: a spike proves little.
_TAILS = 8.0
# The deviance that the start or end of a disturbance costs, and the trend's weight on the newest.
_DISTURBED, _NEWEST = 18.0, 0.2
_REMEMBERED = 1000
_NONE = Delay()


def stated(motion: Motion, name: str) -> Delay:
    return motion.sampling.delays.get(name) or _NONE


def extended(
    plant: Plant, motion: Motion, past: InputDelays, y: Array, span: float, going: bool
) -> InputDelays:
    """With this sample's read-backs. A missing one is taken to have stayed as it was.

    Unless the run is `going` on, the inputs are taken to have been at rest.
    """
    learning, inputs, reach = _learning(plant, motion), {}, 0.0
    for name in dict.fromkeys([*learning, *motion.sampling.delays]):
        if not motion.is_input[i := plant.balances.index[name]]:
            continue
        delay = stated(motion, name)
        line = past.inputs.get(name) or InputDelay(np.empty(0), delay.dead_time, delay.lag)
        values = line.values if going else np.empty(0)
        values = np.append(values, values[-1:] if np.isnan(y[i]) else y[i])
        line = replace(line, values=values)
        if name in learning and (line.shifts is None or not going):
            options = np.array(_candidates(motion, name)) / motion.sampling.period
            deviance = _HEAD_START + 2 * np.log1p(options.sum(1))
            deviance[0] = 0.0
            deviance = deviance + np.array([[0.0], [_DISTURBED]])
            deviance = deviance if line.deviance is None else line.deviance
            shifts = np.zeros((motion.carried, len(options)))
            line = replace(line, deviance=deviance, shifts=shifts, trends=None)
        inputs[name] = line
        reach = max(reach, delay.dead_time + 6 * delay.lag, 80 * motion.sampling.period)
    if not inputs:
        return InputDelays()
    # Rounded, so that even samples give the same weights whatever their clock's last digits.
    spans = (*(past.spans if going else ()), float(f"{span:.6g}"))
    keep = min(int(np.searchsorted(np.cumsum(spans[::-1]), reach)) + 2, _REMEMBERED)
    kept = {name: replace(line, values=line.values[-keep:]) for name, line in inputs.items()}
    return InputDelays(spans[-keep:], kept)


def acting(delays: InputDelays, start: float, end: float) -> dict[str, float]:
    """The mean effect of each delayed input between two times, counted from the newest sample.

    After that sample, the inputs are taken to stay as they are.
    """
    return {
        name: float(_effects(delays, line, ((line.dead_time, line.lag),), start, end)[0])
        for name, line in delays.inputs.items()
        if (line.dead_time or line.lag) and len(line.values)
    }


def acted(delays: InputDelays) -> dict[str, float]:
    """Over the interval that led up to the newest sample."""
    return acting(delays, -delays.spans[-1], 0.0) if delays.spans else {}


def weighed(
    motion: Motion, delays: InputDelays, update: Update
) -> tuple[InputDelays, Array | None]:
    """Add a sample's evidence. If another delay now leads, also how the last estimate shifts."""
    inputs, lead, leader = dict(delays.inputs), _LEAD, None
    for name, line in delays.inputs.items():
        if line.deviance is None or line.shifts is None:
            continue
        felt, sensors = _signatures(motion, delays, name, update)[1], ~motion.is_input
        trends = np.zeros_like(felt)
        trends[sensors] = 0.0 if line.trends is None else line.trends
        statistics = update.statistics(np.hstack([felt, felt + trends])).reshape(2, -1)
        deviance = np.minimum(line.deviance, line.deviance[::-1] + _DISTURBED)
        deviance += (_TAILS + np.isfinite(update.sigma).sum()) * np.log1p(statistics / _TAILS)
        if not np.isfinite(deviance).all():
            continue
        deviance = np.minimum(deviance - deviance.min(), _BEHIND)
        tested = _NEWEST * (update.tests.power > 0)[:, None]
        trends += tested * (update.innovation[:, None] - felt - trends)
        inputs[name] = replace(line, deviance=deviance, trends=trends[sensors])
        if (behind := deviance[:, _in_use(motion, name, line)].min()) > lead:
            lead, leader = behind, name
    if leader is None:
        return replace(delays, inputs=inputs), None
    line = inputs[leader]
    assert line.deviance is not None
    assert line.shifts is not None
    best = int(line.deviance.min(0).argmin())
    shift, (dead_time, lag) = line.shifts[:, best], _candidates(motion, leader)[best]
    inputs[leader] = replace(
        line, dead_time=dead_time, lag=lag, shifts=line.shifts - shift[:, None]
    )
    return replace(delays, inputs=inputs), shift


def advanced(motion: Motion, delays: InputDelays, update: Update) -> InputDelays:
    """With the shifts carried through the update that was made."""
    inputs = dict(delays.inputs)
    for name, line in delays.inputs.items():
        if line.shifts is not None:
            carried, felt = _signatures(motion, delays, name, update)
            shifts = carried - update.gain[: motion.carried] @ felt
            inputs[name] = replace(line, shifts=np.where(np.abs(shifts) < 1e100, shifts, 0.0))
    return replace(delays, inputs=inputs)


def findings(motion: Motion, before: InputDelays, after: InputDelays) -> list[Finding]:
    """For each input whose delay has just left the stated one."""
    return [
        Finding(
            kind="misfit",
            names=[name],
            message=f"{name} acts with another delay than the plant file states: "
            "estimator and law now go by the one that is learnt",
        )
        for name, line in after.inputs.items()
        if _in_use(motion, name, line) and not _in_use(motion, name, before.inputs[name])
    ]


def inherited(plant: Plant, old: FilterState) -> InputDelays:
    """After an edit, what was learnt of an input stands unless its stated delay has changed."""
    motion, inputs = plant.motion, {}
    assert motion is not None
    learning = _learning(plant, motion) if old.sampling.period == motion.sampling.period else []
    for name, line in old.delays.inputs.items():
        delay = stated(motion, name)
        if name in learning and old.sampling.delays.get(name, _NONE) == delay:
            inputs[name] = replace(line, shifts=None)
        elif name in motion.sampling.delays and motion.place.get(name, -1) >= motion.carried:
            inputs[name] = InputDelay(line.values, delay.dead_time, delay.lag)
    return InputDelays(old.delays.spans, inputs)


def _learning(plant: Plant, motion: Motion) -> list[str]:
    loops = plant.spec.loops.values()
    if plant.spec.estimator.gross_errors == "flag" or len(loops) * motion.carried > MAX_LEARNT:
        return []
    return [loop.input for loop in loops if stated(motion, loop.input).learn]


def _candidates(motion: Motion, name: str) -> Candidates:
    """The stated delay comes first."""
    delay = stated(motion, name)
    return _grid(delay.dead_time, delay.lag, motion.sampling.period)


@lru_cache(maxsize=256)
def _grid(dead_time: float, lag: float, period: float) -> Candidates:
    return tuple(dict.fromkeys([(dead_time, lag), *((d * period, t * period) for d, t in GRID)]))


def _in_use(motion: Motion, name: str, line: InputDelay) -> int:
    return _candidates(motion, name).index((line.dead_time, line.lag))


def _signatures(
    motion: Motion, delays: InputDelays, name: str, update: Update
) -> tuple[Array, Array]:
    """By candidate: how the forecasts of what is carried and of the readings would differ."""
    line, linear, n = delays.inputs[name], update.linear, motion.carried
    assert line.shifts is not None
    shifts = np.zeros((len(linear.point), line.shifts.shape[1]))
    shifts[:n] = line.shifts
    if len(line.values):
        effects = _effects(delays, line, _candidates(motion, name), -delays.spans[-1], 0.0)
        shifts[motion.place[name]] = effects - effects[_in_use(motion, name, line)]
    shifts[:n] = linear.jacobian @ shifts
    return shifts[:n], (linear.slopes @ shifts) * ~motion.is_input[:, None]


def _effects(
    delays: InputDelays, line: InputDelay, options: Candidates, start: float, end: float
) -> Array:
    spans = delays.spans[len(delays.spans) - len(line.values) + 1 :]
    effects: Array = line.values[0] + _step_responses(spans, options, start, end) @ np.diff(
        line.values
    )
    return effects


@lru_cache(maxsize=128)
def _step_responses(
    spans: tuple[float, ...], options: Candidates, start: float, end: float
) -> Array:
    """By delay and span: the mean response from start to end to a step at the span's beginning."""
    dead_time, lag = np.array(options).T[:, :, None]
    lag, age = np.maximum(lag, 1e-200), np.cumsum(spans[::-1])[::-1] - dead_time
    first, last = np.maximum(age + start, 0.0), np.maximum(age + end, 0.0)
    if end <= start:
        return np.asarray(-np.expm1(-last / lag))
    areas = last - first + lag * (np.exp(-last / lag) - np.exp(-first / lag))
    return np.asarray(areas / (end - start))
