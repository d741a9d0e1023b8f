"""The routes that add to a unit's log, and the what-if that only seems to."""

import asyncio
from datetime import UTC, datetime, timedelta
from typing import Annotated, TypeVar

from fastapi import HTTPException, Path, Query, Request, Response

from trueheat.api.routing import UnitName, find_unit, unit_router
from trueheat.api.schemas import (
    Batch,
    BatchReceipt,
    HeatPatch,
    NewAims,
    NewChange,
    NewCharge,
    NewHeat,
    NewOutage,
    Receipt,
)
from trueheat.api.tokens import Access
from trueheat.engine.step import step
from trueheat.engine.validation import check_event
from trueheat.model.errors import InputError
from trueheat.model.events import Amendment, Charge, Event, Name
from trueheat.model.results import Advice, Outcome, Parameters, Result
from trueheat.runtime.processing import restored, with_caveat
from trueheat.runtime.store.event_log import stamped
from trueheat.runtime.store.records import SensorOutage
from trueheat.runtime.store.unit_store import as_of_now
from trueheat.runtime.unit import Unit

MAX_CLOCK_LEAD = timedelta(minutes=5)

Expected = TypeVar("Expected", Result, Advice, Parameters)
router = unit_router("Sending", 400, 409, 413, 415, 429)


@router.post(
    "/{unit}/heats",
    status_code=202,
    responses={202: {"model": Receipt}, 200: {"model": Result, "description": "With `wait`"}},
)
async def send_heat(
    request: Request,
    unit: UnitName,
    heat: NewHeat,
    wait: Annotated[bool, Query(description="Answer with the result")] = False,
) -> Response:
    """Store a heat durably. Sending the same heat again is harmless."""
    found = _writable(request, unit)
    check_event(found.plant, heat)
    reply: Result | Receipt
    if wait:
        reply = await _outcome(request, found, heat, Result)
    else:
        ticket = await found.store.submit(heat)
        reply = Receipt(id=heat.id, position=ticket.position, duplicate=ticket.duplicate)
    return Response(reply.model_dump_json(), 200 if wait else 202, media_type="application/json")


@router.post("/{unit}/batch", status_code=202)
async def send_batch(request: Request, unit: UnitName, batch: Batch) -> BatchReceipt:
    """Store several heats in order: all of them, or none if one is refused."""
    found = _writable(request, unit)
    for heat in batch.heats:
        try:
            check_event(found.plant, heat)
        except InputError as error:
            raise InputError(f"heat {heat.id!r}: {error}") from None
    if len(batch.heats) > (room := found.store.settings.max_backlog):
        raise HTTPException(413, f"a batch cannot be larger than max_backlog = {room}")
    tickets = await found.store.submit_all(batch.heats)
    duplicates = sum(ticket.duplicate for ticket in tickets)
    position = max(ticket.position for ticket in tickets)
    return BatchReceipt(
        accepted=len(tickets) - duplicates, duplicates=duplicates, position=position
    )


@router.patch("/{unit}/heats/{id:path}")
async def amend_heat(
    request: Request, unit: UnitName, id: Annotated[Name, Path()], patch: HeatPatch
) -> Result:
    """Add or correct values, such as a lab analysis, and get the revised result."""
    found = _writable(request, unit)
    amendment = Amendment(id=id, values=patch.values, exclude=patch.exclude)
    check_event(found.plant, amendment)
    return await _outcome(request, found, amendment, Result)


@router.post("/{unit}/charges")
async def send_charge(
    request: Request,
    unit: UnitName,
    charge: NewCharge,
    dry_run: Annotated[bool, Query(description="A what-if: store and publish nothing")] = False,
) -> Advice:
    """Get advice that reflects every heat accepted before.

    The same charge again gets the same advice. Its id with other content is a recalculation.
    """
    found = find_unit(request, unit) if dry_run else _writable(request, unit)
    check_event(found.plant, charge)
    if charge.time is not None and charge.time > datetime.now(UTC) + MAX_CLOCK_LEAD:
        raise InputError(
            "time: lies in the future, so the advice would expire too late; "
            "check the sender's clock and time zone, or leave time out"
        )
    if dry_run:
        return await _what_if(request, found, charge)
    return as_of_now(await _outcome(request, found, charge, Advice))


@router.post("/{unit}/changes")
async def send_change(request: Request, unit: UnitName, change: NewChange) -> Parameters:
    """Tell of a known change to the plant, so that some parameters are learnt afresh."""
    found = _writable(request, unit)
    check_event(found.plant, change)
    return await _outcome(request, found, change, Parameters)


@router.post("/{unit}/aims")
async def send_aims(request: Request, unit: UnitName, aims: NewAims) -> Parameters:
    """Change the standing aims or prices, which hold from the next charge or sample on."""
    found = _writable(request, unit)
    check_event(found.plant, aims)
    return await _outcome(request, found, aims, Parameters)


@router.post("/{unit}/outages")
async def send_outage(request: Request, unit: UnitName, outage: NewOutage) -> list[SensorOutage]:
    """Take a sensor out of service, or put it back. Answers with those that are out."""
    found = _writable(request, unit)
    check_event(found.plant, outage)
    await _outcome(request, found, outage, Parameters)
    return await found.store.outages()


def _writable(request: Request, name: str) -> Unit:
    if request.auth is not Access.WRITE:
        raise HTTPException(403, "this needs the write token")
    if leader := (unit := find_unit(request, name)).settings.follows:
        raise HTTPException(409, f"{name} follows {leader}, and takes no events of its own")
    return unit


async def _outcome(request: Request, unit: Unit, event: Event, kind: type[Expected]) -> Expected:
    with request.app.state.waiting.take():
        ticket = await unit.store.submit(event)
        try:
            answer = await unit.store.answer(ticket, timeout=request.app.state.wait_seconds)
        except TimeoutError as error:
            detail = f"{error}; the {event.kind} is stored: send it again to get the answer"
            raise HTTPException(503, detail, {"Retry-After": "1"}) from None
    if not isinstance(answer.outcome, kind):
        raise HTTPException(409, answer.refusal)
    # A heat that is sent again may have been amended since.
    amended = ticket.duplicate and event.kind == "heat" and await unit.store.result(event.id)
    return amended if isinstance(amended, kind) else answer.outcome


async def _what_if(request: Request, unit: Unit, charge: Charge) -> Advice:
    def solve(parts: dict[str, str]) -> Outcome:
        return step(unit.plant, restored(unit.plant, parts), stamped(charge))[1]

    with request.app.state.what_ifs.take():
        try:
            await unit.store.caught_up(timeout=request.app.state.wait_seconds)
        except TimeoutError as error:
            raise HTTPException(503, str(error), {"Retry-After": "1"}) from None
        advice = await asyncio.to_thread(solve, await unit.store.state_parts())
    marked = with_caveat(advice, (await unit.store.status()).lost)
    assert isinstance(marked, Advice)
    return marked
