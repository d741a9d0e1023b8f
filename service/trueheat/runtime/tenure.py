"""A worker's time with one unit: read the log, step and commit, with archive and undo beside it.

Anything that goes wrong ends it, and the next starts from what is stored.
"""

import asyncio
import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile

from trueheat.runtime.archive.archiver import Archiver
from trueheat.runtime.archive.folder import Checkpoint
from trueheat.runtime.archive.record import Record, from_streams
from trueheat.runtime.errors import Superseded
from trueheat.runtime.processing import Circumstances, Progress, process, resume
from trueheat.runtime.replaying.shadow import mirror
from trueheat.runtime.replaying.undoing import Undoer, concluded
from trueheat.runtime.solver_threads import Solvers
from trueheat.runtime.store.commit import Commit, Stored, load
from trueheat.runtime.store.lease import Lease
from trueheat.runtime.store.pieces import Packer, unpack
from trueheat.runtime.store.undos import UndoReport
from trueheat.runtime.store.witness import bear_witness, notice_loss
from trueheat.runtime.unit import Unit
from trueheat.runtime.version import trueheat_version

log = logging.getLogger(__name__)

READ_AHEAD = 32
LOOK_SECONDS = 1.0
MAX_ATTEMPTS = 3


async def hold_unit(unit: Unit, lease: Lease, owner: str, solvers: Solvers) -> None:
    """Until the lease's present token is lost."""
    store, token = unit.store, lease.token
    await notice_loss(store)
    stored = await load(store, owner)
    store.plants.use(unit.plant, unit.document)
    await store.plants.add_own()
    parts, position = unpack(stored.fields), stored.number("position")
    progress = await solvers.run(partial(resume, unit.plant, position, parts, stored.sequence))
    tenure = _Tenure(unit, token, solvers, stored, progress)
    works = [tenure.work(lease), tenure.archiver.run(), tenure.undoer.run()]
    works += [mirror(unit.leader, store)] if unit.leader else []
    tasks = [asyncio.create_task(work) for work in works]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


class _Tenure:
    def __init__(
        self, unit: Unit, token: str, solvers: Solvers, stored: Stored, progress: Progress
    ) -> None:
        self._unit, self._store, self._token, self._solvers = unit, unit.store, token, solvers
        self._stored, self._progress, self._fields = stored, progress, stored.fields
        self._packer, self._lost = Packer(), stored.meta.get("lost")
        # After a worker has ended amid its work, events go singly, to show which is to blame.
        self._singly = progress.position + READ_AHEAD * bool(stored.attempts)
        self._attempts, self._witnessed = stored.attempts, False
        archived, unarchived = stored.number("archived"), stored.number("unarchived")
        self.archiver = Archiver(unit.store, token, archived, unarchived)
        self.undoer = Undoer(unit, solvers, lambda: self._progress)

    async def work(self, lease: Lease) -> None:
        store, looked = self._store, 0.0
        self._tell_edits()
        # With no events, this publishes the parameters as they stand under this plant file.
        await Commit(self._progress, [], self._fields, self._fields).store(store, self._token)
        self._offer(landmark=self._stored.meta.get("trueheat") != trueheat_version())
        while lease.token == self._token:
            if not self._witnessed and self._progress.position:
                await bear_witness(store)
                self._witnessed = True
            entries = await store.connection.read(
                store.keys.log, after=self._progress.position, count=READ_AHEAD
            )
            records = [from_streams(*entry) for entry in entries]
            while records:
                records = records[await self._take(records) :]
            if not entries or time.monotonic() > looked + LOOK_SECONDS:
                looked = time.monotonic()
                await self._look_around()

    def _tell_edits(self) -> None:
        for edit in (it for it in self._progress.edits if it.fate != "kept" or it.detail):
            context = {"unit": self._unit.name, "id": edit.name, "reason": edit.detail}
            level = logging.WARNING if edit.fate in ("dropped", "kept") else logging.INFO
            log.log(level, "the plant file has changed: %s", edit.fate, extra=context)

    async def _look_around(self) -> None:
        store = self._store
        position, asked = await store.connection.call("HMGET", store.keys.meta, "position", "asked")
        if int(position or 0) != self._progress.position:
            raise Superseded("a failover or a restore has moved the position")
        self.undoer.notice(asked)
        self._offer()

    def _offer(self, size: int = 0, *, landmark: bool = False) -> None:
        at = self._progress
        state = Checkpoint.model_construct(
            position=at.position, sequence=at.sequence, parts=at.parts
        )
        self.archiver.offer(state, size, landmark=landmark)

    async def _take(self, records: Sequence[Record]) -> int:
        """Commit the first of these, and tell how many."""
        store, first, undo = self._store, records[0], None
        batch = list(takewhile(lambda it: it.kind != "undo", records))
        batch = batch if batch and first.position > self._singly else [first]
        versions = (record.sent_under for record in batch)
        given = Circumstances(await store.plants.translations(versions, self._unit.plant))
        if self._attempts >= MAX_ATTEMPTS:
            batch = [replace(first, aborted=f"{self._attempts} workers have ended while on it")]
        if first.kind == "undo":
            batch[0], relearnt, undo = await self.undoer.finish(batch[0])
            given = replace(given, relearnt=relearnt)
        if self._lost:
            batch = [replace(record, caveat=self._lost) for record in batch]
        seconds = store.settings.event_seconds
        try:
            commit = await self._solvers.run(
                partial(self._solve, batch, given, undo), seconds=seconds
            )
        except TimeoutError:
            if len(batch) > 1:
                self._singly = batch[-1].position
                return 0
            late = replace(batch[0], aborted=f"not solved within event_seconds = {seconds:g}")
            commit = await self._solvers.run(partial(self._solve, [late], given, undo))
        await commit.store(store, self._token)
        self._progress, self._fields, self._attempts = commit.after, commit.fields, 0
        for done in (done for done in commit.steps if done.failure):
            context = {"unit": store.unit, "kind": done.record.kind, "id": done.record.id}
            context["reason"] = done.failure or ""
            log.error("event not applied", extra=context, exc_info=done.crash)
        if undo:
            self._lost = await store.connection.call("HGET", store.keys.meta, "lost")
            self.undoer.notice(first.digest)
        self._offer(commit.size, landmark=undo is not None)
        return len(commit.steps)

    def _solve(
        self, records: Sequence[Record], given: Circumstances, undo: UndoReport | None
    ) -> Commit:
        before, fields = self._progress, self._fields
        after, steps = process(self._unit.plant, before, records, given)
        if after.parts is None:
            after = replace(after, parts=(parts := after.dumped()))
            fields = self._packer.pack(parts)
        report = undo and concluded(undo, before.parameters, steps[0])
        return Commit(after, steps, self._fields, fields, report)
