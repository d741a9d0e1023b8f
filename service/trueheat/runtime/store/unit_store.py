"""One unit in Redis: its log, and the results, advice, parameters and status that come of it.

Every method raises `StoreUnavailable` while Redis is away, and is safe to call again.
"""

import json
from datetime import UTC, datetime

from trueheat.model.results import Advice, Parameters, Result
from trueheat.runtime.archive.record import Record
from trueheat.runtime.errors import UnknownHeat
from trueheat.runtime.site import StoreSettings
from trueheat.runtime.store.connector_store import ConnectorStore
from trueheat.runtime.store.counters import read_counters
from trueheat.runtime.store.event_log import EventLog, published
from trueheat.runtime.store.lease import Lease
from trueheat.runtime.store.pieces import unpack
from trueheat.runtime.store.records import (
    ConnectorStatus,
    Counters,
    PastParameters,
    SensorOutage,
    UnitStatus,
)
from trueheat.runtime.store.server.connection import Connection, paired
from trueheat.runtime.store.undos import Undos

HOLD_SECONDS = 60

RESULTS = """
local heats, newest, answers, meta = unpack(KEYS)
local forgotten = (redis.call('HGET', meta, 'forgotten') or '0') ~= '0'
local how, id, limit = ARGV[1], ARGV[2], tonumber(ARGV[3])
local ids = {id}
if how == 'last' then
    ids = redis.call('ZRANGE', heats, -limit, -1)
elseif how == 'after' then
    local rank = id == '' and -1 or redis.call('ZRANK', heats, id)
    if not rank or (id == '' and forgotten) then return false end
    ids = redis.call('ZRANGE', heats, rank + 1, rank + limit)
end
local found = {}
for _, heat in ipairs(ids) do
    local at = redis.call('HGET', newest, heat)
    local entry, text = at and redis.call('XRANGE', answers, at, at)[1], false
    for field = 1, entry and #entry[2] or 0, 2 do
        if entry[2][field] == 'outcome' then text = entry[2][field + 1] end
    end
    if at then table.insert(found, {heat, at, text}) end
end
-- The rest is in the archive.
if forgotten and #found < limit and how ~= 'after' then return false end
return found
"""

STATUS = """
local meta, log, lease, connector = unpack(KEYS)
local position = redis.call('HGET', meta, 'position') or '0'
local waiting = redis.call('XRANGE', log, position .. '-1', '+', 'COUNT', 1)[1]
-- What has far too long to live was written before Redis's clock was set back.
local function live(key, most) return redis.call('PTTL', key) <= most and redis.call('GET', key) end
return {redis.call('HGETALL', meta), waiting and waiting[2] or {}, redis.call('TIME'),
    live(lease, tonumber(ARGV[1])), live(connector, 60000)}
"""

# A full Redis lets a script go on that began with a deletion.
NOTE = "redis.call('HDEL', KEYS[1], ARGV[1]) redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])"
HOLD = "redis.call('DEL', KEYS[1]) redis.call('SET', KEYS[1], 1, 'EX', ARGV[1])"


class UnitStore(EventLog):
    def __init__(self, connection: Connection, unit: str, settings: StoreSettings) -> None:
        super().__init__(connection, unit, settings)
        self.connector = ConnectorStore(connection, self.keys, settings.replicas)
        self.undos = Undos(connection, self.keys, settings.replicas)

    async def result(self, heat: str) -> Result | None:
        """The newest result of a heat. None if it is unknown or unprocessed."""
        return next(iter(await self._results("one", heat, 1)), None)

    async def heats_after(self, position: int) -> int:
        """How many of the processed heats came after a position."""
        return int(await self.connection.call("ZCOUNT", self.keys.heats, f"({position}", "+inf"))

    async def results(self, *, after: str | None = None, limit: int = 100) -> list[Result]:
        """Results in the order of arrival, from the oldest or after a heat. Or `UnknownHeat`."""
        return await self._results("after", after or "", limit)

    async def last_results(self, count: int) -> list[Result]:
        """The results of the newest heats, oldest first."""
        return await self._results("last", "", count)

    async def _results(self, how: str, heat: str, limit: int) -> list[Result]:
        keys = [self.keys.heats, self.keys.newest, self.keys.answers, self.keys.meta]
        found = await self.connection.script(RESULTS, keys, [how, heat, limit]) if limit else []
        if found is None:
            named = [(it.id, it.outcome) for it in await self._archived(how, heat, limit)]
        else:
            trimmed = [int(at) for _, at, text in found if not text]
            older = (
                {it.position: it.outcome for it in await self.history.at(trimmed)}
                if trimmed
                else {}
            )
            named = [(name, text or older.get(int(at))) for name, at, text in found]
        results = [(name, Result.model_validate_json(text)) for name, text in named if text]
        return [it if it.id == name else it.model_copy(update={"id": name}) for name, it in results]

    async def _archived(self, how: str, heat: str, limit: int) -> list[Record]:
        if how == "last":
            return (await self.history.page(limit=limit, newest=True, renaming=True))[0][::-1]
        at = await self.history.find("heat", heat) if heat else 0
        if at is None or at > await self.position():
            if how == "one":
                return []
            raise UnknownHeat(f"{self.unit} has no result for a heat {heat!r}")
        cursor = at - 1 if how == "one" else at
        return (await self.history.page(cursor=cursor, limit=limit, renaming=True))[0]

    async def charge_advice(self, charge: str) -> Advice | None:
        """A charge's last advice as it was issued, or that which came with a sample."""
        at = await self.history.find("charge", charge) or await self.history.find("heat", charge)
        return next((published(it.parsed()) for it in await self.history.at([at or 0])), None)

    async def advice(self) -> Advice | None:
        """The latest advice as it stands now: `expired`, without set-points, once it is."""
        text = await self.connection.get(self.keys.advice)
        return None if text is None else as_of_now(Advice.model_validate_json(text))

    async def parameters(self) -> Parameters | None:
        """The current parameters. None until a worker has first taken the unit."""
        text = await self.connection.get(self.keys.parameters)
        return None if text is None else Parameters.model_validate_json(text)

    async def parameter_history(self, count: int) -> list[PastParameters]:
        """The parameters after each of the last events that changed them, oldest first."""
        entries = await self.connection.newest(self.keys.history, count)
        texts = [fields["json"] for _, fields in entries]
        cursor = int(await self.connection.call("HGET", self.keys.meta, "trimmed") or 0)
        cursor = min([cursor, *(at - 1 for at, _ in entries[:1])])
        # Charges teach nothing, so the search for earlier values is kept within bounds.
        for _ in range(3):
            if cursor > 0 and (missing := count - len(texts)) > 0:
                older = await self.history.at(range(cursor - 2 * missing + 1, cursor + 1))
                texts = [it.learnt for it in older if it.learnt][-missing:] + texts
                cursor -= 2 * missing
        return [PastParameters.model_validate_json(text) for text in texts]

    async def state_parts(self) -> dict[str, str]:
        """The committed state, for `load_state`. Empty before the first event."""
        return unpack(await self.connection.call("HGETALL", self.keys.state))

    async def outages(self) -> list[SensorOutage]:
        """The sensors that are out of service."""
        head = json.loads(await self.connection.call("HGET", self.keys.state, "head") or "{}")
        return [SensorOutage(sensor=name, **it) for name, it in head.get("outages", {}).items()]

    async def status(self) -> UnitStatus:
        """Queue lag, and who works on the unit."""
        keys = [self.keys.meta, self.keys.log, self.keys.lease("worker"), self.keys.connector]
        longest = round(self.settings.lease_seconds * 1000) + 1000
        flat, waiting, clock, worker, connector = await self.connection.script(
            STATUS, keys, [longest]
        )
        meta, now = paired(flat), int(clock[0]) + int(clock[1]) / 1e6
        position, last_heat = int(meta.get("position", 0)), meta.get("last_heat")
        waited = max(0.0, now - float(paired(waiting).get("received", now)))
        return UnitStatus(
            position=position,
            lag=int(meta.get("head", 0)) - position,
            lag_seconds=waited,
            stalled_seconds=max(0.0, min(waited, now - float(meta.get("committed", 0)))),
            worker=worker and worker.rpartition(":")[0],
            connector=connector and ConnectorStatus.model_validate_json(connector),
            last_heat=datetime.fromtimestamp(float(last_heat), UTC) if last_heat else None,
            lost=meta.get("lost"),
            archive=meta.get("archive_problem"),
        )

    async def counters(self, *, since_restore: bool = False) -> Counters:
        """Running totals, the same from every process."""
        totals = await self.connection.call("HGETALL", self.keys.counters)
        if since_restore and (
            text := await self.connection.call("HGET", self.keys.meta, "restored")
        ):
            before = json.loads(text)
            totals = {name: int(it) - int(before.get(name, 0)) for name, it in totals.items()}
        return read_counters(totals)

    def lease(self, name: str, *, owner: str | None = None, turn: int | None = None) -> Lease:
        """A lease on this unit, such as "opcua", to contend for with `async with`."""
        seconds = self.settings.lease_seconds
        return Lease(self.connection, self.keys, name, seconds=seconds, owner=owner, turn=turn)

    async def hold_retention(self) -> None:
        """Keep old events for the next minute, so that a reader can page through them."""
        await self.connection.script(HOLD, [self.keys.reading], [HOLD_SECONDS])

    async def note(self, name: str, text: str) -> None:
        await self.connection.script(NOTE, [self.keys.meta], [name, text])


def as_of_now(advice: Advice) -> Advice:
    """The advice itself while it is valid. After that, marked `expired` and without set-points."""
    if advice.expires is None or advice.status == "refused" or datetime.now(UTC) < advice.expires:
        return advice
    reason = f"expired at {advice.expires.isoformat()}; send the charge again with a new time"
    return advice.model_copy(
        update={"status": "expired", "setpoints": {}, "reasons": [reason, *advice.reasons]}
    )
