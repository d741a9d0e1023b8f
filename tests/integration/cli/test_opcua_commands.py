"""`trueheat opcua`, as someone commissioning a plant uses it."""

import asyncio
import re
import stat
import tomllib

import pytest
import tomli_w
from cryptography import x509
from typer.testing import CliRunner

from tests.support import heater
from tests.support.opcua_rig import until
from tests.support.redis_servers import free_port
from tests.support.running import TRUEHEAT
from trueheat.cli.opcua.command import opcua
from trueheat.cli.opcua.suggesting import words
from trueheat_connectors.opcua.client import session
from trueheat_connectors.opcua.client.certificates import application_uri, fingerprint

pytest_plugins = ["tests.support.opcua_fixtures"]


async def run(*arguments, answer=None):
    return await asyncio.to_thread(CliRunner().invoke, opcua, [*map(str, arguments)], input=answer)


def site_file(rig, **changes):
    heater.write_plant(rig.folder, rig.plant_text)
    unit = {"plant": "heater.toml", "opcua": rig.table(**changes)}
    path = rig.folder / "site.toml"
    path.write_text(tomli_w.dumps({"units": {"heater": unit}}), encoding="utf-8")
    return path


def row(output, key):
    (line,) = [line for line in output.splitlines() if f" {key} " in line + " "]
    return re.split(r" {2,}", line.strip())


async def test_check_passes_a_sound_mapping_and_shows_values_in_the_plant_s_units(rig):
    rig.heat(1, inlet=293.15)
    rig.set({"Charge.Counter": (0, "Good", 60)})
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


@pytest.mark.system
async def test_check_judges_by_range_unit_quality_precision_and_timestamps(rig):
    rig.plant_text = heater.PLANT.replace("flow = {", "flow = { plausible = [1, 20],")
    rig.ask("add", "Heat.Id", "Float", 26104711.0, False)
    rig.ask("unit", "Heat.duty", "W")
    rig.ask("unit", "Heat.inlet", "°C")
    rig.ask("quirk", "Charge.Counter", {"restamp": True})
    rig.set({"Heat.flow": 10000.0, "Charge.inlet": (1.0, "Uncertain")})
    done = await run("check", site_file(rig))
    for key, state, remark in [
        ("heat.values.flow", "error", "outside the plausible 1 to 20; check its unit"),
        ("charge.values.flow", "warning", "check again when it has been set"),
        ("heat.values.duty", "error", 'set unit = "W"'),
        ("heat.values.inlet", "ok", "0 degC"),
        ("heat.id", "error", "a Float skips whole numbers"),
        ("charge.values.inlet", "warning", "Uncertain"),
        ("charge.counter", "warning", "its timestamp moves"),
    ]:
        assert row(done.output, key)[0] == state
        assert remark in row(done.output, key)[-1]
    assert (done.exit_code, "15 of 19 tags are usable" in done.output) == (1, True)


@pytest.mark.system
async def test_a_bad_input_alone_fails_the_check(rig):
    rig.set({"Charge.flow": (1.0, "BadSensorFailure")})
    done = await run("check", site_file(rig))
    assert (done.exit_code, "18 of 19 tags are usable" in done.output) == (1, True)


@pytest.mark.system
async def test_browse_needs_no_subscription_and_gives_a_numbered_tag_by_its_path(rig):
    rig.ask("allow_subscriptions", 0)
    rig.ask("add", 7001, "Double", 0.0, True, "Duty")
    done = await run("browse", site_file(rig))
    assert row(done.output, "Duty")[-1] == "/Line 1&/A/Duty"
    assert "A download can renumber" in done.output


@pytest.mark.system
async def test_watch_shows_triggers_and_their_events_and_neither_stores_nor_writes(rig):
    command = [*TRUEHEAT, "opcua", "watch", site_file(rig), "--events", "2"]
    with (output := rig.folder / "watched").open("w") as sink:
        watch = await asyncio.create_subprocess_exec(*command, stdout=sink, cwd=rig.folder)
    try:
        await until(lambda: "heater: connected" in output.read_text())
        rig.charge(1, flow=(1.0, "BadSensorFailure"))
        rig.heat(1, duty=1750.0)
        assert await asyncio.wait_for(watch.wait(), 30) == 0
    finally:
        if watch.returncode is None:
            watch.kill()
    text = re.sub(" +", " ", output.read_text())
    for line in (
        "heater: charge.counter = 1",
        "heater: charge H1",
        "values.flow missing (BadSensorFailure)",
        "its advice would have to do without flow",
        "heater: heat H1",
        "values.duty 1750 kW",
    ):
        assert f"{line}\n" in text
    assert rig.writes("") == []
    assert {it.name for it in rig.folder.iterdir()} == {"heater.toml", "site.toml", "watched"}


async def test_suggest_drafts_a_converter_s_mapping_from_a_shop_s_own_names(rig):
    tags = {
        "HM_Weight": ("hot_metal", 201_000.0, "kg"),
        "HM_Temperature": ("hot_metal_temp", 1350.0, "°C"),
        "HM_Silicon": ("hot_metal_si", 0.5, "%"),
        "HM_Carbon": ("hot_metal_c", 4.5, "%"),
        "ScrapWeight": ("scrap", 40.0, "t"),
        "O2_Total": ("oxygen", 10_400.0, "Nm3"),
        "O2_Pressure": (None, 12.0, "bar"),
        "SublanceTemp": ("end_temp", 1650.0, "°C"),
        "CoolingWaterTemp": (None, 40.0, "°C"),
        "TargetTemp": ("aim", 1655.0, "°C"),
    }
    rig.ask("reset", [["HeatNo", "Int32", 4711, False]])
    for name, (_, value, unit) in tags.items():
        rig.ask("add", name, "Double", value, False)
        rig.ask("unit", name, unit)
    done = await run("suggest", site_file(rig), "--plant", "bof")
    table = tomllib.loads(done.output)["units"]["heater"]["opcua"]
    values = table["charge"]["values"] | table["heat"]["values"]
    found = values | {"aim": table["charge"]["aims"]["end_temp"]}
    addresses = {key: it["tag"] if isinstance(it, dict) else it for key, it in found.items()}
    assert addresses == {
        it[0]: f"nsu=urn:test:plant;s={name}" for name, it in tags.items() if it[0]
    }
    assert (values["hot_metal"]["unit"], values["oxygen"]["take"]) == ("kg", "difference")
    assert table["heat"]["id"] == table["charge"]["id"] == "nsu=urn:test:plant;s=HeatNo"
    assert '# lime = ""' in done.output


def test_a_tag_s_name_is_split_however_it_is_cased():
    assert words("HM_SiliconPct") == words("hotMetal.si pct") == {"hot", "metal", "si", "pct"}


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
