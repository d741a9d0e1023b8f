"""Keeps a reader's memory in Redis, for the next connector."""

import asyncio
import logging
from contextlib import suppress

from pydantic import ValidationError

from trueheat.runtime.errors import StoreUnavailable
from trueheat.runtime.opcua.audit_buffer import promptly
from trueheat.runtime.store.lease import Lease
from trueheat.runtime.store.unit_store import UnitStore
from trueheat_connectors.opcua.reading.snapshots import Memory

SAVE_SECONDS = 2.0
# A large memory is saved less often, since Redis logs every write.
BYTES_A_SECOND = 20_000

log = logging.getLogger(__name__)


class StoredMemory:
    """Until `is_loaded`, the tags' names cannot be checked against those of earlier sessions."""

    def __init__(self, store: UnitStore, lease: Lease) -> None:
        self.memory = Memory()
        self.is_loaded = False
        self._store = store
        self._lease = lease
        self._saved = ""

    async def load(self) -> None:
        """Before any reading. If Redis is away, reading starts without a memory."""
        with suppress(StoreUnavailable):
            self.memory = await self._stored()
            self.is_loaded = True

    async def keep_saving(self) -> None:
        while True:
            await asyncio.sleep(max(SAVE_SECONDS, len(self._saved) / BYTES_A_SECOND))
            with suppress(StoreUnavailable):
                if not self.is_loaded:
                    self.memory.names.update((await self._stored()).names)
                    self.is_loaded = True
                await self.save()

    async def save(self) -> None:
        if (
            self.is_loaded
            and self._lease.held
            and (text := self.memory.model_dump_json()) != self._saved
        ):
            async with promptly():
                await self._store.connector.remember("memory", text)
            self._saved = text

    async def _stored(self) -> Memory:
        async with promptly():
            text = await self._store.connector.recall("memory")
        try:
            return Memory.model_validate_json(text or "{}")
        except ValidationError:
            log.error("the connector's memory cannot be read", extra={"unit": self._store.unit})
            return Memory()
