"""An undo leaves what a unit would have learnt without those heats, and an audit confirms it."""

import asyncio
import threading
from datetime import UTC, datetime, timedelta

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.heater import PLANT, body, charge, heat, undisturbed, write_plant
from tests.support.running import archived, eventually, heater_site, rest, small_window, trueheat
from trueheat.model.events import Amendment, Change
from trueheat.model.loading import load_plant
from trueheat.runtime.replaying import replay
from trueheat.runtime.replaying.audit import audit
from trueheat.runtime.store import commit

DAWN = datetime(2025, 1, 5, tzinfo=UTC)


def hour(number):
    return DAWN + timedelta(hours=number)


def heats(count, bad=()):
    """In the bad ones a bypass was open, which looks like a loss."""
    made = [heat(n, time=hour(n)) for n in range(count)]
    for n in bad:
        made[n].values["duty"] += 25
    return made


def learnt(site, events):
    return undisturbed(load_plant(site.units["heater"].plant), events)[1].model_dump(mode="json")


async def undo(api, id, dry_run=False, **action):
    async def finished():
        reply = await api.get(f"undo/{id}")
        return reply.status_code == 200 and reply.json()

    request = {"id": id, "by": "shift B"} | action
    reply = await api.post("undo", json=request, params={"dry_run": dry_run})
    assert reply.is_success, reply.text
    return await eventually(finished)


async def parameters(api):
    return (await api.store.parameters()).model_dump(mode="json")


async def test_excluded_heats_are_previewed_then_unlearnt_and_can_be_put_back(tmp_path):
    site, log = small_window(heater_site(tmp_path), 10), heats(24, bad=range(11, 15))
    log.insert(16, Amendment(id="H12", exclude=False))
    clean = learnt(site, [it for it in log if not 11 <= int(it.id[1:]) < 15])
    async with rest(site) as api:
        await archived(api.store, log)
        week = {"first": "H11", "last": "H14"}
        shown = await undo(api, "week", dry_run=True, exclude=week)
        assert (shown["heats"], shown["after"]) == (4, clean)
        assert shown["before"] == await parameters(api) == learnt(site, log) != clean
        done = await undo(api, "week", exclude=week)
        assert (done["status"], await parameters(api)) == ("applied", clean)
        assert 0 < done["event"]["since"] <= 11
        assert (
            await api.post("undo", json={"id": "week", "by": "A", "reset": True})
        ).status_code == 409
        await undo(api, "sorry", cancel="week")
        assert await parameters(api) == learnt(site, log)
        acts = (await api.get("history?kind=undo")).json()["entries"]
        assert [(it["id"], it["event"]["by"]) for it in acts] == [
            ("week", "shift B"),
            ("sorry", "shift B"),
        ]
        assert (await api.patch("heats/H23", json={"exclude": True})).is_success
        found = await audit(api.store)
        assert (found.start, found.end, found.differing) == (0, 28, None)


@pytest.mark.system
async def test_undos_of_every_kind_add_up(tmp_path):
    site, log = small_window(heater_site(tmp_path), 6), heats(30, bad=range(3, 6))
    change = Change(id="by mistake", reopen=["lagging"], time=hour(16))
    async with rest(site) as api:
        await archived(api.store, [*log[:17], change, *log[17:20]])
        assert (await api.post("aims", json={"id": "a", "aims": {"outlet": 61}})).is_success
        aims = {"aims": {"outlet": 61.0}}
        await undo(api, "back", back_to=hour(15).isoformat())
        assert await parameters(api) == learnt(site, log[:15]) | aims
        await archived(api.store, log[20:25])
        await undo(api, "early", exclude={"start": hour(3).isoformat(), "end": hour(6).isoformat()})
        assert await parameters(api) == learnt(site, log[:3] + log[6:15] + log[20:25]) | aims
        for wrong in (
            {"cancel": "never"},
            {"exclude": {"first": "H1", "last": "H99"}},
            {"accept_loss": True},
        ):
            assert (await undo(api, "wrong", **wrong))["status"] == "failed"
    write_plant(tmp_path, PLANT.replace("value = 20.0", "value = 45.0"))
    async with rest(site) as api:
        await undo(api, "afresh", reset=True)
        await archived(api.store, log[25:])
        await undo(api, "one more", exclude={"first": "H26", "last": "H26"})
        assert await parameters(api) == learnt(site, [log[25], *log[27:]]) | aims
        found = await audit(api.store)
        assert (found.end, found.differing, len(found.plants)) == (36, None, 2)


@pytest.mark.system
async def test_advice_goes_on_while_a_unit_relearns_and_a_restart_finishes_the_undo(
    tmp_path, monkeypatch
):
    site, log, waiting = heater_site(tmp_path), heats(12, bad=[2]), threading.Event()

    def stuck(*_):
        waiting.set()
        while True:
            threading.Event().wait(0.01)

    async with rest(site) as api:
        await api.store.submit_all(log[:10])
        with monkeypatch.context() as patched:
            patched.setattr(replay, "process", stuck)
            request = {"id": "u", "by": "A", "exclude": {"first": "H2", "last": "H2"}}
            assert (await api.post("undo", json=request)).status_code == 202
            assert await asyncio.to_thread(waiting.wait, 60)
        assert (await api.post("charges", json=body(charge(10)))).json()["status"] == "ok"
        await api.post("heats?wait=true", json=body(log[10]))
        assert await parameters(api) == learnt(site, [*log[:10], charge(10), log[10]])
    async with rest(site) as api:
        await undo(api, "u", by="A", exclude=request["exclude"])
        assert await parameters(api) == learnt(site, [*log[:2], *log[3:10], charge(10), log[10]])


@pytest.mark.system
async def test_the_commands_undo_audit_and_name_an_altered_result(tmp_path, monkeypatch):
    site, data = small_window(heater_site(tmp_path), 10), ("--data-dir", tmp_path / "data")

    async def command(*arguments):
        return await asyncio.to_thread(trueheat, *arguments, *data)

    async with rest(site) as api:
        await archived(api.store, heats(20, bad=[3, 4]))
        shown = await command("undo", "heater", "--heats", "H3", "H4")
        assert "heats taken out: 2" in shown.stdout and await api.store.position() == 20, shown
        done = await command("undo", "heater", "--heats", "H3", "H4", "--apply", "--by", "A")
        assert done.stdout.split("heats taken")[0] == shown.stdout.split("heats taken")[0], done
        monkeypatch.setattr(commit, "trueheat_version", lambda: "0.0.9")
        await api.post("charges", json=body(charge(20)))
    passed = await command("audit", "heater")
    assert passed.returncode == 0, passed
    assert "events 1 to 22 are reproduced" in passed.stdout and "trueheat 0.0.9" in passed.stdout
    edited = write_plant(tmp_path, PLANT.replace("loss", "leak"))
    against = await command("check", edited, "--against", "heater")
    assert [line for line in against.stdout.splitlines() if "loss" in line and "dropped" in line]

    path = min((tmp_path / "data/archive/heater/events").iterdir())
    table, name = pq.read_table(path), "variables.duty.value"
    altered = [it + 0.001 * (row == 2) for row, it in enumerate(table[name].to_pylist())]
    pq.write_table(table.set_column(table.schema.names.index(name), name, pa.array(altered)), path)
    failed = await command("audit", "heater")
    assert failed.returncode == 1
    assert f"event 3 differs: heat 'H2': {name} is stored as {altered[2]}" in failed.stdout


async def test_an_audit_names_an_advice_that_was_altered_in_redis(tmp_path):
    async with rest(heater_site(tmp_path)) as api:
        store = api.store
        await store.submit_all([heat(0), charge(1)])
        await store.caught_up(timeout=60)
        answers = await store.connection.between(store.keys.answers, 1, 2, 2)
        await store.connection.call("DEL", store.keys.answers)
        for at, fields in answers:
            fields["outcome"] = fields["outcome"].replace('"sequence":1', '"sequence":2')
            await store.connection.client.xadd(store.keys.answers, fields, f"{at}-0")
        found = await audit(store)
    assert (found.end, found.differing.id) == (1, "H1")
    assert found.difference == "sequence is stored as 2, and comes out as 1"
