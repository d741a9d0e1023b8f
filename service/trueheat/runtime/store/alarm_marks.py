"""Which of a unit's alarms are acknowledged or shelved, and by whom."""

from collections.abc import Collection
from datetime import datetime

from pydantic import BaseModel

from trueheat.runtime.store.unit_store import UnitStore


class AlarmMark(BaseModel):
    """It holds for the occurrence that began with `onset_heat`, up to this `urgency`."""

    by: str
    note: str
    time: datetime
    urgency: int
    onset_heat: str | None
    onset: datetime | None
    shelved_until: datetime | None = None


async def alarm_marks(store: UnitStore) -> dict[str, AlarmMark]:
    """By the alarm's key."""
    stored: dict[str, str] = await store.connection.call("HGETALL", store.keys.operating)
    return {key: AlarmMark.model_validate_json(text) for key, text in stored.items()}


async def put_mark(store: UnitStore, key: str, mark: AlarmMark) -> None:
    await store.connection.call("HSET", store.keys.operating, key, mark.model_dump_json())


async def drop_marks(store: UnitStore, keys: Collection[str]) -> None:
    if keys:
        await store.connection.call("HDEL", store.keys.operating, *keys)
