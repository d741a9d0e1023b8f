"""Parameters, drifts, sigmas and delays of a dynamic plant, by the prediction-error method.

The recursive filter gives the likelihood of a history, and estimates the parameters on its way.
A pattern search changes one figure at a time, and keeps a change only if it clearly gains.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from trueheat.estimation.blas_threads import one_thread
from trueheat.estimation.dynamic import input_delays, noise_model, priors
from trueheat.estimation.dynamic.assimilation import Prior, stage_for
from trueheat.estimation.dynamic.filter_state import Belief, InputDelays
from trueheat.estimation.dynamic.innovation_tests import forecast
from trueheat.estimation.readings import Readings
from trueheat.estimation.solving.gauss_newton import Unsolved
from trueheat.estimation.solving.gaussian import Gaussian
from trueheat.estimation.solving.projection import Undefined
from trueheat.model.compiled import Array
from trueheat.model.covariance_roots import sigmas, squared_up
from trueheat.model.file.dynamic_references import MAX_DELAY, MAX_DELAYED
from trueheat.model.file.overrides import nested
from trueheat.model.plant import Plant

Place = tuple[str, ...]
Figures = dict[Place, Any]

# By round, the factor by which a drift or sigma is changed.
STEPS = (5.0, 2.5, 1.6, 1.25)
# In deviance: what a change must gain, and the first delay of a variable.
_GAIN, _NEW_DELAY = 2.0, 10.0
# In periods: the dead times and lags that are tried first.
_COARSE = (1, 2, 4, 7, 12, 20, 35)
# The most by which a drift or sigma changes, and what a drift of zero starts from, in sigmas.
_FURTHEST, _FROM_ZERO = 1000.0, 0.01


@dataclass(frozen=True)
class Sample:
    """Without a `span` since the one before, the states start afresh, as in a `batch` or not."""

    readings: Readings
    span: float | None
    batch: bool


@dataclass(frozen=True)
class Filtered:
    """Each sample's deviance, and the parameters after the last."""

    deviances: Array
    values: Array
    sigmas: Array


def filtered(plant: Plant, samples: Sequence[Sample], factors: Array) -> Filtered | None:
    """With each sensor's sigma times its factor, and nothing learnt on line. None if it fails."""
    motion, count = plant.motion, plant.balances.count
    assert motion is not None
    n, part, effects = motion.carried, motion.parameters, plant.effects
    known, deviances = Gaussian(effects.value, np.diag(effects.sigma**2)), []
    noise, none = noise_model.as_stated(count), np.zeros(count, bool)
    belief, inputs, delays = None, None, InputDelays()
    try:
        with np.errstate(all="ignore"), one_thread():
            for sample in samples:
                readings, span = (
                    replace(sample.readings, sigma=sample.readings.sigma * factors),
                    sample.span,
                )
                if belief is None or span is None:
                    if belief is not None:
                        known = Gaussian(belief.mean[part], belief.root[part] @ belief.root[part].T)
                    belief = priors.starting(plant, motion, known, readings.y, sample.batch)
                    inputs, span = None, 0.0
                delays = input_delays.extended(
                    plant, motion, delays, readings.y, span, inputs is not None
                )
                prior = Prior(belief, inputs, span, np.zeros(n), np.zeros(count), noise, delays)
                update = forecast(
                    plant, motion, belief, stage_for(plant, motion, prior, readings, none)[0]
                )
                point = motion.confined(update.point)
                belief, inputs = Belief(point[:n], squared_up(update.point_root[:n])), point[n:]
                deviances.append(update.deviance)
    except (Unsolved, Undefined, np.linalg.LinAlgError):
        return None
    assert belief is not None
    return Filtered(np.array(deviances), belief.mean[part], sigmas(belief.root[part]))


class Search:
    """`figures` are those that differ from the file, by their place in it."""

    def __init__(
        self, plant: Plant, edited: Callable[[dict[str, Any]], Plant], samples: Sequence[Sample]
    ) -> None:
        assert plant.motion is not None
        self._plant, self._motion, self._edited = plant, plant.motion, edited
        self._samples = samples
        self.figures: Figures = {}
        self._tried: dict[frozenset[tuple[Place, Any]], float] = {}

    def run(self, figures: Figures, samples: Sequence[Sample]) -> Filtered | None:
        balances = self._plant.balances
        plant = self._edited(nested(figures | {("estimator", "gross_errors"): "flag"}))
        stated = balances.sigma + balances.relative_sigma
        fitted = plant.balances.sigma + plant.balances.relative_sigma
        return filtered(
            plant, samples, np.divide(fitted, stated, np.ones(len(stated)), where=stated > 0)
        )

    def rounds(self) -> Iterator[None]:
        """Yields after each of `STEPS`."""
        for number, step in enumerate(STEPS):
            for name in self._delayed():
                self._fit_delay(name, coarse=number < 2)
            for scaled in self._scalable():
                for factor in (step, 1 / step):
                    while self._improves([self._scaled(scaled, factor)], _GAIN):
                        pass
            if found := self.run(self.figures, self._samples):
                told = found.sigmas < self._plant.effects.sigma / 2
                values = zip(self._plant.spec.parameters, found.values.tolist(), told, strict=True)
                self.figures |= {
                    ("parameters", n, "value"): _short(v, 5) for n, v, it in values if it
                }
            yield

    def stated(self, place: Place) -> Any:
        """The file's own figure."""
        if place[0] == "sampling":
            return getattr(input_delays.stated(self._motion, place[2]), place[3])
        return getattr(getattr(self._plant.spec, place[0])[place[1]], place[2])

    def _deviance(self, figures: Figures) -> float:
        if (key := frozenset(figures.items())) not in self._tried:
            found = self.run(figures, self._samples)
            self._tried[key] = float(found.deviances.sum()) if found else math.inf
        return self._tried[key]

    def _improves(self, changes: Sequence[Figures], least: float) -> bool:
        best = min((self.figures | change for change in changes), key=self._deviance)
        if better := self._deviance(best) < self._deviance(self.figures) - least:
            self.figures = best
        return better

    def _delayed(self) -> list[str]:
        """Those that the file lists, and the inputs that move and act on something."""
        plant, motion = self._plant, self._motion
        readings = np.array([sample.readings.y for sample in self._samples])
        labels = [motion.sampling.clock, motion.sampling.batch]
        labels += [loop.auto for loop in plant.spec.loops.values()]
        moving = [
            plant.balances.names[i]
            for i in motion.inputs.tolist()
            if len(np.unique(readings[np.isfinite(readings[:, i]), i])) > 1
        ]
        names = dict.fromkeys([*motion.sampling.delays, *(n for n in moving if n not in labels)])
        return [n for n in list(names)[:MAX_DELAYED] if input_delays.stated(motion, n).learn]

    def _fit_delay(self, name: str, coarse: bool) -> None:
        places: list[Place] = [("sampling", "delays", name, key) for key in ("dead_time", "lag")]
        period = self._motion.sampling.period

        def now() -> list[float]:
            return [self.figures.get(place, self.stated(place)) / period for place in places]

        def better(options: list[tuple[float, float]]) -> bool:
            times = (np.clip(option, 0, 0.999 * MAX_DELAY) * period for option in options)
            changes = [dict(zip(places, (_short(t, 4) for t in it), strict=True)) for it in times]
            return self._improves(changes, _GAIN if any(now()) else _NEW_DELAY)

        if coarse:
            better([it for time in _COARSE for it in ((time, 0), (0, time))])
        going = any(now())
        while going:
            dead, lag = now()
            step = max(round((dead + lag) / 6), 1) if coarse else 0.5
            moves = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, -1), (-1, 1))
            going = better([(dead + step * a, lag + step * b) for a, b in moves])

    def _scalable(self) -> Iterator[list[Place]]:
        """The figures that are scaled together."""
        spec = self._plant.spec
        for name, derivative in spec.derivatives.items():
            if derivative.drift or spec.variables[name].sigma:
                yield [("derivatives", name, "drift")]
        for name, parameter in spec.parameters.items():
            if parameter.drift:
                yield [("parameters", name, "drift")]
        for name, variable in spec.variables.items():
            if keys := [key for key in ("sigma", "relative_sigma") if getattr(variable, key)]:
                yield [("variables", name, key) for key in keys]

    def _scaled(self, places: list[Place], factor: float) -> Figures:
        changes: Figures = {}
        for place in places:
            stated = self.stated(place)
            now = self.figures.get(place, stated)
            if isinstance(stated, str):
                times = factor * (1.0 if now == stated else float(now.partition(" * ")[0]))
                changes[place] = f"{min(max(times, 1 / _FURTHEST), _FURTHEST):.3g} * ({stated})"
            else:
                usual = stated or _FROM_ZERO * (self._plant.spec.variables[place[1]].sigma or 0.0)
                new = min(max((now or usual) * factor, usual / _FURTHEST), usual * _FURTHEST)
                changes[place] = _short(new, 3)
        return changes


def _short(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
