"""The recent heats, kept so that a late value counts exactly once.

An amendment rewrites its heat and runs the estimator again from the checkpoint before it. The
outcome is the very state that the complete heat would have given.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from pydantic import TypeAdapter

from trueheat.estimation.learning.promises import Promise, calibrate_promises
from trueheat.estimation.reconcile import Observer
from trueheat.estimation.tracker import Tracker, reopen
from trueheat.model.events import Amendment, Change, Heat
from trueheat.model.plant import Plant
from trueheat.model.results import Result

SEGMENT, RECENT = 25, 3

Estimator = Callable[[Plant, Tracker, Heat, Observer | None], tuple[Tracker, Result]]


@dataclass(frozen=True)
class Entry:
    event: Heat | Change
    aims: dict[str, float]
    promise: Promise | None = None

    @cached_property
    def text(self) -> str:
        return _ENTRY.dump_json(self).decode()


_ENTRY = TypeAdapter(Entry)
ENTRIES = TypeAdapter(tuple[Entry, ...])


@dataclass(frozen=True)
class Checkpoint:
    number: int
    tracker: Tracker


@dataclass(frozen=True)
class Segment:
    checkpoint: Checkpoint
    entries: tuple[Entry, ...]

    @cached_property
    def text(self) -> str:
        return f"[{','.join(entry.text for entry in self.entries)}]"


Journal = tuple[Segment, ...]


def record(plant: Plant, journal: Journal, before: Tracker, entry: Entry) -> Journal:
    """Append an entry, and drop the oldest segment once it is out of reach.

    The newest entries have a checkpoint each, since most late values are for them.
    """
    reach = plant.spec.estimator.amend_within
    if not reach:
        return ()
    number = journal[-1].checkpoint.number + 1 if journal else 0
    journal = (*journal, Segment(Checkpoint(number, before), (entry,)))
    if len(journal) > RECENT + 1:
        *older, last, aged = journal[:-RECENT]
        if len(last.entries) + len(aged.entries) <= SEGMENT:
            merged = Segment(last.checkpoint, last.entries + aged.entries)
            journal = (*older, merged, *journal[-RECENT:])
    while sum(len(segment.entries) for segment in journal[1:]) >= reach:
        journal = journal[1:]
    return journal


def apply(
    plant: Plant,
    estimate: Estimator,
    tracker: Tracker,
    entry: Entry,
    observer: Observer | None = None,
) -> tuple[Tracker, Result | None]:
    event = entry.event
    if isinstance(event, Change):
        names = {name for given in event.reopen for name in plant.spec.changes.get(given, [given])}
        return reopen(plant, tracker, names), None
    tracker, result = estimate(plant, tracker, event, observer)
    if entry.promise and result.status == "ok" and plant.spec.estimator.adapts:
        habits = tracker.habits
        kept = calibrate_promises(
            plant, habits.promise, habits.noise_factors(), entry.promise, result
        )
        tracker = replace(tracker, habits=replace(habits, promise=kept))
    aims = {name: aim for name, aim in entry.aims.items() if name in plant.spec.aims}
    if aims:
        result = result.model_copy(update={"aims": aims, "hit": _hit(plant, result, aims)})
    return tracker, result


def amend(
    plant: Plant, estimate: Estimator, journal: Journal, change: Amendment
) -> tuple[Journal, Tracker, Result] | None:
    """None if the journal does not hold the heat."""
    places = [
        (i, j, entry.event, entry)
        for i, segment in enumerate(journal)
        for j, entry in enumerate(segment.entries)
        if isinstance(entry.event, Heat) and entry.event.id == change.id
    ]
    if not places:
        return None
    first, place, heat, original = places[-1]
    update = {
        "values": heat.values | change.values,
        "uncertain": [name for name in heat.uncertain if name not in change.values],
        "exclude": heat.exclude if change.exclude is None else change.exclude,
    }
    amended = replace(original, event=heat.model_copy(update=update))
    tracker, rebuilt, revised = journal[first].checkpoint.tracker, journal[:first], None
    for i, segment in enumerate(journal[first:], first):
        entries = tuple(
            amended if (i, j) == (first, place) else e for j, e in enumerate(segment.entries)
        )
        rebuilt += (Segment(Checkpoint(segment.checkpoint.number, tracker), entries),)
        for entry in entries:
            tracker, result = apply(plant, estimate, tracker, entry)
            revised = result if entry is amended else revised
    assert revised is not None
    return rebuilt, tracker, revised


def replayed(plant: Plant, estimate: Estimator, journal: Journal) -> Tracker:
    """The tracker after all of these segments, from the first one's checkpoint."""
    tracker = journal[0].checkpoint.tracker
    for entry in (entry for segment in journal for entry in segment.entries):
        tracker = apply(plant, estimate, tracker, entry)[0]
    return tracker


def _hit(plant: Plant, result: Result, aims: dict[str, float]) -> bool | None:
    misses = []
    for name, aim in aims.items():
        if (measured := result.variables[name].measured) is not None:
            misses.append(not plant.spec.aims[name].hit(aim, measured))
        elif not plant.spec.aims[name].optional:
            return None
    return None if result.status == "excluded" or not misses else not any(misses)
