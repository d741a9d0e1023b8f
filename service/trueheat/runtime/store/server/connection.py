"""One way to talk to a single Redis, a Sentinel group or a cluster, with one kind of failure."""

import asyncio
import hashlib
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from redis.asyncio import Redis, RedisCluster, Sentinel
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import (
    NoScriptError,
    OutOfMemoryError,
    RedisClusterException,
    RedisError,
    ResponseError,
)

from trueheat.runtime.errors import SiteError, StoreUnavailable

TIMEOUT_SECONDS = 5.0
# A blocking read must end well inside the socket timeout, so longer waits are made of several.
BLOCK_SECONDS = 1.0
REPLICA_SECONDS = 2.0
MAX_CONNECTIONS = 4096
TLS_OPTIONS = {"ssl_ca_certs", "ssl_certfile", "ssl_keyfile"}

Argument = str | int | float
StreamEntry = tuple[int, dict[str, str]]


class Connection:
    """A pool of connections. Every failure of Redis is raised as `StoreUnavailable`."""

    def __init__(self, url: str) -> None:
        self._sentinels: list[Redis] = []
        self._group, self._alone = "", False
        # The share of its memory limit that Redis used when `memory` last asked.
        self.strain = 0.0
        try:
            self.client: Any = self._open(url)
        except (ValueError, TypeError) as error:
            # The address may hold a password, and the parser's message may quote part of it.
            cause = error if isinstance(error, SiteError) else "it cannot be parsed"
            raise SiteError(f"the Redis address is wrong: {cause}") from None

    def _open(self, url: str) -> Redis | RedisCluster:
        options: dict[str, Any] = {
            "decode_responses": True,
            "protocol": 2,
            "socket_timeout": TIMEOUT_SECONDS,
            "socket_connect_timeout": 2.0,
            "max_connections": MAX_CONNECTIONS,
            # One retry replaces a pooled connection that a restart has closed. Every script
            # that appends or commits recognises its own repetition.
            "retry": Retry(NoBackoff(), 1, supported_errors=(RedisConnectionError,)),
        }
        parts = urlsplit(url)
        scheme, _, layout = parts.scheme.partition("+")
        self.address = "unix" if scheme == "unix" else parts.netloc.rpartition("@")[2] + parts.path
        query = dict(parse_qsl(parts.query))
        allowed = {"sentinel_password"} if layout == "sentinel" else set()
        allowed |= {"rediss": TLS_OPTIONS, "unix": {"db"}}.get(scheme, set())
        if query.keys() - allowed:
            raise SiteError(f"its options may be: {', '.join(sorted(allowed)) or 'none'}")
        if parts.scheme in ("redis", "rediss", "unix"):
            if scheme != "unix" and parts.path.strip("/") and not parts.path.strip("/").isdigit():
                raise SiteError("the part after the port must be a database number")
            return Redis.from_url(url, **options)
        if scheme not in ("redis", "rediss") or layout not in ("sentinel", "cluster"):
            raise SiteError(
                "it must start with redis://, rediss://, unix://, redis+sentinel:// "
                "or redis+cluster://"
            )
        sentinel_password = query.pop("sentinel_password", None)
        options |= {"ssl": True, **query} if scheme == "rediss" else {}
        login: dict[str, Any] = {
            "username": unquote(parts.username or "") or None,
            "password": unquote(parts.password or "") or None,
        }
        nodes = [urlsplit(f"//{node}") for node in parts.netloc.rpartition("@")[2].split(",")]
        usual_port = 26379 if layout == "sentinel" else 6379
        addresses = [(node.hostname or "localhost", node.port or usual_port) for node in nodes]
        if layout == "cluster":
            startup = [ClusterNode(host, port) for host, port in addresses]
            return RedisCluster(startup_nodes=startup, **options, **login)
        group, _, database = parts.path.strip("/").partition("/")
        if not group:
            raise SiteError("name the primary, as in redis+sentinel://host:26379/mymaster")
        asking = options | {"password": sentinel_password, "socket_timeout": 1.0}
        sentinel: Any = Sentinel(addresses, sentinel_kwargs=asking)
        self._sentinels, self._group = sentinel.sentinels, group
        primary: Redis = sentinel.master_for(group, db=int(database or 0), **options, **login)
        return primary

    async def call(self, *command: Argument) -> Any:
        with _one_failure():
            return await self.client.execute_command(*command)

    async def get(self, key: str) -> str | None:
        value: str | None = await self.call("GET", key)
        return value

    async def script(self, source: str, keys: Sequence[str], arguments: Sequence[Argument]) -> Any:
        """Run a Lua script, which Redis does atomically."""
        with _one_failure():
            try:
                return await self.client.evalsha(_sha(source), len(keys), *keys, *arguments)
            except NoScriptError:
                return await self.client.eval(source, len(keys), *keys, *arguments)

    async def replicated_script(
        self,
        source: str,
        keys: Sequence[str],
        arguments: Sequence[Argument],
        *,
        replicas: int | None,
    ) -> Any:
        """Run a script that writes, and return only once so many replicas have its writes.

        None waits for one under Sentinel, unless Sentinel confirms that the primary is alone.
        """
        wanted = int(bool(self._group)) if replicas is None else replicas
        if not wanted:
            return await self.script(source, keys, arguments)
        patience = 0.001 if replicas is None and self._alone else REPLICA_SECONDS
        with _one_failure():
            # WAIT speaks for its own connection only, so both must go in one pipeline.
            where = {}
            if isinstance(self.client, RedisCluster):
                await self.client.initialize()
                where["target_nodes"] = self.client.get_node_from_key(keys[0])
            pipeline = self.client.pipeline(transaction=False)
            pipeline.execute_command("EVAL", source, len(keys), *keys, *arguments, **where)
            pipeline.execute_command("WAIT", wanted, round(patience * 1000), **where)
            if replicas is None:
                pipeline.info("server")
            reply, reached, *server = await pipeline.execute()
            self._alone = bool(server) and not reached and await self._is_alone(server[0]["run_id"])
        if reached < wanted and not self._alone:
            raise StoreUnavailable(f"only {reached} of {wanted} Redis replicas confirmed it")
        return reply

    async def _is_alone(self, run_id: str) -> bool:
        """Whether this server is the primary, is to stay so, and has no replica that lives."""
        for sentinel in self._sentinels:
            with suppress(RedisError, OSError):
                primary: Any = await sentinel.sentinel_master(self._group)
                replicas = await sentinel.sentinel_slaves(self._group)
                steady = primary["runid"] == run_id and primary["flags"] == "master"
                return steady and all(it["is_disconnected"] or it["is_sdown"] for it in replicas)
        return False

    async def read(
        self, stream: str, *, after: int, count: int, block: float = BLOCK_SECONDS
    ) -> list[StreamEntry]:
        """Entries past a position, waiting a short while if there are none."""
        milliseconds = max(1, round(min(block, BLOCK_SECONDS) * 1000))
        with _one_failure():
            reply = await self.client.xread({stream: f"{after}-0"}, count, milliseconds)
        return _entries(reply[0][1]) if reply else []

    async def newest(self, stream: str, count: int) -> list[StreamEntry]:
        """The last entries of a stream, oldest first."""
        with _one_failure():
            return _entries(await self.client.xrevrange(stream, count=count))[::-1]

    async def between(self, stream: str, first: int, last: int, count: int) -> list[StreamEntry]:
        with _one_failure():
            return _entries(await self.client.xrange(stream, first, last, count))

    async def scan(self, pattern: str) -> set[str]:
        with _one_failure():
            return {key async for key in self.client.scan_iter(pattern, count=1000)}

    async def risks(self, replicas: int | None) -> list[str]:
        """Settings under which Redis can lose what it has accepted, and those it will not tell."""
        with _one_failure():
            try:
                servers = _by_server(await self.client.info(), "redis_version")
            except ResponseError:
                return ["this Redis user may not run INFO, so durability is unchecked"]
            risks = []
            for info in servers:
                risks += [] if info.get("aof_enabled", 1) else ["appendonly is off"]
                if info.get("maxmemory") and info.get("maxmemory_policy") != "noeviction":
                    risks.append("maxmemory-policy is not noeviction")
                waits = bool(self._group) if replicas is None else replicas > 0
                if info.get("connected_slaves") and not waits:
                    risks.append(
                        "it has replicas, and a failover loses what they have not received; "
                        "set store.wait_for_replicas = 1"
                    )
            try:
                settings = _by_server(await self.client.config_get("appendfsync"), "appendfsync")
            except ResponseError:
                risks.append("this Redis user may not run CONFIG, so appendfsync is unchecked")
            else:
                lax = any(it["appendfsync"] != "always" for it in settings)
                risks += ["appendfsync is not always"] * lax
        return list(dict.fromkeys(risks))

    async def memory(self) -> tuple[int, int] | None:
        """Bytes used, and the limit or 0, of the fullest server. None if Redis will not tell."""
        with _one_failure():
            try:
                everywhere = isinstance(self.client, RedisCluster)
                where = {"target_nodes": RedisCluster.PRIMARIES} if everywhere else {}
                servers = _by_server(await self.client.info("memory", **where), "used_memory")
            except ResponseError:
                return None
        pairs = [
            (it["used_memory"] - it.get("mem_not_counted_for_evict", 0), it.get("maxmemory", 0))
            for it in servers
        ]
        self.strain, used, limit = max(
            (used / most if most else 0.0, used, most) for used, most in pairs
        )
        return used, limit

    async def close(self) -> None:
        for client in (self.client, *self._sentinels):
            with suppress(RedisError, OSError):
                await client.aclose()


def _by_server(reply: dict[str, Any], key: str) -> list[dict[str, Any]]:
    """A cluster answers some commands once for each of its servers."""
    return [reply] if key in reply else [it for it in reply.values() if isinstance(it, dict)]


def paired(flat: Sequence[str]) -> dict[str, str]:
    """A hash or a stream entry as a script returns it."""
    return dict(zip(flat[::2], flat[1::2], strict=True))


def _entries(reply: Any) -> list[StreamEntry]:
    return [(int(entry_id.partition("-")[0]), fields) for entry_id, fields in reply]


@cache
def _sha(source: str) -> str:
    return hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()


@contextmanager
def _one_failure() -> Iterator[None]:
    task = asyncio.current_task()
    cancellations = task.cancelling() if task else 0
    try:
        yield
    except (RedisError, RedisClusterException, OSError) as error:
        # Sentinel's errors quote each client with all its settings, which may include a password.
        message = re.sub(r"<redis\..*?> - ", "", str(error)) or type(error).__name__
        if isinstance(error, OutOfMemoryError):
            message = "its memory is full; raise maxmemory, or lower store.keep_megabytes"
        raise StoreUnavailable(f"Redis: {message}") from None
    finally:
        # asyncio.wait_for, which the client uses, drops a cancellation on Python 3.11 if it
        # arrives just as the reply does. The caller would then run on for ever.
        if task and task.cancelling() > cancellations:
            raise asyncio.CancelledError
