"""The service under test: inside the test's process, or as `trueheat serve` beside it."""

import asyncio
import json
import os
import subprocess
import sys
import time
from contextlib import asynccontextmanager

import httpx

from tests.support.heater import write_plant
from tests.support.redis_servers import wait_until
from trueheat.api.service import run_service
from trueheat.runtime.site import Site
from trueheat.runtime.wiring import Role

TRUEHEAT = [sys.executable, "-m", "trueheat"]


def heater_site(folder, *, units=("heater",), server=None, **store) -> Site:
    plant = folder / "heater.toml"
    if not plant.exists():
        write_plant(folder)
    return Site.model_validate(
        {
            "server": {"port": 0} | (server or {}),
            "store": {"data_dir": folder / "data"} | store,
            "units": {name: {"plant": str(plant)} for name in units},
        }
    )


def small_window(site: Site, events: int) -> Site:
    """Goes round the site file's lower limit, which would only make the tests longer."""
    return site.model_copy(update={"store": site.store.model_copy(update={"keep_events": events})})


async def archived(store, events):
    """Send events one by one, and wait until Redis has dropped the first of all."""
    for event in events:
        await store.answer(await store.submit(event), timeout=60)

    async def trimmed():
        listing = await store.history.listing()
        waiting = listing.position - listing.segments[-1].last if listing.segments else 0
        return listing.trimmed > 0 and waiting < store.settings.keep_events

    await eventually(trimmed)


@asynccontextmanager
async def rest(site: Site, roles=tuple(Role), unit="heater"):
    """Run a site, and yield a client whose relative paths start at the unit."""
    async with (
        run_service(site, roles=roles) as service,
        httpx.AsyncClient(
            base_url=f"{service.url}/v1/units/{unit}", timeout=60, trust_env=False, verify=False
        ) as client,
    ):
        client.root, client.store = service.url, service.units[unit].store
        client.units = service.units
        yield client


async def eventually(condition, seconds: float = 60):
    """The first true value of an async function."""
    deadline = time.monotonic() + seconds
    while not (value := await condition()):
        assert time.monotonic() < deadline, "the condition never held"
        await asyncio.sleep(0.02)
    return value


def trueheat(*arguments, **options):
    command = [*TRUEHEAT, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


class Serve:
    """A `trueheat serve` process that can be ended and started again. Its log is in a file."""

    def __init__(self, log, *arguments, env=None):
        self._log = log
        self._command = [*TRUEHEAT, "serve", *map(str, arguments)]
        self._env = os.environ | (env or {})

    def launch(self):
        with self._log.open("ab") as sink:
            self._start = sink.tell()
            self.process = subprocess.Popen(
                self._command, stdout=subprocess.DEVNULL, stderr=sink, env=self._env
            )

    def wait_until_started(self):
        def started():
            assert self.process.poll() is None, self._log.read_text()
            return [line for line in self.log_lines() if line["message"] == "started"]

        self.url = wait_until(started, "trueheat serve", 120)[0]["url"]

    def log_lines(self):
        """The whole lines that the latest process has logged."""
        lines = self._log.read_bytes()[self._start :].split(b"\n")[:-1]
        return [json.loads(line) for line in lines]

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.launch()
        try:
            self.wait_until_started()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
