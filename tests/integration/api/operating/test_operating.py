"""Alarms, sensor health, economics and uploads over REST."""

import asyncio
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.heater import body, charge, heat, write_plant
from tests.support.kiln import KILN, samples
from tests.support.pipe import PIPE, pipe_heats
from tests.support.running import eventually, heater_site, rest
from trueheat.api.operating import uploads
from trueheat.evaluation import sensor_health


@pytest.fixture
def pipe(tmp_path):
    write_plant(tmp_path, PIPE)
    return heater_site(tmp_path)


async def feed(client, heats):
    (await client.post("/batch", json={"heats": list(map(body, heats))})).raise_for_status()
    await client.store.caught_up(timeout=60)


async def alarms(client, query=""):
    return {it["id"]: it for it in (await client.get(f"/alarms{query}")).raise_for_status().json()}


async def mark(client, key, **patch):
    return (await client.patch(f"/alarms/{key}", json=patch)).raise_for_status().json()


async def test_a_lasting_fault_is_one_alarm_whose_acknowledgement_outlives_a_restart(
    pipe, monkeypatch
):
    monkeypatch.setattr(sensor_health, "MOST_HEATS", 10)
    monkeypatch.setattr(sensor_health, "LEAST_HEATS", 10)
    async with rest(pipe) as client:
        await feed(client, pipe_heats(0, 5))
        assert await alarms(client) == {}
        for first in (5, 20):
            await feed(client, pipe_heats(first, 15, c=6))
            [alarm] = (await alarms(client)).values()
        assert (alarm["kind"], alarm["state"], alarm["subject"]) == ("bias", "new", "Third meter")
        assert (alarm["onset_heat"], alarm["last_heat"], alarm["heats"]) == ("P5", "P34", 30)
        assert (await client.get(f"{client.root}/v1/alarms")).json() == [alarm]
        await mark(client, alarm["id"], state="acknowledged", by="shift 2")
    async with rest(pipe) as client:
        again = (await alarms(client))[alarm["id"]]
        assert (again["state"], again["by"]) == ("acknowledged", "shift 2")
        assert (again["onset"], again["onset_heat"]) == (alarm["onset"], "P5")
        await feed(client, pipe_heats(35, 60))
        assert await alarms(client) == {}
        await feed(client, pipe_heats(95, 15, c=6))
        assert (await alarms(client))[alarm["id"]]["state"] == "new"


async def test_an_alarm_sounds_again_when_it_gets_worse_or_its_shelf_runs_out(pipe):
    async with rest(pipe) as client:
        await feed(client, pipe_heats(0, 5) + pipe_heats(5, 1, c=6))
        marked = await mark(client, "sensor:c", state="acknowledged")
        assert (marked["priority"], marked["state"]) == ("low", "acknowledged")
        await feed(client, pipe_heats(6, 15, c=6))
        worse = (await alarms(client))["sensor:c"]
        assert (worse["priority"], worse["state"]) == ("medium", "new")
        assert (await mark(client, "sensor:c", state="shelved", hours=8))["state"] == "shelved"
        await client.patch("/alarms/sensor:c", json={"state": "shelved", "hours": 1e-5})
        await asyncio.sleep(0.05)
        assert (await alarms(client))["sensor:c"]["state"] == "new"
        endless = await client.patch("/alarms/sensor:c", json={"state": "shelved"})
        assert endless.status_code == 422
        assert (await client.patch("/alarms/sensor:a", json={"state": "new"})).status_code == 404


async def test_a_corrected_reading_and_a_sensor_taken_out_leave_no_fault(pipe):
    async with rest(pipe) as client:
        await feed(client, pipe_heats(0, 1, b=9) + pipe_heats(1, 9) + pipe_heats(10, 15, c=6))
        assert (await alarms(client, "?ended=true"))["sensor:b"]["state"] == "ended"
        await client.patch("/heats/P0", json={"values": {"b": 50.0}})
        assert list(await alarms(client, "?ended=true")) == ["sensor:c"]
        worst = (await client.get("/health")).json()["sensors"][0]
        assert (worst["name"], worst["state"], round(worst["bias"])) == ("c", "bias", 6)
        await client.post("/outages", json={"id": "1", "sensor": "c", "by": "shift 2"})
        assert list(await alarms(client)) == ["outage:c"]
        assert (await client.get("/health")).json()["sensors"][0]["state"] == "out_of_service"


async def test_refused_advice_is_an_alarm_until_its_heat_is_finished(tmp_path):
    async with rest(heater_site(tmp_path)) as client:
        await client.post("/charges", json=body(charge(1, values={"flow": 10})))
        [alarm] = (await alarms(client)).values()
        assert (alarm["kind"], alarm["priority"], alarm["onset_heat"]) == ("refused", "high", "H1")
        await mark(client, "refused", state="acknowledged")
        await client.post("/charges", json=body(charge(2, values={"flow": 10})))
        assert (await alarms(client))["refused"]["state"] == "new"
        await feed(client, [heat(2)])
        assert await alarms(client) == {}


async def test_economics_gives_the_profit_the_margin_and_the_move_that_was_made(tmp_path):
    write_plant(tmp_path, KILN + '[limits]\ncooler = "product <= 7"')
    async with rest(heater_site(tmp_path)) as client:
        await feed(client, samples(6) + samples(10, 12))
        found = (await client.get("/economics")).json()
    assert found["objective"] == pytest.approx(100, abs=0.5)
    [margin], [move] = found["margins"], found["moves"]
    assert (margin["margin"], margin["unit"]) == (pytest.approx(2, abs=0.02), "t/h")
    assert move["realised"]["value"] == pytest.approx(100 - (20 * 6 - 6**2), abs=1)


FILE = b"id;time;a;b;c;d;note\n" + b"".join(
    b"U%d;2021-03-0%d 06:00;50,1;49,9;50,2;;x\n" % (day, day) for day in range(1, 6)
)


async def test_a_file_is_previewed_and_reported_without_a_trace_and_imported_once(pipe):
    async with rest(pipe) as client:
        preview = (await client.put("/file/preview?timezone=%2B01:00", content=FILE)).json()
        assert (preview["heats"], preview["readings"]) == (5, {"a": 5, "b": 5, "c": 5})
        assert datetime.fromisoformat(preview["first"]) == datetime(2021, 3, 1, 5, tzinfo=UTC)
        assert preview["sample"][0]["values"]["a"] == 50.1
        assert "'note'" in preview["notes"][0]
        report = await client.put("/file/report?name=../<b>.csv", content=FILE)
        assert "5 heats were read" in report.text
        assert "replay of __b_.csv" in report.text
        assert await client.store.position() == 0
        for counts in [(5, 0), (0, 5)]:
            receipt = (await client.put("/file/import", content=FILE)).json()
            assert (receipt["accepted"], receipt["duplicates"]) == counts
        await eventually(lambda: client.store.result("U5"))


async def test_a_file_that_is_bad_large_or_old_is_refused_with_the_reason(pipe, monkeypatch):
    async with rest(pipe) as client:
        await feed(client, [heat(1, values={"a": 50}, time=datetime.now(UTC) - timedelta(days=1))])
        monkeypatch.setattr(uploads, "MAX_REPORTED_VALUES", 8)
        for path, content, status, words in [
            ("preview?name=x.csv", FILE.replace(b"49,9", b"4?9", 1), 422, "x.csv"),
            ("preview", b"", 422, "history.csv"),
            ("preview?timezon=UTC", FILE, 422, "timezon"),
            ("report", FILE, 413, "at most 2 heats"),
            ("import", FILE, 409, "back in time"),
            ("import?force=true&prefix=%07", FILE, 422, "prefix"),
        ]:
            reply = await client.put(f"/file/{path}", content=content)
            assert reply.status_code == status, reply.text
            assert words in reply.json()["detail"]
            assert "/tmp" not in reply.text
        monkeypatch.setattr(uploads, "MAX_BYTES", 100)
        assert (await client.put("/file/preview", content=FILE)).status_code == 413
        assert await client.store.position() == 1
