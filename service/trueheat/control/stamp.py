"""What every advice carries: its number, its expiry and the plant file's version."""

from datetime import datetime, timedelta
from typing import Any

from trueheat.model.plant import Plant
from trueheat.model.results import Advice


def stamp(
    plant: Plant, id: str, time: datetime | None, sequence: int, fields: dict[str, Any]
) -> Advice:
    try:
        expires = time and time + timedelta(seconds=plant.spec.advice.valid_for)
    except OverflowError:
        expires = time
    return Advice(
        id=id, sequence=sequence, time=time, expires=expires, model=plant.version, **fields
    )
