"""A connector's audit records and counts, held back in order while Redis is away."""

import asyncio
import logging
from collections import Counter, deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from trueheat.runtime.errors import StoreUnavailable
from trueheat.runtime.store.records import WriteRecord
from trueheat.runtime.store.unit_store import UnitStore

REDIS_SECONDS = 3.0
MAX_HELD_RECORDS = 1000

log = logging.getLogger(__name__)


@asynccontextmanager
async def promptly(seconds: float = REDIS_SECONDS) -> AsyncIterator[None]:
    """Take a Redis that hangs for one that is away, since the plant does not wait."""
    try:
        async with asyncio.timeout(seconds):
            yield
    except TimeoutError:
        raise StoreUnavailable(f"Redis: no answer within {seconds:g} s") from None


class Journal:
    def __init__(self, store: UnitStore) -> None:
        self._store = store
        self._records: deque[WriteRecord] = deque()
        self._counts: Counter[str] = Counter()
        self._flushing = asyncio.Lock()

    def record(self, record: WriteRecord) -> None:
        """Log a record at once, and keep it for the next `flush`."""
        troubled = record.result in ("failed", "expired", "unacknowledged", "refused", "accepted")
        level = logging.WARNING if troubled else logging.DEBUG
        if log.isEnabledFor(level):
            fields = record.model_dump(mode="json", exclude={"time"})
            log.log(
                level,
                "%s %s",
                record.what,
                record.result,
                extra={"unit": self._store.unit, **fields},
            )
        if len(self._records) < MAX_HELD_RECORDS:
            self._records.append(record)

    def count(self, name: str, by: int = 1, description: str | None = None) -> None:
        """Count an incident, and log it if it is described."""
        self._counts[name] += by
        if description is not None:
            log.warning("%s", description, extra={"unit": self._store.unit})

    async def flush(self) -> None:
        """Store what is held. Raises `StoreUnavailable`, and then keeps the rest."""
        async with promptly(), self._flushing:
            while self._records:
                await self._store.connector.record_write(self._records[0])
                self._records.popleft()
            for name, by in (+self._counts).items():
                await self._store.connector.count(name, by)
                self._counts[name] -= by
