"""The connector while Redis is away, and beside another connector."""

from functools import partial

from tests.support import heater
from tests.support.opcua_rig import until
from trueheat.runtime.opcua import outbox
from trueheat_connectors.opcua.spool import Spool

pytest_plugins = ["tests.support.opcua_fixtures"]


async def acknowledged(rig, *numbers):
    for number in numbers:
        rig.heat(number)
        await rig.shows("Heat.Ack", number)


async def test_heats_wait_on_disk_while_redis_is_away_and_arrive_in_order_after_a_restart(rig):
    stop = await rig.start()
    await acknowledged(rig, 1)
    rig.redis_cable.cut()
    await acknowledged(rig, 2, 3)
    await stop()
    stop = await rig.start(wait=False)
    await acknowledged(rig, 4)
    assert await rig.logged() == [("heat", "H1")]
    await rig.redis_cable.mend()
    await rig.result("H4")
    assert [(it.id, it.values) for it in await rig.events()] == [
        (f"H{number}", heater.readings(number)) for number in (1, 2, 3, 4)
    ]
    assert not (await rig.incidents()).keys() & {"missed_heats", "repeated_heats"}


async def test_a_heat_that_the_full_spool_refuses_is_not_acknowledged_until_it_is_stored(
    rig, monkeypatch, caplog
):
    monkeypatch.setattr(outbox, "Spool", partial(Spool, max_entries=2))
    await rig.start()
    rig.redis_cable.cut()
    await acknowledged(rig, 1, 2)
    rig.heat(3)
    await until(lambda: "is full, with 2 entries" in caplog.text)
    assert rig.get("Heat.Ack") == 2
    await rig.redis_cable.mend()
    await rig.shows("Heat.Ack", 3)
    await rig.result("H3")
    assert await rig.logged() == [("heat", f"H{number}") for number in (1, 2, 3)]


async def test_of_the_charges_spooled_during_an_outage_only_the_newest_is_advised_on_the_tags(rig):
    await rig.start()
    rig.charge(1)
    await rig.audited("written")
    rig.redis_cable.cut()
    spool = Spool(rig.folder / "spool" / f"{rig.name}.sqlite")
    for number in (2, 3):
        rig.charge(number)
        await until(lambda size=number - 1: spool.size() == size)
    await rig.shows("Advice.Valid", False)
    await rig.redis_cable.mend()
    await rig.audited("written", "H3")
    assert [value for _, value in rig.writes("Advice.Id")] == ["H1", "H3"]


async def test_a_charge_read_again_by_a_connector_started_without_redis_is_advised_once(rig):
    stop = await rig.start(write=None)
    rig.charge(1)
    await rig.audited("withheld")
    await stop()
    rig.redis_cable.cut()
    # As behind a gateway, the counter's timestamp says nothing of when it changed.
    rig.set({"Charge.Counter": (1, "Good", -60)})
    await rig.start(wait=False)
    await until(Spool(rig.folder / "spool" / f"{rig.name}.sqlite").size)
    await rig.redis_cable.mend()
    await rig.audited("written", "H1")
    assert await rig.logged() == [("charge", "H1")]


async def test_a_second_connector_stands_by_without_a_session_and_takes_over(rig):
    stop_first = await rig.start()
    await rig.start(rig.folder / "second", wait=False)
    await acknowledged(rig, 1)
    rig.charge(2)
    await rig.audited("written", "H2")
    assert rig.cable.connections == 1
    await stop_first()
    await acknowledged(rig, 2)
    rig.charge(3)
    await rig.audited("written", "H3")
    assert await rig.logged() == [
        ("heat", "H1"),
        ("charge", "H2"),
        ("heat", "H2"),
        ("charge", "H3"),
    ]
    assert len(rig.writes("Advice.Sequence")) == 2


async def test_a_connector_cut_off_from_redis_stops_writing_before_another_starts(rig):
    rig.lease_seconds = 2.0
    rig.ask("add", "Second heartbeat", "UInt16", 0, True)
    stop_first = await rig.start()
    await rig.beats(1)
    second = {"redis_url": rig.redis_url, "heartbeat": "s=Second heartbeat"}
    await rig.start(rig.folder / "second", wait=False, **second)
    rig.redis_cable.cut()
    await until(lambda: rig.writes("Second heartbeat"))
    spool = Spool(rig.folder / "spool" / f"{rig.name}.sqlite")
    for number in (1, 2):
        rig.charge(number)
        await rig.audited("written", f"H{number}")
        await until(lambda size=number: spool.size() == size)
    await rig.redis_cable.mend()
    await until(lambda: spool.size() == 0)
    await stop_first()
    tags = [tag for tag, _ in rig.writes("")]
    assert "Heartbeat" not in tags[tags.index("Second heartbeat") :]
    assert [value for _, value in rig.writes("Advice.Id")] == ["H1", "H2"]
    assert await rig.logged() == [("charge", "H1"), ("charge", "H2")]


async def test_a_connector_whose_lease_is_taken_writes_nothing_more(rig):
    await rig.start()
    await rig.beats(1)
    await rig.store.connection.call("SET", rig.store.keys.lease("opcua"), "another 1")
    sessions = rig.ask("sessions")
    await rig.store.answer(await rig.store.submit(heater.charge(1)), timeout=30)
    await until(lambda: rig.ask("sessions") < sessions)
    assert rig.writes() == []
