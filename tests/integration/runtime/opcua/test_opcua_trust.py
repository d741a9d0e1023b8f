"""Authorities, expired certificates, weaker channels on request, and users with certificates."""

import asyncio
import logging

import pytest

from tests.support import heater
from tests.support.opcua_rig import TABLE, until
from tests.support.opcua_servers import PlcProcess, issue, revocation_list
from trueheat.runtime.site import Site
from trueheat.runtime.wiring import Role, run_units
from trueheat_connectors.opcua.client.certificates import fingerprint
from trueheat_connectors.opcua.client.session import Session
from trueheat_connectors.opcua.errors import ConnectionLostError, CredentialsError
from trueheat_connectors.opcua.settings import Server
from trueheat_connectors.opcua.simulator import PlcSimulator

pytest_plugins = ["tests.support.opcua_fixtures"]
pytestmark = pytest.mark.system

NO_PASSWORD = {"username": None, "password_file": None}


@pytest.fixture(scope="module")
def certified(opcua_plc, tmp_path_factory):
    """A lenient server, certified by the shop's authority under the firm's. It knows a user."""
    plc = PlcProcess(opcua_plc.stack, folder := tmp_path_factory.mktemp("certified"))
    issue(folder, "firm", authority=True)
    plc.shop = issue(folder, "shop", by="firm", authority=True)
    plc.own = issue(folder, "server", by="shop")
    for name in ("user", "stranger"):
        issue(folder, name)
    plc.start(lenient=True, user=folder / "user.der")
    yield plc
    plc.kill()


async def log_in(plc, **changes):
    async with Session.open(Server.model_validate(plc.login | changes)) as session:
        return session


def by_authority(plc, *, revoked=(), **shop_s_list):
    folder = plc.folder
    return {
        "server_certificate": None,
        "authorities": [folder / "firm.crt", folder / "shop.der"],
        "revocation_lists": [
            revocation_list(folder, "firm", *revoked),
            revocation_list(folder, "shop", *revoked, **shop_s_list),
        ],
    }


async def test_a_server_is_trusted_through_its_authorities(certified):
    session = await log_in(certified, **by_authority(certified))
    assert session.certificates["the server's"] == certified.own


async def test_trust_through_an_authority_ends_where_the_chain_or_a_list_fails(certified):
    elsewhere = {"endpoint": f"opc.tcp://localhost:{certified.port}"}
    for lists, changes, reason in [
        ({"revoked": [certified.own]}, {}, "'CN=server' has been revoked"),
        ({"revoked": [certified.shop]}, {}, "'CN=shop' has been revoked"),
        ({"days": -1}, {}, "is out of date"),
        ({"signer": "stranger"}, {}, "none is signed by 'CN=shop'"),
        ({}, {"authorities": [certified.folder / "firm.der"]}, "none has issued"),
        ({}, {"authorities": [certified.folder / "server.der"]}, "none has issued"),
        ({}, elsewhere, "not for localhost"),
    ]:
        with pytest.raises(CredentialsError, match=reason):
            await log_in(certified, **by_authority(certified, **lists) | changes)


async def test_a_user_logs_in_with_a_certificate_that_the_server_knows(certified):
    def user(name):
        files = certified.folder / f"{name}.der", certified.folder / f"{name}.pem"
        return NO_PASSWORD | dict(zip(("user_certificate", "user_key"), files, strict=True))

    assert "the user's" in (await log_in(certified, **user("user"))).certificates
    with pytest.raises(ConnectionLostError, match="user_certificate"):
        await log_in(certified, **user("stranger"))


@pytest.mark.parametrize("weaker", [{"encrypt": False}, {"security": "Basic256"}])
async def test_a_weaker_channel_opens_only_if_both_sides_ask_for_it(certified, opcua_plc, weaker):
    assert "urn:test:plant" in (await log_in(certified, **weaker)).namespaces
    with pytest.raises(ConnectionLostError, match="is not offered"):
        await log_in(opcua_plc, **weaker, timeout=1.5)


async def test_a_refusal_is_logged_by_trueheat_alone(opcua_plc, certified, caplog):
    caplog.set_level(logging.WARNING)
    with pytest.raises(ConnectionLostError):
        await log_in(opcua_plc, server_certificate=certified.folder / "server.der", timeout=1.5)
    with pytest.raises(ConnectionLostError):
        await log_in(opcua_plc, **NO_PASSWORD)
    assert caplog.records == []


async def test_an_expired_certificate_stops_one_connector_until_it_is_accepted(opcua_plc, tmp_path):
    old = PlcProcess(opcua_plc.stack, tmp_path)
    thumbprint = fingerprint(issue(tmp_path, "server", days=-1))
    plant = str(heater.write_plant(tmp_path))
    await asyncio.to_thread(old.start, lenient=True)
    try:
        async with PlcSimulator(heat_values=["flow"]) as sound:
            accepting = {"accept_expired": [thumbprint], "security": "Basic256"}
            tables = {"old": old.login | TABLE, "sound": sound.table()}
            tables["accepted"] = tables["old"] | accepting
            units = {name: {"plant": plant, "opcua": it} for name, it in tables.items()}
            site = Site.model_validate({"store": {"data_dir": tmp_path}, "units": units})
            async with run_units(site, tuple(Role)) as running:
                await sound.publish_heat("H1", {"flow": 10.0})

                async def refusal():
                    status = (await running["old"].store.status()).connector
                    return status and f'accept_expired = ["{thumbprint}"]' in status.detail

                async def concessions():
                    records = await running["accepted"].store.connector.writes(10)
                    return len(records) == 2 and [it.detail for it in records]

                await until(refusal)
                expired, deprecated = await until(concessions)
    finally:
        old.kill()
    assert f"{thumbprint} is out of date, and accepted" in expired
    assert "Basic256 signs with SHA-1" in deprecated
