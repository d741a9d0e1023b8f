"""The worker: for each unit whose lease it holds, read the log, step, and commit."""

import asyncio
import logging
from collections.abc import Iterable

from trueheat.runtime.errors import StoreUnavailable, Superseded
from trueheat.runtime.solver_threads import Solvers
from trueheat.runtime.store.lease import Lease, new_owner
from trueheat.runtime.tenure import hold_unit
from trueheat.runtime.unit import Unit

log = logging.getLogger(__name__)

RETRY_SECONDS = 0.25
REST_SECONDS = 5.0


async def run_worker(units: Iterable[Unit]) -> None:
    """Work until cancelled. That is safe at any moment, since uncommitted work is done again."""
    owner = new_owner()
    solvers = Solvers()
    try:
        async with asyncio.TaskGroup() as group:
            for turn, unit in enumerate(units):
                group.create_task(_serve(unit, owner, turn, solvers))
    finally:
        solvers.close()


async def _serve(unit: Unit, owner: str, turn: int, solvers: Solvers) -> None:
    while True:
        try:
            async with unit.store.lease("worker", owner=owner, turn=turn) as lease:
                await _contend(unit, lease, owner, solvers)
        except Exception:
            # Such as a state that this version cannot load. Starting afresh would lose what the
            # unit has learnt, so stand back: another worker may do better, and /readyz tells.
            log.exception("cannot work on this unit", extra={"unit": unit.name})
            await asyncio.sleep(REST_SECONDS)


async def _contend(unit: Unit, lease: Lease, owner: str, solvers: Solvers) -> None:
    while True:
        await lease.wait()
        try:
            await hold_unit(unit, lease, owner, solvers)
        except Superseded as cause:
            log.info("commit refused", extra={"unit": unit.name, "reason": str(cause)})
            await lease.confirm()
        except StoreUnavailable:
            await asyncio.sleep(RETRY_SECONDS)
