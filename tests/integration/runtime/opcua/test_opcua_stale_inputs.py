"""Advice is valid only while its inputs were this charge's, and its tags still hold it."""

import asyncio
from datetime import UTC, datetime, timedelta

import pytest

from tests.support import heater
from tests.support.opcua_rig import CHARGE, HEAT, until
from trueheat_connectors.opcua.client import supervisor
from trueheat_connectors.opcua.reading import triggered
from trueheat_connectors.opcua.status import Status
from trueheat_connectors.opcua.tags import access

pytest_plugins = ["tests.support.opcua_fixtures"]
pytestmark = pytest.mark.system

USUAL_INLET = heater.PLANT.replace(
    "inlet = { sigma = 0.3,", "inlet = { usual = 20, spread = 3, plausible = [0, 50], sigma = 0.3,"
)
WAITING = "BadWaitingForInitialData"


async def test_a_gateway_that_refreshes_only_subscribed_tags_gives_each_charge_its_own(rig):
    for name in CHARGE:
        rig.ask("quirk", f"Charge.{name}", {"cached": True})
    await rig.start(settle=0.3)
    for number in (1, 2):
        await rig.advised(number)
        assert (await rig.events())[-1].values == heater.charge(number).values


@pytest.mark.parametrize("restamped", [False, True])
async def test_a_value_not_known_to_be_within_its_greatest_age_is_missing(rig, restamped):
    rig.set({"Charge.inlet": (18.0, "Good", 900)})
    rig.ask("quirk", "Charge.inlet", {"restamp": True} if restamped else {})
    inlet = {"tag": "s=Charge.inlet", "max_age": 600.0}
    await rig.start(charge={"values": {"inlet": inlet}}, patience=0.0)
    rig.set({"Charge.Id": "H1", "Charge.flow": 10.0, "Charge.Counter": 1})
    assert "inlet" in (await rig.audited("refused", "H1")).detail
    assert "charge.values.inlet" in (await rig.status(lambda it: it.bad_tags)).bad_tags
    await rig.advised(2)


@pytest.mark.parametrize("inlet", [(18.0, "BadSensorFailure"), (18.0, "Uncertain"), 999.0])
async def test_advice_that_rests_on_a_stand_in_for_a_mapped_input_says_so(rig, inlet):
    rig.plant_text = USUAL_INLET
    await rig.start()
    await rig.advised(1, inlet=inlet)
    assert rig.writes("Advice.Status") == [("Advice.Status", Status.SUBSTITUTED)]
    await rig.advised(2)
    assert rig.get("Advice.Status") == Status.OK


async def test_a_restarted_connector_still_knows_of_the_stand_in(rig):
    rig.plant_text = USUAL_INLET
    stop = await rig.start()
    await rig.advised(1, inlet=(18.0, "BadSensorFailure"))
    await stop()
    await rig.start(advice={"status": None})
    assert "could not tell" in (await rig.audited("refused", "H1")).detail
    assert rig.get("Advice.Valid") is False


async def test_values_that_the_server_has_yet_to_get_are_read_again(rig):
    await rig.start()
    rig.heat(1, **dict.fromkeys(HEAT, (None, WAITING)))
    rig.charge(2, flow=(None, WAITING))
    await rig.beats(3)
    assert (await rig.events(), rig.get("Heat.Ack")) == ([], 0)
    rig.heat(1)
    await rig.shows("Heat.Ack", 1)
    await rig.advised(2)
    assert [it.values for it in await rig.events()] == [heater.readings(1), heater.charge(2).values]


async def test_past_its_patience_a_charge_is_refused_until_its_value_comes(rig):
    await rig.start(patience=0.2)
    rig.charge(1, flow=(None, WAITING))
    await rig.audited("refused", "H1")
    rig.set({"Charge.flow": 10.0})
    await rig.audited("written", "H1")
    assert [it.values["flow"] for it in await rig.events()] == [None, 10.0]


async def test_a_heat_that_is_overwritten_while_a_value_is_waited_for_keeps_the_others(rig):
    await rig.start(patience=60.0, settle=0.1)
    rig.heat(1, flow=(None, WAITING))
    await rig.beats(4)
    await rig.acknowledged(2)
    assert await rig.measured("H1") == heater.readings(1) | {"flow": None}


@pytest.mark.parametrize("quality", ["BadCommunicationError", "UncertainLastUsableValue"])
async def test_a_charge_counter_that_is_not_good_withdraws_and_stops_the_heartbeat(rig, quality):
    await rig.start()
    await rig.advised(1)
    rig.set({"Charge.Counter": (1, quality)})
    await rig.shows("Advice.Valid", False)
    assert quality in (await rig.status(lambda it: not it.connected)).detail
    await rig.stays_silent()
    rig.set({"Charge.Counter": 1})
    await rig.shows("Advice.Valid", True)
    await rig.beats(1)


async def test_advice_is_withdrawn_when_the_charge_s_tags_show_another_heat(rig):
    await rig.start()
    await rig.advised(1)
    rig.set({"Charge.Id": "H2"})
    assert "another heat" in (await rig.audited("withdrawn")).detail


async def test_set_points_that_a_restart_zeroes_under_a_valid_flag_are_put_right(rig):
    await rig.start()
    advice = await rig.advised(1)
    before = len(rig.writes())
    rig.set({"Advice.duty": 0.0})
    await rig.shows("Advice.duty", advice.setpoints["duty"].value)
    assert rig.writes()[before] == ("Advice.Valid", False)
    assert (await rig.audited("withdrawn")).detail == "its tags have changed"


async def test_a_numbered_tag_that_has_become_another_is_refused_until_accepted(rig, monkeypatch):
    monkeypatch.setattr(access, "RETRY_SECONDS", 0.2)
    rig.ask("add", 7001, "Double", 0.0, True, "Duty")
    table = {"advice": {"setpoints": {"duty": "i=7001"}}}
    stop = await rig.start(**table)
    await rig.advised(1)
    rig.ask("rename", 7001, "Valve")
    await rig.shows("Advice.Valid", False)
    await stop()
    shown, stop = rig.get(7001), await rig.start(**table)
    rig.charge(2)
    assert (
        "was 'Line 1/A/Duty' and is now 'Line 1/A/Valve'"
        in (await rig.audited("failed", "H2")).detail
    )
    assert (rig.get(7001), rig.get("Advice.Valid")) == (shown, False)
    await stop()
    await rig.start(**table, accept_names={"i=7001": "Line 1/A/Valve"})
    await rig.audited("written", "H2")
    assert "i=7001 is accepted" in (await rig.audited("accepted")).detail


@pytest.mark.parametrize(("quirk", "age"), [({"restamp": True}, 3600), ({}, -7200)])
async def test_a_charge_found_with_a_timestamp_that_tells_nothing_is_not_fresh(rig, quirk, age):
    rig.charge(1, count=(1, "Good", age))
    rig.ask("quirk", "Charge.Counter", quirk)
    await rig.start()
    await rig.audited("expired", "H1")
    await rig.counted("unknown_ages")
    assert rig.writes() == []


@pytest.mark.parametrize("age", [7200, -7200])
async def test_a_charge_that_came_in_an_outage_is_no_older_than_that(rig, monkeypatch, age):
    monkeypatch.setattr(triggered, "BRIEF_OUTAGE", 0.0)
    await rig.start()
    await rig.advised(1)
    rig.cable.cut()
    cut = datetime.now(UTC)
    rig.charge(2, count=(2, "Good", age))
    await rig.cable.mend()
    await rig.audited("written", "H2")
    assert cut - timedelta(seconds=30) < (await rig.store.advice()).time < cut


@pytest.mark.parametrize(("level", "said"), [(0, "in maintenance"), (1, "has no data")])
async def test_a_server_that_declares_itself_unfit_is_left_alone(rig, monkeypatch, level, said):
    monkeypatch.setattr(supervisor, "MAINTENANCE_DELAY", 2.0)
    await rig.start()
    rig.ask("service_level", level)
    rig.charge(1)
    await rig.status(lambda it: not it.connected and said in it.detail)
    await rig.stays_silent()
    assert rig.writes() == []
    rig.ask("service_level", 255)
    await rig.audited("written", "H1")


async def test_a_partition_stops_the_heartbeat_and_its_end_brings_no_overtaken_advice(rig):
    await rig.start(timeout=1.0)
    await rig.advised(1)
    rig.cable.stall()
    rig.charge(2)
    await rig.stays_silent()
    await rig.status(lambda it: not it.connected)
    before = len(rig.writes())
    rig.cable.resume()
    await rig.audited("written", "H2")
    assert rig.writes()[before] == ("Advice.Valid", False)


async def test_a_server_without_a_free_subscription_is_polled_and_that_is_said(rig):
    rig.ask("allow_subscriptions", 0)
    await rig.start()
    await rig.acknowledged(1)
    await rig.advised(2)
    status = await rig.status(lambda it: "polling" in (it.detail or ""))
    assert status.connected
    assert "BadTooManySubscriptions" in status.detail
    assert rig.cable.connections == 1


async def test_a_tag_that_recovers_between_heats_leaves_the_bad_ones(rig):
    await rig.start()
    await rig.acknowledged(1, flow=(10.0, "BadSensorFailure"))
    await rig.status(lambda it: "heat.values.flow" in it.bad_tags)
    rig.set({"Heat.flow": 10.0})
    await rig.status(lambda it: not it.bad_tags)


async def test_a_stopped_life_tag_withdraws_and_stops_the_heartbeat(rig):
    rig.add(Life=0)
    await rig.start(life={"tag": "s=Life", "within": 0.5}, wait=False)
    rig.charge(1)
    await rig.status(lambda it: not it.connected and "may have stopped" in it.detail)
    assert rig.writes("Advice.Valid") == []
    counts = iter(range(1, 10**6))
    await until(lambda: rig.set({"Life": next(counts)}) or rig.get("Advice.Valid"))
    await rig.shows("Advice.Valid", False)
    await asyncio.sleep(0.2)
    await rig.stays_silent()
