"""Who may talk to whom, and what is said when they may not."""

import asyncio
import logging

import pytest

from tests.support.opcua_servers import PASSWORD, PlcProcess, certificate
from trueheat_connectors.opcua.client.session import Session
from trueheat_connectors.opcua.errors import ConnectionLostError
from trueheat_connectors.opcua.settings import Server

pytest_plugins = ["tests.support.opcua_fixtures"]


async def namespaces(plc, **changes):
    async with Session.open(Server.model_validate(plc.login | changes)) as session:
        return session.namespaces


@pytest.mark.parametrize("security", ["Basic256Sha256", "Aes256Sha256RsaPss"])
async def test_an_encrypted_session_opens_and_its_password_is_in_no_log(
    opcua_plc, security, monkeypatch, caplog
):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    login = {"security": security, "password_file": None, "password_env": "PLC_PASSWORD"}
    assert "urn:test:plant" in await namespaces(opcua_plc, **login)
    assert PASSWORD[-4:] not in caplog.text


async def test_a_server_with_another_certificate_than_the_trusted_one_is_refused(
    opcua_plc, tmp_path
):
    other, _ = certificate(tmp_path, "server")
    with pytest.raises(ConnectionLostError, match=r"thumbprint \w{40}\) is not the trusted one"):
        await namespaces(opcua_plc, server_certificate=other, timeout=1.5)


async def test_a_client_that_the_server_does_not_trust_is_told_what_to_do(opcua_plc, tmp_path):
    stranger, key = certificate(tmp_path, "stranger")
    with pytest.raises(ConnectionLostError, match="add the client's certificate"):
        await namespaces(opcua_plc, certificate=stranger, private_key=key)


async def test_a_wrong_password_is_named_as_the_cause_and_leaves_no_session(opcua_plc, tmp_path):
    (tmp_path / "password").write_text("not-the-one")
    before = opcua_plc.ask("sessions")
    with pytest.raises(ConnectionLostError, match="check username and the password") as refusal:
        await namespaces(opcua_plc, password_file=tmp_path / "password")
    assert "not-the-one" not in str(refusal.value)
    assert opcua_plc.ask("sessions") <= before


async def test_a_security_policy_that_is_not_offered_is_never_traded_for_another(opcua_plc):
    with pytest.raises(ConnectionLostError, match=r"not offered; the server has .*Basic256Sha256"):
        await namespaces(opcua_plc, security="Aes128Sha256RsaOaep", timeout=1.5)


async def test_a_server_whose_uri_differs_from_its_certificate_s_is_refused(opcua_plc, tmp_path):
    renamed = PlcProcess(opcua_plc.stack, tmp_path)
    await asyncio.to_thread(renamed.start, uri="urn:test:renamed")
    try:
        with pytest.raises(ConnectionLostError, match="calls itself 'urn:test:renamed' but"):
            await namespaces(renamed)
    finally:
        renamed.kill()
