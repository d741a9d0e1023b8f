"""The store, the leases and the worker, against the embedded server's binary and Debian's Redis."""

import asyncio
import math
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime, timedelta, timezone

import pytest

from tests.support.heater import PLANT, charge, heat, undisturbed, write_plant
from tests.support.redis_servers import RedisServer, debian_redis
from tests.support.running import eventually
from trueheat.model.events import Amendment, Change
from trueheat.model.loading import load_plant
from trueheat.runtime import processing
from trueheat.runtime.archive.record import from_streams
from trueheat.runtime.errors import (
    Backlog,
    Conflict,
    SiteError,
    StoreUnavailable,
    Superseded,
    UnknownHeat,
)
from trueheat.runtime.site import StoreSettings, UnitSettings
from trueheat.runtime.store.backup import restore_backup, write_backup
from trueheat.runtime.store.commit import Commit, load
from trueheat.runtime.store.pieces import unpack
from trueheat.runtime.store.records import ConnectorStatus, WriteRecord
from trueheat.runtime.store.server.connection import TIMEOUT_SECONDS, Connection
from trueheat.runtime.store.unit_store import UnitStore
from trueheat.runtime.unit import Unit
from trueheat.runtime.worker import run_worker


@pytest.fixture(scope="module", params=["valkey", pytest.param("redis", marks=pytest.mark.system)])
def server(request, tmp_path_factory):
    binary = debian_redis() if request.param == "redis" else None
    with RedisServer(tmp_path_factory.mktemp("redis"), binary=binary) as server:
        yield server


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    return load_plant(write_plant(tmp_path_factory.mktemp("plant")))


@pytest.fixture
async def store(server, tmp_path):
    server.client.flushall()
    connection = Connection(server.url)
    yield UnitStore(connection, "heater", StoreSettings(data_dir=tmp_path))
    await connection.close()


def with_settings(store, unit="heater", **changes):
    """Goes round the site file's lower limits, which would only make the tests longer."""
    return UnitStore(store.connection, unit, store.settings.model_copy(update=changes))


@asynccontextmanager
async def working(plant, *stores):
    units = [Unit(store.unit, UnitSettings(plant="-"), plant, store) for store in stores]
    task = asyncio.create_task(run_worker(units))
    try:
        yield
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


async def ask(store, event):
    return await store.answer(await store.submit(event), timeout=60)


async def uncommitted(plant, store):
    """What a worker holds just before it commits the next event."""
    stored = await load(store, "test")
    before = processing.resume(plant, stored.number("position"), unpack(stored.fields), 0)
    entries = await store.connection.read(store.keys.log, after=before.position, count=1)
    records = [from_streams(*entry) for entry in entries]
    after, steps = processing.process(plant, before, records, processing.Circumstances())
    return Commit(after, steps, stored.fields, after.dumped())


async def test_the_worker_gives_the_cores_answers_across_restarts(plant, store):
    at = datetime.now(UTC)
    events = [event for n in range(12) for event in (charge(n, time=at), heat(n))]
    events += [Amendment(id="H9", values={"outlet": 60.4}), Change(id="C", reopen=["lagging"])]
    events += [heat(12), charge(13, time=at)]
    outcomes = []
    for start in range(0, len(events), 5):
        async with working(plant, store):
            tickets = await store.submit_all(events[start : start + 5])
            outcomes += [(await store.answer(it, timeout=60)).outcome for it in tickets]
    assert (outcomes, await store.parameters()) == undisturbed(plant, events)
    assert await store.advice() == outcomes[-1]


async def test_a_heat_sent_many_times_at_once_is_logged_once(store):
    tickets = await asyncio.gather(*(store.submit(heat(1)) for _ in range(20)))
    assert {ticket.position for ticket in tickets} == {1}
    assert sum(not ticket.duplicate for ticket in tickets) == 1
    assert (await store.status()).lag == 1


async def test_key_order_and_time_zone_are_not_content(store):
    noon = datetime(2025, 1, 5, 12, tzinfo=UTC)
    await store.submit(heat(1, time=noon, values={"flow": 10, "inlet": 20.0}))
    local = noon.astimezone(timezone(timedelta(hours=5)))
    assert (await store.submit(heat(1, time=local, values={"inlet": 20, "flow": 10.0}))).duplicate


async def test_a_batch_with_one_conflict_stores_nothing(store):
    await store.submit(heat(1))
    with pytest.raises(Conflict, match="'H1'"):
        await store.submit_all([heat(2), heat(3, id="H1")])
    with pytest.raises(Conflict, match="'H2'"):
        await store.submit_all([heat(2), heat(3, id="H2")])
    assert (await store.status()).lag == 1


async def test_a_charge_repeats_only_the_last_one_of_its_id(store):
    first, other = charge(1), charge(1, aims={"outlet": 65.0})
    tickets = [await store.submit(event) for event in (first, first, other, first, first)]
    assert [ticket.position for ticket in tickets] == [1, 1, 2, 3, 3]


async def test_an_amendment_needs_its_heat(store):
    with pytest.raises(UnknownHeat, match="'H1'"):
        await store.submit(Amendment(id="H1", exclude=True))


async def test_a_full_log_refuses_new_events_but_still_knows_old_ones(store):
    store = with_settings(store, max_backlog=2)
    await store.submit_all([heat(1), heat(2)])
    with pytest.raises(Backlog, match="max_backlog = 2"):
        await store.submit(heat(3))
    assert (await store.submit(heat(2))).duplicate


@pytest.mark.system
async def test_a_wait_may_outlast_the_socket_timeout(plant, store):
    waiting = asyncio.create_task(ask(store, heat(1)))
    await asyncio.sleep(TIMEOUT_SECONDS + 0.5)
    async with working(plant, store):
        assert (await waiting).outcome.status == "ok"


async def test_a_worker_that_slept_past_its_lease_cannot_commit(plant, store):
    await store.submit(heat(1))
    sleeper, successor = (
        with_settings(store, lease_seconds=0.2).lease("worker"),
        store.lease("worker"),
    )
    await eventually(sleeper.confirm)
    work = await uncommitted(plant, store)
    await eventually(successor.confirm)
    with pytest.raises(Superseded, match="lease"):
        await work.store(store, sleeper.token)
    assert not sleeper.held
    assert (await store.position(), await store.state_parts()) == (0, {})


async def test_a_commit_that_is_sent_twice_counts_once(plant, store):
    await store.submit(heat(1))
    async with store.lease("worker") as lease:
        await lease.wait()
        work = await uncommitted(plant, store)
        await work.store(store, lease.token)
        with pytest.raises(Superseded, match="position"):
            await work.store(store, lease.token)
    assert (await store.counters()).heats == {"ok": 1}


async def test_an_event_that_a_failover_replaced_is_neither_committed_nor_answered(
    plant, store, server
):
    lost = await store.submit(heat(1))
    async with store.lease("worker") as lease:
        await lease.wait()
        work = await uncommitted(plant, store)
        server.client.delete(store.keys.meta, store.keys.log, store.keys.seen)
        await store.submit(heat(2))
        with pytest.raises(Superseded, match="log"):
            await work.store(store, lease.token)
    async with working(plant, store):
        with pytest.raises(StoreUnavailable, match="send it again"):
            await store.answer(lost, timeout=60)


async def test_a_worker_starts_over_when_redis_comes_back_empty(plant, store, server):
    async with working(plant, store):
        for number in range(3):
            await ask(store, heat(number))
        server.client.flushall()
        answer = await ask(store, heat(7))
    assert [answer.outcome] == undisturbed(plant, [heat(7)])[0]


async def test_a_lease_has_one_holder_and_passes_on_when_left(store):
    second = store.lease("opcua")
    async with store.lease("opcua") as first:
        await first.wait()
        assert not await second.confirm()
        assert await store.lease("worker").confirm()
    assert await second.confirm()
    assert not first.held


async def test_two_workers_share_the_units_and_one_takes_all_when_the_other_stops(plant, store):
    stores = [with_settings(store, f"unit{n}", lease_seconds=2) for n in range(6)]

    async def shares_are(*expected):
        tokens = [await store.connection.get(it.keys.lease("worker")) for it in stores]
        owners = [token.split()[0] for token in tokens if token]
        return tuple(owners.count(owner) for owner in set(owners)) == expected

    async with working(plant, *stores):
        await eventually(lambda: shares_are(6))
        async with working(plant, *reversed(stores)):
            await eventually(lambda: shares_are(3, 3))
        await eventually(lambda: shares_are(6))


async def test_an_exception_in_the_core_fails_one_event_and_spares_the_rest(
    plant, store, monkeypatch
):
    real = processing.step

    def brittle(plant, state, event):
        if event.id == "H2":
            raise ZeroDivisionError
        return real(plant, state, event)

    monkeypatch.setattr(processing, "step", brittle)
    events = [heat(1), charge(2), heat(2), Amendment(id="H2", exclude=True), heat(3)]
    async with working(plant, store):
        _, advice, result, amendment, last = [await ask(store, event) for event in events]
    assert (advice.advice.status, result.outcome.status) == ("refused", "failed")
    assert "ZeroDivisionError" in amendment.refusal
    assert last.outcome == undisturbed(plant, [heat(1), heat(3)])[0][-1]
    assert (await store.counters()).step_errors == 3


async def test_a_changed_plant_keeps_history_and_parameters_and_fails_what_no_longer_fits(
    plant, store, tmp_path
):
    async with working(plant, store):
        for number in range(6):
            await ask(store, heat(number))
    learnt = (await store.parameters()).parameters["loss"].value
    stale = await store.submit(heat(6))
    changed = load_plant(write_plant(tmp_path, PLANT.replace("inlet", "feed")))
    async with working(changed, store):
        result = (await store.answer(stale, timeout=60)).outcome
        assert (await store.parameters()).parameters["loss"].value == pytest.approx(learnt)
        values = {name.replace("inlet", "feed"): it for name, it in heat(7).values.items()}
        assert (await ask(store, heat(7, values=values))).outcome.status == "ok"
    assert result.status == "failed"
    assert "inlet" in result.reason
    models = [result.model for result in await store.results()]
    assert models == [plant.version] * 6 + [changed.version] * 2


async def test_a_state_that_cannot_be_loaded_is_left_as_it_is(plant, store, server, caplog):
    async with working(plant, store):
        await ask(store, heat(1))
    broken = dict.fromkeys(await store.state_parts(), "{")
    server.client.hset(store.keys.state, mapping=broken)
    await store.submit(heat(2))

    async def given_up():
        return "cannot work on this unit" in caplog.text

    async with working(plant, store):
        await eventually(given_up)
        status = await store.status()
    assert (status.worker, status.lag, await store.state_parts()) == (None, 1, broken)


async def test_counters_take_each_heat_once_and_a_hit_when_the_lab_reports(plant, store):
    late = heat(1).values | {"outlet": None}
    async with working(plant, store):
        for event in (charge(1), heat(1, values=late), heat(1, values=late)):
            await ask(store, event)
        assert (await store.counters()).hits == 0
        for outlet in (60.1, 60.2):
            await ask(store, Amendment(id="H1", values={"outlet": outlet}))
    counters = await store.counters()
    assert (counters.heats, counters.hits, counters.misses) == ({"ok": 1}, 1, 0)
    assert (counters.advice, counters.solve_buckets[math.inf]) == ({"ok": 1}, 4)


@pytest.mark.system
async def test_a_follower_sees_every_answer_and_notices_when_redis_forgets(plant, store, server):
    answers = store.follow(after=await store.position())
    async with working(plant, store):
        await store.submit_all([charge(1), heat(1)])
        first, second = await anext(answers), await anext(answers)
    assert (first.advice.id, second.kind, second.advice) == ("H1", "heat", None)
    server.client.flushall()
    with pytest.raises(StoreUnavailable, match="lost"):
        await anext(answers)


async def test_the_connectors_status_lapses_and_its_writes_are_counted_once(store):
    await store.connector.report(ConnectorStatus(connected=True), valid_for=60)
    assert (await store.status()).connector.connected
    await store.connector.report(ConnectorStatus(connected=True), valid_for=0.001)
    await asyncio.sleep(0.01)
    assert (await store.status()).connector is None
    record = WriteRecord(time=datetime.now(UTC), id="H1", result="written", values={"duty": 1.5})
    await store.connector.record_write(record)
    await store.connector.record_write(record)
    assert await store.connector.writes(5) == [record]
    assert (await store.counters()).writes == {"written": 1}


async def test_a_later_format_is_neither_read_nor_written(store, server):
    server.client.hset(store.keys.meta, "format", 3)
    with pytest.raises(SiteError, match="format 3"):
        await store.check_format()
    with pytest.raises(StoreUnavailable, match="format 3"):
        await store.submit(heat(1))


@pytest.mark.system
async def test_a_backup_taken_under_load_restores_and_finishes_its_queue(
    plant, store, server, tmp_path
):
    store = with_settings(store, keep_events=20)
    events = [heat(number) for number in range(250)]
    await store.submit_all(events)
    async with working(plant, store):
        await store.answer(await store.submit(heat(60)), timeout=60)
        assert await write_backup(store.connection, tmp_path / "b.gz", store.settings) == {
            "heater": 250
        }
    server.client.flushall()
    async with working(plant, store):
        assert await restore_backup(store.connection, tmp_path / "b.gz", store.settings) == [
            "heater"
        ]
        await store.caught_up(timeout=60)
    outcomes, parameters = undisturbed(plant, events)
    assert (await store.last_results(20), await store.parameters()) == (outcomes[-20:], parameters)
    assert (await store.submit(heat(249))).duplicate
    assert (await store.counters()).heats == {"ok": 250}
    assert server.client.ttl(store.keys.log) == -1


async def test_a_restore_changes_nothing_if_the_file_is_damaged_or_the_unit_has_events(
    store, server, tmp_path
):
    await store.submit_all([heat(number) for number in range(300)])
    await write_backup(store.connection, path := tmp_path / "b.gz", store.settings)
    with pytest.raises(SiteError, match="already has events"):
        await restore_backup(store.connection, path, store.settings)
    server.client.flushall()
    whole = path.read_bytes()
    for damaged in (whole[:-200], whole[:-8] + b"12345678", b"", b"id,flow\n"):
        path.write_bytes(damaged)
        with pytest.raises(SiteError, match=r"damaged|not a trueheat backup"):
            await restore_backup(store.connection, path, store.settings)
        assert server.client.keys() == []
