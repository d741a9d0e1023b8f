"""Data that an earlier build stored must open, and learning must go on from it."""

import shutil

import pytest

from tests.support.heater import undisturbed
from tests.support.running import eventually, heater_site, rest
from tests.support.stored_format import FIXTURES, PROCESSED, QUEUED
from trueheat.model.loading import load_plant
from trueheat.runtime.replaying.audit import EARLIER, audit
from trueheat.runtime.store.backup import restore_backup


async def test_a_unit_stored_in_format_1_opens_and_works_off_its_queue(tmp_path):
    plant = load_plant(shutil.copy(FIXTURES / "format-1/heater.toml", tmp_path))
    async with rest(heater_site(tmp_path)) as api:
        await restore_backup(
            api.store.connection, FIXTURES / "format-1/backup.jsonl.gz", api.store.settings
        )
        await api.store.caught_up(timeout=60)
        results = (await api.get("heats")).json()
        report = (await api.get("parameters?history=100")).json()
        assert (await api.get("setpoints")).json()["sequence"] == 11
        assert (await api.get("writes")).json()[0]["id"] == "H9"
        assert (await api.store.submit(PROCESSED[1])).duplicate
        assert (await api.store.counters()).heats == {"ok": 12}
        await eventually(lambda: api.store.connection.call("LLEN", api.store.keys.segments))
        # The earlier build's outcomes need not be today's, but those since its checkpoint must.
        whole, since = await audit(api.store), await audit(api.store, after=len(PROCESSED))
    assert EARLIER in whole.other_versions
    assert (since.start, since.end, since.other_versions) == (22, 26, {})
    assert [result["id"] for result in results] == [f"H{number}" for number in range(12)]
    assert results[5]["status"] == "excluded"
    assert results[8]["variables"]["outlet"]["measured"] == 60.4
    assert report["history"][0]["id"] == "H0"
    afresh = undisturbed(plant, PROCESSED + QUEUED)[1].parameters["loss"]
    loss = report["parameters"]["loss"]
    assert (loss["value"], loss["sigma"]) == pytest.approx((afresh.value, afresh.sigma), rel=1e-3)
