"""A named lease on a unit, which at most one process holds at a time."""

import asyncio
import logging
import os
import secrets
import socket
import time
from contextlib import suppress
from typing import Self

from trueheat.runtime.errors import StoreUnavailable
from trueheat.runtime.store.keys import Keys
from trueheat.runtime.store.server.connection import Connection

log = logging.getLogger(__name__)

# With a turn, the live candidates are sorted and the unit goes to number `turn` modulo their
# count. The turn is stored with the unit, so all candidates agree whatever their site files say.
CLAIM = """
local lease, candidates, meta = KEYS[1], KEYS[2], KEYS[3]
local owner, fresh, ttl, turn = unpack(ARGV)
local holder = redis.call('GET', lease)
local mine = holder and string.sub(holder, 1, #owner + 1) == owner .. ' '
-- Redis keeps deadlines as clock times, which lie too far ahead once its clock is set back.
if redis.call('PTTL', lease) > tonumber(ttl) then redis.call('PEXPIRE', lease, ttl) end
-- A full Redis lets a script go on that began with a deletion.
redis.call('ZREM', candidates, owner)
if turn ~= '' then
    local clock = redis.call('TIME')
    local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
    redis.call('ZADD', candidates, now + ttl, owner)
    redis.call('ZREMRANGEBYSCORE', candidates, '-inf', now)
    for _, other in ipairs(redis.call('ZRANGEBYSCORE', candidates, now + ttl + 1, '+inf')) do
        redis.call('ZADD', candidates, now + ttl, other)
    end
    redis.call('PEXPIRE', candidates, ttl)
    redis.call('HSETNX', meta, 'turn', turn)
    local live = redis.call('ZRANGE', candidates, 0, -1)
    table.sort(live)
    if live[redis.call('HGET', meta, 'turn') % #live + 1] ~= owner then
        if mine then redis.call('DEL', lease) end
        return false
    end
end
if holder and not mine then return false end
local token = holder or fresh
redis.call('SET', lease, token, 'PX', ttl)
return token
"""

RELEASE = """
local holder = redis.call('GET', KEYS[1])
if holder and string.sub(holder, 1, #ARGV[1] + 1) == ARGV[1] .. ' ' then
    redis.call('DEL', KEYS[1])
end
redis.call('ZREM', KEYS[2], ARGV[1])
"""


def new_owner() -> str:
    """A name for one contender: where it runs, and a part that no other has."""
    return f"{socket.gethostname()}:{os.getpid()}:{secrets.token_hex(4)}"


class Lease:
    """Contends for a lease in the background for as long as its `async with` block runs.

    Entering neither waits nor fails, and the block is never interrupted: ask `held` or
    `confirm()` before each act that needs the lease. Leaving hands it over at once.

    Each tenure has a `token` of its own. A commit carries it and Redis refuses one whose token
    is not current, so a process that was paused past its lease can do no harm.

    Without `turn` the holder keeps the lease. With it, contenders share out the units evenly.
    """

    def __init__(
        self,
        connection: Connection,
        keys: Keys,
        name: str,
        *,
        seconds: float,
        owner: str | None = None,
        turn: int | None = None,
    ) -> None:
        self.key = keys.lease(name)
        self.token = ""
        self._connection = connection
        self._keys = [self.key, keys.candidates(name), keys.meta]
        self._seconds = seconds
        self._owner = owner or new_owner()
        self._turn = "" if turn is None else str(turn)
        self._until = 0.0
        self._won = asyncio.Event()

    @property
    def remaining(self) -> float:
        """Seconds for which nobody else can take the lease, counted from before it was asked."""
        return max(0.0, self._until - time.monotonic())

    @property
    def held(self) -> bool:
        """Whether it is held by this process's own clock. Needs no Redis."""
        return self.remaining > 0

    async def confirm(self) -> bool:
        """Take or renew the lease now. False if another holds it or Redis does not answer."""
        asked = time.monotonic()
        fresh = f"{self._owner} {secrets.token_hex(8)}"
        arguments = [self._owner, fresh, f"{self._seconds * 1000:.0f}", self._turn]
        try:
            token = await self._connection.script(CLAIM, self._keys, arguments)
        except StoreUnavailable:
            return False
        if (token or "") != self.token:
            log.info("lease taken" if token else "lease given up", extra={"lease": self.key})
        self.token = token or ""
        self._until = asked + self._seconds if token else 0.0
        if token:
            self._won.set()
        return self.held

    async def wait(self) -> None:
        """Return once the lease is held."""
        while not self.held:
            self._won.clear()
            await self._won.wait()

    async def __aenter__(self) -> Self:
        self._leaving = asyncio.Event()
        self._keeper = asyncio.create_task(self._keep())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._leaving.set()
        # A renewal in flight must land before the release. If Redis is away, the lease expires.
        with suppress(StoreUnavailable, TimeoutError):
            async with asyncio.timeout(2):
                await self._keeper
                await self._connection.script(RELEASE, self._keys[:2], [self._owner])
        self._until, self.token = 0.0, ""

    async def _keep(self) -> None:
        while not self._leaving.is_set():
            await self.confirm()
            with suppress(TimeoutError):
                async with asyncio.timeout(min(1.0, self._seconds / 5)):
                    await self._leaving.wait()
