"""What a loop remembers from one sample to the next."""

from dataclasses import dataclass, field
from typing import Literal

Hold = Literal["unseen", "powerless", "aimless", "inverse"]


@dataclass(frozen=True)
class Forecasts:
    """The predictor's values that are still in the dead time, and the one that is `due` now."""

    values: tuple[float, ...]
    due: float


@dataclass(frozen=True)
class Rest:
    """A loop took over so many `samples` ago, when its model said that `rate` ± `sigma`."""

    rate: float
    sigma: float
    samples: int = 0


@dataclass(frozen=True)
class Performance:
    """Counts are of samples: with the error `far` out, and `stalled` since it was `nearest`.

    `peak` is that of the present swing, which began so many samples `since`. The two before had
    these `peaks`, and the last this `length`. `swings` counts those in a row that did not die down.
    """

    aim: float | None = None
    far: int = 0
    stalled: int = 0
    nearest: float | None = None
    peak: float = 0.0
    since: int = 0
    peaks: tuple[float, float] = (0.0, 0.0)
    length: int = 0
    swings: int = 0


@dataclass(frozen=True)
class LoopMemory:
    """`advised` is the last advice for its input, and `in_force` what was read back before it.

    `ramp` counts the samples of a handover, up to its end.
    `ignored` counts the samples over which the input has stayed put against the advice,
    and `coasted` is the time since a sensor last told anything of the loop's variable.
    `refuge` is the limit to which a hold has gone, since the plant would run away from any other.
    `approach` is the error that the law should have left by now of a start or a limit.
    The input has just `moved`, or not, and takes the advice once in `pace` samples.
    """

    advised: float
    in_force: float
    integral: float = 0.0
    ramp: int = 0
    ignored: int = 0
    coasted: float = 0.0
    hold: Hold | None = None
    manual: bool = False
    refuge: float | None = None
    approach: float = 0.0
    moved: bool = False
    pace: int = 1
    rest: Rest | None = None
    forecasts: Forecasts | None = None
    performance: Performance = field(default_factory=Performance)
