"""What the store hands out besides results, advice and parameters."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from trueheat.model.results import Advice, Outcome, Parameters

SOLVE_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0)


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="null")


@dataclass(frozen=True)
class Ticket:
    """Where an accepted event stands in its unit's log, which counts from 1."""

    position: int
    digest: str
    duplicate: bool


@dataclass(frozen=True)
class Answer:
    """What the worker made of one event.

    `advice` is what the event published, if anything. `refusal` says why the event changed
    nothing, as for an amendment that came too late; there is then no `outcome`.
    """

    position: int
    kind: str
    id: str
    outcome: Outcome | None
    advice: Advice | None
    refusal: str | None


class PastParameters(Parameters):
    """The parameters as one event left them."""

    kind: str = Field(description="Of the event: heat, amendment, change, aims or undo")
    id: str
    time: datetime = Field(description="The event's own time, else when it was received")


class ConnectorStatus(_Record):
    """What the active OPC UA connector last said of itself."""

    connected: bool = Field(description="A session is open and data flows")
    writing: bool = Field(default=False, description="Site file and plant both allow writes")
    detail: str | None = Field(default=None, description="Why it is not connected or writing")
    bad_tags: dict[str, str] = Field(default={}, description="Tags that fail, with the reason")
    spooled: int = Field(default=0, description="Events waiting on disk for Redis")


class WriteRecord(_Record):
    """One write to the control system, made or withheld."""

    time: datetime
    what: Literal["advice", "result", "connection"] = "advice"
    id: str = Field(description="Of the charge or heat")
    sequence: int | None = Field(default=None, description="Of the advice")
    result: str = Field(pattern=r"^[a-z_]{1,32}$", description="Such as written or expired")
    values: dict[str, bool | int | float | str | None] = {}
    detail: str | None = None


class UnitStatus(_Record):
    """How a unit is doing, as Redis sees it."""

    position: int = Field(description="Events processed")
    lag: int = Field(description="Events accepted and not yet processed")
    lag_seconds: float = Field(description="How long the oldest of them has waited")
    stalled_seconds: float = Field(description="How long they have waited with no progress")
    worker: str | None = Field(description="The process that holds the unit, if any")
    connector: ConnectorStatus | None = Field(description="Null if none has reported lately")
    last_heat: datetime | None = Field(description="When the newest processed heat was received")
    lost: str | None = Field(default=None, description="Set once Redis has come back empty")
    archive: str | None = Field(default=None, description="Why history cannot go to disk")


class SensorOutage(_Record):
    """A sensor that is out of service."""

    sensor: str
    by: str
    reason: str | None
    time: datetime | None


@dataclass(frozen=True)
class Counters:
    """Totals since the unit was first stored. Retention does not lower them.

    Each heat counts once, by its first result. Only `hits` and `misses` follow amendments:
    a heat counts there when its end point is first known.
    """

    heats: dict[str, int]  # by status
    advice: dict[str, int]  # by status
    hits: int
    misses: int
    suspects: dict[str, int]  # by variable
    global_test_failures: int
    step_errors: int  # events on which the core raised an exception
    solve_buckets: dict[float, int]  # cumulative, by upper bound in seconds, ending with inf
    solve_seconds: float
    writes: dict[str, int]  # by WriteRecord.result
    connector: dict[str, int]  # by the name given to ConnectorStore.count
