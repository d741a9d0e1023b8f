"""`trueheat serve`, `export`, `backup` and `restore` as processes."""

import csv
import os
import signal
import socket

import httpx
import pytest
import redis

from tests.support.heater import body, heat, undisturbed, write_plant
from tests.support.redis_servers import wait_until
from tests.support.running import Serve, eventually, heater_site, rest, trueheat
from trueheat.model.loading import load_plant
from trueheat.runtime.store.server.embedded import running_server


def server_pid(folder) -> int:
    with running_server(folder) as url, redis.Redis.from_url(url) as client:
        return client.info()["process_id"]


@pytest.mark.system
def test_serve_resumes_after_a_kill_refuses_a_twin_and_stops_cleanly(tmp_path):
    plant, folder = write_plant(tmp_path), tmp_path / ("deep" * 20) / "дані 100%"
    options = ("--plant", plant, "--port", 0, "--data-dir", folder)
    heats = [heat(number) for number in range(40)]
    with httpx.Client(timeout=60, trust_env=False) as http:
        with Serve(tmp_path / "log", *options) as first:
            twin = trueheat("serve", *options)
            assert (twin.returncode, twin.stderr.count("\n")) == (2, 1)
            assert "another trueheat is using the data folder" in twin.stderr
            batch = {"heats": [body(it) for it in heats[:-1]]}
            assert http.post(f"{first.url}/v1/units/heater/batch", json=batch).status_code == 202
        with Serve(tmp_path / "log", *options) as second:
            url = f"{second.url}/v1/units/heater/heats?wait=true"
            result = http.post(url, json=body(heats[-1])).json()
            embedded = server_pid(folder)
            second.process.terminate()
            assert second.process.wait(60) == 0
    assert result == undisturbed(load_plant(plant), heats)[0][-1].model_dump(mode="json")
    assert second.log_lines()[-1].items() >= {"level": "INFO", "message": "stopped"}.items()
    with pytest.raises(ProcessLookupError):
        os.kill(embedded, 0)


def test_a_killed_service_takes_its_embedded_server_with_it(tmp_path):
    options = ("--plant", write_plant(tmp_path), "--port", 0, "--data-dir", tmp_path / "data")
    with Serve(tmp_path / "log", *options):
        assert (tmp_path / "data/redis.sock").exists()
    wait_until(lambda: not (tmp_path / "data/redis.sock").exists(), "the server's own clean stop")


async def test_a_killed_embedded_server_is_started_again_with_every_acknowledged_heat(tmp_path):
    async def takes_heats():
        return (await api.post("heats?wait=true", json=body(heat(2)))).is_success

    async with rest(heater_site(tmp_path)) as api:
        assert (await api.post("heats", json=body(heat(1)))).status_code == 202
        os.kill(server_pid(tmp_path / "data"), signal.SIGKILL)
        await eventually(takes_heats)
        assert [result["id"] for result in (await api.get("heats")).json()] == ["H1", "H2"]


@pytest.mark.system
async def test_a_backup_of_a_running_service_restores_and_exports_without_formulas(tmp_path):
    async with rest(heater_site(tmp_path)) as api:
        await api.post("heats", json=body(heat(1, id='=HYPERLINK("x"),é')))
        last = (await api.post("heats?wait=true", json=body(heat(2)))).json()
        saved = trueheat("backup", tmp_path / "b.gz", "--data-dir", tmp_path / "data")
        assert "saved heater up to event 2" in saved.stdout, saved.stderr
    elsewhere = ("--data-dir", tmp_path / "elsewhere")
    assert trueheat("restore", tmp_path / "b.gz", *elsewhere).stdout == "restored heater\n"
    assert trueheat("export", "heater", tmp_path / "out.csv", *elsewhere).returncode == 0
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        first, second = csv.DictReader(file)
    assert first["id"] == '\'=HYPERLINK("x"),é'
    assert float(second["variables.duty.value"]) == last["variables"]["duty"]["value"]
    assert float(second["parameters.loss.sigma"]) == last["parameters"]["loss"]["sigma"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("serve", "give either --plant or --config"),
        ("serve --plant heater.toml --port 0 --role api", "need a shared Redis"),
        ("serve --plant heater.toml --port {taken}", "Address already in use"),
        ("backup b.gz", "trueheat-data is not a data folder"),
    ],
)
@pytest.mark.system
def test_a_mistake_ends_with_one_line_and_leaves_no_data_folder(tmp_path, arguments, cause):
    write_plant(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ended = trueheat(*arguments.format(taken=taken.getsockname()[1]).split(), cwd=tmp_path)
    assert (ended.returncode, ended.stderr.count("\n"), cause in ended.stderr) == (2, 1, True)
    assert not (tmp_path / "trueheat-data").exists()
