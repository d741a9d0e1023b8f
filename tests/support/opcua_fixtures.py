"""A test that takes `rig` runs against both OPC UA stacks. Name this in `pytest_plugins`."""

from contextlib import AsyncExitStack

import pytest

from tests.support.opcua_rig import Rig
from tests.support.opcua_servers import PlcProcess
from tests.support.redis_servers import RedisServer
from trueheat.runtime.opcua import role, writer

STACKS = ["asyncua", pytest.param("node-opcua", marks=pytest.mark.system)]


@pytest.fixture(scope="session", params=STACKS)
def opcua_plc(request, tmp_path_factory):
    plc = PlcProcess(request.param, tmp_path_factory.mktemp("plc"))
    plc.start()
    yield plc
    plc.kill()


@pytest.fixture(scope="session")
def opcua_redis(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture
async def rig(opcua_plc, opcua_redis, tmp_path, monkeypatch):
    # The connector's idle rounds, which tests wait for, come more often than in a plant.
    monkeypatch.setattr(writer, "LOOK_SECONDS", 0.2)
    monkeypatch.setattr(role, "HEARTBEAT_SECONDS", 0.2)
    monkeypatch.setattr(role, "TICK_SECONDS", 0.1)
    async with AsyncExitStack() as stack:
        rig = Rig(opcua_plc, opcua_redis, tmp_path, stack)
        for cable in (rig.cable, rig.redis_cable):
            await cable.mend()
        try:
            yield rig
        finally:
            await stack.aclose()
            rig.cable.cut()
            rig.redis_cable.cut()
