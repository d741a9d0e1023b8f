import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack

import httpx
import pytest

from tests.support.compose import (
    ROOT,
    answer,
    check,
    compose_file,
    dockerfile,
    health_check,
    started,
)
from tests.support.redis_servers import RedisServer, free_port
from tests.support.running import TRUEHEAT
from trueheat.runtime.site import load_site

SECRETS = {
    "REDIS_PASSWORD": "redis0123456789ab",
    "TRUEHEAT_READ_TOKEN": "read0123456789abc",
    "TRUEHEAT_WRITE_TOKEN": "write0123456789ab",
    "GRAFANA_PASSWORD": "grafana0123456789",
}


@pytest.mark.parametrize("secret", SECRETS)
def test_compose_has_no_built_in_secret(secret):
    with pytest.raises(KeyError, match=secret):
        compose_file({name: value for name, value in SECRETS.items() if name != secret})


def test_compose_publishes_only_on_loopback_and_mounts_what_exists():
    services = compose_file(SECRETS)["services"].values()
    ports = [port for service in services for port in service.get("ports", [])]
    assert {port.partition(":")[0] for port in ports} == {"127.0.0.1"}
    volumes = [it.partition(":")[0] for service in services for it in service.get("volumes", [])]
    assert {(ROOT / path).is_dir() for path in volumes if path.startswith(".")} == {True}


def test_the_image_is_not_root_and_gets_every_file_that_it_copies():
    assert dockerfile("USER") == ["10001:10001"]
    copies = [line.split()[:-1] for line in dockerfile("COPY") if not line.startswith("--from")]
    copied = {path for paths in copies for path in paths}
    assert copied == set(re.findall("(?m)^!(.+)", (ROOT / ".dockerignore").read_text()))
    assert [path for path in copied if not (ROOT / path).exists()] == []


def test_the_sample_site_is_valid_with_and_without_its_commented_keys(tmp_path):
    sample = ROOT / "deploy/site/site.toml"
    assert load_site(sample).units["bof"].opcua is None
    (full := tmp_path / "site.toml").write_text(
        re.sub(r"(?m)^# (?=\w+ = |\[)", "", sample.read_text("utf-8")), "utf-8"
    )
    assert load_site(full).units["bof"].opcua.write is False
    scraped = re.findall(r'"(\w+):8000"', (ROOT / "deploy/prometheus/prometheus.yml").read_text())
    assert scraped and set(scraped) <= set(load_site(full).server.allowed_hosts)


def test_prometheus_gets_its_token_and_its_arguments_without_a_compose_secret(tmp_path):
    compose = compose_file(SECRETS)
    prometheus = compose["services"]["prometheus"]
    places = {"$$": "$", "/run/secrets": str(tmp_path), "/bin/prometheus": "echo"}
    words = [*prometheus["entrypoint"], *prometheus["command"]]
    for there, here in places.items():
        words = [word.replace(there, here) for word in words]
    said = subprocess.check_output(words, env=os.environ | prometheus["environment"], text=True)
    assert (said.split(), "secrets" in compose) == (prometheus["command"], False)
    assert (tmp_path / "read_token").read_text() == SECRETS["TRUEHEAT_READ_TOKEN"]


@pytest.mark.system
def test_the_dockerfile_and_the_compose_file_pass_their_checks():
    assert check("hadolint", "Dockerfile") == ""
    schema = "--builtin-schema", "vendor.compose-spec"
    assert "ok" in check("check-jsonschema", *schema, "docker-compose.yml")


@pytest.mark.system
def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    text = (ROOT / "deploy/trueheat.service").read_text("utf-8")
    unit = tmp_path / "trueheat.service"
    unit.write_text(text.replace("/opt/trueheat/bin/trueheat", shlex.join(TRUEHEAT)), "utf-8")
    assert "trueheat.service" not in check("systemd-analyze", "verify", unit)


@pytest.mark.system
def test_the_compose_files_own_commands_steer_heats(tmp_path):
    services = compose_file(SECRETS | {"SITE_FILE": "simulator.toml"})["services"]
    api, plc, site = free_port(), free_port(), tmp_path / "site"
    words = services["redis"]["command"][1:]
    settings = [f"{key[2:]} {value}" for key, value in zip(words[::2], words[1::2], strict=True)]
    assert {"appendonly yes", "appendfsync always"} <= set(settings)
    redis = RedisServer(tmp_path / "redis", *settings, password=SECRETS["REDIS_PASSWORD"])
    # What Docker's network and mounts would provide.
    places = {
        "redis:6379": f"127.0.0.1:{redis.port}",
        "simulator:4840": f"127.0.0.1:{plc}",
        "0.0.0.0": "127.0.0.1",
        "4840": str(plc),
        "8000": str(api),
        "/etc/trueheat": str(site),
        "/var/lib/trueheat": str(tmp_path / "spool"),
    }

    def here(text):
        return re.sub("|".join(map(re.escape, places)), lambda found: places[found[0]], text)

    shutil.copytree(ROOT / "deploy/site", site)
    (site / "simulator.toml").write_text(here((site / "simulator.toml").read_text("utf-8")))
    health = [sys.executable, *map(here, health_check()[1:])]
    assert subprocess.run(health, capture_output=True).returncode == 1
    token = {"Authorization": f"Bearer {SECRETS['TRUEHEAT_READ_TOKEN']}"}
    with ExitStack() as stack:
        stack.enter_context(redis)
        roles = {}
        for name in ("simulator", "api", "worker", "connector"):
            command = [*TRUEHEAT, *map(here, shlex.split(services[name]["command"]))]
            given = {key: here(it) for key, it in services[name].get("environment", {}).items()}
            roles[name] = stack.enter_context(started(command, tmp_path / f"{name}.log", given))
        client = stack.enter_context(
            httpx.Client(base_url=f"http://127.0.0.1:{api}", headers=token, trust_env=False)
        )
        assert answer(client, "/readyz")["ready"]
        assert subprocess.run(health).returncode == 0
        heat = answer(client, "/v1/units/simulator/heats/latest")
        writes = answer(client, "/v1/units/simulator/writes")
        [write] = [it for it in writes if (it["id"], it["result"]) == (heat["id"], "written")]
        [advised] = [value for tag, value in write["values"].items() if tag.endswith("oxygen")]
        assert heat["status"] == "ok"
        assert heat["variables"]["oxygen"]["measured"] == pytest.approx(advised, rel=0.02)
        metrics = client.get("/metrics").text
        for name in ("worker_up", "opcua_connected", "opcua_writing"):
            assert f'trueheat_{name}{{unit="simulator"}} 1.0' in metrics
        # The simulator leaves a reading out now and then, but every mapped tag must exist.
        connector = answer(client, "/v1/units/simulator")["status"]["connector"]
        assert set(connector["bad_tags"].values()) <= {"BadSensorFailure"}
        assert client.get("/metrics", headers={"Authorization": "none"}).status_code == 401
    assert [roles[name].returncode for name in ("api", "worker", "connector")] == [0, 0, 0]
