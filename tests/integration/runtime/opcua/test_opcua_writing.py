"""Advice and results from the store onto the tags."""

import struct

import pytest

from tests.support import heater
from tests.support.opcua_rig import until
from trueheat_connectors.opcua.status import Status

pytest_plugins = ["tests.support.opcua_fixtures"]


def short_lived(seconds):
    return f"{heater.PLANT}\n[advice]\nvalid_for = {seconds}\n"


async def test_the_handshake_writes_values_then_id_then_validity_and_the_sequence_last(rig):
    await rig.start()
    expected = []
    for number in (1, 2):
        advice = await rig.advised(number)
        expected += [("Advice.Valid", False), ("Advice.Status", Status.NONE)] * (number > 1)
        expected += [
            ("Advice.duty", advice.setpoints["duty"].value),
            ("Advice.Id", f"H{number}"),
            ("Advice.Status", Status.OK),
            ("Advice.Valid", True),
            ("Advice.Sequence", advice.sequence),
        ]
    await rig.beats(1)
    assert rig.writes() == expected
    records = await rig.store.connector.writes(100)
    assert [(it.result, it.id) for it in records] == [
        ("started", "H1"),
        ("written", "H1"),
        ("withdrawn", "H1"),
        ("started", "H2"),
        ("written", "H2"),
    ]
    assert records[-1].values["advice.setpoints.duty"] == rig.get("Advice.duty")


async def test_advice_for_a_charge_that_came_another_way_is_written_too(rig):
    await rig.start()
    await rig.advised(1)
    answer = await rig.store.answer(await rig.store.submit(heater.charge(2)), timeout=30)
    await rig.shows("Advice.Sequence", answer.advice.sequence)
    assert rig.get("Advice.duty") == answer.advice.setpoints["duty"].value


@pytest.mark.parametrize(
    ("kind", "scaling", "expected"),
    [
        ("Float", {}, lambda kw: struct.unpack("f", struct.pack("f", kw))[0]),
        ("Int16", {"scale": 0.1, "offset": 1000.0}, lambda kw: round((kw - 1000) * 10)),
        ("UInt32", {"unit": "W"}, lambda kw: round(kw * 1000)),
    ],
)
async def test_a_set_point_is_converted_to_its_tag_s_type(rig, kind, scaling, expected):
    rig.ask("add", "Advice.duty", kind, 0, True)
    await rig.start(advice={"setpoints": {"duty": {"tag": "s=Advice.duty", **scaling}}})
    advice = await rig.advised(1)
    assert rig.get("Advice.duty") == pytest.approx(expected(advice.setpoints["duty"].value), 1e-7)


async def test_a_set_point_beyond_its_tag_s_range_is_neither_clipped_nor_written(rig):
    rig.ask("add", "Advice.duty", "Byte", 0, True)
    await rig.start()
    rig.charge(1)
    failure = await rig.audited("failed")
    assert "advice.setpoints.duty" in failure.detail
    assert "does not fit a tag of type Byte" in failure.detail
    assert rig.writes() == []


@pytest.mark.parametrize(
    ("tag", "quirk", "cause"),
    [
        ("Advice.duty", {"clamp": 1000.0}, "but read back 1000"),
        ("Advice.duty", {"refuse": "BadOutOfRange"}, "BadOutOfRange"),
        ("Advice.Sequence", {"refuse": "BadUserAccessDenied"}, "BadUserAccessDenied"),
    ],
)
async def test_a_write_that_does_not_take_leaves_no_valid_advice_and_is_tried_again(
    rig, tag, quirk, cause
):
    rig.ask("quirk", tag, quirk)
    await rig.start()
    rig.charge(1)
    assert cause in (await rig.audited("failed")).detail
    await rig.shows("Advice.Valid", False)
    assert rig.get("Advice.Sequence") == 0
    assert tag == "Advice.Sequence" or ("Advice.Valid", True) not in rig.writes()
    rig.ask("quirk", tag, {})
    await rig.audited("written")
    assert rig.get("Advice.Valid") is True


async def test_nothing_at_all_is_written_until_the_site_file_says_so(rig):
    await rig.start(write=None)
    rig.heat(1)
    rig.charge(2)
    withheld = await rig.audited("withheld", "H2")
    advice = await rig.store.advice()
    assert withheld.values == {"advice.setpoints.duty": advice.setpoints["duty"].value}
    assert not (await rig.status()).writing
    assert rig.writes("") == []


@pytest.mark.parametrize("off", [False, (True, "BadCommunicationError")])
async def test_the_enable_tag_withdraws_advice_and_holds_back_the_next(rig, off):
    await rig.start()
    await rig.advised(1)
    rig.set({"Enable": off})
    await rig.shows("Advice.Valid", False)
    before = rig.writes()
    rig.charge(2)
    assert (await rig.audited("withheld", "H2")).detail == "the enable tag is off"
    assert rig.writes() == before
    rig.set({"Enable": True})
    await rig.audited("written", "H2")


async def test_advice_is_withdrawn_when_it_expires(rig):
    rig.plant_text = short_lived(2.5)
    await rig.start()
    await rig.advised(1)
    assert (await rig.audited("withdrawn")).detail == "it has expired"
    assert rig.get("Advice.Valid") is False


async def test_advice_is_withdrawn_when_its_heat_has_finished(rig):
    await rig.start()
    await rig.advised(1)
    rig.heat(1)
    assert (await rig.audited("withdrawn")).detail == "its heat has finished"
    assert rig.get("Advice.Valid") is False


async def test_a_write_that_blocks_is_given_up_and_its_expired_advice_never_becomes_valid(rig):
    rig.plant_text = short_lived(2.0)
    await rig.start(timeout=30.0)
    rig.ask("quirk", "Advice.duty", {"stall": 3.0})
    rig.charge(1)
    assert "no answer within" in (await rig.audited("failed")).detail
    await rig.audited("expired")
    await rig.beats(1)
    assert ("Advice.Valid", True) not in rig.writes()
    assert rig.get("Advice.Sequence") == 0


async def test_an_unreachable_aim_is_marked_as_limited(rig):
    await rig.start()
    await rig.advised(1, Aim=500.0)
    assert rig.get("Advice.Status") == Status.LIMITED
    assert rig.get("Advice.duty") == pytest.approx(5000)


@pytest.mark.parametrize(("tag", "named"), [("flow", "flow"), ("Aim", "charge.aims.outlet")])
async def test_a_charge_with_a_bad_input_or_aim_is_answered_as_refused(rig, tag, named):
    await rig.start()
    await rig.advised(1)
    rig.charge(2, **{tag: (10.0, "BadSensorFailure")})
    assert named in (await rig.audited("refused", "H2")).detail
    shown = [rig.get(f"Advice.{name}") for name in ("Id", "Status", "Valid")]
    assert shown == ["H2", Status.REFUSED, False]
    assert len(rig.writes("Advice.duty")) == 1


async def test_advice_that_the_plc_does_not_acknowledge_is_reported_until_it_does(rig):
    await rig.start(advice={"acknowledge": "s=Advice.Ack"}, timeout=1.5)
    advice = await rig.advised(1)
    await rig.audited("unacknowledged")
    await rig.status(lambda it: "has not acknowledged" in (it.detail or ""))
    rig.set({"Advice.Ack": advice.sequence})
    await rig.status(lambda it: it.detail is None)


async def test_advice_that_the_plc_has_lost_is_written_again(rig):
    await rig.start()
    advice = await rig.advised(1)
    rig.set({"Advice.duty": 0.0, "Advice.Id": "", "Advice.Valid": False, "Advice.Sequence": 0})
    await rig.shows("Advice.Sequence", advice.sequence)
    assert rig.get("Advice.duty") == advice.setpoints["duty"].value


async def test_reconciled_values_and_parameters_go_through_a_handshake_of_their_own(rig):
    tags = {"duty": "Double", "loss": "Double", "Id": "String", "Valid": "Byte", "Seq": "Byte"}
    for name, kind in tags.items():
        rig.ask("add", f"Result.{name}", kind, {"Id": "", "Seq": 254}.get(name, 0), True)
    result_tags = {
        "id": "s=Result.Id",
        "valid": "s=Result.Valid",
        "sequence": "s=Result.Seq",
        "values": {"duty": "s=Result.duty"},
        "parameters": {"loss": "s=Result.loss"},
    }
    await rig.start(result=result_tags)
    for number, sequence in [(1, 255), (2, 1)]:
        rig.heat(number)
        await rig.shows("Result.Seq", sequence)
        result = await rig.result(f"H{number}")
        assert rig.writes("Result.")[-5:] == [
            ("Result.duty", result.variables["duty"].value),
            ("Result.loss", result.parameters["loss"].value),
            ("Result.Id", f"H{number}"),
            ("Result.Valid", 1),
            ("Result.Seq", sequence),
        ]
    await rig.beats(2)
    assert len(rig.writes("Result.Seq")) == 2


async def test_the_heartbeat_counts_on_and_wraps_past_zero(rig):
    rig.set({"Heartbeat": 65534})
    await rig.start()
    await until(lambda: len(rig.writes("Heartbeat")) >= 2)
    assert rig.writes("Heartbeat")[:2] == [("Heartbeat", 65535), ("Heartbeat", 1)]
