"""The days and months of a plant's accounts."""

from datetime import UTC, datetime, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

from trueheat.model.errors import InputError
from trueheat.model.file.schema import Accounting

Period = Literal["day", "month"]
# The one period of samples that have no time.
UNTIMED = "all"


def period_of(accounting: Accounting, time: datetime | None, by: Period) -> str:
    """A sample's flows are means over the interval before it, and count where its middle lies."""
    if time is None:
        return UNTIMED
    try:
        middle = time - timedelta(seconds=accounting.seconds / 2)
        local = middle.astimezone(ZoneInfo(accounting.time_zone))
        return (local - timedelta(hours=accounting.day_starts)).isoformat()[
            : 10 if by == "day" else 7
        ]
    except OverflowError:
        return UNTIMED


def span_of(accounting: Accounting, period: str) -> tuple[datetime, datetime]:
    """The start and end of a day or a month. Raises InputError."""
    try:
        start = datetime.strptime(period, "%Y-%m-%d" if len(period) > 7 else "%Y-%m")
        if not start.isoformat().startswith(period) or not 1900 < start.year < 9000:
            raise ValueError
    except ValueError:
        raise InputError(
            f"period: {period[:20]!r} is no day or month like 2026-03-14 or 2026-03"
        ) from None
    end = start + timedelta(days=1) if len(period) > 7 else (start + timedelta(32)).replace(day=1)
    zone, shift = ZoneInfo(accounting.time_zone), timedelta(hours=accounting.day_starts)
    start, end = ((edge + shift).replace(tzinfo=zone).astimezone(UTC) for edge in (start, end))
    return start, end
