"""Real Redis servers on loopback: single, replicated under Sentinel, and clustered."""

import random
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from trueheat.runtime.store.server.embedded import server_binary

CLUSTERED = ("cluster-enabled yes", "cluster-node-timeout 3000", "repl-ping-replica-period 1")


def debian_redis() -> str:
    path = shutil.which("redis-server")
    assert path, "this test needs redis-server: apt-get install redis-server"
    return path


def free_port() -> int:
    """A port below the range that the kernel hands out, so it stays free while a server is down."""
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port := random.SystemRandom().randrange(12_000, 32_000)))
            return port


def wait_until(condition, what: str, seconds: float = 60):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(redis.RedisError):
            if value := condition():
                return value
        time.sleep(0.02)
    raise AssertionError(f"gave up waiting for {what}")


class RedisServer:
    """One server that syncs every write. It can be killed, and started again on its files."""

    def __init__(self, folder, *settings: str, binary=None, sentinel=False, password=None):
        folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        usual = [] if sentinel else ["appendonly yes", "appendfsync always", 'save ""']
        usual += [] if sentinel else ["repl-diskless-sync-delay 0"]
        usual += [f'requirepass "{password}"'] if password else []
        lines = ["bind 127.0.0.1", f"port {self.port}", "logfile redis.log", *usual, *settings]
        (folder / "redis.conf").write_text("\n".join(lines) + "\n")
        self._folder = folder
        self._command = [binary or server_binary(), folder / "redis.conf"]
        self._command += ["--sentinel"] if sentinel else []
        self.client = redis.Redis(
            "127.0.0.1",
            self.port,
            password=password,
            decode_responses=True,
            protocol=2,
            retry=Retry(NoBackoff(), 0),
        )

    def start(self):
        self.process = subprocess.Popen(self._command, cwd=self._folder)
        wait_until(self.client.ping, f"the server in {self._folder}")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        self.client.close()


class SentinelGroup:
    """A primary, a replica and one Sentinel."""

    def __init__(self, stack: ExitStack, folder, *, binary=None, down_after_ms=1000):
        first = stack.enter_context(RedisServer(folder / "first", binary=binary))
        follow = f"replicaof 127.0.0.1 {first.port}"
        second = stack.enter_context(RedisServer(folder / "second", follow, binary=binary))
        self.servers = [first, second]
        wait_until(lambda: first.client.info()["connected_slaves"], "the replica")
        watching = (
            f"sentinel monitor plant 127.0.0.1 {first.port} 1",
            f"sentinel down-after-milliseconds plant {down_after_ms}",
            "sentinel failover-timeout plant 3000",
        )
        self.sentinel = RedisServer(folder / "sentinel", *watching, binary=binary, sentinel=True)
        stack.enter_context(self.sentinel)
        self.url = f"redis+sentinel://127.0.0.1:{self.sentinel.port}/plant"
        self.wait_until_whole()

    @property
    def primary(self) -> RedisServer:
        port = self.sentinel.client.sentinel_master("plant")["port"]
        return next(server for server in self.servers if server.port == port)

    @property
    def replica(self) -> RedisServer:
        primary = self.primary
        return next(server for server in self.servers if server is not primary)

    def wait_until_whole(self):
        def whole():
            known = self.sentinel.client.sentinel_slaves("plant")
            linked = self.replica.client.info().get("master_link_status") == "up"
            return linked and any(it["flags"] == "slave" for it in known)

        wait_until(whole, "a replica that Sentinel knows")

    def fail_over(self):
        """Kill the primary, wait for the replica to be promoted, and bring it back as a replica."""
        old = self.primary
        old.kill()
        wait_until(lambda: self.primary is not old, "the failover")
        old.start()
        # Sentinel would do the same, but only after some ten seconds.
        old.client.replicaof("127.0.0.1", self.primary.port)
        self.wait_until_whole()


def promote_in_cluster(replica: RedisServer):
    """A node that has yet to hear of a replica denies it its vote, and Redis then gives up."""

    def promoted():
        replica.client.execute_command("CLUSTER", "FAILOVER")
        with suppress(AssertionError):
            return wait_until(lambda: replica.client.info()["role"] == "master", "a vote", 6)

    wait_until(lambda: replica.client.info()["role"] == "master" or promoted(), "promotion")


@contextmanager
def cluster(folder, *, binary=None):
    """Three primaries that share the slots, with a replica for each. Yields address and both."""
    with ExitStack() as stack:
        buses = [free_port() for _ in range(6)]
        nodes = [
            stack.enter_context(
                RedisServer(folder / str(bus), f"cluster-port {bus}", *CLUSTERED, binary=binary)
            )
            for bus in buses
        ]
        primaries, replicas = nodes[:3], nodes[3:]
        for node, slots in zip(primaries, [(0, 5460), (5461, 10922), (10923, 16383)], strict=True):
            node.client.execute_command("CLUSTER", "ADDSLOTSRANGE", *slots)
        for node in nodes[1:]:
            node.client.execute_command("CLUSTER", "MEET", "127.0.0.1", nodes[0].port, buses[0])
        for primary, replica in zip(primaries, replicas, strict=True):
            name = primary.client.execute_command("CLUSTER", "MYID")
            follow = ("CLUSTER", "REPLICATE", name)
            wait_until(lambda it=replica, f=follow: it.client.execute_command(*f), "gossip")
            wait_until(lambda it=replica: it.client.info()["master_link_status"] == "up", "a link")
        wait_until(
            lambda: all("state:ok" in it.client.execute_command("CLUSTER", "INFO") for it in nodes),
            "the cluster",
        )
        addresses = ",".join(f"127.0.0.1:{node.port}" for node in primaries[:2])
        yield f"redis+cluster://{addresses}", primaries, replicas
