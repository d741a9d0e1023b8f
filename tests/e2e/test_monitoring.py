"""The alert rules and dashboards, against a real Prometheus."""

import json
import re
from contextlib import ExitStack

import httpx
import pytest
import yaml

from tests.support.compose import ROOT, answer, check, program, started
from tests.support.redis_servers import free_port
from tests.support.running import TRUEHEAT

PROMETHEUS = ROOT / "deploy/prometheus"
DASHBOARDS = [
    json.loads(path.read_text("utf-8")) for path in ROOT.glob("deploy/grafana/dashboards/*.json")
]
RULES = [
    rule
    for group in yaml.safe_load((PROMETHEUS / "alerts.yml").read_text("utf-8"))["groups"]
    for rule in group["rules"]
]


def test_every_alert_says_what_to_do_and_has_a_test():
    tested = re.findall(r'alertname="(\w+)"', (PROMETHEUS / "alerts.test.yml").read_text("utf-8"))
    assert {rule["alert"] for rule in RULES if rule["annotations"]["action"]} == set(tested)


def test_the_dashboards_use_the_provisioned_data_source():
    provisioned = ROOT / "deploy/grafana/provisioning/datasources/prometheus.yml"
    [source] = yaml.safe_load(provisioned.read_text("utf-8"))["datasources"]
    panels = [panel for board in DASHBOARDS for panel in board["panels"] if "targets" in panel]
    assert {panel["datasource"]["uid"] for panel in panels} == {source["uid"]}


@pytest.mark.system
def test_the_alerts_fire_when_they_should_and_not_before():
    assert "SUCCESS" in check("promtool", "test", "rules", PROMETHEUS / "alerts.test.yml")


@pytest.fixture(scope="module")
def scraped(tmp_path_factory):
    """Clients of the demo, and of a Prometheus that scrapes it as deploy/ says, only faster."""
    folder, demo, port = tmp_path_factory.mktemp("monitoring"), free_port(), free_port()
    (folder / "token").write_text(token := "read0123456789abc")
    config = (PROMETHEUS / "prometheus.yml").read_text("utf-8")
    for there, here in {
        "api:8000": f"127.0.0.1:{demo}",
        "/run/secrets/read_token": folder / "token",
        "alerts.yml": PROMETHEUS / "alerts.yml",
    }.items():
        config = config.replace(there, str(here))
    (folder / "prometheus.yml").write_text(re.sub(r": 1\ds", ": 1s", config))
    commands = {
        "demo": [*TRUEHEAT, "demo", "--port", str(demo), "--pace", "1"],
        "prometheus": [
            program("prometheus"),
            f"--config.file={folder}/prometheus.yml",
            f"--storage.tsdb.path={folder}/data",
            f"--web.listen-address=127.0.0.1:{port}",
        ],
    }
    with ExitStack() as stack:
        for name, command in commands.items():
            environment = {"TRUEHEAT_READ_TOKEN": token}
            stack.enter_context(started(command, folder / f"{name}.log", environment))
        headers = {"Authorization": f"Bearer {token}"}
        service, prometheus = (
            stack.enter_context(httpx.Client(base_url=url, headers=headers, trust_env=False))
            for url in (f"http://127.0.0.1:{demo}", f"http://127.0.0.1:{port}/api/v1")
        )
        series(prometheus, 'increase(trueheat_heats_total{status="ok"}[1h]) > 2')
        yield service, prometheus


def series(prometheus, query):
    """The labels of what a query gives, once it gives a number."""

    def numbers(reply):
        return [it["metric"] for it in reply["data"]["result"] if it["value"][1] != "NaN"]

    return numbers(answer(prometheus, "/query", numbers, query=query))


@pytest.mark.system
def test_the_demos_metrics_follow_the_naming_conventions(scraped):
    text = scraped[0].get("/metrics").raise_for_status().text
    assert "trueheat_opcua_connected" in text
    assert check("promtool", "check", "metrics", input=text) == ""


@pytest.mark.system
@pytest.mark.parametrize("board", DASHBOARDS, ids=lambda board: board["uid"])
def test_every_dashboard_query_returns_data_from_the_demo(scraped, board):
    _, prometheus = scraped
    # Oxygen has no aim and the end temperature no set-point, so each query takes one that fits.
    chosen = {"__range": "24h"}

    def filled(query):
        variable = "oxygen" if "setpoint" in query else "end_temp"
        return re.sub(r"\$(\w+)", lambda found: (chosen | {"variable": variable})[found[1]], query)

    for variable in board["templating"]["list"]:
        query, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
        chosen[variable["name"]] = series(prometheus, filled(query))[0][label]
    targets = [target for panel in board["panels"] for target in panel.get("targets", [])]
    assert len(targets) > 10
    for target in targets:
        labels = series(prometheus, filled(target["expr"]))[0]
        needed = set(re.findall(r"\{\{(\w+)\}\}", target["legendFormat"]))
        assert needed <= labels.keys(), target


@pytest.mark.system
def test_every_alert_is_evaluated_and_watches_series_that_the_demo_has(scraped):
    _, prometheus = scraped

    def health(reply):
        return [rule["health"] for group in reply["data"]["groups"] for rule in group["rules"]]

    reply = answer(prometheus, "/rules", lambda it: "unknown" not in health(it))
    assert health(reply) == ["ok"] * len(RULES)
    # A converter has no loops and no objective. The metrics' tests scrape plants that do.
    of_other_plants = {"trueheat_loop_alarm", "trueheat_move_disagrees"}
    for rule in RULES:
        watched = re.findall(r"(?:trueheat_\w+|\bup)(?:\{.*?\})?", rule["expr"])
        for selector in set(watched) - of_other_plants:
            assert series(prometheus, selector)
