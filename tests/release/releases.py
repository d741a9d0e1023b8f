"""What is kept of each release, and the service on its data.

The recorder runs this under the release's own code, so it uses only what that has too.
"""

import gzip
import json
import runpy
import signal
import sys
from contextlib import asynccontextmanager
from pathlib import Path
from unittest.mock import patch

import httpx

from trueheat.api.service import run_service
from trueheat.runtime.site import Site
from trueheat.runtime.wiring import Role

RELEASES = sorted((Path(__file__).parents[1] / "fixtures/releases").glob("*/"))


def run_command(*arguments):
    """`trueheat ARGUMENTS` in this process, which saves importing everything again."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        with patch.object(sys, "argv", ["trueheat", *map(str, arguments)]):
            runpy.run_module("trueheat", run_name="__main__")
    except SystemExit as end:
        assert not end.code, f"trueheat {arguments} ended with {end.code}"
    finally:
        signal.signal(signal.SIGINT, on_interrupt)


def restore(release: Path, data_dir: Path) -> None:
    run_command("restore", release / "backup.jsonl.gz", "--data-dir", data_dir)


def read_units(release: Path) -> dict:
    """By unit: its plant's `version`, its `answers` by route, and the `next` heat's values."""
    return json.loads(gzip.decompress((release / "units.json.gz").read_bytes()))


@asynccontextmanager
async def serving(data_dir: Path, units: dict):
    """Yield the units, and a client whose paths start at their names. No connector runs."""
    site = {"server": {"port": 0}, "store": {"data_dir": data_dir}, "units": units}
    async with (
        run_service(Site.model_validate(site), roles=(Role.API, Role.WORKER)) as service,
        httpx.AsyncClient(base_url=f"{service.url}/v1/units", timeout=60, trust_env=False) as api,
    ):
        api.root = service.url
        yield service.units, api
