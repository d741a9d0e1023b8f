"""Who may reach the API: tokens, hosts and TLS."""

import asyncio
import logging
import ssl

import httpx
import pytest
import trustme

from tests.support.heater import body, charge, heat
from tests.support.running import heater_site, rest
from trueheat.api import gate
from trueheat.api.service import run_service
from trueheat.runtime.errors import SiteError

READ, WRITE = "reader-0123456789", "writer-0123456789"


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.fixture
async def guarded(tmp_path, monkeypatch):
    monkeypatch.setenv("TRUEHEAT_WRITE_TOKEN", WRITE)
    (tmp_path / "read").write_text(f"{READ}\r\n", encoding="utf-8-sig")
    async with rest(heater_site(tmp_path, server={"read_token_file": tmp_path / "read"})) as api:
        yield api


async def test_every_route_with_data_needs_a_token(guarded, caplog):
    caplog.set_level(logging.DEBUG, "trueheat")
    paths = (await guarded.get(f"{guarded.root}/openapi.json")).json()["paths"]
    strangers = [{}, bearer(WRITE[:-1]), bearer(WRITE + "0"), {"Authorization": f"Basic {WRITE}"}]
    for path in paths.keys() - {"/healthz", "/readyz"}:
        for method, operation in paths[path].items():
            assert operation["security"]
            url = guarded.root + path.format(unit="heater", id="H1")
            for headers in strangers:
                reply = await guarded.request(method, url, headers=headers)
                assert (reply.status_code, reply.headers["WWW-Authenticate"]) == (401, "Bearer")
    for path in ("/", "/docs", "/healthz"):
        assert (await guarded.get(guarded.root + path)).status_code == 200
    assert WRITE[:-1] not in caplog.text


async def test_the_read_token_reads_and_asks_what_if_but_changes_nothing(guarded):
    writes = [
        ("POST", "heats", body(heat(1))),
        ("POST", "batch", {"heats": [body(heat(2))]}),
        ("PATCH", "heats/H1", {"exclude": True}),
        ("POST", "charges", body(charge(3))),
        ("POST", "changes", {"id": "C", "reopen": ["loss"]}),
        ("POST", "aims", {"id": "A", "aims": {"outlet": 61.0}}),
    ]
    for token, allowed in ((READ, False), (WRITE, True)):
        assert await guarded.store.position() == 0
        for method, path, content in writes:
            reply = await guarded.request(method, path, json=content, headers=bearer(token))
            assert reply.is_success if allowed else reply.status_code == 403
        assert (await guarded.get("parameters", headers=bearer(token))).is_success
        what_if = "charges?dry_run=true"
        assert (await guarded.post(what_if, json=body(charge(4)), headers=bearer(token))).is_success


async def test_readiness_gives_causes_only_to_those_with_a_token(tmp_path, monkeypatch):
    monkeypatch.setenv("TRUEHEAT_READ_TOKEN", READ)
    async with rest(heater_site(tmp_path, redis_url=f"unix://{tmp_path}/absent")) as api:
        assert (await api.get(f"{api.root}/readyz")).json()["problems"] == ["redis"]
        [problem] = (await api.get(f"{api.root}/readyz", headers=bearer(READ))).json()["problems"]
        assert "absent" in problem


async def test_a_foreign_page_can_neither_post_a_form_nor_come_under_its_own_name(tmp_path):
    async with rest(heater_site(tmp_path, server={"allowed_hosts": ["Proxy.example"]})) as api:
        content = heat(1).model_dump_json(exclude_defaults=True)
        for kind in ("text/plain", "application/x-www-form-urlencoded", "multipart/form-data", ""):
            reply = await api.post("heats", content=content, headers={"Content-Type": kind})
            assert reply.status_code == 415
        for host in ("other.example", "localhost.other.example", "127.0.0.1.other.example:80"):
            reply = await api.post("heats", json=body(heat(1)), headers={"Host": host})
            assert reply.status_code == 403
        preflight = await api.options("heats", headers={"Origin": "http://other.example"})
        assert "access-control-allow-origin" not in preflight.headers
        assert not await api.store.is_accepted("H1")
        for host in ("localhost:8000", "[::1]:8000", "proxy.example"):
            assert (await api.get("parameters", headers={"Host": host})).is_success


async def test_a_body_that_never_comes_does_not_hold_its_connection(tmp_path, monkeypatch):
    monkeypatch.setattr(gate, "BODY_SECONDS", 0.1)
    async with rest(heater_site(tmp_path)) as api:
        reader, writer = await asyncio.open_connection("127.0.0.1", api.base_url.port)
        writer.write(
            b"POST /v1/units/heater/heats HTTP/1.1\r\nHost: localhost\r\n"
            b"Content-Type: application/json\r\nContent-Length: 10\r\n\r\n{"
        )
        assert b" 408 " in await reader.readline()
        writer.close()


async def test_tls_serves_the_given_certificate(tmp_path):
    authority = trustme.CA()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        pem := tmp_path / "server.pem"
    )
    authority.configure_trust(trust := ssl.create_default_context())
    site = heater_site(tmp_path, server={"tls_certificate": pem, "tls_key": pem})
    async with run_service(site) as service, httpx.AsyncClient(verify=trust) as client:
        assert service.url.startswith("https://")
        assert (await client.get(f"{service.url}/v1/units")).json()[0]["name"] == "heater"


@pytest.mark.parametrize(
    ("server", "environment", "cause"),
    [
        ({"host": "0.0.0.0"}, {}, "needs a token"),
        ({}, {"TRUEHEAT_WRITE_TOKEN": "tooshort"}, "TRUEHEAT_WRITE_TOKEN: a token has 16"),
        ({}, {"TRUEHEAT_WRITE_TOKEN": ""}, "TRUEHEAT_WRITE_TOKEN: a token has 16"),
        ({}, {"TRUEHEAT_WRITE_TOKEN": WRITE, "TRUEHEAT_READ_TOKEN": WRITE}, "are the same"),
        ({"read_token_file": "read"}, {"TRUEHEAT_READ_TOKEN": READ}, "drop one"),
        ({"tls_key": "key.pem"}, {}, "go together"),
        ({"tls_key": "key.pem", "tls_certificate": "absent.pem"}, {}, "absent.pem"),
    ],
)
async def test_an_unsafe_start_is_refused(tmp_path, monkeypatch, server, environment, cause):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(SiteError, match=cause) as refused:
        async with run_service(heater_site(tmp_path, server=server)):
            pass
    assert not any(token and token in str(refused.value) for token in environment.values())
    assert not (tmp_path / "data").exists()
