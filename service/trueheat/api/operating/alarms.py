"""The routes that list alarms, and that acknowledge and shelve them."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal, Self

from fastapi import APIRouter, HTTPException, Path, Query, Request
from pydantic import BaseModel, ConfigDict, Field, model_validator

from trueheat.api.operating.alarm_list import Alarm, alarms_of, by_urgency
from trueheat.api.problems import documented
from trueheat.api.routing import StrictRoute, UnitName, find_unit, unit_router
from trueheat.api.tokens import Access
from trueheat.evaluation.guidance import URGENCY
from trueheat.model.events import Name
from trueheat.runtime.store.alarm_marks import AlarmMark, drop_marks, put_mark

MOST_HOURS = 24 * 30

Ended = Annotated[bool, Query(description="Also the latest that have ended")]
router = unit_router("Operating", 400, 413, 415)
site_router = APIRouter(
    tags=["Operating"], route_class=StrictRoute, responses=documented(401, 403, 422, 503)
)


class AlarmPatch(BaseModel):
    """`new` takes an acknowledgement back, or an alarm off the shelf."""

    model_config = ConfigDict(
        extra="forbid", json_schema_extra={"examples": [{"state": "acknowledged", "by": "shift 2"}]}
    )
    state: Literal["acknowledged", "shelved", "new"]
    hours: Annotated[float, Field(gt=0, le=MOST_HOURS)] | None = Field(
        default=None, description="How long it is shelved"
    )
    by: Name | None = None
    note: Name | None = None

    @model_validator(mode="after")
    def _shelves_for_a_time(self) -> Self:
        if (self.state == "shelved") != (self.hours is not None):
            raise ValueError("give hours to shelve an alarm, and only then")
        return self


@site_router.get("/v1/alarms")
async def site_alarms(request: Request, ended: Ended = False) -> list[Alarm]:
    """The alarms of every unit, most urgent first. A unit that only follows another has none."""
    units = [it for it in request.app.state.units.values() if not it.settings.follows]
    return by_urgency([it for unit in units for it in await alarms_of(request, unit, ended=ended)])


@router.get("/{unit}/alarms")
async def unit_alarms(request: Request, unit: UnitName, ended: Ended = False) -> list[Alarm]:
    """One entry for each fault, however many heats showed it. Most urgent first."""
    return await alarms_of(request, find_unit(request, unit), ended=ended)


@router.patch("/{unit}/alarms/{id:path}")
async def mark_alarm(
    request: Request, unit: UnitName, id: Annotated[str, Path(max_length=200)], patch: AlarmPatch
) -> Alarm:
    """Acknowledge an alarm, or shelve it for a time. It sounds again if it gets more urgent."""
    if request.auth is not Access.WRITE:
        raise HTTPException(403, "this needs the write token")
    found, now = find_unit(request, unit), datetime.now(UTC)

    async def standing() -> Alarm:
        for alarm in await alarms_of(request, found):
            if alarm.id == id:
                return alarm
        raise HTTPException(404, f"{unit} has no alarm {id!r} now; it may have ended")

    alarm = await standing()
    if patch.state == "new":
        await drop_marks(found.store, [id])
    else:
        mark = AlarmMark(
            by=patch.by or "",
            note=patch.note or "",
            time=now,
            urgency=URGENCY[alarm.priority],
            onset_heat=alarm.onset_heat,
            onset=alarm.onset,
            shelved_until=now + timedelta(hours=patch.hours) if patch.hours else None,
        )
        await put_mark(found.store, id, mark)
    return await standing()
