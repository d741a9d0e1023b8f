"""Mistakes in an opcua table are refused at start, with their place."""

import re
import uuid
from datetime import UTC, datetime, timedelta

import pytest
import tomli_w
from asyncua import Client, ua
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from tests.support import ROOT, heater
from tests.support.opcua_rig import TABLE
from tests.support.opcua_servers import certificate
from trueheat.model.loading import load_plant, merge
from trueheat.runtime.errors import SiteError
from trueheat.runtime.opcua.mapping import check_opcua
from trueheat.runtime.site import load_site
from trueheat_connectors.opcua.client.login import log_in
from trueheat_connectors.opcua.errors import ConnectionLostError
from trueheat_connectors.opcua.settings.address import BrowsePath, NodeAddress, parse_address
from trueheat_connectors.opcua.simulator import PlcSimulator

OPEN = TABLE | {"endpoint": "opc.tcp://127.0.0.1:4840", "security": "none"}
SECURE = {
    "security": "Basic256Sha256",
    "certificate": "client.der",
    "private_key": "client.pem",
    "server_certificate": "server.crt",
}


def start(folder, changes):
    """Check a site file as `serve` does. In `changes`, False takes a key out."""
    heater.write_plant(folder)
    unit = {"plant": "heater.toml", "opcua": merge(OPEN, changes)}
    (folder / "site.toml").write_text(tomli_w.dumps({"units": {"u": unit}}), encoding="utf-8")
    unit = load_site(folder / "site.toml").units["u"]
    check_opcua("u", unit.opcua, load_plant(unit.plant))
    return unit.opcua


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pki")
    certificate(folder, "client")
    certificate(folder, "server")
    key = serialization.load_pem_private_key((folder / "client.pem").read_bytes(), None)
    name, now = x509.Name.from_rfc4514_string("CN=old"), datetime.now(UTC)
    made = x509.CertificateBuilder(name, name, key.public_key(), 1, now, now + timedelta(days=1))
    der = made.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.DER)
    (folder / "no-uri.der").write_bytes(der)
    return folder


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ('s="DB1"."a;b"', NodeAddress("urn:default", '"DB1"."a;b"')),
        ("nsu=http://a/b%3Bc;i=7", NodeAddress("http://a/b;c", 7)),
        (f"g={uuid.UUID(int=5)}", NodeAddress("urn:default", uuid.UUID(int=5))),
        ("b=AQI=", NodeAddress("urn:default", b"\1\2")),
        ("/Line 1&/A/R&&D", BrowsePath(("Line 1/A", "R&D"))),
    ],
)
def test_each_form_of_address_is_understood(text, address):
    assert parse_address(text, "urn:default") == address


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"enable": "ns=2;s=Enable"}, "enable: 'ns=2;s=Enable' uses a namespace index"),
        ({"enable": "Enable"}, "is not a tag address"),
        ({"enable": "i=-1"}, "malformed identifier"),
        ({"enable": "/a//b"}, "is not a browse path"),
        ({"namespace": False}, "names no namespace"),
        ({"endpoint": "http://127.0.0.1:4840"}, "endpoint: must look like opc.tcp://host:4840"),
        ({"security": False}, "needs certificate, private_key, server_certificate"),
        ({"username": "u", "password_env": "P"}, "would expose a password"),
        ({"write": "yes"}, "opcua.write"),
        ({"hartbeat": "s=Beat"}, "did you mean 'heartbeat'?"),
        ({"heat": {"edge": "s=Done"}}, "exactly one of counter, edge and period"),
        ({"heat": {"id": False}}, "heat: needs id"),
        ({"heartbeat": "nsu=urn:test:plant;s=Heat.duty"}, "heartbeat and heat.values.duty are"),
        ({"heat": {"values": {"flwo": "s=a"}}}, "values.flwo: heater has no such name here; did"),
        ({"heat": {"values": {"flow": {"tag": "s=a", "scale": 0}}}}, "scale: must not be 0"),
        ({"heat": {"values": {"flow": {"tag": "s=a", "unit": "K"}}}}, "flow.unit: cannot convert"),
        ({"charge": {"values": {"outlet": "s=a"}}}, "charge.values.outlet"),
        ({"charge": {"aims": {"outlet": False}}}, "charge.aims: outlet needs a tag"),
        ({"advice": {"setpoints": {"flow": "s=a"}}}, "advice.setpoints.flow"),
        ({"heat": {"counter": False, "acknowledge": False, "leaves": "blow"}}, "no phase 'blow'"),
        ({"heat": {"values": {"flow": {"tag": "s=a", "take": "sum"}}}}, "needs per"),
        (
            {"heat": {"values": {"flow": {"tag": "s=a", "rollover": 9.0}}}},
            'with take = "difference"',
        ),
        ({"heat": {"values": {"flow": {"tag": "s=a", "over": "blow"}}}}, "over needs take"),
        ({"heat": {"values": {"flow": {"tag": "s=a", "member": "a..b"}}}}, "is not a member"),
        ({"heat": {"values": {"flow": {"tag": "s=a", "names": True}}}}, "only a category"),
        ({"advice": {"setpoints": {"duty": {"tag": "s=a", "member": "[0]"}}}}, "unknown key"),
        ({"lab": {"period": 5.0, "values": {"outlet": "s=a"}}}, "lab: needs values, and a trigger"),
        ({"sample": {"edge": "s=e", "id": "s=i", "values": {"flow": "s=a"}}}, "sample.values.flow"),
        ({"changes": {"laging": "s=a"}}, "did you mean 'lagging'?"),
        ({"heat": False, "charge": False, "advice": False}, "maps no tags"),
    ],
)
def test_a_mistake_in_the_table_is_named(tmp_path, changes, message):
    with pytest.raises(SiteError, match=re.escape(message)):
        start(tmp_path, changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"certificate": "absent.der"}, "opcua.certificate: cannot read"),
        ({"certificate": "client.pem"}, "is not a certificate"),
        ({"certificate": "no-uri.der"}, "names no application URI"),
        ({"authorities": ["server.crt"]}, "authorities and revocation_lists go together"),
        ({"authorities": ["server.crt"], "revocation_lists": ["server.crt"]}, "is not a CRL"),
        ({"user_certificate": "client.der"}, "user_certificate and user_key go together"),
        ({"user_certificate": "client.der", "user_key": "server.pem"}, "user_key: "),
        (
            {"partner": {"endpoint": "opc.tcp://127.0.0.1:1", "server_certificate": "x"}},
            "cannot read",
        ),
        ({"accept_expired": ["yes"]}, "40 hexadecimal digits"),
        ({"private_key": "server.pem"}, "does not belong to"),
        ({"private_key": "client.der"}, "is not an RSA key"),
        ({"username": "u"}, "exactly one of password_env and password_file"),
    ],
)
def test_unusable_credentials_are_refused_before_any_connection(pki, changes, message):
    with pytest.raises(SiteError, match=re.escape(message)):
        start(pki, SECURE | changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"username": "u", "password": "s3cret"},
        {"username": "u", "password_env": "s3cret"},
        {"endpoint": "opc.tcp://u:s3cret@127.0.0.1:4840"},
    ],
)
def test_a_password_in_the_wrong_place_is_refused_without_being_repeated(pki, changes):
    with pytest.raises(SiteError, match="password") as refusal:
        start(pki, SECURE | changes)
    assert "s3cret" not in str(refusal.value)


async def test_a_password_is_never_sent_in_clear_over_a_channel_that_is_only_signed(
    pki, monkeypatch
):
    async def connect(client):
        in_clear = "http://opcfoundation.org/UA/SecurityPolicy#None"
        client._policy_ids = [
            ua.UserTokenPolicy("", ua.UserTokenType.UserName, SecurityPolicyUri=in_clear)
        ]
        client._add_user_auth(ua.ActivateSessionParameters(), "u", "s3cret")

    monkeypatch.setattr(Client, "connect", connect)
    monkeypatch.setenv("P", "s3cret")
    settings = start(pki, SECURE | {"username": "u", "password_env": "P", "encrypt": False})
    with pytest.raises(ConnectionLostError, match="wants the password in clear"):
        await log_in(settings.server)


def test_a_plant_that_advises_each_sample_takes_no_charge_table():
    plc = PlcSimulator(heat_values=["Tr"], aims=["Tr"], port=4840)
    with pytest.raises(SiteError, match="charge: batch-reactor takes no charges"):
        check_opcua("u", plc.settings(), load_plant("batch-reactor"))


def test_files_are_found_beside_the_site_file(pki):
    assert start(pki, SECURE).server_certificate == pki / "server.crt"


@pytest.mark.parametrize(("page", "writes"), [("dcs.md", False), ("dcs-handshake.md", True)])
def test_the_manual_s_site_files_fit_the_bundled_converter(tmp_path, monkeypatch, page, writes):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    example = re.search(r"```toml\n(.*?)```", text, re.DOTALL)
    (tmp_path / "site.toml").write_text(example[1], encoding="utf-8")
    certificate(tmp_path / "pki", "client")
    certificate(tmp_path / "pki", "plc")
    monkeypatch.setenv("PLC_PASSWORD", "any")
    ((name, unit),) = load_site(tmp_path / "site.toml").units.items()
    check_opcua(name, unit.opcua, load_plant(unit.plant))
    assert any(use.written for use in unit.opcua.uses()) == writes
