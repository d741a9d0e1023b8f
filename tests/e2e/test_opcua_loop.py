"""The service steers a simulated PLC, and every outlet shows what the core computes."""

import asyncio
import random
import signal

import httpx
import tomli_w
from prometheus_client.parser import text_string_to_metric_families

from tests.support.heater import undisturbed
from tests.support.running import Serve
from trueheat.model.events import Aims, Charge, Heat
from trueheat.model.loading import load_plant
from trueheat.model.results import Result
from trueheat.runtime.site import Site
from trueheat.runtime.wiring import Role, run_units
from trueheat_connectors.opcua.simulator import PlcSimulator

AIMS = {"end_c": 0.05, "end_temp": 1650.0}


def blows(count):
    noise = random.Random(5)
    for number in range(count):
        known = {
            "hot_metal": noise.gauss(255, 4),
            "scrap": noise.gauss(55, 3),
            "lime": noise.gauss(11, 0.5),
            "hot_metal_temp": noise.gauss(1350, 15),
            "hot_metal_c": noise.gauss(4.5, 0.05),
            "hot_metal_si": noise.gauss(0.5, 0.05),
            "hot_metal_mn": 0.3,
            "hot_metal_p": None if number == 1 else 0.08,
            "idle_time": 10.0 + 20 * number,
            "grade": "AB"[number % 2],
        }
        ended = {"end_c": noise.gauss(0.05, 0.005), "end_temp": noise.gauss(1640, 8)}
        yield f"H{number}", known, ended


async def test_set_points_on_the_tags_in_rest_and_in_the_metrics_equal_the_core_s(tmp_path):
    plant, events, seen = load_plant("bof"), [], []
    _, known, ended = next(blows(1))
    async with PlcSimulator(
        heat_values=[*known, *ended, "oxygen", "ore"],
        charge_values=known,
        aims=AIMS,
        setpoints=["oxygen", "ore"],
        text=["grade"],
    ) as plc:
        site = {"server": {"port": 0}, "units": {"bof": {"plant": "bof", "opcua": plc.table()}}}
        (tmp_path / "site.toml").write_text(tomli_w.dumps(site))
        serve = Serve(tmp_path / "serve.log", "--config", tmp_path / "site.toml")
        serve.launch()
        try:
            await asyncio.to_thread(serve.wait_until_started)
            async with httpx.AsyncClient(base_url=serve.url, trust_env=False, timeout=60) as http:
                for id, known, ended in blows(4):
                    await plc.publish_charge(id, known, AIMS)
                    on_tags = (await plc.wait_for_setpoints(id, timeout=60)).setpoints
                    seen.append([on_tags, await in_rest(http), await in_metrics(http)])
                    await plc.publish_heat(id, values := known | ended | on_tags, timeout=60)
                    events += [Charge(id=id, values=known, aims=AIMS), Heat(id=id, values=values)]
            serve.process.send_signal(signal.SIGTERM)
            assert await asyncio.to_thread(serve.process.wait, 60) == 0
        finally:
            serve.kill()

    outcomes, _ = undisturbed(plant, events)
    expected = [
        {name: it.value for name, it in advice.setpoints.items()} for advice in outcomes[::2]
    ]
    assert seen == [[setpoints] * 3 for setpoints in expected]
    assert len({setpoints["oxygen"] for setpoints in expected}) == 4
    assert [line for line in serve.log_lines() if line["level"].lower() == "error"] == []


async def in_rest(http):
    advice = (await http.get("/v1/units/bof/setpoints")).json()
    return {name: it["value"] for name, it in advice["setpoints"].items()}


async def in_metrics(http):
    families = text_string_to_metric_families((await http.get("/metrics")).text)
    (family,) = [it for it in families if it.name == "trueheat_setpoint_value"]
    return {sample.labels["setpoint"]: sample.value for sample in family.samples}


async def test_each_sample_of_a_dynamic_plant_is_answered_and_its_aim_follows_a_tag(tmp_path):
    plant, events, on_tags = load_plant("batch-reactor"), [], []
    names = {"heat_values": ["t", "Tr", "Tj", "Tjsp"], "standing_aims": ["Tr"]}
    async with PlcSimulator(**names, setpoints=["Tjsp"]) as plc:
        unit = {"plant": "batch-reactor", "opcua": plc.table()}
        site = Site.model_validate({"store": {"data_dir": tmp_path}, "units": {"reactor": unit}})
        async with run_units(site, tuple(Role)):
            for number, aim in enumerate([60.0, 60.0, 61.0, 61.0]):
                id, values = f"S{number}", {"t": number / 10, "Tr": 60.0, "Tj": 60.0, "Tjsp": 60.0}
                await plc.publish_heat(id, values, aims={"Tr": aim}, timeout=60)
                on_tags.append((await plc.wait_for_setpoints(id, timeout=60)).setpoints["Tjsp"])
                events += [Aims(id=id, aims={"Tr": aim})] * (number % 2 == 0)
                events.append(Heat(id=id, values=values))

    results = [it for it in undisturbed(plant, events)[0] if isinstance(it, Result)]
    assert on_tags == [result.advice.setpoints["Tjsp"].value for result in results]
    assert on_tags[-1] > on_tags[0]
