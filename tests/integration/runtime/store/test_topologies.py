"""Passwords, TLS, Sentinel and Cluster, and waiting for a replica."""

from contextlib import ExitStack, suppress
from urllib.parse import quote

import pytest
import trustme

from tests.support.heater import body, charge, heat
from tests.support.redis_servers import (
    RedisServer,
    SentinelGroup,
    cluster,
    debian_redis,
    free_port,
    promote_in_cluster,
)
from tests.support.running import eventually, heater_site, rest
from trueheat.runtime.errors import StoreUnavailable
from trueheat.runtime.store.backup import restore_backup, write_backup


async def send_until_answered(api, number, path="heats"):
    async def answered():
        return (await api.post(path, json=body(heat(number)), params={"wait": "true"})).is_success

    await eventually(answered)


async def test_a_password_may_hold_any_character_and_a_wrong_one_is_reported(tmp_path):
    with RedisServer(tmp_path / "redis", password="p@ss/w:rd") as server:
        address = f"redis://:{{}}@127.0.0.1:{server.port}/3".format
        async with rest(heater_site(tmp_path, redis_url=address(quote("p@ss/w:rd", "")))) as api:
            await send_until_answered(api, 1)
        async with rest(heater_site(tmp_path, redis_url=address("mistaken"))) as api:
            ready = await api.get(f"{api.root}/readyz")
    assert (ready.status_code, "password" in ready.text) == (503, True)
    assert "mistaken" not in ready.text


async def test_a_redis_that_can_lose_heats_gets_a_warning(tmp_path, caplog):
    async def warned():
        return {getattr(record, "reason", None) for record in caplog.records} >= {
            "appendonly is off",
            "maxmemory-policy is not noeviction",
        }

    careless = ("appendonly no", "maxmemory 1gb", "maxmemory-policy allkeys-lru")
    with RedisServer(tmp_path / "redis", *careless) as server:
        async with rest(heater_site(tmp_path, redis_url=server.url)):
            await eventually(warned)


async def test_a_full_redis_refuses_heats_and_takes_them_again_later(tmp_path):
    with RedisServer(tmp_path / "redis") as server:
        async with rest(heater_site(tmp_path, redis_url=server.url)) as api:
            server.client.config_set("maxmemory", 1)
            reply = await api.post("heats", json=body(heat(1)))
            assert (reply.status_code, "maxmemory" in reply.text) == (503, True)
            server.client.config_set("maxmemory", 0)
            await send_until_answered(api, 1)
            assert await api.store.position() == 1


@pytest.mark.system
async def test_a_heat_is_acknowledged_only_once_a_replica_has_it(tmp_path):
    with RedisServer(tmp_path / "primary") as primary:
        async with rest(heater_site(tmp_path, redis_url=primary.url, wait_for_replicas=1)) as api:
            reply = await api.post("heats", json=body(heat(1)))
            assert (reply.status_code, "0 of 1 Redis replicas" in reply.text) == (503, True)
            with RedisServer(tmp_path / "copy", f"replicaof 127.0.0.1 {primary.port}") as replica:
                await send_until_answered(api, 1)
                assert replica.client.xlen(api.store.keys.log) == 1


@pytest.mark.system
async def test_redis_over_tls_is_trusted_only_by_its_authority(tmp_path):
    authority, port = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(trusted := tmp_path / "ca.pem")
    issued = authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem
    issued.write_to_path(pem := tmp_path / "redis.pem")
    tls = f"tls-port {port}", f"tls-cert-file {pem}", f"tls-key-file {pem}", "tls-auth-clients no"
    with RedisServer(tmp_path / "redis", *tls, binary=debian_redis()):
        url = f"rediss://127.0.0.1:{port}"
        async with rest(heater_site(tmp_path, redis_url=f"{url}?ssl_ca_certs={trusted}")) as api:
            await send_until_answered(api, 1)
        async with rest(heater_site(tmp_path, redis_url=url)) as api:
            assert "CERTIFICATE_VERIFY_FAILED" in (await api.get(f"{api.root}/readyz")).text


@pytest.mark.system
async def test_the_service_follows_a_sentinel_failover(tmp_path):
    with ExitStack() as stack:
        group = SentinelGroup(stack, tmp_path, binary=debian_redis())
        site = heater_site(tmp_path, redis_url=group.url, wait_for_replicas=1, lease_seconds=2)
        async with rest(site) as api:
            for number in range(6):
                if number == 3:
                    group.fail_over()
                await send_until_answered(api, number)
            assert (await api.store.counters()).heats == {"ok": 6}


@pytest.mark.system
async def test_units_spread_over_a_cluster_and_survive_its_failover(tmp_path):
    units = [f"unit{number}" for number in range(6)]
    with cluster(tmp_path, binary=debian_redis()) as (url, primaries, replicas):
        site = heater_site(
            tmp_path, units=units, redis_url=url, wait_for_replicas=1, lease_seconds=2
        )
        async with rest(site, unit=units[0]) as api:
            paths = [f"{api.root}/v1/units/{unit}" for unit in units]
            for path in paths:
                await send_until_answered(api, 0, f"{path}/heats")
                assert (await api.post(f"{path}/charges", json=body(charge(1)))).is_success
            assert all(node.client.dbsize() for node in primaries)
            for replica in replicas:
                promote_in_cluster(replica)
            for path in paths:
                await send_until_answered(api, 1, f"{path}/heats")
            connection = api.store.connection
            assert await write_backup(
                connection, tmp_path / "b.gz", api.store.settings
            ) == dict.fromkeys(units, 3)
            for node in replicas:
                node.client.flushall()
            assert await restore_backup(connection, tmp_path / "b.gz", api.store.settings) == units
            for path in paths:
                assert (await api.get(f"{path}/parameters")).json()["heats"] == 2


@pytest.mark.system
async def test_a_cluster_primary_that_is_killed_is_replaced_by_its_replica(tmp_path):
    async def stored():
        with suppress(StoreUnavailable):
            return await api.store.submit(heat(1))

    with cluster(tmp_path, binary=debian_redis()) as (url, primaries, _):
        async with rest(heater_site(tmp_path, redis_url=url, lease_seconds=2)) as api:
            await send_until_answered(api, 0)
            [home] = [node for node in primaries if node.client.dbsize()]
            home.client.set(api.store.keys.prefix + "probe", 1)
            assert home.client.wait(1, 10_000) == 1
            home.kill()
            await eventually(stored)
            await send_until_answered(api, 2)
            assert (await api.store.counters()).heats == {"ok": 3}


async def test_an_absent_sentinel_is_reported_by_its_address_alone(tmp_path):
    url = f"redis+sentinel://127.0.0.1:{(port := free_port())}/plant?sentinel_password=hunter2"
    async with rest(heater_site(tmp_path, redis_url=url)) as api:
        [problem] = (await api.get(f"{api.root}/readyz")).json()["problems"]
    assert (str(port) in problem, "password" in problem) == (True, False)
