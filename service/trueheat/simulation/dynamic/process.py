"""A true process with noisy sensors, and the score of whatever steers it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import odeint

from trueheat.model.compiled import Array
from trueheat.simulation.dynamic.instruments import Flaws, Instruments

Values = Mapping[str, float]


@dataclass(frozen=True)
class Truth:
    """A process in plain Python that shares no equation with its plant file. Times in minutes.

    `rates` and `hidden` take the states, in the order of `start`, and `rates` the inputs too.
    `hidden` gives what no sensor shows. `aims` and `disturbances` take the time. A `batch` ends
    after `duration` and the next one begins, while any other process runs on.
    """

    period: float
    duration: float
    batch: bool
    start: Values
    inputs: Values
    sigmas: Values
    rates: Callable[[list[float], Values], list[float]]
    hidden: Callable[[list[float]], Values]
    aims: Callable[[float], Values]
    disturbances: Callable[[float], Values] = lambda _: {}
    flaws: Flaws = field(default_factory=Flaws)

    @property
    def samples(self) -> int:
        return round(self.duration / self.period)


@dataclass
class Score:
    """Integrals of the absolute and of the squared error, by the rectangle rule."""

    iae: dict[str, float] = field(default_factory=dict)
    ise: dict[str, float] = field(default_factory=dict)

    def add(self, name: str, error: float, span: float) -> None:
        self.iae[name] = self.iae.get(name, 0.0) + abs(error) * span
        self.ise[name] = self.ise.get(name, 0.0) + error * error * span


class Process:
    """A `SampledPlant`. Each interval is scored by the true error at its end."""

    _state: Array
    _inputs: dict[str, float]
    _instruments: Instruments

    def __init__(self, truth: Truth, seed: int) -> None:
        self.truth, self.score = truth, Score()
        self._random = np.random.default_rng(seed)
        self._batch = 0
        self._begin()

    @property
    def time(self) -> float:
        return round(self._count * self.truth.period, 9)

    @property
    def tags(self) -> list[str]:
        return [*self._exact(), *self.truth.sigmas]

    @property
    def aims(self) -> Values:
        return self.truth.aims(self.time)

    def actual(self) -> dict[str, float]:
        """The states, what is hidden, and the inputs."""
        state = self._state.tolist()
        states = dict(zip(self.truth.start, state, strict=True))
        return {**states, **self.truth.hidden(state), **self._inputs}

    def read(self) -> dict[str, float | None]:
        felt, sigmas = self._instruments.felt, self.truth.sigmas
        noise = self._random.standard_normal(len(sigmas)).tolist()
        noisy = {
            n: self._instruments.shown(felt[n] + s * e, s)
            for (n, s), e in zip(sigmas.items(), noise, strict=True)
        }
        return {**self._exact(), **noisy}

    def advance(self, setpoints: Values) -> None:
        truth, aims = self.truth, self.aims
        if truth.batch and self._count == truth.samples:
            self._begin()
            return
        applied = {} if self._count % truth.flaws.pace else setpoints
        self._inputs = {**self._inputs, **applied, **truth.disturbances(self.time)}
        for _ in range(truth.flaws.cuts):
            self._state = odeint(
                lambda state, _, inputs: truth.rates(state.tolist(), inputs),
                self._state,
                [0.0, truth.period / truth.flaws.cuts],
                args=(self._instruments.actuate(self._inputs),),
                rtol=1e-9,
                atol=1e-15,
            )[-1]
            self._instruments.feel(self.actual())
        self._count += 1
        actual = self.actual()
        for name, aim in aims.items():
            self.score.add(name, actual[name] - aim, truth.period)

    def status(self) -> str:
        actual = self.actual()
        shown = [f"{name} {actual[name]:.4g} (aim {aim:.4g})" for name, aim in self.aims.items()]
        return "  ".join([f"{self.time:6.1f} min", *shown])

    def summary(self) -> str:
        lines = [f"  {name:4} {iae:.4g}" for name, iae in self.score.iae.items()]
        return "\n".join(["Integral of the absolute error, true value against aim:", *lines])

    def _exact(self) -> dict[str, float]:
        batch = {"batch": float(self._batch)} if self.truth.batch else {}
        return {"t": self.time, **batch, **self._inputs}

    def _begin(self) -> None:
        self._batch += 1
        self._count = 0
        self._state = np.array(list(self.truth.start.values()))
        self._inputs = dict(self.truth.inputs)
        sensed = {name: self.truth.start[name] for name in self.truth.sigmas}
        self._instruments = Instruments(self.truth.flaws, self._inputs, sensed)
