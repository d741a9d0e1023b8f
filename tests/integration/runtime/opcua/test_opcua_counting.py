"""No heat is acknowledged and not stored, whatever its counter and its number do."""

import pytest

from tests.support import heater
from tests.support.opcua_rig import HEAT, until
from trueheat.model.events import Amendment

pytest_plugins = ["tests.support.opcua_fixtures"]
pytestmark = pytest.mark.system


@pytest.mark.parametrize("top", [29999, 12345])
async def test_a_counter_may_wrap_to_zero_at_any_number(rig, top):
    await rig.start()
    await rig.acknowledged(1, count=top)
    await rig.acknowledged(2, count=0)
    assert await rig.logged() == [("heat", "H1"), ("heat", "H2")]
    first = await rig.advised(3, count=top)
    rig.charge(3, count=0, flow=12.0)
    await rig.shows("Advice.Sequence", first.sequence + 1)
    assert rig.get("Advice.duty") > 1.05 * first.setpoints["duty"].value


async def test_tags_wiped_by_a_restart_are_no_heat_and_a_half_filled_one_is_not_acknowledged(rig):
    await rig.start()
    await rig.acknowledged(1, count=7)
    rig.set({"Heat.Id": "H2", "Heat.Counter": 0})
    await rig.counted("counter_resets")
    assert rig.get("Heat.Ack") == 7
    await rig.acknowledged(2, count=1)
    rig.set({f"Heat.{name}": 0.0 for name in HEAT} | {"Heat.Id": "", "Heat.Counter": 0})
    await rig.shows("Heat.Ack", 0)
    await rig.acknowledged(3, count=1)
    assert await rig.logged() == [("heat", f"H{number}") for number in (1, 2, 3)]


async def test_a_charge_that_a_restart_has_partly_zeroed_gets_neither_new_nor_old_advice(rig):
    await rig.start()
    await rig.advised(1, count=7)
    rig.set({"Charge.inlet": 0.0, "Charge.Counter": 0})
    await rig.counted("counter_resets")
    await rig.beats(2)
    assert (rig.get("Advice.Valid"), await rig.logged()) == (False, [("charge", "H1")])


async def test_a_heat_with_an_id_that_no_event_may_have_is_stored_under_a_like_one(rig):
    await rig.start()
    for count, id in enumerate(["H\t1", "H" * 200], 1):
        rig.set({"Heat.Id": id, "Heat.flow": 10.0, "Heat.Counter": count})
        await rig.shows("Heat.Ack", count)
    tabbed, long = await rig.events()
    assert (tabbed.id, long.id[:110], len(long.id)) == ("H\\t1", "H" * 110, 128)


async def test_a_heat_number_that_starts_again_is_another_heat_and_a_resent_one_is_not(rig):
    await rig.start()
    for number in (1, 2, 3):
        await rig.acknowledged(number)
    await rig.acknowledged(2, count=4, outlet=61.0)
    await rig.counted("repeated_heats")
    await rig.acknowledged(1, count=5, **heater.readings(9))
    await rig.counted("reused_ids")
    await rig.store.caught_up(timeout=30)
    stored = {it.id: it.variables["flow"].measured for it in await rig.store.results()}
    numbers = {"H1~1": 1, "H2": 2, "H3": 3, "H1": 9}
    assert list(stored.items()) == [(id, heater.readings(it)["flow"]) for id, it in numbers.items()]
    assert (await rig.store.parameters()).heats == 4
    await rig.store.answer(
        await rig.store.submit(Amendment(id="H1", values={"flow": 9.9})), timeout=30
    )
    assert await rig.measured("H1") == heater.readings(9) | {"flow": 9.9}


async def test_a_heat_with_a_new_charge_under_the_last_number_is_another_heat(rig):
    await rig.start()
    await rig.acknowledged(1)
    await rig.advised(1, flow=10.5)
    await rig.acknowledged(1, count=2, **heater.readings(2))
    await rig.store.caught_up(timeout=30)
    assert await rig.measured("H1") == heater.readings(2)
    assert (await rig.result("H1")).aims == {"outlet": 60.0}


async def test_both_heats_of_a_number_outlive_what_redis_keeps(rig):
    store = rig.store
    store.settings = store.settings.model_copy(update={"keep_events": 2})
    await rig.start()
    await store.submit_all([heater.heat(1), heater.heat(2)])
    await store.submit_all([heater.heat(9, id="H1")], reuse=True)
    await store.caught_up(timeout=30)
    await store.answer(await store.submit(heater.heat(3)), timeout=30)

    async def ids():
        return [it.id for it in await store.results()]

    assert await until(ids) == ["H1~1", "H2", "H1", "H3"]
    assert await rig.measured("H1") == heater.readings(9)
