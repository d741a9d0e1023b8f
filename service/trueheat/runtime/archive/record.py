"""One entry of a unit's log with its answer, wherever it is stored."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import UTC, datetime
from typing import NamedTuple

from pydantic_core import from_json

from trueheat.model.results import Advice, Outcome, Parameters, Result

OUTCOMES: dict[str, type[Outcome]] = {kind.__name__: kind for kind in (Result, Advice, Parameters)}


class Heading(NamedTuple):
    """What it takes to find a record. `refused` is only known of amendments."""

    position: int
    kind: str
    id: str
    time: datetime
    refused: bool


@dataclass(frozen=True)
class Record:
    """`event`, `outcome` and `learnt` are JSON. `time` is the event's own, else `received`.

    The sender had the plant file `sent_under`, and the worker had `plant` and `trueheat`. The
    rest is what the outcome owes to more than the log: `aborted` says why the worker gave the
    event up, and `caveat` is a warning that it put on the advice.
    """

    position: int
    kind: str
    id: str
    time: datetime
    received: datetime
    digest: str
    event: str
    sent_under: str | None = None
    mirrored: bool = False
    type: str | None = None
    outcome: str | None = None
    refusal: str | None = None
    learnt: str | None = None
    plant: str | None = None
    trueheat: str | None = None
    aborted: str | None = None
    caveat: str | None = None
    # Of a heat that is read as last amended: the events that have amended it.
    amendments: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return len(self.event) + len(self.outcome or "") + len(self.learnt or "")

    def heading(self) -> Heading:
        return Heading(self.position, self.kind, self.id, self.time, self.refusal is not None)

    def parsed(self) -> Outcome | None:
        if self.type is None or self.outcome is None:
            return None
        return OUTCOMES[self.type].model_validate_json(self.outcome)


COLUMNS = [field.name for field in fields(Record) if field.name != "amendments"]


def from_streams(
    position: int,
    logged: Mapping[str, str],
    answer: Mapping[str, str] | None = None,
    learnt: str | None = None,
) -> Record:
    """From the fields of the entries that Redis holds at this position."""
    kind, _, name = logged["key"].partition(":")
    received, answer = datetime.fromtimestamp(float(logged["received"]), UTC), answer or {}
    plant = answer.get("plant")
    if plant is None and "outcome" in answer:
        plant = from_json(answer["outcome"]).get("model")
    return Record(
        position,
        kind,
        name,
        _own_time(logged["event"]) or received,
        received,
        logged["digest"],
        logged["event"],
        logged.get("model") or None,
        "mirrored" in logged,
        learnt=learnt,
        plant=plant,
        type=answer.get("type"),
        outcome=answer.get("outcome"),
        refusal=answer.get("refusal"),
        trueheat=answer.get("trueheat"),
        aborted=answer.get("aborted"),
        caveat=answer.get("caveat"),
    )


def _own_time(event: str) -> datetime | None:
    try:
        return datetime.fromisoformat(from_json(event)["time"]).astimezone(UTC)
    except (ValueError, KeyError, TypeError, OverflowError):
        return None
