"""The fault campaign. In full: python -m tests.support.campaign [--faults 200] [--heats 3600]

An API, two workers and two connectors run as processes on a Redis with a replica and a Sentinel.
One unit is fed over REST and one by a PLC, through a redundant pair of servers and a relay before
each. A third is fed over REST in a process of its own, with the embedded server. Each fault strikes
while heats are flowing.
"""

import argparse
import asyncio
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import psutil
import tomli_w

from tests.support import campaign_plc
from tests.support.heater import body, charge, heat, undisturbed, write_plant
from tests.support.opcua_servers import Cable
from tests.support.redis_servers import SentinelGroup, debian_redis, free_port, wait_until
from tests.support.running import Serve
from trueheat.model.loading import load_plant
from trueheat.runtime.replaying.audit import audit
from trueheat.runtime.site import StoreSettings
from trueheat.runtime.store.keys import Keys
from trueheat.runtime.store.server.connection import Connection
from trueheat.runtime.store.server.embedded import running_server
from trueheat.runtime.store.unit_store import UnitStore

LEASE_SECONDS = 2
PATIENCE_SECONDS = 300
OPCUA_TIMEOUT = 3.0
TORN_COMMAND = b"*3\r\n$4\r\nHSET\r\n$9\r\ntrueheat:"


class Rig:
    """The processes under test, and the ways to hurt them."""

    def __init__(self, stack: ExitStack, folder: Path, seed: int):
        self.random = random.Random(seed)
        self.redis = SentinelGroup(stack, folder, binary=debian_redis(), down_after_ms=2000)
        self.journal, self.limit = folder / "plc.jsonl", folder / "limit"
        self.journal.touch()
        campaign_plc.order(self.limit, 0)
        self.plant = write_plant(folder)
        self._plc_ports, port = [free_port(), free_port()], free_port()
        self.cables = [Cable(it) for it in self._plc_ports]
        self.url = f"http://127.0.0.1:{port}"
        first, second = (f"opc.tcp://127.0.0.1:{it.port}" for it in self.cables)
        tags = campaign_plc.Plc(0).table() | {"endpoint": first, "partner": {"endpoint": second}}
        tags["timeout"] = OPCUA_TIMEOUT
        store = {"redis_url": self.redis.url, "wait_for_replicas": 1, "keep_megabytes": 1}
        site = {
            "server": {"port": port},
            "store": store | {"lease_seconds": LEASE_SECONDS},
            "units": {
                "rest": {"plant": self.plant.name},
                "plc": {"plant": self.plant.name, "opcua": tags},
            },
        }
        (folder / "site.toml").write_text(tomli_w.dumps(site))
        self.roles = [
            Serve(folder / f"{role}{index}.log", "--config", folder / "site.toml", "--role", role)
            for index, role in enumerate(["api", "worker", "worker", "opcua", "opcua"])
        ]
        self.folder, port = folder, free_port()
        self.embedded_url = f"http://127.0.0.1:{port}"
        alone = {
            "server": {"port": port},
            "store": {"data_dir": "embedded", "keep_megabytes": 1},
            "units": {"embedded": {"plant": self.plant.name}},
        }
        (folder / "alone.toml").write_text(tomli_w.dumps(alone))
        self.roles.append(Serve(folder / "alone.log", "--config", folder / "alone.toml"))
        self._start_plc()
        stack.callback(self._end_plc)
        for role in self.roles:
            role.launch()
            stack.callback(role.kill)
        for role in self.roles:
            role.wait_until_started()

    def _start_plc(self):
        arguments = [*map(str, self._plc_ports), self.journal, self.limit]
        command = [sys.executable, "-m", campaign_plc.__name__, *arguments]
        self._plc = subprocess.Popen(command, cwd=Path(__file__).parents[2])

    def _end_plc(self):
        self._plc.kill()
        self._plc.wait()

    def _holder(self, unit: str, lease: str) -> Serve | None:
        token = self.redis.primary.client.get(Keys(unit).lease(lease)) or ""
        return next((it for it in self.roles if f":{it.process.pid}:" in token), None)

    def _restart(self, role: Serve):
        role.kill()
        role.launch()
        role.wait_until_started()

    def _kill_holder(self, unit: str, lease: str):
        self._restart(wait_until(lambda: self._holder(unit, lease), f"a {lease}"))

    def _pause_holder(self, unit: str, lease: str):
        role = wait_until(lambda: self._holder(unit, lease), f"a {lease}")
        role.process.send_signal(signal.SIGSTOP)
        wait_until(lambda: self._holder(unit, lease) not in (None, role), "the takeover")
        time.sleep(self.random.uniform(0, 0.5))
        role.process.send_signal(signal.SIGCONT)

    def kill_api(self):
        self._restart(self.roles[0])

    def kill_worker(self):
        self._kill_holder(self.random.choice(["rest", "plc"]), "worker")

    def kill_connector(self):
        self._kill_holder("plc", "opcua")

    def pause_worker(self):
        self._pause_holder(self.random.choice(["rest", "plc"]), "worker")

    def pause_connector(self):
        self._pause_holder("plc", "opcua")

    def kill_opcua_server(self):
        self._end_plc()
        self._start_plc()

    def kill_redis(self):
        primary = self.redis.primary
        primary.kill()
        time.sleep(self.random.uniform(0, 0.5))
        primary.start()
        self.redis.wait_until_whole()

    def kill_archiving(self):
        """A worker that follows another version archives at once, and is killed as it writes."""
        unit = self.random.choice(["rest", "plc"])
        files = self.folder / "trueheat-data/archive" / unit
        first = wait_until(lambda: self._holder(unit, "worker"), "a worker")
        first.kill()
        self.redis.primary.client.hset(Keys(unit).meta, "trueheat", "another")
        known, deadline = {*files.glob("events/*")}, time.monotonic() + 20
        while {*files.glob("events/*")} <= known and time.monotonic() < deadline:
            time.sleep(0.001)
        second = next(role for role in self.roles[1:3] if role is not first)
        second.kill()
        # The next one then archives at once too, beside what the killed one has left.
        self.redis.primary.client.hset(Keys(unit).meta, "trueheat", "another")
        for start in (Serve.launch, Serve.wait_until_started):
            start(first), start(second)

    def cut_power(self):
        """The append-only file ends amid a command, in zeros, or both."""
        service = self.roles[-1]
        children = psutil.Process(service.process.pid).children()
        [server] = (it for it in children if "valkey" in " ".join(it.cmdline()))
        service.process.send_signal(signal.SIGSTOP)
        server.kill()
        service.kill()
        torn = TORN_COMMAND[: self.random.choice([0, self.random.randrange(len(TORN_COMMAND))])]
        newest = max(self.folder.glob("embedded/appendonlydir/*.incr.aof"), key=os.path.getmtime)
        with newest.open("ab") as file:
            file.write(torn + bytes(self.random.choice([0, 100, 4096]) if torn else 4096))
        self._restart(service)

    def fail_over(self):
        self.redis.fail_over()

    def depose_redis(self):
        """Sentinel promotes the replica, while the old primary lives and goes on answering."""
        old = self.redis.primary
        wait_until(lambda: self.redis.sentinel.client.sentinel_failover("plant"), "a candidate")
        wait_until(lambda: self.redis.primary is not old, "the failover")
        time.sleep(self.random.uniform(1, 6))
        old.client.replicaof("127.0.0.1", self.redis.primary.port)
        self.redis.wait_until_whole()

    async def partition(self):
        """Of one server or of both, for less than the timeout or for more."""
        stalled = self.random.choice([self.cables[:1], self.cables[1:], self.cables, self.cables])
        for cable in stalled:
            cable.stall()
        await asyncio.sleep(self.random.uniform(0.3, 2) * OPCUA_TIMEOUT)
        for cable in stalled:
            cable.resume()

    FAULTS = (
        *(kill_api, kill_worker, kill_connector, kill_opcua_server, kill_redis),
        *(pause_worker, pause_connector, fail_over, partition, kill_archiving, cut_power),
        *(depose_redis, *campaign_plc.FAULTS),
    )


class RestSender:
    """Sends each heat until it is acknowledged, as a careful client does."""

    def __init__(self, url: str, unit: str):
        self.limit = self.acknowledged = self.resent = 0
        self._url = f"{url}/v1/units/{unit}/heats"

    async def run(self):
        async with httpx.AsyncClient(timeout=10, trust_env=False) as http:
            while True:
                await asyncio.sleep(0.03)
                if self.acknowledged < self.limit:
                    status = 503
                    with suppress(httpx.TransportError):
                        reply = await http.post(self._url, json=body(heat(self.acknowledged)))
                        status = reply.status_code
                    assert status in (202, 503), reply.text
                    self.acknowledged += status == 202
                    self.resent += status == 503


async def run_campaign(folder: Path, *, faults: int, heats: int, seed: int) -> dict:
    quota = heats // (3 * faults)
    with ExitStack() as stack:
        rig = Rig(stack, folder, seed)
        for cable in rig.cables:
            await cable.mend()
            stack.callback(cable.cut)
        sender, alone = RestSender(rig.url, "rest"), RestSender(rig.embedded_url, "embedded")
        struck = Counter()

        async def reach(count):
            def counts():
                latched = len(campaign_plc.entries(rig.journal, "acknowledged"))
                return sender.acknowledged, alone.acknowledged, latched

            deadline = time.monotonic() + PATIENCE_SECONDS
            while min(counts()) < count:
                assert time.monotonic() < deadline, f"stuck at {counts()} after {struck}"
                await asyncio.sleep(0.02)

        plan = [Rig.FAULTS[index % len(Rig.FAULTS)] for index in range(faults)]
        rig.random.shuffle(plan)
        async with asyncio.TaskGroup() as group:
            sending = [group.create_task(it.run()) for it in (sender, alone)]
            for fault in plan:
                await reach(sender.limit)
                alone.limit = sender.limit = sender.limit + quota
                own = fault if fault in campaign_plc.FAULTS else None
                campaign_plc.order(rig.limit, sender.limit, own, rig.random.random())
                if own:
                    continue
                await reach(sender.limit - quota + rig.random.randint(1, quota // 3))
                await (fault(rig) if fault is Rig.partition else asyncio.to_thread(fault, rig))
                struck[fault.__name__] += 1
            await reach(sender.limit)
            for task in sending:
                task.cancel()
        struck.update(it["fault"] for it in campaign_plc.entries(rig.journal, "struck"))
        report = {"heats": 3 * sender.limit, "faults": dict(struck), "resent": sender.resent}
        with running_server(folder / "embedded") as url:
            return report | await _audit(rig, url, sender.limit)


async def _audit(rig: Rig, embedded: str, count: int) -> dict:
    """Compare what is stored, and what the PLC latched, with the core called directly."""
    plant, numbers = load_plant(rig.plant), range(count)
    logs = {
        "embedded": [heat(number) for number in numbers],
        "rest": [heat(number) for number in numbers],
        "plc": [event for number in numbers for event in (charge(number), heat(number))],
    }
    harm = Counter(dict.fromkeys(["lost", "applied_twice", "differing", "stale_setpoints"], 0))
    harm["unaudited"], audited, archived = 0, 0, 0
    for unit, events in logs.items():
        connection = Connection(embedded if unit == "embedded" else rig.redis.url)
        outcomes, parameters = undisturbed(plant, events)
        store = UnitStore(connection, unit, StoreSettings())
        for _ in range(PATIENCE_SECONDS):
            if await store.is_accepted(f"H{count - 1}"):
                break
            await asyncio.sleep(1)
        await store.caught_up(timeout=PATIENCE_SECONDS)
        stored = {result.id: result for result in await store.results(limit=2 * count)}
        for event, outcome in zip(events, outcomes, strict=True):
            if event.kind == "heat" and event.id not in stored:
                harm["lost"] += 1
            elif event.kind == "heat":
                harm["differing"] += stored[event.id].model_copy(update={"time": None}) != outcome
        harm["applied_twice"] += sum((await store.counters()).heats.values()) - len(stored)
        harm["differing"] += await store.parameters() != parameters
        confirmed = (await audit(store)).end
        harm["unaudited"] += await store.head() - confirmed
        audited, archived = (
            audited + confirmed,
            archived + len((await store.history.listing()).segments),
        )
        incidents = (await store.counters()).connector
        await connection.close()
    latched = campaign_plc.entries(rig.journal, "latched")
    for answer in latched:
        due = outcomes[2 * min(answer["number"], count - 1)]
        expected = due.id, True, {"duty": due.setpoints["duty"].value}
        harm["stale_setpoints"] += (answer["id"], answer["valid"], answer["setpoints"]) != expected
    return {
        "setpoints_latched": len(latched),
        "events_audited": audited,
        "segments": archived,
        "files_set_aside": len([*rig.folder.glob("*/archive/*/set-aside/*/*")]),
        "incidents": incidents,
        "harm": dict(harm),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("--faults", 200), ("--heats", 3600), ("--seed", 1)):
        parser.add_argument(name, type=int, default=default)
    options, started = parser.parse_args(), time.monotonic()
    folder = Path(tempfile.mkdtemp(prefix="campaign-"))
    print(f"logs are in {folder}", file=sys.stderr)
    found = asyncio.run(run_campaign(folder, **vars(options)))
    found |= {"seconds": round(time.monotonic() - started), "load": round(os.getloadavg()[1], 1)}
    print(json.dumps(found, indent=2))
    sys.exit(any(found["harm"].values()))
