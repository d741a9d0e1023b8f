"""What a reader hands on, and what it needs to remember from one session to the next."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from pydantic import AwareDatetime, BaseModel

from trueheat_connectors.opcua.reading.phases import PhaseState
from trueheat_connectors.opcua.tags.access import Sample


class Mark(BaseModel, frozen=True):
    """The last snapshot of its block. `count` is the counter's value, or else numbers the period
    or the phase's run.

    One that was not seen arriving came between `time` and `found`. `lacking` has the keys that
    had no Good value, and `digest` stands for the values of the others. A `frozen` sample repeats
    the one before. `replaced` names the inputs for which the model takes something else.
    """

    id: str
    count: int
    time: AwareDatetime
    found: AwareDatetime | None = None
    digest: str = ""
    lacking: tuple[str, ...] = ()
    frozen: bool = False
    replaced: tuple[str, ...] = ()

    @property
    def latest(self) -> datetime:
        return max(self.time, self.found or self.time)


@dataclass(frozen=True)
class Snapshot:
    """Samples by key, such as `heat.values.oxygen`, of the block `kind` or of a `change`.

    One that `amends` follows another for the same heat. A `late` one comes from the history.
    """

    kind: str
    mark: Mark
    samples: dict[str, Sample]
    amends: bool = False
    late: bool = False


class Memory(BaseModel):
    """It may be older than the marks: the time since then counts as an outage.

    `watched` has, for each block, the last time at which its trigger was seen to rest, with the
    id and count that it had. `levels` has the tags under `changes`, and `names` is for `Tags`.
    """

    watched: dict[str, tuple[float, str, int]] = {}
    phases: dict[str, PhaseState] = {}
    levels: dict[str, float | str] = {}
    names: dict[str, str] = {}


def digest_of(samples: Mapping[str, Sample]) -> str:
    # Ten digits, since the mean of a constant differs in its last ones.
    values = [
        (key, f"{it.value:.10g}" if isinstance(it.value, float) else it.value)
        for key, it in samples.items()
        if it.certain is not None
    ]
    return hashlib.sha256(ascii(sorted(values)).encode()).hexdigest()[:16]


def after(last: Mark | None, moment: datetime) -> datetime:
    """Times order the charges, so they must rise even if the clock is set back."""
    return moment if last is None else max(moment, last.time + timedelta(microseconds=1))
