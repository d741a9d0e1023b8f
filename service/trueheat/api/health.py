"""Whether the process lives, and whether a heat sent now would reach the control system."""

import asyncio

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from trueheat.api.tokens import Access
from trueheat.runtime.archive.archiver import FULL
from trueheat.runtime.errors import StoreUnavailable
from trueheat.runtime.unit import Unit

STALL_SECONDS = 60.0
PROBE_SECONDS = 3.0

router = APIRouter(tags=["Health"])


class Liveness(BaseModel):
    alive: bool = True


class Readiness(BaseModel):
    ready: bool
    problems: list[str] = Field(description="Without a token, only the parts that fail")


@router.get("/healthz")
async def alive() -> Liveness:
    """The process answers. If it does not, restart it."""
    return Liveness()


@router.get("/readyz", responses={503: {"model": Readiness, "description": "Not ready"}})
async def ready(request: Request, response: Response) -> Readiness:
    """Redis answers, and every unit has a worker that keeps up and its OPC UA connection."""
    found = await asyncio.gather(*map(_problems, request.app.state.units.values()))
    problems = [
        part if request.auth is Access.NONE else f"{part}: {detail}"
        for of_unit in found
        for part, detail in of_unit.items()
    ]
    response.status_code = 503 if problems else 200
    return Readiness(ready=not problems, problems=list(dict.fromkeys(problems)))


async def _problems(unit: Unit) -> dict[str, str]:
    try:
        async with asyncio.timeout(PROBE_SECONDS):
            status = await unit.store.status()
            learnt = await unit.store.parameters()
            unreadable = await unit.store.history.unreadable()
            if unit.store.settings.wait_for_replicas:
                await unit.store.submit_all([])
    except StoreUnavailable as error:
        return {"redis": str(error).removeprefix("Redis: ")}
    except TimeoutError:
        return {"redis": f"no answer in {PROBE_SECONDS:g} s"}
    problems = {}
    if (strain := unit.store.connection.strain) > FULL:
        problems["redis"] = f"it uses {strain:.0%} of maxmemory"
    if status.lost:
        problems["lost"] = f"{unit.name}: {status.lost}"
    if status.archive or unreadable:
        problems["archive"] = f"{unit.name}: {status.archive or unreadable}"
    if status.worker is None:
        problems["worker"] = f"none holds {unit.name}"
    elif status.stalled_seconds > STALL_SECONDS:
        problems["worker"] = f"no progress on {unit.name} for {status.stalled_seconds:.0f} s"
    elif learnt is not None and learnt.model != unit.plant.version:
        problems["worker"] = f"its plant file for {unit.name} differs from the API's"
    if status.lag >= unit.store.settings.max_backlog:
        problems["backlog"] = f"{status.lag} events of {unit.name} wait, and more are refused"
    if unit.settings.opcua is not None:
        if status.connector is None:
            problems["opcua"] = f"no connector runs for {unit.name}"
        elif not status.connector.connected:
            problems["opcua"] = f"{unit.name}: {status.connector.detail or 'not connected'}"
    return problems
