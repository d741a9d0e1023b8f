"""`trueheat opcua`, as someone commissioning a plant uses it."""

import asyncio
import re
import stat

import tomli_w
from cryptography import x509
from typer.testing import CliRunner

from tests.support import heater
from tests.support.redis_servers import free_port
from trueheat.cli.opcua.command import opcua
from trueheat_connectors.opcua import session
from trueheat_connectors.opcua.certificates import application_uri, fingerprint

pytest_plugins = ["tests.support.opcua_fixtures"]


async def run(*arguments, answer=None):
    return await asyncio.to_thread(CliRunner().invoke, opcua, [*map(str, arguments)], input=answer)


def site_file(rig, **changes):
    heater.write_plant(rig.folder)
    unit = {"plant": "heater.toml", "opcua": rig.table(**changes)}
    path = rig.folder / "site.toml"
    path.write_text(tomli_w.dumps({"units": {"heater": unit}}), encoding="utf-8")
    return path


def row(output, key):
    (line,) = [line for line in output.splitlines() if f" {key} " in line + " "]
    return re.split(r" {2,}", line.strip())


async def test_check_passes_a_sound_mapping_and_shows_values_in_the_plant_s_units(rig):
    rig.heat(1, inlet=293.15)
    inlet = {"tag": "s=Heat.inlet", "unit": "K"}
    done = await run("check", site_file(rig, heat={"values": {"inlet": inlet}}))
    assert done.exit_code == 0, done.output
    assert row(done.output, "heat.values.inlet") == ["ok", "heat.values.inlet", "Double", "20 degC"]
    assert "19 of 19 tags are usable" in done.output
    assert rig.writes("") == []


async def test_check_names_every_tag_of_the_wrong_type_or_access_while_writing_is_off(rig):
    rig.ask("add", "Heat.flow", "String", "ten", False)
    rig.ask("add", "Heat.duty", "Double", [1.0, 2.0], False)
    rig.ask("add", "Advice.Valid", "Boolean", False, False)
    rig.ask("add", "Advice.duty", "Byte", 0, True)
    rig.set({"Heat.outlet": (1.0, "BadSensorFailure")})
    moved = {"flow": "/Line 1&/A/Charge.flwo", "inlet": "nsu=urn:test:plnat;s=Charge.inlet"}
    site = site_file(rig, write=None, enable="/Line 1&/A", charge={"values": moved})
    done = await run("check", site)
    assert done.exit_code == 1
    for key, state, remark in [
        ("heat.values.flow", "error", "is of type String, but must be a number"),
        ("heat.values.duty", "error", "is of type Double[], but must be a number"),
        ("heat.values.outlet", "warning", "BadSensorFailure"),
        ("advice.valid", "error", "this user may not write it"),
        ("advice.setpoints.duty", "error", "at its limit 5000"),
        ("charge.values.flow", "error", "did you mean 'Charge.flow'?"),
        ("charge.values.inlet", "error", "no namespace 'urn:test:plnat'"),
        ("enable", "error", "is a folder"),
    ]:
        assert row(done.output, key)[0] == state
        assert remark in row(done.output, key)[-1]
    assert "nothing is written until" in done.output
    assert rig.writes("") == []


async def test_check_tells_a_mistake_in_the_file_from_a_server_that_is_down(rig):
    mistake = await run("check", site_file(rig, heat={"values": {"flwo": "s=Heat.flow"}}))
    assert mistake.exit_code == 2
    assert "units.heater.opcua.heat.values.flwo" in mistake.output
    down = await run("check", site_file(rig, endpoint=f"opc.tcp://127.0.0.1:{free_port()}"))
    assert down.exit_code == 1
    assert "Connection refused" in down.output


async def test_browse_prints_addresses_that_a_site_file_takes(rig, monkeypatch):
    monkeypatch.setattr(session, "CHILDREN_PER_CALL", 4)
    rig.ask("add", "Odd\x1b[2Jname", "String", "x", False)
    done = await run("browse", site_file(rig))
    assert done.exit_code == 0, done.output
    assert "Line 1&/A/\n" in done.output
    assert re.search(
        r"Advice.duty +Double +rw 0.0 +nsu=urn:test:plant;s=Advice.duty\n", done.output
    )
    assert "ServerStatus" not in done.output
    assert "\x1b" not in done.output
    one = await run("browse", site_file(rig), "nsu=urn:test:plant;s=Charge.Aim")
    assert one.output.split() == [".", "Double", "r-", "60.0", "nsu=urn:test:plant;s=Charge.Aim"]


async def test_trust_saves_the_server_s_certificate_only_once_it_is_confirmed(opcua_plc, tmp_path):
    real, saved = (opcua_plc.folder / "server.der").read_bytes(), tmp_path / "plc.der"
    command = ("trust", opcua_plc.login["endpoint"], saved)
    assert (await run(*command, answer="n\n")).exit_code == 1
    assert (await run(*command, "--thumbprint", "00" * 20)).exit_code == 2
    assert not saved.exists()
    thumbprint = fingerprint(x509.load_der_x509_certificate(real)).lower()
    assert (await run(*command, "--thumbprint", thumbprint)).exit_code == 0
    assert saved.read_bytes() == real


async def test_certificate_keeps_its_key_private_and_never_replaces_one(tmp_path):
    assert (await run("certificate", tmp_path / "pki", "--uri", "urn:shop:trueheat")).exit_code == 0
    made = x509.load_der_x509_certificate((tmp_path / "pki/client.der").read_bytes())
    assert application_uri(made) == "urn:shop:trueheat"
    key = tmp_path / "pki/client.pem"
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    before = key.read_bytes()
    again = await run("certificate", tmp_path / "pki")
    assert (again.exit_code, key.read_bytes()) == (2, before)
    assert "exists already" in again.output
