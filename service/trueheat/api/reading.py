"""The routes that only read."""

import asyncio
from contextlib import suppress
from typing import Annotated

from fastapi import HTTPException, Path, Query, Request, Response

from trueheat.api.routing import UnitName, find_unit, unit_router
from trueheat.api.schemas import ParameterReport, UnitDetail, UnitSummary
from trueheat.engine.state import initial_state
from trueheat.engine.step import describe
from trueheat.model.events import Name
from trueheat.model.results import Advice, Result
from trueheat.runtime.errors import UnknownHeat
from trueheat.runtime.store.records import SensorOutage, WriteRecord
from trueheat.runtime.unit import Unit

MAX_PAGE = 1000
PAGE = 100
PENDING_SECONDS = 2.0

router = unit_router("Reading")


@router.get("/{unit}/setpoints", response_model=Advice)
async def latest_advice(request: Request, unit: UnitName) -> Response:
    """The latest advice. Once it has expired, its status says so and it has no set-points."""
    advice = await find_unit(request, unit).store.advice()
    if advice is None:
        raise HTTPException(404, f"{unit} has given no advice yet")
    headers = {"Cache-Control": "no-store"}
    return Response(advice.model_dump_json(), headers=headers, media_type="application/json")


@router.get("")
async def list_units(request: Request) -> list[UnitSummary]:
    """Every unit, with its queue, worker and connector."""
    return list(await asyncio.gather(*map(_summary, request.app.state.units.values())))


@router.get("/{unit}")
async def describe_unit(request: Request, unit: UnitName) -> UnitDetail:
    """The unit's variables, parameters, aims and set-points, and how it is doing."""
    found = find_unit(request, unit)
    spec = found.plant.spec
    return UnitDetail(
        **dict(await _summary(found)),
        variables=spec.variables,
        parameters=spec.parameters,
        columns=spec.columns,
        aims=spec.aims,
        setpoints=spec.setpoints,
        changes=spec.changes,
        valid_for=spec.advice.valid_for,
        advises_samples=found.plant.advises_samples,
        steady=spec.steady is not None,
        objective=spec.objective,
        prices=spec.prices,
        limits=spec.limits,
    )


async def _summary(unit: Unit) -> UnitSummary:
    return UnitSummary(
        name=unit.name,
        description=unit.settings.description or unit.plant.spec.description,
        plant=unit.plant.name,
        model=unit.plant.version,
        opcua=unit.settings.opcua is not None,
        follows=unit.settings.follows,
        status=await unit.store.status(),
    )


@router.get("/{unit}/heats")
async def list_results(
    request: Request,
    unit: UnitName,
    after: Annotated[str, Query(max_length=128, description="Start after this heat")] = "",
    limit: Annotated[int | None, Query(ge=1, le=MAX_PAGE, description="100 if not given")] = None,
    last: Annotated[int | None, Query(ge=1, le=MAX_PAGE, description="The newest N")] = None,
    id: Annotated[Name | None, Query(description="This heat only, whatever its id")] = None,
) -> list[Result]:
    """Results in the order in which their heats arrived, each as last amended."""
    store = find_unit(request, unit).store
    if sum([bool(after or limit), last is not None, id is not None]) > 1:
        raise HTTPException(422, "choose one of: after and limit, last, or id")
    if id is not None:
        return [await one_result(request, unit, id)]
    if last is not None:
        return await store.last_results(last)
    return await store.results(after=after, limit=limit or PAGE)


@router.get("/{unit}/heats/latest")
async def latest_result(request: Request, unit: UnitName) -> Result:
    """The result of the newest heat that has been processed."""
    for result in await find_unit(request, unit).store.last_results(1):
        return result
    raise HTTPException(404, f"{unit} has no result yet")


@router.get("/{unit}/heats/{id:path}")
async def one_result(request: Request, unit: UnitName, id: Annotated[Name, Path()]) -> Result:
    """One heat's result, as last amended. Waits a moment for a heat that is still queued."""
    store = find_unit(request, unit).store
    if result := await store.result(id):
        return result
    if not await store.is_accepted(id):
        raise UnknownHeat(f"{unit} has no heat {id!r}")
    with request.app.state.waiting.take(), suppress(TimeoutError):
        await store.caught_up(timeout=PENDING_SECONDS)
    if result := await store.result(id):
        return result
    raise HTTPException(404, f"heat {id!r} is stored, but has no result yet", {"Retry-After": "1"})


@router.get("/{unit}/parameters")
async def current_parameters(
    request: Request,
    unit: UnitName,
    history: Annotated[int, Query(ge=0, le=MAX_PAGE, description="Also the last N values")] = 0,
) -> ParameterReport:
    """What the unit has learnt: values, uncertainty and drift alarms."""
    found = find_unit(request, unit)
    current = await found.store.parameters() or describe(found.plant, initial_state(found.plant))
    past = await found.store.parameter_history(history) if history else []
    return ParameterReport(**dict(current), history=past)


@router.get("/{unit}/outages")
async def list_outages(request: Request, unit: UnitName) -> list[SensorOutage]:
    """The sensors that are out of service."""
    return await find_unit(request, unit).store.outages()


@router.get("/{unit}/writes")
async def audit_trail(
    request: Request,
    unit: UnitName,
    last: Annotated[int, Query(ge=1, le=20_000, description="The newest N")] = PAGE,
) -> list[WriteRecord]:
    """What the OPC UA connector wrote to the control system, or withheld. Oldest first."""
    return await find_unit(request, unit).store.connector.writes(last)
