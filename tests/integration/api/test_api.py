"""The REST routes of a running service."""

import asyncio
import re
from datetime import UTC, datetime, timedelta
from urllib.parse import quote

import pytest

from tests.support.heater import PLANT, body, charge, heat, undisturbed, write_plant
from tests.support.redis_servers import RedisServer, free_port
from tests.support.running import eventually, heater_site, rest
from trueheat.api import app, health
from trueheat.api.service import run_service
from trueheat.model.events import Amendment
from trueheat.model.loading import load_plant
from trueheat.runtime.wiring import Role
from trueheat_connectors.opcua.simulator import PlcSimulator

WAIT = {"wait": "true"}
JSON = {"Content-Type": "application/json"}


@pytest.fixture
async def api(tmp_path):
    async with rest(heater_site(tmp_path)) as client:
        yield client


@pytest.fixture
def core(api, tmp_path):
    plant = load_plant(tmp_path / "heater.toml")
    return lambda *events: [it.model_dump(mode="json") for it in undisturbed(plant, events)[0]]


def refusal(reply):
    return reply.status_code, reply.json()["detail"]


async def test_a_heat_is_stored_once_and_other_content_under_its_id_is_refused(api, core):
    first, again = [await api.post("heats", json=body(heat(1))) for _ in range(2)]
    assert (first.status_code, again.status_code) == (202, 202)
    assert (first.json()["duplicate"], again.json()["duplicate"]) == (False, True)
    assert [(await api.get("heats/H1")).json()] == core(heat(1))
    waited = await api.post("heats", json=body(heat(1)), params=WAIT)
    assert (waited.status_code, [waited.json()]) == (200, core(heat(1)))
    status, detail = refusal(await api.post("heats", json=body(heat(2, id="H1"))))
    assert (status, "PATCH" in detail) == (409, True)


async def test_advice_reflects_every_heat_accepted_before_it(api, core):
    heats, next_charge = [heat(n) for n in range(30)], charge(30, time=datetime.now(UTC))
    receipt = await api.post("batch", json={"heats": [body(it) for it in heats]})
    assert receipt.json() == {"accepted": 30, "duplicates": 0, "position": 30}
    what_if = await api.post("charges", json=body(next_charge), params={"dry_run": "true"})
    assert (await api.get("setpoints")).status_code == 404
    advice = await api.post("charges", json=body(next_charge))
    assert what_if.json() == advice.json() == core(*heats, next_charge)[-1]
    assert (await api.get("setpoints")).json() == advice.json()


async def test_a_charge_sent_again_gets_the_same_advice_and_does_not_displace_a_newer(api):
    first = (await api.post("charges", json=body(charge(1)))).json()
    await api.post("heats", json=body(heat(0)))
    newer = (await api.post("charges", json=body(charge(2)))).json()
    assert (await api.post("charges", json=body(charge(1)))).json() == first
    assert (await api.get("setpoints")).json() == newer
    hotter = (await api.post("charges", json=body(charge(2, aims={"outlet": 62.0})))).json()
    assert hotter["sequence"] > newer["sequence"]
    assert hotter["setpoints"]["duty"]["value"] > newer["setpoints"]["duty"]["value"]


async def test_expired_advice_says_so_and_carries_no_setpoints(api):
    old = charge(1, time=datetime.now(UTC) - timedelta(hours=2))
    for reply in (await api.post("charges", json=body(old)), await api.get("setpoints")):
        assert (reply.json()["status"], reply.json()["setpoints"]) == ("expired", {})
    early = charge(2, time=datetime.now(UTC) + timedelta(hours=2))
    status, detail = refusal(await api.post("charges", json=body(early)))
    assert (status, "time zone" in detail) == (422, True)


async def test_a_patch_revises_the_heat_in_place_and_counts_once(api, core):
    await api.post("batch", json={"heats": [body(heat(1)), body(heat(2))]})
    lab = {"outlet": 60.3}
    revised, again = [await api.patch("heats/H1", json={"values": lab}) for _ in range(2)]
    assert (
        revised.json() == again.json() == core(heat(1), heat(2), Amendment(id="H1", values=lab))[-1]
    )
    assert await api.store.position() == 3
    assert (await api.get("heats")).json()[0] == revised.json()
    assert (await api.get("heats/latest")).json()["id"] == "H2"
    assert (await api.post("heats", json=body(heat(1)), params=WAIT)).json() == revised.json()
    assert (await api.patch("heats/H9", json={"values": lab})).status_code == 404


async def test_a_patch_that_comes_too_late_is_refused_and_the_result_stays(api):
    await api.post("batch", json={"heats": [body(heat(n)) for n in range(60)]})
    before = (await api.get("heats/H0")).json()
    status, detail = refusal(await api.patch("heats/H0", json={"values": {"outlet": 60.3}}))
    assert (status, "amend_within" in detail) == (409, True)
    assert (await api.get("heats/H0")).json() == before


async def test_results_come_in_pages_or_from_the_end(api):
    async def ids(**query):
        return [result["id"] for result in (await api.get("heats", params=query)).json()]

    assert await ids() == await ids(last=3) == []
    assert (await api.get("heats/latest")).status_code == 404
    await api.post("batch", json={"heats": [body(heat(n)) for n in (3, 10, 2, 1)]})
    await api.store.caught_up(timeout=60)
    assert await ids(limit=2) == ["H3", "H10"]
    assert await ids(after="H10") == await ids(last=2) == ["H2", "H1"]
    assert await ids(after="H1") == []
    assert (await api.get("heats", params={"after": "H99"})).status_code == 404
    assert (await api.get("heats", params={"after": "H3", "last": 1})).status_code == 422


async def test_any_printable_text_can_be_an_id(api):
    odd = ["2026/01/05", "a//b/", "плавка №7 🔥", "{x}", "%2F?#", "heat:H1", " ", '"<b>\\', "0"]
    for number, name in enumerate([*odd, "latest", ".."]):
        await api.post("heats", json=body(heat(number, id=name)), params=WAIT)
        assert [it["id"] for it in (await api.get("heats", params={"id": name})).json()] == [name]
        path = "heats/" + quote(name, safe="").replace(".", "%2E")
        assert (await api.patch(path, json={"exclude": True})).json()["id"] == name
        assert (await api.get(path)).json()["id"] == name
    assert (await api.get("heats/latest")).json()["id"] == ".."


async def test_a_change_reopens_a_parameter_and_the_history_shows_it(api):
    assert (await api.get("parameters")).json()["parameters"]["loss"]["value"] == 20.0
    await api.post("batch", json={"heats": [body(heat(n)) for n in range(8)]})
    changed = await api.post("changes", json={"id": "new lagging", "reopen": ["lagging"]})
    report = (await api.get("parameters", params={"history": 2})).json()
    before, after = report["history"]
    assert (before["id"], after["id"], after["kind"]) == ("H7", "new lagging", "change")
    assert after["parameters"] == report["parameters"] == changed.json()["parameters"]
    assert after["parameters"]["loss"]["sigma"] > before["parameters"]["loss"]["sigma"]


async def test_what_is_unknown_goes_out_as_null(api):
    reply = await api.post("heats", json={"id": 7, "values": {"flow": 10}}, params=WAIT)
    assert reply.json()["variables"]["duty"]["value"] is None
    assert "NaN" not in reply.text


BAD_HEATS = {
    b'{"id": "H", "values": {"flwo": 1}}': (422, "did you mean 'flow'"),
    b'{"id": "H", "values": {"flow": "ten"}}': (422, "flow"),
    b'{"id": "H", "values": {"flow": true}}': (422, "values.flow: must be a number"),
    b'{"id": "H", "values": {"flow": NaN}}': (422, "values.flow: must be finite"),
    b'{"id": "H", "values": {"flow": 1e999}}': (422, "values.flow: must be finite"),
    b'{"id": NaN, "values": {}}': (422, "id: "),
    b'{"id": "H", "values": {"\\ud800": 1}}': (422, "values"),
    b'{"id": "a\\nb", "values": {}}': (422, "id: must not hold control characters"),
    b'{"id": "H", "values": {}, "time": "2026-01-05T10:00:00"}': (422, "timezone"),
    b'{"id": "H", "values": {}, "kind": "heat"}': (422, "unknown key 'kind'"),
    b'{"id": "H", "value": {}}': (422, "value: unknown key"),
    b"[]": (422, "body"),
    b'{"id": "H", "values": {"flow": 1, "flow": 2}}': (400, "'flow' is given twice"),
    b'{"id": "H", "values": {"flow": 1,5}}': (400, "line 1 column 34"),
    b'{"id": "\xe9"}': (400, "not UTF-8"),
    b"": (400, "not JSON"),
    b"9" * 5000: (400, "too many digits"),
    b"[" * 9 + b"]" * 9: (400, "at most 8 levels"),
    b"[" * 100_000: (400, "at most 8 levels"),
    b" " * (2**20 + 1): (413, "1,048,576 bytes"),
}


async def test_a_bad_heat_is_refused_with_its_cause_and_nothing_is_stored(api):
    for content, (expected, cause) in BAD_HEATS.items():
        status, detail = refusal(await api.post("heats", content=content, headers=JSON))
        assert (status, cause in detail) == (expected, True), (content[:60], detail)
    batch = {"heats": [body(heat(1)), {"id": "H2", "values": {"flwo": 1}}]}
    assert "heat 'H2'" in (await api.post("batch", json=batch)).json()["detail"]
    status = await api.store.status()
    assert (status.position, status.lag) == (0, 0)


async def test_a_body_without_a_length_is_cut_off_at_the_limit(api):
    async def chunks():
        for _ in range(17):
            yield b" " * 65536

    assert (await api.post("heats", content=chunks(), headers=JSON)).status_code == 413


async def test_a_misspelt_unit_or_query_is_refused_and_publishes_nothing(api):
    reply = await api.post("charges", json=body(charge(1)), params={"dryrun": "true"})
    assert refusal(reply) == (422, "unknown query parameter 'dryrun'; did you mean 'dry_run'?")
    assert (await api.get("setpoints")).status_code == 404
    reply = await api.get(f"{api.root}/v1/units/Heater/setpoints")
    assert refusal(reply) == (404, "unknown unit 'Heater'; did you mean 'heater'?")


async def test_a_unit_describes_itself(api):
    await api.post("heats", json=body(heat(1)), params=WAIT)
    [summary] = (await api.get(f"{api.root}/v1/units")).json()
    detail = (await api.get(f"{api.root}/v1/units/heater")).json()
    assert summary.items() <= detail.items()
    assert (detail["status"]["position"], detail["status"]["lag"]) == (1, 0)
    assert detail["variables"]["outlet"].items() >= {"unit": "degC", "output": True}.items()
    assert (detail["aims"]["outlet"]["tolerance"], list(detail["setpoints"])) == (2.0, ["duty"])


async def test_the_docs_page_loads_everything_from_the_service_itself(api):
    page = (await api.get(f"{api.root}/docs")).text
    links = re.findall(r"""(?:href=|src=|url: )["']([^"']+)""", page)
    assert len(links) >= 3
    for link in links:
        assert link.startswith("/")
        assert (await api.get(api.root + link)).status_code == 200


async def test_the_examples_in_the_docs_work_on_the_bundled_converter(tmp_path):
    site = heater_site(tmp_path)
    bof = site.units["heater"].model_copy(update={"plant": "bof"})
    async with rest(site.model_copy(update={"units": {"bof": bof}}), unit="bof") as api:
        schemas = (await api.get(f"{api.root}/openapi.json")).json()["components"]["schemas"]
        example = {name: it["examples"][0] for name, it in schemas.items() if "examples" in it}
        replies = [
            await api.post("heats", json=example["NewHeat"], params=WAIT),
            await api.patch("heats/H17", json=example["HeatPatch"]),
            await api.post("charges", json=example["NewCharge"]),
            await api.post("batch", json=example["Batch"]),
            await api.post("changes", json=example["NewChange"]),
            await api.post("aims", json=example["NewAims"]),
        ]
    assert [reply.text for reply in replies if not reply.is_success] == []
    assert [reply.json()["status"] for reply in replies[:3]] == ["ok"] * 3


async def test_without_a_worker_heats_queue_up_to_the_limit_and_readiness_says_so(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(app, "WAIT_SECONDS", 0.1)
    with RedisServer(tmp_path / "redis") as server:
        site = heater_site(tmp_path, redis_url=server.url, max_backlog=2)
        async with rest(site, [Role.API]) as api:
            assert (await api.post("heats", json=body(heat(1)))).status_code == 202
            status, detail = refusal(await api.post("charges", json=body(charge(2))))
            assert (status, "the charge is stored" in detail) == (503, True)
            full = await api.post("heats", json=body(heat(2)))
            assert (full.status_code, full.headers["Retry-After"]) == (429, "1")
            assert (await api.get(f"{api.root}/healthz")).status_code == 200
            ready = await api.get(f"{api.root}/readyz")
            parts = [problem.partition(":")[0] for problem in ready.json()["problems"]]
            assert (ready.status_code, parts) == (503, ["worker", "backlog"])


async def test_waiting_requests_beyond_the_limit_are_refused_before_they_are_stored(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(app, "MAX_WAITING", 1)
    with RedisServer(tmp_path / "redis") as server:
        site = heater_site(tmp_path, redis_url=server.url)
        async with rest(site, [Role.API]) as api:
            first = asyncio.create_task(api.post("charges", json=body(charge(1))))
            await eventually(lambda: asyncio.to_thread(server.client.xlen, api.store.keys.log))
            assert (await api.post("charges", json=body(charge(2)))).status_code == 429
            async with rest(site, [Role.WORKER, Role.API]):
                assert (await first).json()["status"] == "ok"
            assert await api.store.position() == 1


@pytest.mark.system
async def test_the_service_starts_without_redis_and_rides_out_its_restart(tmp_path):
    async def ready():
        return (await api.get(f"{api.root}/readyz")).is_success

    server = RedisServer(tmp_path / "redis")
    async with rest(heater_site(tmp_path, redis_url=server.url)) as api:
        for number in range(2):
            assert (await api.post("heats", json=body(heat(number)))).status_code == 503
            assert (await api.get(f"{api.root}/readyz")).json()["problems"][0].startswith("redis:")
            with server:
                await eventually(ready)
                assert (await api.post("heats", json=body(heat(number)), params=WAIT)).is_success
                assert (await api.get("parameters")).json()["heats"] == number + 1


async def test_a_heat_that_cannot_be_solved_leaves_the_parameters_and_blocks_nothing(tmp_path):
    write_plant(tmp_path, PLANT.replace("[equations]", '[equations]\nnever = "exp(flow) = -1"'))
    async with rest(heater_site(tmp_path)) as api:
        for number in range(2):
            result = (await api.post("heats", json=body(heat(number)), params=WAIT)).json()
            assert (result["status"], bool(result["reason"])) == ("failed", True)
        assert (await api.get("parameters")).json()["parameters"]["loss"]["value"] == 20.0


async def test_readiness_tells_of_a_worker_with_another_plant_file_and_of_a_missing_plc(tmp_path):
    async def problems_start_with(*expected):
        problems = (await api.get(f"{api.root}/readyz")).json()["problems"]
        return len(problems) == len(expected) and all(map(str.startswith, problems, expected))

    with RedisServer(tmp_path / "redis") as server:
        site = heater_site(tmp_path, redis_url=server.url)
        plc = PlcSimulator(heat_values=heat(0).values, port=free_port())
        unit = site.units["heater"].model_copy(update={"opcua": plc.settings()})
        site = site.model_copy(update={"units": {"heater": unit}})
        async with rest(site, [Role.API]) as api:
            assert await problems_start_with("worker: none", "opcua: no connector")
            write_plant(tmp_path, PLANT.replace("4.18", "4.19"))
            async with run_service(site, roles=[Role.WORKER, Role.OPCUA]):
                await eventually(lambda: problems_start_with("worker: its plant", "opcua: heater"))


async def test_readiness_tells_of_a_worker_that_holds_its_unit_and_does_nothing(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(health, "STALL_SECONDS", 0.0)
    with RedisServer(tmp_path / "redis") as server:
        async with rest(heater_site(tmp_path, redis_url=server.url), [Role.API]) as api:
            assert await api.store.lease("worker").confirm()
            assert (await api.get(f"{api.root}/readyz")).json() == {"ready": True, "problems": []}
            await api.post("heats", json=body(heat(1)))
            assert "no progress on heater" in (await api.get(f"{api.root}/readyz")).text
