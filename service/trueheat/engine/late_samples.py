"""A sample that comes after a newer one is put in its place, and those since are run again.

One wrong time or batch number would make all sound samples after it seem late. So once late
samples in a row outnumber those ahead of them, the ones ahead are forgotten.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

from trueheat.engine.journal import Entry, Estimator, Journal, amend
from trueheat.estimation.dynamic.filter_state import Moment
from trueheat.estimation.dynamic.timing import MAX_GAP, moment_of
from trueheat.estimation.tracker import Tracker
from trueheat.model.events import Amendment, Heat
from trueheat.model.file.dynamic_schema import Sampling
from trueheat.model.plant import Plant
from trueheat.model.results import Result

_LEAST_RUN = 3


@dataclass(frozen=True)
class Placed:
    """`newest` tells that the samples ahead of it were forgotten."""

    journal: Journal
    tracker: Tracker
    result: Result
    newest: bool


def insert(
    plant: Plant, estimate: Estimator, sampling: Sampling, journal: Journal, entry: Entry, run: int
) -> Placed | None:
    """For the `run`th late sample in a row. None unless it falls between two in the journal."""
    assert isinstance(entry.event, Heat)
    now = moment_of(sampling, entry.event)
    known = [
        (i, j, moment_of(sampling, past.event))
        for i, segment in enumerate(journal)
        for j, past in enumerate(segment.entries)
        if isinstance(past.event, Heat)
    ]
    pairs = list(pairwise(place for place in known if place[2].time is not None))
    for ahead, ((i, j, before), (*_, after)) in enumerate(reversed(pairs), 1):
        if not _between(sampling, before, now, after):
            continue
        entries, rest = journal[i].entries, journal[i + 1 :]
        later, note = entries[j + 1 :], "the sample came late, and was put in its place"
        if newest := run >= _LEAST_RUN and run > ahead:
            later += tuple(it for segment in rest for it in segment.entries)
            later, rest = tuple(it for it in later if not isinstance(it.event, Heat)), ()
            note = f"{run} samples in a row seemed late: forgot the {ahead} that lay ahead of them"
        grown = replace(journal[i], entries=(*entries[: j + 1], entry, *later))
        amended = amend(plant, estimate, (*journal[:i], grown, *rest), Amendment(id=entry.event.id))
        assert amended is not None
        journal, tracker, result = amended
        if tracker.course and not newest:
            tracker = replace(tracker, course=replace(tracker.course, late=run))
        result = result.model_copy(update={"notes": [*result.notes, note]})
        return Placed(journal, tracker, result, newest)
    return None


def _between(sampling: Sampling, before: Moment, now: Moment, after: Moment) -> bool:
    if before.time is None or now.time is None or after.time is None:
        return False
    if now.batch not in (None, before.batch) or now.time < before.time:
        return False
    ends_batch = now.batch is not None and after.batch not in (None, now.batch)
    near = now.time - before.time <= MAX_GAP * sampling.period
    return near and (ends_batch or now.time < after.time)
