"""A unit's state under an edited plant file: what is kept, converted, dropped and restored."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from trueheat.engine.declarations import Converter, Counterpart, Quantity, Translation, declared
from trueheat.engine.journal import Checkpoint, Entry, Journal, Segment
from trueheat.engine.kinds import kind_of
from trueheat.engine.standing_aims import Standing
from trueheat.engine.state import Lineage, Pending, Shelved, State
from trueheat.engine.translated_tracker import GONE, estimated, joined, translated
from trueheat.estimation.tracker import Tracker, new_tracker
from trueheat.model.events import Change, Heat
from trueheat.model.plant import Plant

MAX_SHELVED = 8


@dataclass(frozen=True)
class Edit:
    """What becomes of one name."""

    name: str
    fate: Literal["kept", "renamed", "converted", "restored", "new", "dropped"]
    detail: str = ""


def migrate(plant: Plant, state: State, converter: Converter | None) -> tuple[State, list[Edit]]:
    """What an edit drops goes on a shelf, from which a later version takes what applies again."""
    head, lineage, inherit = state.head, state.head.lineage, kind_of(plant).inherit
    assert lineage is not None
    to = Translation(lineage.declared, declared(plant), converter)
    if to.old.substance == to.new.substance:
        head = replace(head, model=plant.version, lineage=replace(lineage, declared=to.new))
        return replace(state, head=head), []
    # A unit that has learnt nothing takes the new priors.
    carried = translated(state.tracker, to) if state.tracker.heats else new_tracker(plant)
    tracker = inherit(plant, carried)
    kept = set(estimated(carried)) & set(estimated(tracker))
    aims = to.values(head.standing.aims)
    outages = {to.renamed(name): it for name, it in head.outages.items()}
    restored, shelf, whole = set[str](), list[Shelved](), False
    for shelved in reversed(lineage.shelf):
        back = Translation(shelved.declared, to.new, converter)
        earlier = translated(shelved.tracker, back)
        applies = set(estimated(earlier)) & set(estimated(inherit(plant, earlier)))
        same = shelved.declared.version == plant.version
        unlearnt = same and shelved.tracker.heats == state.tracker.heats
        if not (whole or restored) and (unlearnt or (applies and not kept)):
            carried, restored, whole = earlier, applies - kept, True
            tracker = shelved.tracker if same else inherit(plant, carried)
            aims = back.values(shelved.aims) | aims
            outages = {back.renamed(name): it for name, it in shelved.outages.items()} | outages
        elif missing := applies - kept - restored:
            carried, restored = joined(carried, earlier), restored | missing
            tracker = inherit(plant, carried)
        if not same:
            shelf.insert(0, shelved)
    learnt = state.tracker.heats > 0
    journal = () if restored or whole else _journal(plant, state.journal, to, learnt)
    edits = list(_of_variables(to))
    edits += _of_coefficients(state.tracker, to, kept, restored) if learnt else ()
    if learnt and any(edit.fate == "dropped" for edit in edits):
        shelf.append(Shelved(to.old, state.tracker, head.standing.aims, head.outages))
    if cut := _heats(state.journal) - _heats(journal):
        edits.append(Edit("amendments", "dropped", f"{cut} recent heats can no longer be amended"))
    since = journal[-1].checkpoint.number + 1 if journal else 0
    head = replace(
        head,
        model=plant.version,
        pending={
            n: Pending(to.values(it.values), to.values(it.aims)) for n, it in head.pending.items()
        },
        basis=None,
        standing=Standing(aims, head.standing.prices),
        loops={},
        optimiser=None,
        outages={name: it for name, it in outages.items() if name in plant.spec.variables},
        lineage=Lineage(to.new, tuple(shelf[-MAX_SHELVED:]), since),
    )
    return State(head, tracker, journal), edits


def _journal(plant: Plant, journal: Journal, to: Translation, learnt: bool) -> Journal:
    """The segments after the last one that the new plant would misread.

    A reading that is simply gone may be left out. But where a new one has come, it may be the
    same sensor under another name.
    """
    mapped = {it.name for it in to.variables.values()}
    appeared = any(it.read and name not in mapped for name, it in to.new.variables.items())
    kept: list[Segment] = []
    for segment in reversed(journal):
        if appeared and any(to.lost(entry.event) for entry in segment.entries):
            break
        old = segment.checkpoint.tracker
        tracker = (
            kind_of(plant).inherit(plant, translated(old, to)) if learnt else new_tracker(plant)
        )
        entries = tuple(_entry(entry, to) for entry in segment.entries)
        kept.append(Segment(Checkpoint(segment.checkpoint.number, tracker), entries))
    return tuple(reversed(kept))


def _entry(entry: Entry, to: Translation) -> Entry:
    event, promise = to.event(entry.event), entry.promise
    assert isinstance(event, Heat | Change)
    named = [*promise.setpoints, *promise.forecasts] if promise else []
    if any(to.variables.get(name) != Counterpart(name) for name in named):
        promise = None
    return Entry(event, to.values(entry.aims), promise)


def _heats(journal: Journal) -> int:
    return sum(isinstance(entry.event, Heat) for segment in journal for entry in segment.entries)


def _of_variables(to: Translation) -> Iterator[Edit]:
    old, new = to.old.variables, to.new.variables
    mapped = {it.name for it in to.variables.values()}
    appeared = [name for name, it in new.items() if it.read and name not in mapped | old.keys()]
    for name, was in old.items():
        if name in to.unread:
            yield Edit(name, "dropped", "it takes no readings any more")
        elif counterpart := to.variables.get(name):
            if counterpart != Counterpart(name):
                yield _carried(name, was, counterpart, new[counterpart.name])
        elif was.read:
            yield _dropped(name, was, new.get(to.renamed(name)), appeared)
    yield from (Edit(name, "new") for name in appeared)


def _of_coefficients(
    tracker: Tracker, to: Translation, kept: set[str], restored: set[str]
) -> Iterator[Edit]:
    old, new = to.old.parameters, to.new.parameters
    appeared = [name for name, it in new.items() if it.sigma != 0 and name not in kept | restored]
    now = dict(zip(tracker.names, translated(tracker, to).names, strict=True))
    for name in estimated(tracker):
        if name not in old:
            if now[name] not in kept and name.partition(".")[0] in to.parameters:
                yield Edit(name, "dropped", "no longer an effect on its parameter")
        elif now[name].startswith(GONE):
            yield _dropped(name, old[name], new.get(to.renamed(name)), appeared)
        elif now[name] not in kept:
            yield Edit(name, "dropped", "it is fixed now")
        else:
            yield _parameter(name, old[name], to.parameters[name], new[now[name]])
    yield from (Edit(name, "restored", "as an earlier file left it") for name in sorted(restored))
    yield from (Edit(name, "new", "starts from its prior") for name in appeared)


def _parameter(name: str, was: Quantity, to: Counterpart, now: Quantity) -> Edit:
    edit = _carried(name, was, to, now)
    before = to.of(was.typical), was.sigma and was.sigma * to.scale
    if was.typical is None or _rounded(*before) == _rounded(now.typical, now.sigma):
        return edit
    note = "its new prior has no effect on what was learnt; reopen it, or reset the unit"
    return replace(edit, detail=f"{edit.detail}; {note}".removeprefix("; "))


def _rounded(*figures: float | None) -> list[str]:
    return [f"{figure or 0:.6g}" for figure in figures]


def _carried(name: str, was: Quantity, to: Counterpart, now: Quantity) -> Edit:
    renamed = [f"now {to.name}"] * (to.name != name)
    if not to.converts:
        return Edit(name, "renamed" if renamed else "kept", "".join(renamed))
    offset = f" {'+' if to.offset > 0 else '−'} {abs(to.offset):g}" if to.offset else ""
    formula = f"{was.unit} to {now.unit}: × {to.scale:g}{offset}"
    return Edit(name, "converted", ", ".join([*renamed, formula]))


def _dropped(name: str, was: Quantity, now: Quantity | None, appeared: list[str]) -> Edit:
    if now is not None:
        return Edit(name, "dropped", f"{was.unit} cannot be converted to {now.unit}")
    hint = "; if it has a new name, say so under [renamed]" if appeared else ""
    return Edit(name, "dropped", f"no longer in the file{hint}")
