"""What goes wrong around a running service, and must cost nothing that was acknowledged."""

import asyncio
import shutil
import time
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest

from tests.support.heater import PLANT, body, charge, heat, undisturbed, write_plant
from tests.support.redis_servers import RedisServer, SentinelGroup, debian_redis, wait_until
from tests.support.running import eventually, heater_site, rest
from trueheat.api import connections, service
from trueheat.model.loading import load_plant
from trueheat.runtime import processing, tenure
from trueheat.runtime.errors import SiteError, StoreUnavailable
from trueheat.runtime.replaying.audit import audit
from trueheat.runtime.store.backup import restore_backup, write_backup
from trueheat.runtime.store.server import embedded
from trueheat.runtime.wiring import Role, run_units


@pytest.fixture
def server(tmp_path):
    with RedisServer(tmp_path / "redis") as server:
        yield server


async def learn(api, *numbers):
    for number in numbers:
        reply = await api.post("heats?wait=true", json=body(heat(number)))
        assert reply.json()["status"] == "ok", reply.text


async def advise(api, number):
    return (await api.post("charges", json=body(charge(number)))).json()


async def problems(api):
    return (await api.get(f"{api.root}/readyz")).json()["problems"]


def logged(caplog, text):
    async def found():
        return any(text in getattr(record, "reason", "") for record in caplog.records)

    return eventually(found)


@pytest.mark.parametrize("remedy", ["restore", pytest.param("accept", marks=pytest.mark.system)])
async def test_an_emptied_redis_marks_the_advice_until_it_is_remedied(tmp_path, server, remedy):
    site = heater_site(tmp_path, redis_url=server.url, lease_seconds=1)
    async with rest(site) as api:
        store = api.store
        await learn(api, 0, 1, 2)
        await write_backup(store.connection, tmp_path / "b.gz", store.settings)
        server.client.flushall()
        await learn(api, 3)
        advice = await advise(api, 4)
        assert (advice["status"], "found empty" in advice["reasons"][0]) == ("limited", True)
        assert (await problems(api))[0].startswith("lost: heater")
        assert 'state_lost{unit="heater"} 1.0' in (await api.get(f"{api.root}/metrics")).text
        if remedy == "restore":
            await restore_backup(store.connection, tmp_path / "b.gz", store.settings)
        else:
            accepted = await api.post("undo", json={"id": "u", "by": "A", "accept_loss": True})
            assert accepted.is_success
            await eventually(store.undos.applied)
        assert (await advise(api, 5))["status"] == "ok"
        assert await problems(api) == []
        kept = range(4) if remedy == "restore" else [3]
        plant = load_plant(site.units["heater"].plant)
        assert await store.parameters() == undisturbed(plant, map(heat, kept))[1]
        # To Prometheus, the backup's three heats must not look like new ones.
        counted = 'trueheat_heats_total{status="ok",unit="heater"} 1.0'
        assert counted in (await api.get(f"{api.root}/metrics")).text
        assert (await audit(store)).differing is None


async def test_events_sent_under_another_plant_file_are_converted_or_can_be_sent_again(
    tmp_path, server
):
    old = heater_site(tmp_path, redis_url=server.url)
    (new := tmp_path / "new").mkdir()
    edited = PLANT.replace('sigma = 0.1, unit = "kg/s"', 'sigma = 0.36, unit = "t/h"')
    edited = edited.replace("4.18 * flow", "4.18 / 3.6 * flow")
    write_plant(new, edited.replace("[parameters]", "room = { sigma = 1.0 }\n[parameters]"))
    new = heater_site(new, redis_url=server.url)

    def hourly(number, **more):
        values = heat(number).values
        return body(heat(number, values=values | {"flow": 3.6 * values["flow"]} | more))

    async with rest(new, [Role.API]) as api:
        async with run_units(old, [Role.WORKER]):
            converted = (await api.post("heats?wait=true", json=hourly(0))).json()
            assert converted["variables"]["flow"]["measured"] == pytest.approx(
                heat(0).values["flow"]
            )
            failed = (await api.post("heats?wait=true", json=hourly(1, room=20.0))).json()
            assert (failed["status"], "'room'" in failed["reason"]) == ("failed", True)
            assert 'differ{unit="heater"} 1.0' in (await api.get(f"{api.root}/metrics")).text
        async with run_units(new, [Role.WORKER]):
            assert (await api.post("heats?wait=true", json=hourly(1, room=20.0))).json()[
                "status"
            ] == "ok"
            assert (await api.post("heats", json=hourly(1, room=20.0))).json()["duplicate"]
        assert len((await api.get("plants")).json()) == 2
        assert (await audit(api.store)).end == 3


@pytest.mark.parametrize("tail", [b"", b"*3\r\n$4\r\nHSET\r\n$9\r\ntrue"])
async def test_zeros_at_the_end_of_the_append_only_file_are_trimmed_and_kept(
    tmp_path, caplog, tail
):
    async with rest(heater_site(tmp_path)) as api:
        await learn(api, 0, 1)
    [path] = (tmp_path / "data").glob("appendonlydir/*.incr.aof")
    path.write_bytes(damaged := path.read_bytes() + tail + bytes(70_000))
    async with rest(heater_site(tmp_path)) as api:
        assert (await api.get("parameters")).json()["heats"] == 2
    await logged(caplog, "70000 zero bytes")
    assert [it.read_bytes() for it in (tmp_path / "data").glob("*.damaged-*")] == [damaged]


async def test_other_damage_and_a_full_disk_are_named(tmp_path, monkeypatch):
    async with embedded.embedded_server(tmp_path):
        pass
    next(tmp_path.glob("appendonlydir/*.incr.aof")).write_bytes(b"rubbish\r\n")
    with pytest.raises(SiteError, match=r"is damaged; .* trueheat restore"):
        async with embedded.embedded_server(tmp_path):
            pass
    monkeypatch.setattr(embedded, "LEAST_ROOM", 2 * shutil.disk_usage(tmp_path).total)
    with pytest.raises(SiteError, match=r"the disk that holds .* is full"):
        async with embedded.embedded_server(tmp_path):
            pass


@pytest.mark.system
async def test_a_redis_at_its_limit_works_off_its_queue_backs_up_trims_and_goes_on(
    tmp_path, server, caplog
):
    site, sent = heater_site(tmp_path, redis_url=server.url), 120
    async with rest(site, [Role.API]) as api:
        await api.store.submit_all([heat(number) for number in range(sent)])
        server.client.config_set("maxmemory", 1)
        refused = await api.post("heats", json=body(heat(sent)))
        assert (refused.status_code, "memory is full" in refused.text) == (503, True)
        await logged(caplog, "of maxmemory")
        assert any("maxmemory" in it for it in await problems(api))
        assert "store_memory_limit_bytes" in (await api.get(f"{api.root}/metrics")).text
        async with run_units(site, [Role.WORKER]):
            await api.store.caught_up(timeout=120)
            await eventually(
                lambda: asyncio.to_thread(lambda: server.client.xlen(api.store.keys.log) == 1)
            )
            assert await write_backup(api.store.connection, tmp_path / "b.gz", site.store) == {
                "heater": sent
            }
            server.client.config_set("maxmemory", 0)
            await learn(api, sent)
        assert len((await api.get("heats?limit=1000")).json()) == sent + 1


@pytest.mark.system
async def test_a_solve_without_end_fails_at_its_deadline_and_holds_up_no_other_unit(
    tmp_path, monkeypatch
):
    real, running = processing.step, []

    def endless(plant, state, event):
        try:
            running.append(event.id)
            while event.id == "H1":
                time.sleep(0.01)
            return real(plant, state, event)
        finally:
            running.remove(event.id)

    monkeypatch.setattr(processing, "step", endless)
    names = "heater", "second", "third", "sound"
    async with rest(heater_site(tmp_path, units=names, event_seconds=4), unit="sound") as api:
        stuck = [api.units[name].store for name in names[:3]]
        for store in stuck:
            await store.submit_all([heat(1), heat(2)])
        await eventually(lambda: asyncio.to_thread(lambda: running.count("H1") == 3))
        await learn(api, 0)
        assert "H1" in running
        for store in stuck:
            await store.caught_up(timeout=60)
            late, after = await store.results()
            assert ("event_seconds = 4" in late.reason, after.status) == (True, "ok")
        await eventually(lambda: asyncio.to_thread(lambda: not running))
        assert (await audit(stuck[0])).end == 2


async def test_an_event_on_which_three_workers_have_ended_is_given_up(
    tmp_path, server, monkeypatch
):
    site, real, began = heater_site(tmp_path, redis_url=server.url), processing.step, []

    def fatal(plant, state, event):
        if event.id == "H1":
            began.append(event)
        while event.id == "H1":
            time.sleep(0.01)
        return real(plant, state, event)

    monkeypatch.setattr(processing, "step", fatal)
    async with rest(site, [Role.API]) as api:
        await api.store.submit_all([heat(1), heat(2)])
        for attempt in range(tenure.MAX_ATTEMPTS):
            async with run_units(site, [Role.WORKER]):
                await eventually(lambda n=attempt: asyncio.to_thread(lambda: len(began) > n))
        async with run_units(site, [Role.WORKER]):
            await api.store.caught_up(timeout=60)
        given_up, after = await api.store.results()
    assert ("3 workers have ended" in given_up.reason, after.status) == (True, "ok")


async def test_connections_that_send_nothing_or_trickle_are_closed(tmp_path, monkeypatch):
    monkeypatch.setattr(connections, "REQUEST_SECONDS", 0.3)
    monkeypatch.setattr(service, "MAX_CONNECTIONS", 10)
    async with rest(heater_site(tmp_path)) as api:
        idle = [
            await asyncio.open_connection("127.0.0.1", urlsplit(api.root).port) for _ in range(12)
        ]
        idle[0][1].write(b"GET /healthz HTTP/1.1\r\nHo")
        async with asyncio.timeout(30):
            assert [await reader.read() for reader, _ in idle] == [b""] * 12
        for _, writer in idle:
            writer.close()
        assert (await api.get(f"{api.root}/healthz")).status_code == 200


async def test_a_long_list_is_refused_before_its_items_are_described(tmp_path):
    async with rest(heater_site(tmp_path)) as api:
        huge = await api.post("heats", json=body(heat(1)) | {"uncertain": [0] * 300_000})
        assert (huge.status_code, "at most 20,000 items" in huge.text) == (413, True)
        wrong = [body(heat(n)) | {"uncertain": [0] * 500} for n in range(400)]
        reply = await api.post("batch", json={"heats": wrong})
        assert reply.json() == {"detail": "heats.0.uncertain.0: Input should be a valid string"}


async def test_a_lease_from_before_the_clock_went_back_lasts_no_longer_than_any(tmp_path, server):
    site = heater_site(tmp_path, redis_url=server.url, lease_seconds=1)
    async with rest(site, [Role.API]) as api:
        keys, hour = api.store.keys, 3_600_000
        server.client.set(keys.lease("worker"), "!dead:1:a token", px=hour)
        server.client.zadd(keys.candidates("worker"), {"!dead:1:a": 1000 * time.time() + hour})
        assert await problems(api) == ["worker: none holds heater"]
        async with run_units(site, [Role.WORKER]):
            await learn(api, 0)


async def test_a_user_without_config_and_a_replica_that_nobody_waits_for_get_warnings(
    tmp_path, server, caplog
):
    server.client.execute_command(
        "ACL", "SETUSER", "plain", "on", ">secret", "~*", "+@all", "-config"
    )
    with RedisServer(tmp_path / "copy", f"replicaof 127.0.0.1 {server.port}"):
        wait_until(lambda: server.client.info()["connected_slaves"], "the replica")
        url = f"redis://plain:secret@127.0.0.1:{server.port}"
        async with run_units(heater_site(tmp_path, redis_url=url), [Role.API]):
            await logged(caplog, "may not run CONFIG, so appendfsync is unchecked")
            await logged(caplog, "set store.wait_for_replicas = 1")


@pytest.mark.system
async def test_a_planned_sentinel_failover_loses_nothing_and_a_lone_primary_goes_on(tmp_path):
    async def acknowledged(number):
        try:
            return await api.store.submit(heat(number))
        except StoreUnavailable:
            return None

    with ExitStack() as stack:
        group = SentinelGroup(stack, tmp_path, binary=debian_redis())
        async with rest(heater_site(tmp_path, redis_url=group.url), [Role.API]) as api:
            old, sent = group.primary, 0
            await eventually(lambda: acknowledged(0))
            wait_until(
                lambda: group.sentinel.client.execute_command("SENTINEL", "FAILOVER", "plant"),
                "a failover",
            )
            while old.client.info()["role"] == "master" or sent < 10:
                await eventually(lambda n=(sent := sent + 1): acknowledged(n))
                await asyncio.sleep(0.05)
            assert group.primary.client.xlen(api.store.keys.log) == sent + 1
            old.kill()
            await eventually(lambda: acknowledged(sent + 1))
