"""The worker's side of an undo: relearn in the background, then log the event that applies it."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import replace

from trueheat.engine.state import State
from trueheat.model.errors import InputError
from trueheat.model.events import Undo
from trueheat.model.results import Parameters
from trueheat.runtime.archive.record import Record
from trueheat.runtime.errors import ArchiveError, StoreUnavailable
from trueheat.runtime.processing import Processed, Progress
from trueheat.runtime.replaying.relearning import Relearning, planned
from trueheat.runtime.solver_threads import Solvers
from trueheat.runtime.store.undos import UndoReport, report_of
from trueheat.runtime.unit import Unit

log = logging.getLogger(__name__)

# In events. The live unit waits while the last few are learnt again.
CLOSE, MOST_ROUNDS = 8, 10


class Undoer:
    """Takes a unit's requests one at a time. `live` gives where the unit itself stands."""

    def __init__(self, unit: Unit, solvers: Solvers, live: Callable[[], Progress]) -> None:
        self._store, self._plant, self._solvers, self._live = unit.store, unit.plant, solvers, live
        self._leader = unit.leader
        self._prepared: dict[str, Relearning] = {}
        self._wake, self._noticed = asyncio.Event(), ""

    def notice(self, mark: str | None) -> None:
        """Look at the requests again if this differs from the last mark."""
        if mark and mark != self._noticed:
            self._noticed = mark
            self._wake.set()

    async def run(self) -> None:
        undos = self._store.undos
        while await self._wake.wait():
            self._wake.clear()
            for report in (it for it in await undos.requests() if not it.finished):
                try:
                    if await self._prepare(report):
                        break
                except Exception as error:
                    failed = {"status": "failed", "detail": self._explained(error)}
                    await undos.update(report.model_copy(update=failed))

    async def _prepare(self, report: UndoReport) -> bool:
        """Whether its event now waits in the log, which the next request must not overtake."""
        store = self._store
        if self._leader:
            raise InputError(f"{store.unit} follows {self._leader.unit}, and so takes its undos")
        if not report.dry_run and await store.latest("undo", report.id):
            return True
        while self._live().position < report.head:
            await asyncio.sleep(0.05)
        report = (await planned(store, report)).model_copy(update={"status": "relearning"})
        event = report.event
        assert event is not None
        await store.undos.update(report)
        before = after = self._live().parameters
        if not event.accept_loss:
            relearning = await Relearning.begin(store, self._solvers, self._plant, event)

            async def tell(share: float) -> None:
                await store.undos.update(report.model_copy(update={"progress": share}))

            for _ in range(MOST_ROUNDS):
                live = self._live()
                before, after = (
                    live.parameters,
                    (await relearning.advance(live.position, tell)).parameters,
                )
                if report.dry_run or self._live().position - live.position <= CLOSE:
                    break
            self._prepared = {} if report.dry_run else {event.id: relearning}
        if report.dry_run:
            shown = {"status": "previewed", "progress": 1.0, "before": before, "after": after}
            await store.undos.update(report.model_copy(update=shown))
        else:
            await store.submit(event)
        return not report.dry_run

    async def finish(self, record: Record) -> tuple[Record, State | None, UndoReport]:
        """Once the unit has come to the undo's event, which is aborted if it cannot be done."""
        store, event, state = self._store, Undo.model_validate_json(record.event), None
        report = await store.undos.find(event.id, dry_run=False)
        report = report or report_of(event, record.time, event.span[1])
        try:
            if not (event.accept_loss or record.aborted):
                relearning = self._prepared.pop(event.id, None) or await Relearning.begin(
                    store, self._solvers, self._plant, event, record.position
                )
                state = (await relearning.advance(record.position - 1)).state
        except Exception as error:
            record = replace(record, aborted=self._explained(error))
        return record, state, report.model_copy(update={"event": event})

    def _explained(self, error: Exception) -> str:
        if isinstance(error, InputError | ArchiveError):
            return str(error)
        if isinstance(error, StoreUnavailable):
            raise error
        log.error("undo failed", extra={"unit": self._store.unit}, exc_info=error)
        return f"internal error, see the worker's log: {type(error).__name__}"


def concluded(report: UndoReport, before: Parameters, done: Processed) -> UndoReport:
    if done.failure:
        return report.model_copy(update={"status": "failed", "detail": done.failure})
    applied = {"status": "applied", "progress": 1.0, "position": done.record.position}
    return report.model_copy(update=applied | {"before": before, "after": done.outcome})
