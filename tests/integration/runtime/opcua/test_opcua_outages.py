"""Servers that restart, stall, limit and forget."""

import asyncio
import signal

import pytest

from tests.support import heater
from tests.support.opcua_rig import running, until
from tests.support.opcua_servers import DECOY, NODES_PER_CALL, PLANT
from trueheat.runtime.opcua.role import Connections, run_opcua
from trueheat.runtime.store.unit_store import UnitStore
from trueheat.runtime.unit import Unit
from trueheat_connectors.opcua.client.session import Session
from trueheat_connectors.opcua.errors import ConnectionLostError
from trueheat_connectors.opcua.settings import Server

pytest_plugins = ["tests.support.opcua_fixtures"]


async def test_a_server_that_is_down_at_start_is_reported_and_joined_when_it_comes(rig):
    rig.cable.cut()
    await rig.start(wait=False)
    status = await rig.status(lambda it: "Connection refused" in (it.detail or ""))
    assert not status.connected
    await rig.cable.mend()
    await rig.status(lambda it: it.connected)
    rig.heat(1)
    assert await rig.measured("H1") == heater.readings(1)


async def test_after_a_restart_that_swaps_the_namespaces_the_same_tags_are_read_and_written(rig):
    await rig.start()
    rig.heat(1)
    await rig.result("H1")
    rig.plc.kill()
    await asyncio.to_thread(rig.plc.start, namespaces=(DECOY, PLANT))
    rig.load_tags()
    rig.heat(2)
    rig.charge(3)
    await rig.audited("written", "H3")
    assert await rig.measured("H2") == heater.readings(2)
    assert rig.get("Advice.duty") == (await rig.store.advice()).setpoints["duty"].value
    assert rig.writes("decoy") == []


async def test_a_session_ends_when_the_namespaces_change_under_it(opcua_plc):
    async with Session.open(Server.model_validate(opcua_plc.login)) as session:
        opcua_plc.ask("swap_namespaces")
        try:
            with pytest.raises(ConnectionLostError, match="has renumbered its namespaces"):
                await asyncio.wait_for(session.raise_when_lost(), 30)
        finally:
            opcua_plc.ask("swap_namespaces")


async def test_after_an_outage_the_current_heat_is_recovered_and_the_gap_reported(rig):
    await rig.start()
    rig.heat(1)
    await rig.result("H1")
    rig.cable.cut()
    await rig.status(lambda it: not it.connected)
    for number in (2, 3, 4):
        rig.heat(number)
    await rig.cable.mend()
    assert await rig.measured("H4") == heater.readings(4)
    await rig.counted("missed_heats", 2)
    await rig.counted("recovered_heats")


async def test_advice_for_a_charge_that_was_overtaken_during_an_outage_is_never_written(rig):
    await rig.start()
    rig.cable.cut()
    await rig.store.answer(await rig.store.submit(heater.charge(1)), timeout=30)
    # With the worker locked out, the first advice stays the latest after the connector is back.
    await rig.store.connection.call("SET", rig.store.keys.lease("worker"), "another 1")
    rig.charge(2)
    await rig.cable.mend()
    await rig.beats(2)
    await rig.store.connection.call("DEL", rig.store.keys.lease("worker"))
    await rig.audited("written", "H2")
    assert rig.writes("Advice.Id") == [("Advice.Id", "H2")]


async def test_a_new_session_or_connector_repeats_neither_heat_nor_charge_nor_handshake(rig):
    stop = await rig.start()
    rig.heat(1)
    rig.charge(2)
    await rig.audited("written")
    before = rig.writes()
    rig.cable.cut()
    await rig.cable.mend()
    await rig.counted("disconnects")
    await rig.beats(1)
    await stop()
    await rig.start()
    await rig.beats(1)
    assert await rig.logged() == [("heat", "H1"), ("charge", "H2")]
    assert rig.writes() == before


@pytest.mark.parametrize("advertised", [NODES_PER_CALL, 0])
async def test_more_tags_than_a_call_may_hold_are_read_in_chunks(rig, advertised):
    extra = {f"probe{number}": float(number) for number in range(4 * NODES_PER_CALL)}
    declared = "".join(f"\n{name} = {{ exact = true }}" for name in extra)
    rig.plant_text = heater.PLANT.replace("[variables]", "[variables]" + declared)
    for name, value in extra.items():
        rig.ask("add", name, "Double", value, False)
    rig.ask("advertise", advertised)
    await rig.start(heat={"values": {name: f"s={name}" for name in extra}})
    rig.ask("advertise", NODES_PER_CALL)
    rig.heat(1)
    (heat,) = await until(rig.events)
    assert heat.values == heater.readings(1) | extra


async def test_a_tag_that_is_unknown_or_vanishes_fails_alone_and_is_tried_again(rig):
    rig.ask("remove", "Heat.duty")
    await rig.start()
    assert (await rig.status()).bad_tags == {"heat.values.duty": "BadNodeIdUnknown"}
    rig.ask("remove", "Heat.inlet")
    rig.set({"Heat.Id": "H1", "Heat.flow": 10.0, "Heat.outlet": 60.0, "Heat.Counter": 1})
    assert await rig.measured("H1") == {"flow": 10, "inlet": None, "duty": None, "outlet": 60}
    await rig.status(lambda it: it.connected and len(it.bad_tags) == 2)
    for name in ("Heat.duty", "Heat.inlet"):
        rig.ask("add", name, "Double", 0.0, False)
    rig.heat(2)
    assert await rig.measured("H2") == heater.readings(2)
    await rig.status(lambda it: not it.bad_tags)
    assert rig.cable.connections == 1


async def test_a_missing_trigger_counts_as_not_connected_until_it_is_there(rig):
    rig.ask("remove", "Heat.Counter")
    await rig.start(wait=False)
    status = await rig.status(lambda it: it.detail == "heat.counter: BadNodeIdUnknown")
    assert not status.connected
    rig.ask("add", "Heat.Counter", "UInt16", 0, False)
    rig.heat(1)
    await rig.result("H1")
    await rig.status(lambda it: it.connected)


async def test_a_stall_of_two_and_a_half_seconds_is_not_a_disconnect(rig):
    await rig.start()
    rig.plc.process.send_signal(signal.SIGSTOP)
    try:
        await asyncio.sleep(2.5)
    finally:
        rig.plc.process.send_signal(signal.SIGCONT)
    rig.heat(1)
    await rig.result("H1")
    assert rig.cable.connections == 1


async def test_a_subscription_that_falls_silent_is_noticed_and_replaced(rig, caplog):
    await rig.start(timeout=1.5)
    rig.ask("silence_subscriptions")
    await until(lambda: "the subscription has been silent" in caplog.text)
    rig.heat(1)
    await rig.result("H1")


async def test_a_trigger_is_still_seen_when_the_server_forgets_to_monitor_it(rig):
    await rig.start()
    await rig.beats(1)
    rig.ask("drop_monitored_items")
    rig.heat(1)
    await rig.result("H1")
    assert rig.cable.connections == 1


async def test_units_share_one_session_and_the_last_to_stop_closes_it(rig):
    connections, before = Connections(), rig.ask("sessions")
    stop = await rig.start(connections=connections)
    twin = rig.unit(write=None)
    store = UnitStore(twin.store.connection, f"{rig.name}-twin", twin.store.settings)
    async with running(run_opcua(Unit(store.unit, twin.settings, twin.plant, store), connections)):
        rig.heat(1)
        await until(lambda: store.is_accepted("H1"))
        await stop()
        rig.heat(2)
        await until(lambda: store.is_accepted("H2"))
        assert rig.cable.connections == 1
        during = rig.ask("sessions")
    assert rig.ask("sessions") <= min(before, during - 1)
