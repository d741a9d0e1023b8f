"""What a unit's OPC UA connector keeps in Redis: its status, its audit trail and its counts."""

from trueheat.runtime.store.keys import Keys
from trueheat.runtime.store.records import ConnectorStatus, WriteRecord
from trueheat.runtime.store.server.connection import Connection

MAX_WRITE_RECORDS = 20_000

RECORD = """
local last = redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1]
if last and last[2][2] == ARGV[1] then return end
redis.call('XADD', KEYS[1], 'MAXLEN', ARGV[3], '*', 'json', ARGV[1])
redis.call('HINCRBY', KEYS[2], 'writes:' .. ARGV[2], 1)
"""

# WAIT speaks only for what its connection has written, so a value that is read is written again.
# A full Redis lets a script go on that began with a deletion.
CONFIRM = """
local value = ARGV[2] or redis.call('HGET', KEYS[1], ARGV[1])
if value then
    redis.call('HDEL', KEYS[1], ARGV[1])
    redis.call('HSET', KEYS[1], ARGV[1], value)
end
return value
"""


class ConnectorStore:
    """A primary goes on answering for a while after a failover, and then loses all it took since.

    So what lets an event be acknowledged, or leave the spool, is confirmed by the `replicas`.
    """

    def __init__(self, connection: Connection, keys: Keys, replicas: int | None) -> None:
        self._connection = connection
        self._keys = keys
        self._replicas = replicas

    async def report(self, status: ConnectorStatus, *, valid_for: float = 10.0) -> None:
        """Publish the status, which lapses unless repeated. Only the lease's holder should."""
        await self._connection.call(
            "SET", self._keys.connector, status.model_dump_json(), "PX", round(valid_for * 1000)
        )

    async def record_write(self, record: WriteRecord) -> None:
        """Add to the capped audit trail and count the result. A repeat of the last is ignored."""
        arguments = [record.model_dump_json(), record.result, str(MAX_WRITE_RECORDS)]
        await self._connection.script(RECORD, [self._keys.writes, self._keys.counters], arguments)

    async def writes(self, count: int) -> list[WriteRecord]:
        """The newest audit records, oldest first."""
        entries = await self._connection.newest(self._keys.writes, count)
        return [WriteRecord.model_validate_json(fields["json"]) for _, fields in entries]

    async def count(self, name: str, by: int = 1) -> None:
        """Add to a total such as "missed_heats". Names become metric labels: keep them few."""
        await self._connection.call("HINCRBY", self._keys.counters, f"connector:{name}", by)

    async def remember(self, name: str, value: str) -> None:
        """Keep a small value, such as the last heat counter, for whoever connects next."""
        await self._connection.call("HSET", self._keys.meta, f"connector:{name}", value)

    async def recall(self, name: str) -> str | None:
        value: str | None = await self._connection.call(
            "HGET", self._keys.meta, f"connector:{name}"
        )
        return value

    async def remember_confirmed(self, name: str, value: str) -> None:
        await self._confirmed(name, value)

    async def recall_confirmed(self, name: str) -> str | None:
        return await self._confirmed(name)

    async def _confirmed(self, name: str, *value: str) -> str | None:
        held: str | None = await self._connection.replicated_script(
            CONFIRM, [self._keys.meta], [f"connector:{name}", *value], replicas=self._replicas
        )
        return held
