"""What the estimator of a dynamic plant carries from sample to sample."""

from dataclasses import dataclass, field
from typing import Literal

from trueheat.estimation.diagnosis.frozen_sensors import Repeats
from trueheat.estimation.stored_arrays import Stored
from trueheat.model.file.dynamic_schema import Sampling

# A sample is a unit's first, starts a batch, comes late, follows a gap, or is simply the next.
Standing = Literal["first", "batch", "late", "gap", "next"]


@dataclass(frozen=True)
class Belief:
    """A normal distribution with covariance root · rootᵀ.

    The root keeps its precision where a covariance would not: beside a quantity that is not
    known at all, and across many orders of magnitude.
    """

    mean: Stored
    root: Stored


@dataclass(frozen=True)
class Stage:
    """One sample and the interval that leads up to it.

    `noise` is a root of the drift over the interval. The inputs are known beforehand as
    `center` ± `spread`. A reading that does not count has an infinite `sigma`.
    """

    span: float
    steps: int
    noise: Stored
    center: Stored
    spread: Stored
    y: Stored
    sigma: Stored


@dataclass(frozen=True)
class Horizon:
    """Stages with their estimated points and the weights that the loss gave their readings.

    `arrival` is what all earlier samples say of the states and parameters before the first
    stage, and `anchor` is their present estimate.
    """

    arrival: Belief
    anchor: Stored
    stages: tuple[Stage, ...]
    points: Stored
    weights: Stored


@dataclass(frozen=True)
class Moment:
    """A sample's time in the plant's time unit, and its batch. Either may be unknown."""

    time: float | None
    batch: float | str | None


@dataclass(frozen=True)
class NoiseModel:
    """What the innovations have shown beyond the plant file, by variable.

    `rise` and `fall` are their CUSUMs, `last` the newest in sigmas, and `scatter` the CUSUM of
    their changes' variance. `drift` is the variance added per period to what a sensor reads, and
    `calm` counts the samples since it was raised. Readings have changed `steps` times in a row by
    multiples of `resolution`; a negative count is of changes that were none.
    """

    rise: Stored
    fall: Stored
    last: Stored
    scatter: Stored
    drift: Stored
    calm: Stored
    resolution: Stored
    steps: Stored


@dataclass(frozen=True)
class InputDelay:
    """An input's recent read-backs, newest last, and the dead time and lag that are in use.

    Each column belongs to a candidate delay. `deviance` is how much worse it has explained the
    readings, without and with a disturbance. `shifts` is how the estimate would differ under it,
    and `trends` are the sensors' recent innovations.
    """

    values: Stored
    dead_time: float
    lag: float
    deviance: Stored | None = None
    shifts: Stored | None = None
    trends: Stored | None = None


@dataclass(frozen=True)
class InputDelays:
    """`spans` tells how long each of the recent read-backs held."""

    spans: tuple[float, ...] = ()
    inputs: dict[str, InputDelay] = field(default_factory=dict)


@dataclass(frozen=True)
class FilterState:
    """`belief` is over the point at `moment`, in the batch or run that `began` at that time.

    `states` gives each state's unit. `rejected` counts, per variable, how many readings in a
    row were left out, `failures` how many samples in a row could not be used, and `late` how many
    came late. The inputs in `belief` are as they were read back, and in `horizon` as they acted.
    """

    states: dict[str, str | None]
    sampling: Sampling
    belief: Belief
    horizon: Horizon | None
    moment: Moment
    began: float | None
    last_batch: float | str | None
    standing: Standing
    repeats: Repeats
    rejected: Stored
    failures: int = 0
    late: int = 0
    noise: NoiseModel | None = None
    delays: InputDelays = field(default_factory=InputDelays)

    @property
    def span(self) -> float:
        """The interval that led up to `moment`."""
        return self.horizon.stages[-1].span if self.horizon else 0.0
