"""Which events a unit's undos take out of what it learns from."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

from trueheat.model.events import Undo
from trueheat.runtime.archive.folder import Segment
from trueheat.runtime.store.undos import UndoReport

LESSONS = ("heat", "amendment", "change")


class Logged(NamedTuple):
    position: int
    undo: Undo


def logged(reports: Iterable[UndoReport]) -> list[Logged]:
    return [Logged(it.position, it.event) for it in reports if it.position and it.event]


def standing(undos: Sequence[Logged]) -> list[Undo]:
    """Those that take events out, unless a later one cancels them or goes back before them."""
    found, cancelled, back = list[Undo](), set[str](), list[datetime]()
    for _, undo in reversed(undos):
        if undo.id in cancelled or any(undo.time and undo.time >= time for time in back):
            continue
        if undo.cancel:
            cancelled.add(undo.cancel)
        elif not undo.accept_loss:
            found.append(undo)
            back += [undo.back_to] if undo.back_to else []
    return found


def takes_out(undo: Undo, position: int, kind: str, time: datetime) -> bool:
    if not undo.span[0] <= position <= undo.span[1]:
        return False
    if heats := undo.exclude:
        return kind == "heat" and not (
            heats.start and heats.end and not heats.start <= time < heats.end
        )
    return kind in LESSONS and (undo.back_to is None or time >= undo.back_to)


def starting_point(
    undos: Sequence[Logged], segments: Sequence[Segment], latest: int
) -> tuple[Segment | None, bool]:
    """The last checkpoint that owes nothing to what is taken out, and whether a reset blanks it."""
    now = {undo.id: undo for undo in standing(undos)}
    reset = max((undo.span[1] for undo in now.values() if undo.reset), default=0)
    for segment in (it for it in reversed(segments) if it.checkpoint and it.last <= latest):
        if segment.last <= reset:
            return segment, True
        then = {it.id: it for it in standing([it for it in undos if it.position <= segment.last])}
        changed = [(now | then)[name] for name in now.keys() ^ then.keys()]
        if all(undo.span[0] > segment.last for undo in changed):
            return segment, False
    return None, False
