"""Heats and charges from the tags into the log."""

import math
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest

from tests.support import heater
from tests.support.opcua_rig import HEAT, until

pytest_plugins = ["tests.support.opcua_fixtures"]

BY_EDGE = {"counter": None, "acknowledge": None, "edge": "s=Heat.Done"}


async def test_a_counted_heat_is_stored_with_its_values_and_then_acknowledged(rig):
    await rig.start()
    rig.heat(1)
    await rig.shows("Heat.Ack", 1)
    (heat,) = await rig.events()
    assert (heat.id, heat.values) == ("H1", heater.readings(1))


async def test_tags_are_found_by_browse_path_and_converted_by_scale_offset_and_unit(rig):
    rig.ask("add", "Raw flow", "Int16", 0, False)
    values = {
        "flow": {"tag": "/Line 1&/A/Raw flow", "scale": 0.01, "offset": -4.0, "unit": "t/h"},
        "inlet": {"tag": "nsu=urn:test:plant;s=Heat.inlet", "unit": "K"},
    }
    await rig.start(heat={"values": values})
    rig.set({"Raw flow": 4000})
    rig.heat(1, inlet=293.15)
    measured = await rig.measured("H1")
    assert (measured["flow"], measured["inlet"]) == pytest.approx((10.0, 20.0))


async def test_each_sample_is_judged_by_its_severity_and_not_by_its_number(rig):
    await rig.start()
    rig.heat(
        1,
        flow=(10.0, "BadSensorFailure"),
        inlet=(20.0, "GoodLocalOverride"),
        duty=(1700.0, "UncertainLastUsableValue"),
        outlet=(None, "Good"),
    )
    (heat,) = await until(rig.events)
    assert heat.values == {"flow": None, "inlet": 20.0, "duty": 1700.0, "outlet": None}
    assert heat.uncertain == ["duty"]


async def test_an_uncertain_charge_value_is_missing_since_a_set_point_would_rest_on_it(rig):
    await rig.start()
    rig.charge(1, flow=(10.0, "UncertainLastUsableValue"))
    (charge,) = await until(rig.events)
    assert charge.values["flow"] is None


async def test_a_category_comes_from_padded_text_and_an_id_from_the_counter_itself(rig):
    rig.plant_text = heater.PLANT.replace("[variables]", "[variables]\ngrade = { category = true }")
    rig.ask("add", "Grade", "String", "St 37   ", False)
    await rig.start(heat={"id": "s=Heat.Counter", "values": {"grade": "s=Grade"}})
    rig.heat(1, count=4711)
    (heat,) = await until(rig.events)
    assert (heat.id, heat.values["grade"]) == ("4711", "St 37")


async def test_values_that_arrive_after_their_trigger_are_in_the_snapshot(rig):
    await rig.start(settle=1.5, heartbeat=None)
    # Earlier advice is withdrawn when the trigger is seen, which shows that it has been.
    await rig.store.submit(heater.charge(1))
    await rig.shows("Advice.Valid", True)
    rig.set({"Charge.Id": "H2", "Charge.Counter": 1})
    await rig.shows("Advice.Valid", False)
    rig.set({"Charge.flow": 9.5, "Charge.inlet": 18.0})
    await rig.shows("Advice.Id", "H2")
    assert (await rig.events())[-1].values == {"flow": 9.5, "inlet": 18.0}


async def test_a_heat_overwritten_before_it_settles_is_reported_and_never_mixed_with_the_next(rig):
    await rig.start(settle=0.5)
    rig.heat(1)
    await rig.shows("Heat.Ack", 1)
    rig.heat(2)
    rig.heat(3)
    await rig.counted("missed_heats")
    assert [(it.id, it.values) for it in await rig.events()] == [
        (f"H{number}", heater.readings(number)) for number in (1, 3)
    ]


async def test_a_counter_that_never_rests_long_enough_is_reported(rig):
    await rig.start(settle=0.5)
    counts = iter(range(1, 60_000))

    async def reported():
        rig.set({"Heat.Id": "H1", "Heat.Counter": next(counts)})
        return "before `settle` has passed" in ((await rig.status()).detail or "")

    await until(reported)
    await rig.status(lambda it: it.connected)


async def test_a_heat_and_the_next_charge_counted_together_reach_the_log_in_that_order(rig):
    await rig.start(settle=0.1)
    rig.heat(1)
    rig.charge(2)
    await rig.shows("Advice.Valid", True)
    assert await rig.logged() == [("heat", "H1"), ("charge", "H2")]


async def test_a_counter_notified_again_unchanged_is_no_new_heat(rig):
    await rig.start()
    rig.heat(1)
    await rig.shows("Heat.Ack", 1)
    rig.set({"Heat.Id": "H2", "Heat.flow": 1.0})
    for status in ("BadCommunicationError", "Good", "GoodLocalOverride"):
        rig.set({"Heat.Counter": (1, status)})
    rig.charge(2)
    await rig.shows("Advice.Valid", True)
    assert await rig.logged() == [("heat", "H1"), ("charge", "H2")]


async def test_a_counter_may_wrap_around_or_be_reset_and_each_is_reported(rig):
    await rig.start()
    for number, count in enumerate([65535, 0, 500], start=1):
        rig.heat(number, count=count)
        await rig.result(f"H{number}")
    await rig.counted("counter_wraps")
    await rig.counted("missed_heats", 499)
    rig.set({"Heat.Id": "half-filled", "Heat.Counter": 0})
    await rig.counted("counter_resets")
    rig.heat(4, count=1)
    await rig.result("H4")
    assert await rig.logged() == [("heat", f"H{number}") for number in (1, 2, 3, 4)]


async def test_a_pulse_between_two_publications_is_one_heat_and_a_held_level_is_one_too(rig):
    await rig.start(heat=BY_EDGE, interval=0.3)
    rig.heat(1)
    rig.ask("set", [["Heat.Done", level, "Good", 0] for level in (True, False)])
    await rig.result("H1")
    rig.heat(2)
    rig.set({"Heat.Done": True})
    await rig.result("H2")
    rig.heat(3)
    for status in ("BadCommunicationError", "Good"):
        rig.set({"Heat.Done": (True, status)})
    rig.charge(3)
    await rig.shows("Advice.Valid", True)
    assert await rig.logged() == [("heat", "H1"), ("heat", "H2"), ("charge", "H3")]


async def test_a_pulse_that_came_during_an_outage_is_recovered_by_its_id(rig):
    await rig.start(heat=BY_EDGE)
    rig.heat(1)
    rig.set({"Heat.Done": True})
    await rig.result("H1")
    rig.cable.cut()
    rig.heat(2)
    rig.set({"Heat.Done": False})
    await rig.cable.mend()
    assert await rig.measured("H2") == heater.readings(2)


async def test_samples_by_period_are_named_after_times_on_the_clock_s_grid(rig):
    rig.heat(1)
    periodic = {"counter": None, "acknowledge": None, "id": None, "period": 0.25}
    await rig.start(heat=periodic, charge=None)

    async def three():
        return events if len(events := await rig.events()) >= 3 else None

    heats = await until(three)
    assert all(earlier.time < later.time for earlier, later in pairwise(heats))
    for heat in heats:
        assert datetime.fromisoformat(heat.id) == heat.time
        assert math.remainder(heat.time.timestamp(), 0.25) == 0
        assert heat.values == heater.readings(1)


async def test_a_standing_aim_is_sent_before_its_heat_and_only_when_its_tag_changes(rig):
    rig.plant_text = heater.PLANT.replace("output = true", "output = true, max = 100")
    tags = {"aims": {"outlet": "s=Charge.Aim"}}
    stop = await rig.start(heat=tags)
    aims = [60.0, 60.0, (70.0, "UncertainLastUsableValue"), 500.0, 65.0]
    for number, aim in enumerate(aims, start=1):
        rig.set({"Charge.Aim": aim})
        rig.heat(number)
        await rig.shows("Heat.Ack", number)
        if number == 1:
            await stop()
            await rig.start(heat=tags)
    events = await rig.events()
    assert [it.kind for it in events] == ["aims", *["heat"] * 4, "aims", "heat"]
    sent = {it.id: it.aims for it in events if it.kind == "aims"}
    assert sent == {"H1": {"outlet": 60.0}, "H5": {"outlet": 65.0}}
    await rig.counted("rejected_aims")


async def test_a_price_comes_from_a_tag_like_a_standing_aim(rig):
    economy = '[objective]\nminimize = "power * duty"\ngiven = ["flow", "inlet"]\n'
    economy += "[prices]\npower = 0.1"
    rig.plant_text = heater.PLANT.replace("[aims]\noutlet = { tolerance = 2.0 }", economy)
    rig.ask("add", "Price", "Int16", 25, False)
    await rig.start(heat={"prices": {"power": {"tag": "s=Price", "scale": 0.01}}}, charge=None)
    rig.heat(1)
    await rig.shows("Heat.Ack", 1)
    change, heat = await rig.events()
    assert (change.prices, heat.kind) == ({"power": 0.25}, "heat")


async def test_a_heat_waits_for_its_id_and_holds_up_no_charge_meanwhile(rig):
    await rig.start()
    rig.set({f"Heat.{name}": heater.readings(1)[name] for name in HEAT} | {"Heat.Counter": 1})
    await rig.status(lambda it: "is empty" in it.bad_tags.get("heat.id", ""))
    rig.charge(2)
    await rig.shows("Advice.Valid", True)
    assert rig.get("Heat.Ack") == 0
    rig.set({"Heat.Id": "H1"})
    assert await rig.measured("H1") == heater.readings(1)


async def test_a_heat_counted_again_keeps_its_first_values_and_is_reported(rig):
    await rig.start()
    rig.heat(1)
    await rig.shows("Heat.Ack", 1)
    rig.heat(1, count=2, flow=99.0)
    await rig.counted("repeated_heats")
    assert [it.values for it in await rig.events()] == [heater.readings(1)]


async def test_a_charge_found_on_the_tags_is_as_old_as_its_trigger(rig):
    rig.charge(1, count=(1, "Good", 3600))
    await rig.start()
    (charge,) = await until(rig.events)
    assert charge.time < datetime.now(UTC) - timedelta(minutes=59)
    await rig.audited("expired", "H1")
    assert rig.writes() == []
