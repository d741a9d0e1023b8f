"""`trueheat demo`: a simulated plant behind a real OPC UA server, steered by the service."""

import asyncio
import logging
import signal
import tempfile
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer

from trueheat.api.service import run_service
from trueheat.cli.demo.converter import ConverterShow
from trueheat.cli.demo.samples import SampleShow
from trueheat.cli.failure import one_line_errors
from trueheat.model.errors import InputError
from trueheat.model.loading import load_plant
from trueheat.runtime.errors import SiteError
from trueheat.runtime.site import ServerSettings, Site, StoreSettings, UnitSettings
from trueheat.simulation.scenario import sampled_plants

_SEED = 1
# Without --heats, so many run at full speed first, to give the console a history.
_HEAD_START = 30


def demo(
    plant: Annotated[str, typer.Option(metavar="NAME", help="The bundled plant to run.")] = "bof",
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="Of the console.", show_default="8000 or a free one"),
    ] = None,
    heats: Annotated[
        int | None,
        typer.Option(min=1, help="Run so many heats or samples at full speed, report and exit."),
    ] = None,
    pace: Annotated[
        float | None,
        typer.Option(
            min=0, help="Seconds per heat, without --heats.", show_default="3, or 0.25 per sample"
        ),
    ] = None,
    plc_only: Annotated[
        bool, typer.Option("--plc-only", help="Only the OPC UA server, on --port, for a service.")
    ] = False,
    host: Annotated[str, typer.Option(help="Where --plc-only listens.")] = "127.0.0.1",
    unlatched: Annotated[
        bool,
        typer.Option("--unlatched", help="A PLC with only a phase, totalisers and live values."),
    ] = False,
) -> None:
    """Steer a simulated plant through OPC UA, with the whole service running."""
    logging.basicConfig(level=logging.ERROR)
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)

    async def run(folder: Path) -> None:
        task, loop = asyncio.current_task(), asyncio.get_running_loop()
        assert task is not None
        signal.signal(signal.SIGTERM, lambda *_: loop.call_soon_threadsafe(task.cancel))
        if plc_only:
            show = _show(plant, host, 4840 if port is None else port, None, unlatched)
        else:
            show = _show(plant, host, 0, 120.0, unlatched)
        async with AsyncExitStack() as stack:
            await stack.enter_async_context(show.plc)
            print(f"The simulated {show.subject} is at {show.plc.endpoint}", flush=True)
            if not plc_only:
                units = {plant: UnitSettings(plant=plant, opcua=show.plc.settings())}
                url = await _start_service(stack, units, folder, port, heats)
                print(f"trueheat is at {url} (API: {url}/docs)", flush=True)
            if heats is None:
                print("Ctrl+C stops it.", flush=True)
                await show.keep_going(show.pace if pace is None else pace, _HEAD_START)
            else:
                await show.measure(heats)

    with one_line_errors(SiteError), tempfile.TemporaryDirectory(prefix="trueheat-") as folder:
        if host != "127.0.0.1" and not plc_only:
            raise SiteError("--host needs --plc-only; the demo's service stays on loopback")
        with suppress(KeyboardInterrupt, asyncio.CancelledError):
            asyncio.run(run(Path(folder)))


def _show(
    name: str, host: str, port: int, patience: float | None, unlatched: bool
) -> ConverterShow | SampleShow:
    if name == "bof":
        return ConverterShow(_SEED, host, port, patience, latched=not unlatched)
    if unlatched:
        raise InputError("--unlatched: only the demo of bof has such a PLC")
    if name not in (known := sampled_plants()):
        names = ", ".join(["bof", *sorted(known)])
        raise InputError(f"--plant: the demo has no {name[:64]!r}; it has {names}")
    plant = load_plant(name)
    return SampleShow(plant, known[name](plant, _SEED), host, port, patience)


async def _start_service(
    stack: AsyncExitStack,
    units: dict[str, UnitSettings],
    folder: Path,
    port: int | None,
    heats: int | None,
) -> str:
    async def start(number: int) -> str:
        server, store = ServerSettings(port=number), StoreSettings(data_dir=folder)
        site = Site(server=server, store=store, units=units)
        return (await stack.enter_async_context(run_service(site))).url

    if port is None and heats is None:
        with suppress(SiteError):
            return await start(8000)
    return await start(port or 0)
