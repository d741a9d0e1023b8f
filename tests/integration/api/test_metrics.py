import asyncio
import re
import tomllib
from datetime import UTC, datetime, timedelta

import pytest
import tomli_w
from prometheus_client.parser import text_string_to_metric_families

from tests.support import ROOT
from tests.support.dynamic import LAG, LOOP, resting
from tests.support.heater import charge, heat, readings, undisturbed, write_plant
from tests.support.kiln import KILN, samples
from tests.support.redis_servers import RedisServer
from tests.support.running import Serve, heater_site, rest
from trueheat.api.metrics import FAMILIES
from trueheat.model.events import Heat
from trueheat.model.loading import load_plant, merge
from trueheat.runtime.wiring import Role


async def scrape(client):
    """Values by name without `trueheat_`, followed by the labels that tell them apart."""
    text = (await client.get(f"{client.root}/metrics")).raise_for_status().text
    return {
        " ".join(
            [sample.name.removeprefix("trueheat_")]
            + [value for key, value in sample.labels.items() if key not in ("unit", "uom")]
        ): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


async def test_the_api_reports_what_a_worker_in_another_process_did(tmp_path):
    events = [event for number in range(8) for event in (charge(number), heat(number))]
    events += [charge(8), heat(8, values=readings(8) | {"outlet": 90.0}), charge(9)]
    with RedisServer(tmp_path / "redis") as redis:
        async with rest(heater_site(tmp_path, redis_url=redis.url), [Role.API]) as client:
            await client.store.submit_all(events)
            idle = await scrape(client)
            plant = tmp_path / "heater.toml"
            worker = "--plant", plant, "--role", "worker", "--redis-url", redis.url
            worker += "--data-dir", tmp_path / "data"
            with Serve(tmp_path / "worker.log", *worker):
                await client.store.caught_up(timeout=60)
                found = await scrape(client)
    assert (idle["worker_up"], idle["queue_events"], idle["heats_total ok"]) == (0, 19, 0)
    assert idle["queue_lag_seconds"] > 0
    (*_, result, advice), learnt = undisturbed(load_plant(plant), events)
    expected = {
        "worker_up": 1,
        "queue_events": 0,
        "heats_total ok": 9,
        "advice_total ok": 10,
        "end_points_total hit": 8,
        "end_points_total miss": 1,
        "solve_duration_seconds_count": 19,
        "solve_duration_seconds_bucket +Inf": 19,
        "variable_measured outlet": 90,
        "variable_aim outlet": 60,
        "variable_suspect outlet": 1,
        "suspects_total outlet": 1,
        "variable_reconciled outlet": result.variables["outlet"].value,
        "global_test_ratio": result.global_test.quality,
        "parameter_value loss": learnt.parameters["loss"].value,
        "parameter_sigma loss": learnt.parameters["loss"].sigma,
        "setpoint_value duty": advice.setpoints["duty"].value,
        "advice_hit_probability": advice.hit_probability,
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected)


async def test_expired_advice_has_no_set_points_and_events_add_no_labels(tmp_path):
    async with rest(heater_site(tmp_path)) as client:
        scrapes = []
        for number, age in enumerate([0, 0, 5]):
            when = datetime.now(UTC) - timedelta(hours=age)
            await client.store.submit_all([heat(number), charge(number + 1, time=when)])
            await client.store.caught_up(timeout=60)
            scrapes.append(set(await scrape(client)))
    assert scrapes[1] - scrapes[0] == {"variable_aim outlet"}
    assert scrapes[1] - scrapes[2] == {"setpoint_value duty", "advice_hit_probability"}


async def test_a_continuous_plant_reports_steadiness_and_the_gain_of_its_advice(tmp_path):
    write_plant(tmp_path, KILN)
    async with rest(heater_site(tmp_path)) as client:
        scrapes = []
        for batch in (samples(6), samples(10)[:1], samples(10)[1:]):
            await client.store.submit_all(batch)
            await client.store.caught_up(timeout=60)
            scrapes.append(await scrape(client))
    away, _, there = scrapes
    assert [found["steady"] for found in scrapes] == [1, 0, 1]
    assert away["advice_expected_gain"] == pytest.approx(100 - 84, abs=0.2)
    assert away["setpoint_value feed"] == pytest.approx(10, abs=0.05)
    first, second, third = (found["advice_total withheld"] for found in scrapes)
    assert (second - first, third - second) == (1, 7)
    assert "setpoint_value feed" not in there
    gains = there["move_gain promised"], there["move_gain realised"]
    assert (*gains, there["move_disagrees"]) == pytest.approx((16, 16, 0), abs=0.5)


async def test_a_loop_in_trouble_shows_with_its_kind_and_its_delay(tmp_path):
    stated = {"name": "heater", "sampling": {"delays": {"u": {"dead_time": 1.0}}}}
    write_plant(tmp_path, tomli_w.dumps(merge(tomllib.loads(LAG) | LOOP, stated)))
    rows = [row | {"x": row["x"] - 2, "u": 4.0} for row in resting(25)]
    async with rest(heater_site(tmp_path)) as client:
        await client.store.submit_all([Heat(id=str(k), values=row) for k, row in enumerate(rows)])
        await client.store.caught_up(timeout=60)
        found = await scrape(client)
    assert (found["loop_alarm stuck_input x"], found["loop_alarm oscillation x"]) == (1, 0)
    assert found["input_delay_seconds x dead_time"] == 60


async def test_without_redis_the_scrape_says_so_and_gives_no_old_figures(tmp_path):
    with RedisServer(tmp_path / "redis") as redis:
        async with rest(heater_site(tmp_path, redis_url=redis.url), [Role.API]) as client:
            assert (await scrape(client))["store_up"] == 1
            await asyncio.to_thread(redis.kill)
            found = await scrape(client)
    assert found.pop("store_up") == 0
    assert [key.split()[0] for key in found] == ["unit_info"]


def test_the_manual_lists_every_metric_and_deploy_uses_no_other():
    manual = (ROOT / "docs/monitoring.md").read_text("utf-8")
    assert [name for name in FAMILIES if f"`{name}`" not in manual] == []
    deployed = [*ROOT.glob("deploy/prometheus/*.yml"), *ROOT.glob("deploy/grafana/*/*.json")]
    text = "".join(path.read_text("utf-8") for path in deployed)
    used = {name.removesuffix("_bucket") for name in re.findall(r"trueheat_(\w+)", text)}
    assert len(used) > 20
    assert used <= FAMILIES.keys()
