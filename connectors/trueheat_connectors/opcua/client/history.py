"""What a server's history holds of a tag, by HistoryRead of raw values (OPC 10000-11, 6.5.3)."""

from datetime import datetime, timedelta

from asyncua import ua

from trueheat_connectors.opcua.client.session import Session
from trueheat_connectors.opcua.errors import TagError

MAX_VALUES = 100_000
LOOK_BACK = timedelta(days=1)


async def read_history(
    session: Session, node: ua.NodeId, start: datetime, end: datetime
) -> list[ua.DataValue]:
    """The value in force at `start`, and all changes up to `end`. Raises `TagError`."""
    # Not every server returns bounding values, so the one before is asked for backwards.
    before = await _read(session, node, start, start - LOOK_BACK, first_only=True)
    found = [*before[:1], *await _read(session, node, start, end, first_only=False)]
    return [it for it in found if it.SourceTimestamp is not None and it.SourceTimestamp <= end]


async def _read(
    session: Session, node: ua.NodeId, start: datetime, end: datetime, *, first_only: bool
) -> list[ua.DataValue]:
    details = ua.ReadRawModifiedDetails(False, start, end, ua.UInt32(first_only), False)
    found: list[ua.DataValue] = []
    point, enough = None, False
    while True:
        wanted = ua.HistoryReadValueId(node, ContinuationPoint=point)
        request = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, enough, [wanted])
        (page,) = await session.call(session.service.history_read(request))
        if enough:
            if first_only:
                return found
            raise TagError(f"the history has more than {MAX_VALUES:,} values, or does not end")
        if page.StatusCode.is_bad():
            raise TagError(page.StatusCode.name)
        values = getattr(page.HistoryData, "DataValues", None) or []
        found += values
        if not page.ContinuationPoint:
            return found
        endless = not values and page.ContinuationPoint == point
        point, enough = page.ContinuationPoint, first_only or endless or len(found) > MAX_VALUES
