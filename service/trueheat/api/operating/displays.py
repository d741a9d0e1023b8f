"""The routes behind the console's displays: flowsheet, sensor health and economics."""

import asyncio
from datetime import datetime
from itertools import groupby
from typing import Annotated

from fastapi import Query, Request
from pydantic import BaseModel, Field

from trueheat.api.operating.recent import recent_of
from trueheat.api.routing import UnitName, find_unit, unit_router
from trueheat.evaluation.flowsheet import Flowsheet, flowsheet
from trueheat.evaluation.labels import Labels, is_continuous
from trueheat.evaluation.operating_point import Margin, imbalances, objective_and_margins
from trueheat.evaluation.sensor_health import SensorHealth, sensor_health
from trueheat.model.events import Name
from trueheat.model.results import Audit, Estimate
from trueheat.runtime.errors import UnknownHeat

router = unit_router("Operating")


class Imbalances(BaseModel):
    id: str | None = Field(description="Of the heat; null before the first")
    balances: dict[str, Estimate] = Field(description="By node or equation: in less out, as read")


class SensorReport(BaseModel):
    heats: int = Field(description="How many of the latest it rests on")
    sensors: list[SensorHealth] = Field(description="Worst first")


class Move(Audit):
    id: str = Field(description="The first sample that judged it")
    time: datetime | None


class Standing(BaseModel):
    id: str | None = Field(description="The newest sample that was reconciled")
    objective: float | None
    margins: list[Margin]
    moves: list[Move] = Field(description="Those made within the latest samples, oldest first")


class Wording(BaseModel):
    labels: dict[str, str]
    loops: dict[str, str]
    continuous: bool
    totals: bool


@router.get("/{unit}/flowsheet")
async def unit_flowsheet(
    request: Request,
    unit: UnitName,
    balances: Annotated[bool, Query(description="By equations, though it has streams")] = False,
) -> Flowsheet:
    """The nodes and streams, or else the balances and the variables that they share."""
    return await asyncio.to_thread(flowsheet, find_unit(request, unit).plant, balances=balances)


@router.get("/{unit}/imbalances")
async def heat_imbalances(
    request: Request,
    unit: UnitName,
    id: Annotated[Name | None, Query(description="The newest heat if not given")] = None,
) -> Imbalances:
    """By how much one heat's readings miss each balance, with the sigma that noise explains."""
    found = find_unit(request, unit)
    if id is None:
        result = next(iter(await found.store.last_results(1)), None)
    elif (result := await found.store.result(id)) is None:
        raise UnknownHeat(f"{unit} has no result for a heat {id!r}")
    if result is None:
        return Imbalances(id=None, balances={})
    return Imbalances(id=result.id, balances=imbalances(found.plant, result))


@router.get("/{unit}/health")
async def health_of_sensors(request: Request, unit: UnitName) -> SensorReport:
    """Each instrument's state and bias, how often it fails its test, and how well it is checked."""
    found = find_unit(request, unit)
    recent = await recent_of(request, found)
    records = [digest.sensors for digest in recent.heats.values()]
    out = {it.sensor for it in await found.store.outages()}
    sensors = await asyncio.to_thread(sensor_health, found.plant, records, recent.episodes, out)
    return SensorReport(heats=len(records), sensors=sensors)


@router.get("/{unit}/economics")
async def economic_standing(request: Request, unit: UnitName) -> Standing:
    """The objective's present value, the margins to the limits, and what each move has brought."""
    found = find_unit(request, unit)
    recent = await recent_of(request, found)
    audited = [(it.audit, it.checkup) for it in recent.heats.values() if it.audit]
    moves = []
    # Each sample after a move judges it anew, and the last knows best.
    for _, group in groupby(audited, lambda pair: pair[0].promised):
        (audit, first), *later = group
        newest = later[-1][0] if later else audit
        moves.append(Move(**dict(newest), id=first.heat, time=first.time))
    if (result := recent.solved) is None:
        return Standing(id=None, objective=None, margins=[], moves=moves)
    prices = recent.learnt.prices if recent.learnt else {}
    objective, margins = objective_and_margins(found.plant, result, prices)
    return Standing(id=result.id, objective=objective, margins=margins, moves=moves)


@router.get("/{unit}/wording", include_in_schema=False)
async def console_wording(request: Request, unit: UnitName) -> Wording:
    """For the console alone, which comes with the service: no part of the REST interface."""
    found = find_unit(request, unit)
    spec = found.plant.spec
    return Wording(
        labels=Labels(found.plant).known,
        loops={name: loop.input for name, loop in spec.loops.items()},
        continuous=is_continuous(found.plant),
        totals=spec.accounting is not None,
    )
