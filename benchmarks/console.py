"""How long Chromium takes to draw a large flowsheet, and a year of hourly samples.

    python -m benchmarks.console

Each is timed beside a small case in the same run, from the click until the picture stands.
"""

import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median

import numpy as np
import tomli_w

from tests.support.browser import chromium
from tests.support.console import send_all, serve
from tests.support.pipe import PIPE, pipe_heats
from tests.support.plants import grid_network
from trueheat.model.events import Heat

HOURS, RUNS = 8760, 3
PAINTED = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"
PANNED = """async () => {
    const start = performance.now();
    for (let frame = 0; frame < 20; frame++) {
        const key = new KeyboardEvent("keydown", { key: "ArrowRight" });
        document.getElementById("flowsheet").dispatchEvent(key);
        await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    }
    return (performance.now() - start) / 20e3;
}"""


def timed(page, control, busy):
    start = time.perf_counter()
    control.click()
    page.wait_for_selector(f'{busy}[aria-busy="false"]', timeout=120_000)
    page.evaluate(PAINTED)
    return time.perf_counter() - start


def flowsheet(page, url):
    """A fresh page each time, which has no layout to remember."""
    page.goto("about:blank")
    page.goto(f"{url}?view=actions")
    page.wait_for_selector(".offer-card")
    drawn = timed(page, page.get_by_role("link", name="Flowsheet"), "#flowsheet")
    for _ in range(2):
        page.get_by_role("button", name="Zoom in").click()
    page.get_by_label("Find in the flowsheet").fill("F3")
    page.keyboard.press("Enter")
    return drawn, page.evaluate(PANNED)


def main():
    networks = {f"n{size}": grid_network(size, np.random.default_rng(1)) for size in (20, 500)}
    plants = {name: tomli_w.dumps({"name": name} | it[0]) for name, it in networks.items()}
    start = datetime(2025, 1, 1, tzinfo=UTC)
    year = [
        heat.model_copy(update={"time": start + timedelta(hours=hour)})
        for hour, heat in enumerate(pipe_heats(0, HOURS))
    ]
    with (
        tempfile.TemporaryDirectory() as folder,
        serve(Path(folder), plants | {"year": PIPE}) as service,
        chromium() as browser,
    ):
        for name, (_, readings) in networks.items():
            send_all(service, name, [Heat(id="1", values=readings)])
        send_all(service, "year", year)
        page = browser.new_page(viewport={"width": 1920, "height": 1080})
        sheets = [
            np.median([flowsheet(page, f"{service.url}/#/{name}") for _ in range(RUNS)], axis=0)
            for name in networks
        ]
        page.goto(f"{service.url}/#/year?view=trends")
        page.wait_for_selector(".history-charts canvas")
        buttons = [page.get_by_role("button", name=name) for name in ("Day", "Year")]
        runs = [[timed(page, it, ".history-charts") for it in buttons] for _ in range(RUNS)]
        assert f"{HOURS} heats" in page.locator(".about").inner_text()
    rows = {
        "flowsheet, 20 and 500 streams": [it[0] for it in sheets],
        "a step of panning it": [it[1] for it in sheets],
        "four trends, a day and a year": [median(column) for column in zip(*runs, strict=True)],
    }
    print(f"{'':32}{'small, s':>10}{'large, s':>10}{'ratio':>8}")
    for label, (small, large) in rows.items():
        print(f"{label:32}{small:10.3f}{large:10.3f}{large / small:8.1f}")


if __name__ == "__main__":
    main()
