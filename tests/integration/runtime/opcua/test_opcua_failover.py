"""A primary still answers for a while after its replica is promoted. Its word is no proof."""

import asyncio

import pytest

from tests.support.opcua_rig import until
from tests.support.redis_servers import RedisServer, wait_until
from trueheat.runtime.store.server import connection
from trueheat_connectors.opcua.spool import Spool

pytest_plugins = ["tests.support.opcua_fixtures"]
pytestmark = pytest.mark.system


@pytest.fixture
def opcua_redis(tmp_path):
    with RedisServer(tmp_path / "primary") as server:
        yield server


class Pair:
    def __init__(self, primary, replica):
        self.primary, self.replica = primary, replica
        follow(replica, primary)

    def promote(self):
        self.replica.client.replicaof("NO", "ONE")

    async def finish(self):
        """The primary loses all that it took since. It then leads again, to keep the address."""
        await asyncio.to_thread(follow, self.primary, self.replica)
        self.primary.client.replicaof("NO", "ONE")
        await asyncio.to_thread(follow, self.replica, self.primary)


def follow(follower, leader):
    follower.client.replicaof("127.0.0.1", leader.port)
    wait_until(lambda: follower.client.info()["master_link_status"] == "up", "the link")


@pytest.fixture
def pair(rig, opcua_redis, tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "REPLICA_SECONDS", 1.0)
    rig.replicas = 1
    with RedisServer(tmp_path / "replica") as replica:
        yield Pair(opcua_redis, replica)


async def logs(rig, entry):
    async def has_it():
        return entry in await rig.logged()

    await until(has_it, 20)


async def test_a_charge_that_only_the_old_primary_had_is_sent_again(rig, pair, caplog):
    await rig.start()
    pair.promote()
    await rig.advised(1)
    await until(lambda: "spooling to disk" in caplog.text)
    await rig.beats(3)
    await pair.finish()
    await rig.acknowledged(1)
    assert (await rig.result("H1")).aims == {"outlet": 60.0}
    assert await rig.logged() == [("charge", "H1"), ("heat", "H1")]


async def test_the_next_connector_does_not_acknowledge_on_the_old_primarys_word(rig, pair):
    stop = await rig.start()
    pair.promote()
    rig.heat(1)
    await logs(rig, ("heat", "H1"))
    await stop()
    assert (rig.get("Heat.Ack"), Spool(rig.folder / f"spool/{rig.name}.sqlite").size()) == (0, 0)
    await rig.start(wait=False)
    await rig.shows("Heat.Ack", 1)
    await rig.acknowledged(2)
    await pair.finish()
    await logs(rig, ("heat", "H2"))
    assert await rig.logged() == [("heat", "H1"), ("heat", "H2")]


async def test_acknowledged_lab_values_still_wait_for_their_heat(rig, pair):
    rig.add(Labs=0, LabId="", Analysed=0.0)
    rig.ask("add", "LabAck", "Int32", 0, True)
    signals = {"counter": "s=Labs", "id": "s=LabId", "acknowledge": "s=LabAck"}
    await rig.start(lab=signals | {"values": {"outlet": "s=Analysed"}})
    pair.promote()
    rig.set({"LabId": "H1", "Analysed": 60.25, "Labs": 1})
    await rig.shows("LabAck", 1)
    await pair.finish()
    await rig.acknowledged(1)
    await logs(rig, ("amendment", "H1"))
    assert (await rig.events())[-1].values == {"outlet": 60.25}
