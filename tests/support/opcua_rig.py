"""A connector between a test PLC and a real Redis and worker."""

import asyncio
import inspect
import time
import uuid
from contextlib import AsyncExitStack, asynccontextmanager

from tests.support import heater
from tests.support.opcua_servers import PLANT, Cable
from trueheat.model.events import EVENT
from trueheat.model.loading import load_plant, merge
from trueheat.runtime.opcua.role import Connections, run_opcua
from trueheat.runtime.site import StoreSettings, UnitSettings
from trueheat.runtime.store.server.connection import Connection
from trueheat.runtime.store.unit_store import UnitStore
from trueheat.runtime.unit import Unit
from trueheat.runtime.worker import run_worker

HEAT, CHARGE = ("flow", "inlet", "duty", "outlet"), ("flow", "inlet")

READ = {
    "Enable": ("Boolean", True),
    "Heat.Counter": ("UInt16", 0),
    "Heat.Done": ("Boolean", False),
    "Heat.Id": ("String", ""),
    "Charge.Counter": ("UInt16", 0),
    "Charge.Id": ("String", ""),
    "Charge.Aim": ("Double", 60.0),
    "Advice.Ack": ("UInt16", 0),
    **{f"Heat.{name}": ("Double", 0.0) for name in HEAT},
    **{f"Charge.{name}": ("Double", 0.0) for name in CHARGE},
}
WRITTEN = {
    "Heartbeat": ("UInt16", 0),
    "Heat.Ack": ("UInt16", 0),
    "Advice.duty": ("Double", 0.0),
    "Advice.Id": ("String", ""),
    "Advice.Status": ("Int16", 0),
    "Advice.Valid": ("Boolean", False),
    "Advice.Sequence": ("UInt16", 0),
}
TABLE = {
    "namespace": PLANT,
    "interval": 0.02,
    "settle": 0.0,
    "write": True,
    "enable": "s=Enable",
    "heartbeat": "s=Heartbeat",
    "heat": {
        "counter": "s=Heat.Counter",
        "id": "s=Heat.Id",
        "acknowledge": "s=Heat.Ack",
        "values": {name: f"s=Heat.{name}" for name in HEAT},
    },
    "charge": {
        "counter": "s=Charge.Counter",
        "id": "s=Charge.Id",
        "values": {name: f"s=Charge.{name}" for name in CHARGE},
        "aims": {"outlet": "s=Charge.Aim"},
    },
    "advice": {
        "id": "s=Advice.Id",
        "status": "s=Advice.Status",
        "valid": "s=Advice.Valid",
        "sequence": "s=Advice.Sequence",
        "setpoints": {"duty": "s=Advice.duty"},
    },
}


async def until(condition, seconds=40):
    """The first true value of a function, plain or async."""
    deadline = time.monotonic() + seconds
    while True:
        value = condition()
        if value := await value if inspect.isawaitable(value) else value:
            return value
        assert time.monotonic() < deadline, "the condition never held"
        await asyncio.sleep(0.02)


@asynccontextmanager
async def running(coroutine):
    task = asyncio.create_task(coroutine)
    try:
        yield task
    finally:
        task.cancel()
        await asyncio.wait([task])
        if not task.cancelled():
            task.result()


def _without_none(table):
    return {
        key: _without_none(value) if isinstance(value, dict) else value
        for key, value in table.items()
        if value is not None
    }


class Rig:
    """The heater's PLC program, played by the test, and what the service has made of it."""

    def __init__(self, plc, redis, folder, stack):
        self.plc, self.folder, self.ask = plc, folder, plc.ask
        self.cable, self.redis_cable = Cable(plc.port), Cable(redis.port)
        self.name = f"heater-{uuid.uuid4().hex[:8]}"
        self.plant_text = heater.PLANT
        self.lease_seconds, self.replicas = 10.0, 0
        self.redis_url, self.stack, self._worker = redis.url, stack, None
        self.store = self._store(redis.url, folder)
        self.load_tags()

    def load_tags(self):
        tags = [[name, *it, name in WRITTEN] for name, it in (READ | WRITTEN).items()]
        self.ask("reset", tags)

    def table(self, **changes):
        """The opcua table, with `changes` merged in. None takes a key out."""
        endpoint = {"endpoint": f"opc.tcp://127.0.0.1:{self.cable.port}"}
        return _without_none(merge(self.plc.login | endpoint | TABLE, changes))

    def _store(self, url, folder):
        connection = Connection(url)
        self.stack.push_async_callback(connection.close)
        settings = StoreSettings(
            data_dir=folder, lease_seconds=self.lease_seconds, wait_for_replicas=self.replicas
        )
        return UnitStore(connection, self.name, settings)

    def unit(self, folder=None, *, redis_url=None, **changes):
        path = heater.write_plant(self.folder, self.plant_text)
        self.plant = load_plant(path)
        settings = UnitSettings(plant=str(path), opcua=self.table(**changes))
        url = redis_url or f"redis://127.0.0.1:{self.redis_cable.port}"
        return Unit(self.name, settings, self.plant, self._store(url, folder or self.folder))

    async def start(self, folder=None, *, wait=True, connections=None, **changes):
        """Start a connector, and a worker if there is none. Gives a function that stops it."""
        unit = self.unit(folder, **changes)
        if self._worker is None:
            work = run_worker([Unit(unit.name, unit.settings, unit.plant, self.store)])
            self._worker = await self.stack.enter_async_context(running(work))
        own = await self.stack.enter_async_context(AsyncExitStack())
        await own.enter_async_context(running(run_opcua(unit, connections or Connections())))
        if wait:
            await self.status(lambda it: it.connected)
        return own.aclose

    def set(self, values):
        """Set tags in order. An entry may also be (value, status) or (value, status, age)."""
        given = {name: it if isinstance(it, tuple) else (it,) for name, it in values.items()}
        self.ask("set", [[name, *it, *("Good", 0)[len(it) - 1 :]] for name, it in given.items()])

    def get(self, name):
        return self.ask("get", [name])[0]

    def heat(self, number, count=None, **changes):
        values = {f"Heat.{name}": it for name, it in (heater.readings(number) | changes).items()}
        count = number if count is None else count
        self.set({"Heat.Id": f"H{number}"} | values | {"Heat.Counter": count})

    def charge(self, number, count=None, **changes):
        known = heater.charge(number).values | changes
        values = {f"Charge.{name}": it for name, it in known.items()}
        count = number if count is None else count
        self.set({"Charge.Id": f"H{number}"} | values | {"Charge.Counter": count})

    def writes(self, prefix="Advice."):
        return [tuple(it) for it in self.ask("writes") if it[0].startswith(prefix)]

    async def shows(self, name, value):
        await until(lambda: self.get(name) == value)

    async def beats(self, count=2):
        """Wait while the connector, by its own heartbeat, looks its tags over again."""
        before = len(self.writes("Heartbeat"))
        await until(lambda: len(self.writes("Heartbeat")) >= before + count)

    async def advised(self, number, **changes):
        """Count a charge, and give the stored advice once its handshake is through."""
        self.charge(number, **changes)
        await self.audited("written", f"H{number}")
        return await self.store.advice()

    async def acknowledged(self, number, count=None, **changes):
        self.heat(number, count, **changes)
        await self.shows("Heat.Ack", number if count is None else count)

    async def stays_silent(self):
        """The heartbeat has stopped, by the measure of several of its beats."""
        await asyncio.sleep(0.3)
        before = self.writes("Heartbeat")
        await asyncio.sleep(0.6)
        assert self.writes("Heartbeat") == before

    def add(self, **tags):
        """Add tags, each of the type that its first value suggests."""
        kinds = {float: "Double", int: "Int32", str: "String", bool: "Boolean"}
        for name, value in tags.items():
            self.ask("add", name, kinds[type(value)], value, False)

    async def result(self, id):
        return await until(lambda: self.store.result(id))

    async def measured(self, id):
        variables = (await self.result(id)).variables
        return {name: variables[name].measured for name in HEAT}

    async def events(self):
        """The unit's log."""
        entries = await self.store.connection.between(self.store.keys.log, 1, 10**9, 10_000)
        return [EVENT.validate_json(fields["event"]) for _, fields in entries]

    async def logged(self):
        return [(event.kind, event.id) for event in await self.events()]

    async def status(self, condition=lambda it: True):
        async def reported():
            status = (await self.store.status()).connector
            return status if status and condition(status) else None

        return await until(reported)

    async def audited(self, result, id=None):
        """The first audit record with this result, once there is one."""

        async def found():
            records = await self.store.connector.writes(1000)
            return [it for it in records if it.result == result and id in (None, it.id)]

        return (await until(found))[0]

    async def incidents(self):
        return (await self.store.counters()).connector

    async def counted(self, name, total=1):
        async def reached():
            return (await self.incidents()).get(name, 0) >= total

        await until(reached)
        assert (await self.incidents())[name] == total
