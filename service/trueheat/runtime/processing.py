"""Log entries through the core's step, so that no entry can block those behind it.

The worker, the audit and an undo all go through `answer`, which has no I/O and no clock.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from pydantic import ValidationError

from trueheat.engine.declarations import Translation
from trueheat.engine.migration import Edit
from trueheat.engine.state import State
from trueheat.engine.step import describe, step
from trueheat.engine.stored_state import dump_state, open_state
from trueheat.model.errors import InputError
from trueheat.model.events import EVENT, Amendment, Charge, Event, Undo
from trueheat.model.plant import Plant
from trueheat.model.results import Advice, Outcome, Parameters, Result
from trueheat.runtime.archive.record import Record
from trueheat.runtime.store.event_log import published
from trueheat_connectors.units import converter

# Under a backlog, events share a commit and its disk sync, but never for longer than this.
BATCH_SECONDS = 0.05


@dataclass(frozen=True)
class Progress:
    """A unit after the event at `position`. `sequence` is that of its latest advice.

    `parts` is the state as last dumped, perhaps under another plant file, or None if it has
    changed since.
    """

    position: int
    state: State
    parts: dict[str, str] | None
    parameters: Parameters
    sequence: int
    edits: Sequence[Edit] = ()

    def dumped(self) -> dict[str, str]:
        return dump_state(self.state) if self.parts is None else self.parts


@dataclass(frozen=True)
class Circumstances:
    """What an answer rests on, beside the state and the record.

    `translations` are from the senders' plant files, and `relearnt` is the state that an undo
    has arrived at.
    """

    translations: Mapping[str, Translation] = field(default_factory=dict)
    relearnt: State | None = None


@dataclass(frozen=True)
class Processed:
    """One event's effect, ready to commit. `parameters` is None if they did not change.

    An event with a `failure` has changed nothing, and may be sent again.
    """

    record: Record
    outcome: Outcome | None
    refusal: str | None
    parameters: Parameters | None
    failure: str | None = None
    crash: Exception | None = None
    seconds: float = 0.0


class _Aborted(Exception):
    pass


def restored(plant: Plant, parts: dict[str, str]) -> State:
    return open_state(plant, parts, converter)[0]


def resume(plant: Plant, position: int, parts: dict[str, str], sequence: int) -> Progress:
    state, edits = open_state(plant, parts, converter)
    return Progress(position, state, parts, describe(plant, state), sequence, edits)


def process(
    plant: Plant, progress: Progress, records: Sequence[Record], given: Circumstances
) -> tuple[Progress, list[Processed]]:
    """Step through the first records: at least one, and as many as fit in a batch."""
    deadline, done = time.perf_counter() + BATCH_SECONDS, []
    for record in records:
        started = time.perf_counter()
        progress, processed = answer(plant, progress, record, given)
        done.append(replace(processed, seconds=time.perf_counter() - started))
        if time.perf_counter() > deadline:
            break
    return progress, done


def answer(
    plant: Plant, before: Progress, record: Record, given: Circumstances
) -> tuple[Progress, Processed]:
    outcome: Outcome | None
    refusal, failure, crash, own_time = None, None, None, None
    try:
        event = EVENT.validate_json(record.event)
        own_time = event.time
        if record.aborted:
            raise _Aborted(record.aborted)
        state, outcome = _step(plant, before.state, event, record, given)
        # A charge teaches nothing, and the plant is waiting for its answer.
        known = before.parameters if isinstance(event, Charge) else describe(plant, state)
        after = Progress(record.position, state, None, known, before.sequence)
        if isinstance(event, Amendment) and isinstance(outcome, Result) and state is before.state:
            refusal, outcome = outcome.reason or "the heat cannot be amended", None
    except Exception as error:
        crash = None if isinstance(error, InputError | ValidationError | _Aborted) else error
        failure, after = _reason(error), replace(before, position=record.position)
        outcome = _failure(plant, record, own_time, failure, before.sequence)
        refusal = failure if outcome is None else None
    outcome = _dated(plant, with_caveat(outcome, record.caveat), record.received)
    if advice := published(outcome):
        after = replace(after, sequence=advice.sequence)
    moved = after.parameters != before.parameters or (record.kind == "undo" and not failure)
    learnt = after.parameters if moved else None
    return after, Processed(record, outcome, refusal, learnt, failure, crash)


def _step(
    plant: Plant, state: State, event: Event, record: Record, given: Circumstances
) -> tuple[State, Outcome]:
    if isinstance(event, Undo):
        if learnt := given.relearnt:
            # Aims, outages and the count of advice were set or given, not learnt, and so stay.
            lineage, lessons = learnt.head.lineage, state.head.lessons + 1
            head = replace(state.head, lessons=lessons, optimiser=None, lineage=lineage)
            state = replace(learnt, head=head)
        return state, describe(plant, state)
    if translation := given.translations.get(record.sent_under or ""):
        if not record.mirrored and (lost := translation.lost(event)):
            raise InputError(
                f"it has no place for {lost[0]!r} as the sender's plant file gives it; "
                "send the event again once every role has the same file"
            )
        event = translation.event(event)
    return step(plant, state, event)


def _reason(error: Exception) -> str:
    if isinstance(error, ValidationError) and error.title == EVENT.validator.title:
        return "this version of trueheat cannot read the event; upgrade the workers first"
    if isinstance(error, InputError):
        return f"does not fit the worker's plant: {error}"
    if isinstance(error, _Aborted):
        return str(error)
    return f"internal error, see the worker's log: {type(error).__name__}"


def _failure(
    plant: Plant, record: Record, at: datetime | None, reason: str, sequence: int
) -> Outcome | None:
    # Advice must displace the last one, but only the core may hand out a new number.
    name, model = record.id, plant.version
    advice = Advice(
        id=name, sequence=sequence, status="refused", reasons=[reason], time=at, model=model
    )
    if record.kind != "heat":
        return advice if record.kind == "charge" else None
    carried = advice if plant.advises_samples else None
    return Result(id=name, status="failed", reason=reason, time=at, advice=carried, model=model)


def with_caveat(outcome: Outcome | None, caveat: str | None) -> Outcome | None:
    """Advice with a caveat is never `ok`."""
    if not caveat or (advice := published(outcome)) is None:
        return outcome
    status = "limited" if advice.status == "ok" else advice.status
    advice = advice.model_copy(update={"status": status, "reasons": [caveat, *advice.reasons]})
    return outcome.model_copy(update={"advice": advice}) if isinstance(outcome, Result) else advice


def _dated(plant: Plant, outcome: Outcome | None, received: datetime) -> Outcome | None:
    """Make a sample's advice expire even if the sample has no time, or one in the future.

    The sample itself cannot be stamped as a charge is: a dynamic plant would integrate up to it.
    """
    if not isinstance(outcome, Result) or (advice := outcome.advice) is None:
        return outcome
    latest = received + timedelta(seconds=plant.spec.advice.valid_for)
    dates = {"time": advice.time or received, "expires": min(advice.expires or latest, latest)}
    return outcome.model_copy(update={"advice": advice.model_copy(update=dates)})
