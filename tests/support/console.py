"""A service for the console's tests, and an operator who has only a keyboard."""

import csv
import io

import httpx

from tests.support import ROOT
from tests.support.browser import expect
from tests.support.heater import body
from tests.support.redis_servers import free_port, wait_until
from tests.support.running import Serve

READ, WRITE = "r" * 16, "w" * 16
TOKENS = {"TRUEHEAT_READ_TOKEN": READ, "TRUEHEAT_WRITE_TOKEN": WRITE}
AXE = ROOT / "tests" / "support" / "node_opcua" / "node_modules" / "axe-core" / "axe.min.js"


def serve(folder, plants, *arguments, env=None):
    site = f"[server]\nport = {free_port()}\n"
    for name, text in plants.items():
        (folder / f"{name}.toml").write_text(text, encoding="utf-8")
        site += f'[units.{name}]\nplant = "{name}.toml"\n'
    (folder / "site.toml").write_text(site, encoding="utf-8")
    return Serve(folder / "serve.log", "--config", folder / "site.toml", *arguments, env=env)


def ask(service, path, json=None):
    """GET a path under /v1/units, or POST to it."""
    reply = httpx.request(
        "GET" if json is None else "POST",
        f"{service.url}/v1/units/{path}",
        json=json,
        headers={"Authorization": f"Bearer {WRITE}"},
        timeout=60,
        trust_env=False,
        verify=False,
    )
    return reply.raise_for_status().json()


def send(service, unit, event):
    route = "heats?wait=true" if event.kind == "heat" else "charges"
    return ask(service, f"{unit}/{route}", body(event))


def send_all(service, unit, heats):
    for first in range(0, len(heats), 500):
        batch = {"heats": [body(heat) for heat in heats[first : first + 500]]}
        ask(service, f"{unit}/batch", batch)
        wait_until(lambda: not ask(service, unit)["status"]["lag"], "the worker", 300)


def tab_to(target):
    """Press Tab until the target has the focus."""
    expect(target).to_be_visible()
    for _ in range(120):
        if target.evaluate("it => it === document.activeElement"):
            return
        target.page.keyboard.press("Tab")
    raise AssertionError(f"Tab never reaches {target}")


def press(within, name):
    tab_to(button := within.get_by_role("button", name=name).first)
    button.page.keyboard.press("Enter")


def type_in(within, label, text):
    tab_to(field := within.get_by_label(label).first)
    field.page.keyboard.press("Control+a")
    field.page.keyboard.type(text)


def downloaded(within, name):
    """The text of the file that a button gives."""
    with getattr(within, "page", within).expect_download() as download:
        press(within, name)
    return download.value.path().read_text(encoding="utf-8-sig")


def downloaded_rows(within, name):
    return list(csv.DictReader(io.StringIO(downloaded(within, name))))


def serious_violations(page):
    """What axe-core finds on the page as it stands."""
    assert AXE.exists(), f"this test needs axe-core: npm install --prefix {AXE.parents[2]}"
    if not page.evaluate("'axe' in window"):
        page.evaluate(AXE.read_text(encoding="utf-8"))
    found = page.evaluate("axe.run({ resultTypes: ['violations'] })")["violations"]
    return [
        f"{it['id']}: {node['html'][:200]} {node['failureSummary']}"
        for it in found
        for node in it["nodes"][:3]
        if it["impact"] in ("serious", "critical")
    ]
