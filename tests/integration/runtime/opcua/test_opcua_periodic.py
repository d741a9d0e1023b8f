"""Samples by the clock: their means, a PLC that has stopped, and gaps filled from the history."""

import asyncio
import itertools
import random
import time

import pytest

from tests.support import kiln
from tests.support.opcua_rig import HEAT, running, until

pytest_plugins = ["tests.support.opcua_fixtures"]
pytestmark = pytest.mark.system


def sampled(rig, period, **feed):
    rig.plant_text = kiln.KILN
    values = dict.fromkeys(HEAT) | {
        "feed": {"tag": "s=Heat.flow", **feed},
        "product": "s=Heat.duty",
    }
    heat = {"counter": None, "acknowledge": None, "id": None, "period": period, "values": values}
    advice = {"setpoints": {"duty": None, "feed": "s=Advice.duty"}}
    return {"heat": heat, "charge": None, "advice": advice}


async def run_kiln(rig):
    noise = random.Random(1)
    while True:
        rig.set({"Heat.flow": noise.gauss(6, 0.002), "Heat.duty": noise.gauss(3, 0.002)})
        await asyncio.sleep(0.03)


async def test_the_last_values_of_a_stopped_plc_teach_and_advise_nothing(rig):
    async with running(run_kiln(rig)):
        await rig.start(**sampled(rig, 0.25))
        await rig.shows("Advice.Valid", True)
    await rig.counted("frozen_samples")
    await rig.shows("Advice.Valid", False)
    await rig.store.caught_up(timeout=30)
    learnt, writes = await rig.store.parameters(), rig.writes("Advice.Valid")
    await asyncio.sleep(1.0)
    assert (await rig.store.parameters(), rig.writes("Advice.Valid")) == (learnt, writes)
    assert not (await rig.store.advice()).setpoints


async def test_a_mean_is_weighted_by_time_and_needs_its_share_of_good_time(rig):
    rig.set({"Heat.flow": 10.0, "Heat.duty": 3.0})
    await rig.start(**sampled(rig, 2.0, take="mean"))
    await asyncio.sleep(2 - time.time() % 2)
    start, moments = time.time() // 2 * 2, []
    for due, flow in [(1.5, 2.0), (2.5, (2.0, "BadSensorFailure")), (3.5, 2.0)]:
        await asyncio.sleep(start + due - time.time())
        rig.set({"Heat.flow": flow})
        moments.append(time.time() - start)

    async def means():
        found = {it.time.timestamp() - start: it.values["feed"] for it in await rig.events()}
        return found if 4 in found else None

    found = await until(means)
    assert found[2] == pytest.approx((10 * moments[0] + 2 * (2 - moments[0])) / 2, abs=0.8)
    assert found[4] is None


async def test_samples_missed_in_an_outage_come_from_the_history_and_get_no_advice(rig):
    for tag in ("Heat.flow", "Heat.duty"):
        rig.ask("historize", tag)
    async with running(run_kiln(rig)):
        await rig.start(**sampled(rig, 0.25))
        await rig.shows("Advice.Valid", True)
        rig.cable.cut()
        cut = time.time()
        await asyncio.sleep(1.5)
        mended = time.time()
        await rig.cable.mend()
        await until(lambda: _has_sample_after(rig, mended + 0.5))
        await rig.store.caught_up(timeout=30)
    heats = await rig.events()
    assert {round((b.time - a.time).total_seconds(), 3) for a, b in itertools.pairwise(heats)} == {
        0.25
    }
    filled = [it for it in heats if cut < it.time.timestamp() < mended]
    assert len({it.values["feed"] for it in filled}) >= 3
    assert all(it.values["feed"] == pytest.approx(6, abs=0.02) for it in filled)
    assert "ok" in {(await rig.result(it.id)).status for it in filled}
    assert not {it.id for it in filled} & {id for _, id in rig.writes("Advice.Id")}


async def test_without_a_history_the_samples_of_an_outage_are_counted_as_missed(rig):
    async with running(run_kiln(rig)):
        await rig.start(**sampled(rig, 0.25))
        await until(rig.events)
        rig.cable.cut()
        await asyncio.sleep(1.0)
        await rig.cable.mend()
        await until(lambda: _has_missed(rig))
    assert "recovered_heats" not in await rig.incidents()


async def test_set_points_for_an_unadvised_sample_never_become_the_unit_s_advice(rig):
    await rig.start(**sampled(rig, 86400.0))
    *live, old = kiln.samples(6.0)
    await rig.store.submit_all(live)
    answer = await rig.store.answer(*await rig.store.submit_all([old], unadvised=True), timeout=30)
    assert answer.outcome.status == "ok"
    assert (await rig.store.advice()).id == live[-1].id


async def _has_sample_after(rig, moment):
    return any(it.time.timestamp() > moment for it in await rig.events())


async def _has_missed(rig):
    return (await rig.incidents()).get("missed_heats", 0) >= 3
