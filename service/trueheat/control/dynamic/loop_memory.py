"""What a loop remembers from one sample to the next."""

from dataclasses import dataclass
from typing import Literal

Hold = Literal["unseen", "powerless", "aimless"]


@dataclass(frozen=True)
class LoopMemory:
    """`advised` is the last advice for its input, and `in_force` what was read back before it.

    `ramp` counts the samples of a handover, up to its end.
    `ignored` counts the samples over which the input has stayed put against the advice,
    and `coasted` is the time since a sensor last told anything of the loop's variable.
    """

    advised: float
    in_force: float
    integral: float = 0.0
    ramp: int = 0
    ignored: int = 0
    coasted: float = 0.0
    hold: Hold | None = None
