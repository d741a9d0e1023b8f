"""A lab's values amend their heat. Those that come before it wait for it, in Redis."""

import asyncio
from datetime import UTC, datetime, timedelta

from pydantic import AwareDatetime, BaseModel, TypeAdapter

from trueheat.model.events import Amendment, Readings
from trueheat.runtime.opcua.audit_buffer import Journal
from trueheat.runtime.store.unit_store import UnitStore

MAX_WAITING = 100
LONGEST_WAIT = timedelta(days=1)


class _Waiting(BaseModel, frozen=True):
    since: AwareDatetime
    values: Readings


_BY_HEAT = TypeAdapter(dict[str, _Waiting])


class LateValues:
    """`reach` is how many heats back an amendment can go. Methods raise `StoreUnavailable`."""

    def __init__(self, store: UnitStore, journal: Journal, reach: int) -> None:
        self._store = store
        self._journal = journal
        self._reach = reach
        self._changing = asyncio.Lock()

    async def add(self, amendment: Amendment) -> None:
        async with self._changing:
            waiting = await self._load()
            earlier = waiting.pop(amendment.id, None)
            values = (earlier.values if earlier else {}) | amendment.values
            await self._save(
                waiting | {amendment.id: _Waiting(since=datetime.now(UTC), values=values)}
            )
        await self.release()

    async def release(self) -> None:
        """Amend the heats that have come, by whichever way, and give up on the oldest others."""
        async with self._changing:
            waiting, kept = await self._load(), {}
            for place, (heat, entry) in enumerate(waiting.items()):
                crowded = len(waiting) - place > MAX_WAITING
                if await self._has_come(heat):
                    await self._store.submit(Amendment(id=heat, values=entry.values))
                elif crowded or datetime.now(UTC) - entry.since > LONGEST_WAIT:
                    what = f"no heat {heat!r} came for the lab's values {entry.values}"
                    self._journal.count("rejected_labs", 1, what)
                else:
                    kept[heat] = entry
            if kept != waiting:
                await self._save(kept)

    async def _has_come(self, heat: str) -> bool:
        """A heat that is out of reach, or was charged again since, only had the same number."""
        if (stored := await self._store.latest("heat", heat)) is None:
            return False
        charged = await self._store.latest("charge", heat)
        if charged is not None and charged[0] > stored[0]:
            return False
        return await self._store.heats_after(stored[0]) < self._reach

    async def _load(self) -> dict[str, _Waiting]:
        return _BY_HEAT.validate_json(await self._store.connector.recall("waiting") or "{}")

    async def _save(self, waiting: dict[str, _Waiting]) -> None:
        text = _BY_HEAT.dump_json(waiting).decode()
        await self._store.connector.remember_confirmed("waiting", text)
