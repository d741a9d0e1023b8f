"""A redundant pair of servers, told apart by their ServiceLevel."""

import pytest

from tests.support import heater
from tests.support.opcua_rig import Rig, until
from tests.support.opcua_servers import PlcProcess
from trueheat_connectors.opcua.client import supervisor

pytest_plugins = ["tests.support.opcua_fixtures"]
pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def partner_plc(opcua_plc, tmp_path_factory):
    plc = PlcProcess(opcua_plc.stack, tmp_path_factory.mktemp("partner"))
    (plc.folder / "client.der").write_bytes((opcua_plc.folder / "client.der").read_bytes())
    plc.start()
    yield plc
    plc.kill()


@pytest.fixture
async def twin(rig, partner_plc, opcua_redis, monkeypatch):
    """The same PLC program, behind the other server. The connector starts on the first."""
    monkeypatch.setattr(supervisor, "COMPARE_SECONDS", 0.2)
    twin = Rig(partner_plc, opcua_redis, rig.folder, rig.stack)
    twin.partner = {key: partner_plc.login[key] for key in ("endpoint", "server_certificate")}
    return twin


@pytest.mark.parametrize("level", [0, 1, 100, None])
async def test_the_partner_takes_over_from_an_unfit_or_lost_server(rig, twin, level):
    await rig.start(partner=twin.partner)
    for side in (twin, rig):
        side.heat(1)
        side.charge(2)
    await rig.audited("written", "H2")
    rig.cable.cut() if level is None else rig.ask("service_level", level)
    await twin.shows("Advice.Valid", True)
    assert twin.get("Advice.duty") == rig.get("Advice.duty")
    await twin.acknowledged(2)
    assert await rig.measured("H2") == heater.readings(2)
    assert await rig.logged() == [("heat", "H1"), ("charge", "H2"), ("heat", "H2")]
    await rig.counted("switch_overs")


async def test_of_two_degraded_servers_the_better_is_used_and_nothing_goes_to_the_other(rig, twin):
    rig.ask("service_level", 50)
    twin.ask("service_level", 150)
    await rig.start(partner=twin.partner)
    await rig.status(lambda it: "degraded (ServiceLevel 150)" in (it.detail or ""))
    await until(lambda: rig.cable.connections > 2)
    await twin.beats(2)
    assert rig.writes("") == []
    assert "switch_overs" not in await rig.incidents()
