"""Log entries through the core's step, so that no entry can block those behind it."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from pydantic import ValidationError

from trueheat.engine.state import State, initial_state
from trueheat.engine.step import describe, step
from trueheat.engine.stored_state import dump_state, load_state
from trueheat.engine.validation import check_event
from trueheat.model.errors import InputError
from trueheat.model.events import EVENT, Amendment
from trueheat.model.plant import Plant
from trueheat.model.results import Advice, Outcome, Parameters, Result
from trueheat.runtime.store.connection import StreamEntry
from trueheat.runtime.store.unit_store import published

log = logging.getLogger(__name__)

# Under a backlog, events share a commit and its disk sync, but never for longer than this.
BATCH_SECONDS = 0.05


@dataclass(frozen=True)
class Progress:
    """A unit after the event at `position`. `sequence` is that of its latest advice."""

    position: int
    state: State
    parts: dict[str, str]
    parameters: Parameters
    sequence: int


@dataclass(frozen=True)
class Processed:
    """One event's effect, ready to commit. `parameters` is None if they did not change."""

    position: int
    kind: str
    id: str
    digest: str
    time: datetime
    seconds: float
    outcome: Outcome | None
    refusal: str | None
    parameters: Parameters | None
    crashed: bool


def restored(plant: Plant, parts: dict[str, str]) -> State:
    return load_state(plant, parts) if parts else initial_state(plant)


def resume(plant: Plant, position: int, parts: dict[str, str], sequence: int) -> Progress:
    state = restored(plant, parts)
    return Progress(position, state, parts, describe(plant, state), sequence)


def process(
    plant: Plant, progress: Progress, entries: Sequence[StreamEntry], *, unit: str
) -> tuple[Progress, list[Processed]]:
    """Step through the first entries: at least one, and as many as fit in a batch."""
    deadline = time.perf_counter() + BATCH_SECONDS
    done = []
    for entry in entries:
        progress, processed = _process(plant, progress, entry, unit)
        done.append(processed)
        if time.perf_counter() > deadline:
            break
    return progress, done


def _process(
    plant: Plant, before: Progress, entry: StreamEntry, unit: str
) -> tuple[Progress, Processed]:
    position, fields = entry
    kind, _, name = fields["key"].partition(":")
    started = time.perf_counter()
    outcome: Outcome | None
    refusal, own_time, crashed = None, None, False
    try:
        event = EVENT.validate_json(fields["event"])
        own_time = event.time
        check_event(plant, event)
        state, outcome = step(plant, before.state, event)
        parts, parameters = dump_state(state), describe(plant, state)
        if isinstance(event, Amendment) and isinstance(outcome, Result):
            untouched = state is before.state or parts == before.parts
            if outcome.status == "failed" and untouched:
                refusal = outcome.reason or "the heat cannot be amended"
                outcome = None
    except Exception as error:
        crashed = not isinstance(error, InputError | ValidationError)
        reason = _reason(error)
        context = {"unit": unit, "kind": kind, "id": name, "reason": reason}
        log.error("event not applied", extra=context, exc_info=crashed)
        state, parts, parameters = before.state, before.parts, before.parameters
        outcome = _failure(plant, kind, name, own_time, reason, before.sequence)
        refusal = reason if outcome is None else None
    received = datetime.fromtimestamp(float(fields["received"]), UTC)
    outcome = _dated(plant, outcome, received)
    advice = published(outcome)
    sequence = before.sequence if advice is None else advice.sequence
    return Progress(position, state, parts, parameters, sequence), Processed(
        position=position,
        kind=kind,
        id=name,
        digest=fields["digest"],
        time=own_time or received,
        seconds=time.perf_counter() - started,
        outcome=outcome,
        refusal=refusal,
        parameters=None if parameters == before.parameters else parameters,
        crashed=crashed,
    )


def _reason(error: Exception) -> str:
    if isinstance(error, ValidationError) and error.title == EVENT.validator.title:
        return "this version of trueheat cannot read the event; upgrade the workers first"
    if isinstance(error, InputError):
        return f"does not fit the worker's plant: {error}"
    return f"internal error, see the worker's log: {type(error).__name__}"


def _failure(
    plant: Plant, kind: str, name: str, at: datetime | None, reason: str, sequence: int
) -> Outcome | None:
    # Advice must displace the last one, but only the core may hand out a new number.
    advice = Advice(
        id=name, sequence=sequence, status="refused", reasons=[reason], time=at, model=plant.version
    )
    if kind != "heat":
        return advice if kind == "charge" else None
    carried = advice if plant.advises_samples else None
    return Result(
        id=name, status="failed", reason=reason, time=at, advice=carried, model=plant.version
    )


def _dated(plant: Plant, outcome: Outcome | None, received: datetime) -> Outcome | None:
    """Make a sample's advice expire even if the sample has no time, or one in the future.

    The sample itself cannot be stamped as a charge is: a dynamic plant would integrate up to it.
    """
    if not isinstance(outcome, Result) or (advice := outcome.advice) is None:
        return outcome
    latest = received + timedelta(seconds=plant.spec.advice.valid_for)
    dates = {"time": advice.time or received, "expires": min(advice.expires or latest, latest)}
    return outcome.model_copy(update={"advice": advice.model_copy(update=dates)})
