"""A history file sent from a browser: how it is read, its report, or its import."""

import asyncio
import re
import tempfile
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import HTMLResponse
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from starlette.requests import ClientDisconnect

from trueheat.api.problems import documented
from trueheat.api.routing import UnitName
from trueheat.api.schemas import BatchReceipt
from trueheat.api.writing import _writable
from trueheat.engine.state import initial_state
from trueheat.engine.step import describe, step
from trueheat.engine.validation import check_event
from trueheat.evaluation.report import Report
from trueheat.evaluation.scorecard import Scorecard
from trueheat.history.reading import Heats, as_input_errors, wanted_by
from trueheat.model.errors import InputError
from trueheat.model.events import Heat
from trueheat.model.plant import Plant
from trueheat.runtime.errors import Backlog, Conflict
from trueheat.runtime.unit import Unit
from trueheat_connectors.tables import DateOrder, DecimalMark, Options, Table, read_table

MAX_BYTES = 20 << 20
BODY_SECONDS = 120.0
# A report is worked out in the service's own process. Its cost goes with heats times variables.
MAX_REPORTED_VALUES = 150_000
SHOWN, BATCH = 10, 100

Text = Annotated[str | None, Field(max_length=64)]
_FILE: dict[str, Any] = {
    "requestBody": {
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
    }
}
# Not `unit_router`, whose routes know no query models. These refuse unknown parameters themselves.
router = APIRouter(
    prefix="/v1/units",
    tags=["Operating"],
    responses=documented(401, 403, 404, 409, 413, 422, 429, 503),
)


@dataclass(frozen=True)
class History:
    unit: Unit
    name: str
    table: Table


class Preview(BaseModel):
    heats: int
    first: datetime | None
    last: datetime | None
    has_ids: bool = Field(description="Otherwise its heats are numbered from 1")
    readings: dict[str, int] = Field(description="By variable: the heats that have a value")
    notes: list[str] = Field(description="What was left out, or assumed")
    sample: list[Heat] = Field(description="The first heats")


class FileQuery(BaseModel):
    """The options are the flags of `trueheat replay`."""

    model_config = ConfigDict(extra="forbid")
    name: str = Field(default="history.csv", max_length=200, description="The file's name")
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    timezone: Text = None
    encoding: Text = None
    sheet: Text = None
    every: Text = None


class ImportQuery(FileQuery):
    prefix: str = Field(default="", max_length=32, description="Put this before each heat's id")
    force: bool = Field(default=False, description="Even if the unit has newer heats")


@router.put("/{unit}/file/preview", openapi_extra=_FILE)
async def preview_file(
    request: Request, unit: UnitName, query: Annotated[FileQuery, Query()]
) -> Preview:
    """How the file in the body is read. Nothing is stored."""
    async with _received(request, unit, query) as history:
        return await asyncio.to_thread(_preview, history.table)


@router.put("/{unit}/file/report", openapi_extra=_FILE, response_class=HTMLResponse)
async def report_on_file(
    request: Request, unit: UnitName, query: Annotated[FileQuery, Query()]
) -> str:
    """The page of `trueheat replay --report` for the file in the body. Nothing is stored."""
    async with _received(request, unit, query) as history:
        plant = history.unit.plant
        if len(history.table) > (most := MAX_REPORTED_VALUES // len(plant.spec.variables)):
            raise HTTPException(
                413, f"a report here takes at most {most:,} heats; use `trueheat replay --report`"
            )
        return await asyncio.to_thread(_report, plant, history)


@router.put("/{unit}/file/import", openapi_extra=_FILE, status_code=202)
async def import_file(
    request: Request, unit: UnitName, query: Annotated[ImportQuery, Query()]
) -> BatchReceipt:
    """Store the heats of the file in the body. They bring no advice. Safe to send again."""
    async with _received(request, unit, query) as history:
        store, plant = history.unit.store, history.unit.plant
        ids, end = await asyncio.to_thread(_checked, plant, history.table, query.prefix)
        for newest in [] if query.force else await store.last_results(1):
            time = newest.time or (await store.status()).last_heat
            if newest.id not in ids and end and time and end < time:
                raise Conflict(
                    f"the file ends at {end:%Y-%m-%d %H:%M} UTC, before the unit's heat "
                    f"{newest.id!r}; importing it would take the parameters back in time"
                )
        heats = (_renamed(heat, query.prefix) for heat in Heats(history.table))
        receipt = BatchReceipt(accepted=0, duplicates=0, position=0)
        while batch := list(islice(heats, min(BATCH, store.settings.max_backlog))):
            try:
                await _store(request, history.unit, batch, receipt)
            except (Conflict, Backlog) as error:
                stored = receipt.accepted + receipt.duplicates
                raise type(error)(f"{error}. The {stored:,} heats before are stored") from None
        return receipt


@asynccontextmanager
async def _received(request: Request, name: str, query: FileQuery) -> AsyncIterator[History]:
    unit = _writable(request, name)
    # The reader names the file in its messages, so the name is kept, less what a path could use.
    file_name = re.sub(r"[^\w.() -]", "_", query.name, flags=re.ASCII).strip(". ") or "history"
    options = Options(**query.model_dump(include=FileQuery.model_fields.keys() - {"name"}))
    wanted = wanted_by(unit.plant.spec.variables, unit.plant.spec.columns)
    with request.app.state.uploads.take(), tempfile.TemporaryDirectory() as folder:
        await _save(request, path := Path(folder, file_name))
        try:
            with as_input_errors():
                table = await asyncio.to_thread(read_table, [path], wanted, options)
        except InputError as error:
            raise InputError(str(error).replace(str(path), file_name)) from None
        yield History(unit, file_name, table)


async def _save(request: Request, path: Path) -> None:
    too_large = HTTPException(
        413, f"a file may have at most {MAX_BYTES >> 20} MB; use `trueheat import` or `replay`"
    )
    if int(request.headers.get("content-length", 0)) > MAX_BYTES:
        raise too_large
    try:
        with path.open("wb") as file:
            async with asyncio.timeout(BODY_SECONDS):
                async for chunk in request.stream():
                    if file.tell() + len(chunk) > MAX_BYTES:
                        raise too_large
                    file.write(chunk)
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, f"the file did not arrive within {BODY_SECONDS:g} s") from None


def _preview(table: Table) -> Preview:
    readings: Counter[str] = Counter()
    first = last = None
    for record in table:
        first, last = first or record.time, record.time or last
        readings.update(name for name, value in record.values.items() if value is not None)
    return Preview(
        heats=len(table),
        first=first,
        last=last,
        has_ids=table.has_ids,
        readings=readings,
        notes=table.notes,
        sample=list(islice(Heats(table), SHOWN)),
    )


def _report(plant: Plant, history: History) -> str:
    count = len(history.table)
    state, card = initial_state(plant), Scorecard(plant, min(count // 5, 200))
    page = Report(card, history.name, count)
    for heat in Heats(history.table):
        state, result = step(plant, state, heat)
        card.add(result)
        page.add(result)
    return page.html(describe(plant, state))


def _checked(plant: Plant, table: Table, prefix: str) -> tuple[set[str], datetime | None]:
    """The ids and the last time, once every heat is known to be acceptable."""
    ids, end = set(), None
    for heat in Heats(table):
        try:
            check_event(plant, heat := _renamed(heat, prefix))
        except (InputError, ValidationError) as error:
            reason = error if isinstance(error, InputError) else "the prefix spoils its id"
            raise InputError(f"heat {heat.id!r}: {reason}") from None
        ids.add(heat.id)
        end = heat.time or end
    return ids, end


def _renamed(heat: Heat, prefix: str) -> Heat:
    return Heat.model_validate(dict(heat) | {"id": prefix + heat.id}) if prefix else heat


async def _store(request: Request, unit: Unit, batch: list[Heat], receipt: BatchReceipt) -> None:
    """Waits for the worker after each batch, so that a charge from the plant never queues long."""
    tickets = await unit.store.submit_all(batch, unadvised=True)
    receipt.duplicates += sum(ticket.duplicate for ticket in tickets)
    receipt.accepted += sum(not ticket.duplicate for ticket in tickets)
    receipt.position = max(receipt.position, *(ticket.position for ticket in tickets))
    if (await unit.store.status()).worker:
        with suppress(TimeoutError):
            await unit.store.caught_up(timeout=request.app.state.wait_seconds)
