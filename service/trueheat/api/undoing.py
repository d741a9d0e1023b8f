"""The routes by which what a unit has learnt is taken back."""

import asyncio
from contextlib import suppress
from typing import Annotated, Any

from fastapi import HTTPException, Path, Query, Request, Response

from trueheat.api.routing import UnitName, find_unit, unit_router
from trueheat.api.schemas import NewUndo
from trueheat.api.writing import _writable
from trueheat.model.events import Name
from trueheat.runtime.store.undos import UndoReport

WAIT_SECONDS = 5.0
UNDER_WAY: dict[int | str, dict[str, Any]] = {
    202: {"model": UndoReport, "description": "Under way; ask again"}
}

router = unit_router("Undoing", 400, 409, 413, 415, 429)


@router.post("/{unit}/undo", responses=UNDER_WAY)
async def ask_undo(
    request: Request,
    response: Response,
    unit: UnitName,
    undo: NewUndo,
    dry_run: Annotated[bool, Query(description="Only show the effect on the parameters")] = False,
) -> UndoReport:
    """Learn again without some events. Advice goes on from the old state until that is done."""
    undos = _writable(request, unit).store.undos
    with request.app.state.waiting.take():
        report = await undos.ask(undo, dry_run=dry_run)
        with suppress(TimeoutError):
            async with asyncio.timeout(WAIT_SECONDS):
                async for latest in undos.watch(report):
                    report = latest
    response.status_code = 200 if report.finished else 202
    return report


@router.get("/{unit}/undo")
async def list_undos(request: Request, unit: UnitName) -> list[UndoReport]:
    """Those that are applied and those that are under way, oldest first."""
    undos = find_unit(request, unit).store.undos
    waiting = [it for it in await undos.requests() if not it.finished and not it.dry_run]
    return list({it.id: it for it in [*await undos.applied(), *waiting]}.values())


@router.get("/{unit}/undo/{id:path}", responses=UNDER_WAY)
async def one_undo(
    request: Request, response: Response, unit: UnitName, id: Annotated[Name, Path()]
) -> UndoReport:
    """How far an undo or its preview has come."""
    if (report := await find_unit(request, unit).store.undos.find(id)) is None:
        raise HTTPException(404, f"{unit} has no undo {id!r}")
    response.status_code = 200 if report.finished else 202
    return report
