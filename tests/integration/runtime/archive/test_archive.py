"""History that has left Redis reads as it did before, by every way of reading it."""

import asyncio
import csv
import shutil
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from tests.support.heater import body, charge, heat, undisturbed
from tests.support.redis_servers import RedisServer
from tests.support.running import archived, eventually, heater_site, rest, small_window
from trueheat.model.events import Amendment
from trueheat.model.loading import load_plant
from trueheat.runtime.archive import archiver
from trueheat.runtime.export import export_csv
from trueheat.runtime.store.backup import restore_backup, write_backup
from trueheat.runtime.wiring import Role

DAWN = datetime(2025, 1, 5, tzinfo=UTC)


def hour(number):
    return DAWN + timedelta(hours=number)


def events(count):
    """Each fourth heat is amended five heats later, often in a later file."""
    for n in range(count):
        yield from (charge(n, time=hour(n)), heat(n, time=hour(n)))
        if n >= 5 and n % 4 == 1:
            yield Amendment(id=f"H{n - 5}", values={"outlet": 60 + n / 100})


def expected(site, log):
    """The core's own results as last amended, and its advice."""
    outcomes = undisturbed(load_plant(site.units["heater"].plant), log)[0]
    pairs = [(it.kind, to.model_dump(mode="json")) for it, to in zip(log, outcomes, strict=True)]
    results = {it["id"]: it for kind, it in pairs if kind != "charge"}
    return list(results.values()), [it for kind, it in pairs if kind == "charge"]


async def paged(api, **query):
    entries, cursor = [], {}
    while cursor is not None:
        page = (await api.get("history", params=query | cursor)).json()
        entries, cursor = entries + page["entries"], page["cursor"] and {"cursor": page["cursor"]}
    return entries


async def test_every_reader_sees_one_history_and_a_backup_holds_it(tmp_path):
    site, log = small_window(heater_site(tmp_path), 20), list(events(30))
    results, advice = expected(site, log)
    async with rest(site) as api:
        await archived(api.store, log)
        store, call = api.store, api.store.connection.call

        async def has_left_redis():
            return await call("XLEN", store.keys.log) < 40 > await call("HLEN", store.keys.seen)

        await eventually(has_left_redis)
        assert (await api.get("heats")).json() == (await api.get("heats?last=99")).json() == results
        assert (await api.get("heats?after=H3&limit=4")).json() == results[4:8]
        assert (await api.get("heats/H4")).json() == results[4]
        assert (await api.get("charges/H2")).json() == advice[2]
        assert (
            (await api.get("charges/H99")).status_code
            == (await api.get("heats/H99")).status_code
            == 404
        )
        past = (await api.get("parameters?history=99")).json()["history"]
        assert [it["id"] for it in past] == [it.id for it in log if it.kind != "charge"]

        span = {"start": hour(3).isoformat(), "end": hour(28).isoformat()}
        assert [it["outcome"] for it in await paged(api, limit=7, **span)] == results[3:28]
        backwards = await paged(api, kind="heat,charge,amendment", newest=True, limit=9)
        assert [it["event"] for it in backwards[::-1]] == [it.model_dump(mode="json") for it in log]

        read = np.array([it["variables"]["outlet"]["measured"] for it in results])
        query = {"columns": "variables.outlet.measured,hit,nothing"}
        whole = (await api.get("trend", params=query | {"last": 28})).json()
        assert whole["columns"]["variables.outlet.measured"]["mean"] == read[2:].tolist()
        assert whole["columns"]["nothing"]["max"] == [None] * 28
        thin = (await api.get("trend", params=query | span | {"points": 5})).json()
        outlet, fives = thin["columns"]["variables.outlet.measured"], read[3:28].reshape(5, 5)
        assert (thin["heats"], outlet["max"]) == ([5] * 5, fives.max(1).tolist())
        assert outlet["mean"] == pytest.approx(fives.mean(1))
        empty = (await api.get("trend", params=query | {"end": hour(-1).isoformat()})).json()
        assert (empty["count"], empty["time"]) == (0, [])

        assert await export_csv(store, tmp_path / "all.csv", start=hour(1)) == 29
        await write_backup(store.connection, tmp_path / "b.gz", store.settings)
    with (tmp_path / "all.csv").open(encoding="utf-8-sig") as file:
        duties = [float(row["advice.setpoints.duty.value"]) for row in csv.DictReader(file)]
    assert duties == [it["setpoints"]["duty"]["value"] for it in advice[1:]]
    table = pd.read_parquet(tmp_path / "data/archive/heater/events")
    assert table[table.kind == "heat"]["event.values.flow"].tolist()[:9] == [
        heat(n).values["flow"] for n in range(9)
    ]
    shutil.rmtree(tmp_path / "data")
    async with rest(site) as api:
        await restore_backup(api.store.connection, tmp_path / "b.gz", api.store.settings)
        assert (await api.get("heats")).json() == results


async def test_nothing_is_trimmed_while_the_archive_cannot_be_written(tmp_path, monkeypatch):
    monkeypatch.setattr(archiver, "RETRY_SECONDS", 0.05)
    (blocked := tmp_path / "archive").write_text("a file in the folder's place")
    site = small_window(heater_site(tmp_path, archive_dir=blocked), 4)
    async with rest(site) as api:

        async def problems():
            return (await api.get(f"{api.root}/readyz")).json()["problems"]

        await api.store.submit_all([heat(n) for n in range(12)])
        await api.store.caught_up(timeout=60)
        assert str(blocked) in (await eventually(problems))[0]
        assert await api.store.connection.call("XLEN", api.store.keys.log) == 12
        blocked.unlink()
        await archived(api.store, [heat(12)])
        assert await problems() == []
        assert len((await api.get("heats")).json()) == 13
        min(blocked.glob("heater/events/*")).write_bytes(b"PAR1 and no more")
        reply = await api.get("heats")
        assert (reply.status_code, "is damaged" in reply.text) == (503, True)


async def test_a_window_that_is_bounded_in_bytes_still_knows_and_amends_its_heats(tmp_path):
    site = heater_site(tmp_path)
    site = site.model_copy(
        update={"store": site.store.model_copy(update={"keep_megabytes": 0.004})}
    )
    async with rest(site) as api:
        first = (await api.post("heats?wait=true", json=body(heat(0)))).json()
        await archived(api.store, [heat(n) for n in range(1, 7)])
        assert not await api.store.connection.between(api.store.keys.answers, 1, 1, 1)
        assert (await api.post("heats?wait=true", json=body(heat(0)))).json() == first
        assert (await api.patch("heats/H0", json={"exclude": True})).json()["status"] == "excluded"
        assert (await api.store.counters()).heats == {"ok": 7}


@pytest.mark.system
async def test_a_number_that_is_used_anew_leaves_both_heats_readable(tmp_path):
    async with rest(small_window(heater_site(tmp_path), 4)) as api:
        again = heat(50, id="H1"), Amendment(id="H1", exclude=True)
        await archived(api.store, [heat(n) for n in range(10)])
        await archived(api.store, [*again, *map(heat, range(10, 20))])
        results = {it["id"]: it["status"] for it in (await api.get("heats")).json()}
        assert (len(results), results["H1~2"], results["H1"]) == (21, "ok", "excluded")
        assert (await api.get("heats?after=H1~2&limit=1")).json()[0]["id"] == "H2"
        assert (await api.get("heats/H1")).json()["status"] == "excluded"


@pytest.mark.system
async def test_an_api_apart_from_the_worker_finds_the_archive_or_says_why_not(tmp_path):
    with RedisServer(tmp_path / "redis") as server:
        site = small_window(heater_site(tmp_path, redis_url=server.url), 4)
        async with rest(site) as api:
            await archived(api.store, [heat(n) for n in range(12)])
        apart = heater_site(tmp_path, redis_url=server.url, data_dir=tmp_path / "elsewhere")
        async with rest(apart, [Role.API]) as api:
            assert len((await api.get("heats")).json()) == 12
            shutil.rmtree(tmp_path / "data")
            replies = await asyncio.gather(api.get("heats"), api.get(f"{api.root}/readyz"))
            assert all(it.status_code == 503 and "archive_dir" in it.text for it in replies)
            assert (await api.get("heats/latest")).json()["id"] == "H11"
