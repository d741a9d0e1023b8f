"""`trueheat serve`: run the service until it is told to stop."""

import asyncio
import gc
import logging
import signal
import sys
from contextlib import suppress
from types import FrameType
from typing import Annotated

import typer

from trueheat.api.service import run_service
from trueheat.cli.failure import one_line_errors
from trueheat.cli.service.store_options import Config, DataDir, RedisUrl, overridden
from trueheat.model.loading import load_plant
from trueheat.runtime.errors import SiteError
from trueheat.runtime.logs import log_as_json
from trueheat.runtime.site import Site, UnitSettings, load_site
from trueheat.runtime.wiring import Role

log = logging.getLogger(__name__)

OPEN_FILES = 8192


def serve(
    plant: Annotated[
        str | None, typer.Option(help="Serve one unit, named after this plant file or name.")
    ] = None,
    config: Config = None,
    role: Annotated[
        list[Role] | None, typer.Option(help="Run only this role; may be repeated.")
    ] = None,
    host: Annotated[
        str | None, typer.Option(help="Beyond loopback it needs a token.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="0 takes a free one.", show_default="8000")
    ] = None,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
) -> None:
    """Run the service for one plant, or for the units of a site file."""
    with one_line_errors(SiteError):
        if plant is not None and config is None:
            site = Site(units={load_plant(plant).name: UnitSettings(plant=plant)})
        elif config is not None and plant is None:
            site = load_site(config)
        else:
            raise SiteError("give either --plant or --config, as in: trueheat serve --plant bof")
        listening = {"host": host or site.server.host}
        site = Site(
            server=site.server.model_copy(
                update=listening if port is None else {**listening, "port": port}
            ),
            store=overridden(site.store, data_dir, redis_url),
            units=site.units,
        )
        log_as_json()
        _allow_many_sockets()
        asyncio.run(_until_signalled(site, role or list(Role)))


def _allow_many_sockets() -> None:
    """Each unit and each waiting request holds one, and the usual limit is 1,024 or 256."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = OPEN_FILES if hard == resource.RLIM_INFINITY else min(OPEN_FILES, hard)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


async def _until_signalled(site: Site, roles: list[Role]) -> None:
    loop = asyncio.get_running_loop()
    stop = asyncio.Event()

    def on_signal(number: int, _: FrameType | None) -> None:
        # A second signal ends the process at once, which loses nothing either.
        signal.signal(number, signal.SIG_DFL)
        loop.call_soon_threadsafe(stop.set)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
    async with run_service(site, roles=roles) as service:
        # A full collection would walk all that the libraries have loaded, and stall an advice.
        gc.collect()
        gc.freeze()
        log.info("started", extra={"url": service.url, "roles": roles, "units": list(site.units)})
        if service.url:
            print(f"trueheat is at {service.url} (API: {service.url}/docs)", flush=True)
        await stop.wait()
        log.info("stopping")
    log.info("stopped")
