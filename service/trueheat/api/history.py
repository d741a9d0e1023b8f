"""The routes that read a unit's past, from Redis and the archive alike."""

import json
from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Literal, get_args

from fastapi import HTTPException, Path, Query, Request, Response
from pydantic import AwareDatetime, BaseModel, Field

from trueheat.api.routing import UnitName, find_unit, unit_router
from trueheat.model.errors import suggest
from trueheat.model.events import Event, Name
from trueheat.model.results import Advice, Outcome
from trueheat.runtime.archive.record import Record
from trueheat.runtime.archive.trend import Trend, trend
from trueheat.runtime.replaying.comparison import Comparison, compare
from trueheat.runtime.store.plant_versions import PlantVersion

MAX_PAGE, MAX_PAGE_BYTES = 1000, 8_000_000
MAX_COLUMNS, MAX_POINTS, MAX_LAST = 64, 5000, 100_000
KINDS = [kind.model_fields["kind"].default for kind in get_args(Event)]

Start = Annotated[AwareDatetime | None, Query(description="From this time on")]
End = Annotated[AwareDatetime | None, Query(description="Before this time")]

router = unit_router("History", 429)


class Entry(BaseModel):
    position: int
    kind: str
    id: str
    time: datetime = Field(description="The event's own, else when it was received")
    received: datetime
    refusal: str | None = Field(description="Why it changed nothing; it has no outcome then")
    trueheat: str | None = Field(description="The version that answered it")
    event: Event
    outcome: Outcome | None = Field(description="Of a heat, as last amended")


class Page(BaseModel):
    entries: list[Entry]
    cursor: int | None = Field(description="Gets the next page; null if there is none")


@router.get("/{unit}/history", response_model=Page)
async def read_history(
    request: Request,
    unit: UnitName,
    kind: Annotated[str, Query(max_length=100, description=f"Some of {','.join(KINDS)}")] = "heat",
    start: Start = None,
    end: End = None,
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = 100,
    newest: Annotated[bool, Query(description="Page backwards, from the newest")] = False,
    cursor: Annotated[int | None, Query(ge=0, description="From the last page")] = None,
) -> Response:
    """Events with their answers, in the order of arrival."""
    history = find_unit(request, unit).store.history
    for name in (name for name in kind.split(",") if name not in KINDS):
        raise HTTPException(422, f"kind: unknown kind {name!r}; {suggest(name, KINDS)}")
    with request.app.state.readers.take():
        records, cursor = await history.page(
            kinds=kind.split(","),
            start=start,
            end=end,
            cursor=cursor,
            limit=limit,
            newest=newest,
            most_bytes=MAX_PAGE_BYTES,
        )
    return Response(_page(records, cursor), media_type="application/json")


def _page(records: Sequence[Record], cursor: int | None) -> str:
    """Events and outcomes are JSON already, and go out as they are."""
    entries = []
    for it in records:
        own = {
            name: getattr(it, name) for name in ("position", "kind", "id", "refusal", "trueheat")
        }
        own |= {"time": it.time.isoformat(), "received": it.received.isoformat()}
        entries.append(
            f'{json.dumps(own)[:-1]},"event":{it.event},"outcome":{it.outcome or "null"}}}'
        )
    return f'{{"entries":[{",".join(entries)}],"cursor":{json.dumps(cursor)}}}'


@router.get("/{unit}/trend")
async def read_trend(
    request: Request,
    unit: UnitName,
    columns: Annotated[
        str,
        Query(
            min_length=1,
            max_length=16_000,
            description="Paths of numbers in the outcome, with commas between them",
            examples=["variables.oxygen.value,parameters.heat_loss.value"],
        ),
    ],
    kind: Literal["heat", "charge"] = "heat",
    start: Start = None,
    end: End = None,
    last: Annotated[int | None, Query(ge=1, le=MAX_LAST, description="The newest N")] = None,
    points: Annotated[int, Query(ge=2, le=MAX_POINTS, description="At most so many")] = 500,
) -> Trend:
    """Numbers over time, with the mean, least and greatest of each span where there are many."""
    history, paths = find_unit(request, unit).store.history, list(dict.fromkeys(columns.split(",")))
    if len(paths) > MAX_COLUMNS:
        raise HTTPException(422, f"columns: at most {MAX_COLUMNS} at a time")
    with request.app.state.readers.take():
        return await trend(
            history, paths, kind=kind, start=start, end=end, last=last, points=points
        )


@router.get("/{unit}/charges/{id:path}")
async def past_advice(request: Request, unit: UnitName, id: Annotated[Name, Path()]) -> Advice:
    """A charge's last advice as it was issued, however old. For a sample, the advice it carried."""
    if advice := await find_unit(request, unit).store.charge_advice(id):
        return advice
    raise HTTPException(404, f"{unit} has given no advice for a charge {id!r}")


@router.get("/{unit}/plants")
async def plant_versions(request: Request, unit: UnitName) -> list[PlantVersion]:
    """Every version of the plant file that the unit has had, oldest first."""
    return list(await find_unit(request, unit).store.plants.all())


@router.get("/{unit}/comparison")
async def compare_shadow(
    request: Request,
    unit: UnitName,
    last: Annotated[int, Query(ge=1, le=MAX_PAGE, description="The newest N heats")] = 200,
) -> Comparison:
    """A shadow unit beside the one that it follows, on the same heats."""
    if (found := find_unit(request, unit)).leader is None:
        raise HTTPException(404, f"{unit} follows no other unit")
    with request.app.state.readers.take():
        return await compare(found, found.leader, last)
