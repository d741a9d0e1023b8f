"""A PLC that latches and counts nothing: phases, totalisers, live values, a lab and a sublance."""

import asyncio

import pytest

from tests.support import heater
from tests.support.opcua_rig import until
from tests.support.opcua_servers import PlcProcess
from trueheat_connectors.opcua.status import Status

pytest_plugins = ["tests.support.opcua_fixtures"]
pytestmark = pytest.mark.system

UNCOUNTED = {"counter": None, "acknowledge": None, "id": "s=Number"}
PHASES = {"filling": {"tag": "s=Phase", "is": 1}, "heating": {"tag": "s=Phase", "is": [2, 3]}}
GATHERED = {
    "flow": {"tag": "s=Heat.flow", "take": "last", "over": "filling"},
    "inlet": {"tag": "s=Heat.inlet", "take": "start", "over": "heating"},
    "duty": {"tag": "s=Meter", "take": "difference", "over": "heating", "rollover": 10000.0},
    "outlet": {"tag": "s=Heat.outlet", "take": "max", "over": "heating"},
}
BY_PHASE = {
    "phases": PHASES,
    "heat": UNCOUNTED | {"leaves": "heating", "values": GATHERED},
    "charge": None,
}
LAB = {"counter": "s=LabCounter", "id": "s=LabId", "values": {"outlet": "s=LabOutlet"}}


async def play(rig, *scans):
    """One scan after another, far enough apart for a server that samples."""
    for scan in scans:
        rig.set(scan)
        await asyncio.sleep(0.15)


async def begin_heat(rig, number):
    await play(
        rig,
        {"Number": number, "Heat.inlet": 20.0, "Heat.outlet": 20.0},
        {"Phase": 1, "Heat.flow": 4.0},
        {"Heat.flow": 10.0},
        {"Phase": 2},
        {"Heat.flow": 0.0, "Heat.inlet": 25.0, "Meter": 9900.0, "Heat.outlet": 61.0},
    )


async def test_a_heat_is_gathered_over_its_phases_and_a_reblow_amends_it(rig):
    rig.add(Phase=0, Number=0, Meter=9000.0)
    await rig.start(**BY_PHASE)
    await begin_heat(rig, 4711)
    await play(rig, {"Phase": 3, "Meter": 700.0, "Heat.outlet": 58.0})
    rig.set({"Phase": 0, "Number": 4711})
    assert await rig.measured("4711") == {"flow": 10, "inlet": 20, "duty": 1700, "outlet": 61}
    await play(rig, {"Phase": 2}, {"Meter": 750.0}, {"Phase": 0, "Number": 4712})
    await until(lambda: _is_logged(rig, "amendment"))
    assert (await rig.events())[-1].values["duty"] == 1750


async def test_what_was_gathered_survives_a_restart_and_what_it_hid_is_missing(rig):
    rig.add(Phase=0, Number=0, Meter=9000.0)
    stop = await rig.start(**BY_PHASE)
    await begin_heat(rig, 1)
    await rig.beats(1)
    await stop()
    await play(rig, {"Meter": 700.0, "Heat.outlet": 70.0}, {"Heat.outlet": 58.0})
    await rig.start(**BY_PHASE)
    rig.set({"Phase": 0})
    assert await rig.measured("1") == {"flow": 10, "inlet": 20, "duty": 1700, "outlet": None}


async def test_a_heat_that_ends_in_an_outage_is_stored_with_what_was_known_before(rig):
    rig.add(Phase=0, Number=0, Meter=9000.0)
    await rig.start(**BY_PHASE)
    await begin_heat(rig, 1)
    await rig.beats(1)
    rig.cable.cut()
    rig.set({"Phase": 0, "Number": 2, "Meter": 700.0})
    await rig.cable.mend()
    assert await rig.measured("1") == {"flow": 10, "inlet": 20, "duty": None, "outlet": None}


async def test_a_change_of_heat_number_ends_one_heat_and_charges_the_next(rig):
    rig.add(Number=0, Meter=0.0)
    total = {
        "duty": {"tag": "s=Meter", "take": "difference"},
        "flow": None,
        "inlet": None,
        "outlet": None,
    }
    await rig.start(
        phases={"heat": "s=Number"},
        heat=UNCOUNTED | {"leaves": "heat", "values": total},
        charge=UNCOUNTED | {"enters": "heat"},
    )
    await play(rig, {"Charge.flow": 10.0, "Charge.inlet": 20.0}, {"Number": 1})
    await rig.audited("written", "1")
    await play(rig, {"Meter": 1700.0}, {"Meter": 0.0}, {"Meter": 20.0}, {"Number": 2})
    await rig.audited("written", "2")
    assert await rig.logged() == [("charge", "1"), ("heat", "1"), ("charge", "2")]
    assert (await rig.measured("1"))["duty"] == 1720


async def test_a_server_that_publishes_slower_than_asked_loses_nothing_of_a_live_value(rig):
    rig.add(Phase=0, Number=1, Meter=0.0)
    rig.ask("publish_slowly", 2000)
    await rig.start(**BY_PHASE)
    await play(rig, {"Phase": 2}, *({"Heat.outlet": 60.0 - abs(it)} for it in range(-12, 12)))
    rig.set({"Phase": 0})
    assert (await rig.measured("1"))["outlet"] == 60


async def test_a_falling_edge_triggers(rig):
    await rig.start(
        phases={"busy": {"tag": "s=Heat.Done", "is": True}},
        heat={"counter": None, "acknowledge": None, "leaves": "busy"},
    )
    rig.heat(1)
    await play(rig, {"Heat.Done": True})
    await rig.beats(1)
    assert await rig.events() == []
    rig.set({"Heat.Done": False})
    assert await rig.measured("H1") == heater.readings(1)


async def test_a_charge_whose_phase_began_unseen_has_only_the_values_that_still_stand(rig):
    rig.add(Phase=0, Number=7)
    rig.set({"Charge.Aim": (60.0, "Good", 70)})
    rig.set(
        {
            "Charge.flow": (10.0, "Good", 70),
            "Phase": (1, "Good", 60),
            "Charge.inlet": (9.0, "Good", 20),
        }
    )
    await rig.start(phases=PHASES, charge=UNCOUNTED | {"enters": "filling"})
    (charge,) = await until(rig.events)
    assert charge.values == {"flow": 10.0, "inlet": None}


async def test_elements_members_enumerations_and_text_in_bytes_are_read(rig):
    categories = "".join(
        f"\n{name} = {{ category = true }}" for name in ("grade", "kind", "crew", "ladle")
    )
    rig.plant_text = heater.PLANT.replace("[variables]", "[variables]" + categories)
    rig.ask("add_custom", 1, 10.5, [17.0, 19.5])
    rig.ask("add", "Array", "Float", [1.0, 1750.0], False)
    rig.ask("add", "Chars", "Byte", [*b"H 77", 0, 65], False)
    rig.ask("add", "Crew", "ByteString", "night  ", False)
    values = {
        "flow": {"tag": "s=Record", "member": "Flow"},
        "inlet": {"tag": "s=Record", "member": "Probes[1].Temp"},
        "outlet": {"tag": "s=Record", "member": "Probes[2].Temp"},
        "duty": {"tag": "s=Array", "member": "[1]"},
        "grade": {"tag": "s=Grade", "names": True},
        "kind": {"tag": "s=Record", "member": "Grade", "names": True},
        "ladle": "s=Grade",
        "crew": "s=Crew",
    }
    mistyped = {"values": {"flow": {"tag": "s=Record", "member": "Flwo"}}}
    await rig.start(heat={"id": "s=Chars", "values": values}, charge=mistyped)
    rig.set({"Heat.Counter": 1})
    (heat,) = await until(rig.events)
    numbers = {"flow": 10.5, "inlet": 19.5, "outlet": None, "duty": 1750.0}
    assert heat.values == numbers | {
        "grade": "Plate",
        "kind": "Plate",
        "ladle": "1",
        "crew": "night",
    }
    assert heat.id == "H 77"
    assert "it has Note, Grade, Probes, Flow" in (await rig.status()).bad_tags["charge.values.flow"]


async def test_a_lab_value_amends_its_own_heat_and_waits_for_it_if_it_comes_first(rig):
    rig.add(LabCounter=0, LabId="", LabOutlet=0.0)
    table = {"lab": LAB, "heat": {"values": {"outlet": None}}}
    stop = await rig.start(**table)
    await rig.acknowledged(1)
    await rig.acknowledged(2)
    rig.set({"LabId": "H1", "LabOutlet": 60.1, "LabCounter": 1})
    await until(lambda: _is_logged(rig, "amendment"))
    rig.set({"LabId": "H3", "LabOutlet": 60.3, "LabCounter": 2})
    await until(lambda: _is_waiting(rig, "H3"))
    await stop()
    await rig.start(**table)
    await rig.acknowledged(3)
    await rig.store.caught_up(timeout=30)
    assert [(await rig.measured(f"H{it}"))["outlet"] for it in (1, 2, 3)] == [60.1, None, 60.3]


async def test_a_lab_value_never_amends_an_earlier_heat_of_the_same_number(rig):
    rig.add(LabCounter=0, LabId="", LabOutlet=0.0)
    await rig.start(lab=LAB)
    await rig.acknowledged(1)
    await rig.advised(1)
    rig.set({"LabId": "H1", "LabOutlet": 60.1, "LabCounter": 1})
    await until(lambda: _is_waiting(rig, "H1"))
    await rig.acknowledged(1, count=2, **heater.readings(2))
    assert [kind for kind, _ in await rig.logged()] == ["heat", "charge", "heat", "amendment"]


async def test_the_lab_may_have_a_server_of_its_own_whose_absence_stops_nothing(rig, tmp_path):
    lab = PlcProcess("asyncua", tmp_path / "lab")
    await rig.start(lab=LAB | {"server": lab.login})
    await rig.acknowledged(1)
    assert (await rig.status(lambda it: "lab: " in (it.detail or ""))).connected
    await asyncio.to_thread(lab.start)
    try:
        for tag in (
            ["LabOutlet", "Double", 60.1],
            ["LabId", "String", "H1"],
            ["LabCounter", "Int32", 1],
        ):
            lab.ask("add", *tag, False)
        await until(lambda: _is_logged(rig, "amendment"))
    finally:
        lab.kill()
    assert (await rig.events())[-1].values == {"outlet": 60.1}


async def test_an_in_blow_sample_gets_the_correction_of_its_charge(rig):
    rig.add(Dips=0, SoFar=0.0, Reached=0.0)
    values = {"duty": "s=SoFar", "outlet": "s=Reached"}
    await rig.start(sample={"counter": "s=Dips", "id": "s=Charge.Id", "values": values})
    first = await rig.advised(1)
    rig.set({"SoFar": 1200.0, "Reached": 47.0, "Dips": 1})
    await rig.shows("Advice.Sequence", first.sequence + 1)
    events = [heater.charge(1), heater.charge(1, sample={"duty": 1200.0, "outlet": 47.0})]
    expected = heater.undisturbed(rig.plant, events)[0][1].setpoints["duty"].value
    assert rig.get("Advice.duty") == expected != first.setpoints["duty"].value
    rig.set({"SoFar": (0.0, "BadSensorFailure"), "Dips": 2})
    await rig.shows("Advice.Status", Status.REFUSED)


async def test_an_earlier_heat_s_sample_found_on_the_tags_displaces_no_advice(rig):
    rig.add(Dips=3, DipId="H1", SoFar=1200.0, Reached=47.0)
    rig.charge(5, count=(5, "Good", 10))
    values = {"duty": "s=SoFar", "outlet": "s=Reached"}
    await rig.start(sample={"counter": "s=Dips", "id": "s=DipId", "values": values})
    await rig.audited("written", "H5")
    assert await rig.logged() == [("charge", "H5")]


@pytest.mark.parametrize(("when", "quiet", "declared"), [("changes", 0, 6), ("falls", 6, 0)])
async def test_a_tag_declares_a_change_also_during_an_outage(rig, when, quiet, declared):
    rig.add(Lagging=5)
    table = {"changes": {"lagging": {"tag": "s=Lagging", "when": when}}}
    stop = await rig.start(**table)
    await play(rig, {"Lagging": quiet}, {"Lagging": 5 if when == "changes" else 7})
    await rig.acknowledged(1)
    await stop()
    rig.set({"Lagging": declared})
    await rig.start(**table)
    await until(lambda: _is_logged(rig, "change"))
    _, change = await rig.events()
    assert change.reopen == ["lagging"]


async def _is_logged(rig, kind):
    return kind in dict(await rig.logged())


async def _is_waiting(rig, heat):
    return heat in (await rig.store.connector.recall("waiting") or "")
