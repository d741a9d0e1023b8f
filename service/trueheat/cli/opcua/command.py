"""`trueheat opcua`: commissioning a connection. None of these commands writes to a server."""

import asyncio
import itertools
import logging
import socket
from collections.abc import Coroutine
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from pydantic import ValidationError

from trueheat.cli.failure import one_line_errors
from trueheat.cli.opcua.suggesting import candidates, draft, stable_address
from trueheat.cli.opcua.watching import Watch
from trueheat.model import errors
from trueheat.model.loading import load_plant
from trueheat.runtime.errors import SiteError
from trueheat.runtime.opcua.check import Verdict, cautions, check_tags
from trueheat.runtime.opcua.mapping import TagMap, check_opcua
from trueheat.runtime.opcua.site_settings import OpcUaSettings
from trueheat.runtime.site import load_site
from trueheat_connectors.opcua.client.certificates import (
    application_uri,
    fingerprint,
    first_of_chain,
    make_certificate,
)
from trueheat_connectors.opcua.client.login import endpoints
from trueheat_connectors.opcua.client.session import Session
from trueheat_connectors.opcua.client.supervisor import Connections
from trueheat_connectors.opcua.errors import OpcUaError
from trueheat_connectors.opcua.settings.address import BrowsePath, NodeAddress, parse_address
from trueheat_connectors.opcua.tags.browsing import Entry, walk

opcua = typer.Typer(no_args_is_help=True, help="Commission an OPC UA connection, without writing.")

UnitOption = Annotated[str | None, typer.Option(help="The unit, if the site file has several.")]


@opcua.command()
def certificate(
    folder: Annotated[Path, typer.Argument(help="Where to put client.der and client.pem.")],
    uri: Annotated[
        str | None, typer.Option(help="The application URI.", show_default="urn:HOST:trueheat")
    ] = None,
    days: Annotated[int, typer.Option(min=1, max=36500, help="How long it is valid.")] = 1825,
) -> None:
    """Make the client's certificate and private key."""
    host, public, private = socket.gethostname(), folder / "client.der", folder / "client.pem"
    with one_line_errors(OpcUaError):
        uri = uri or f"urn:{host}:trueheat"
        made = make_certificate(public, private, uri=uri, host=host, days=days)
    _show_certificate(made)
    print(f"Have the server trust {public}. Keep {private} secret.")


@opcua.command()
def trust(
    endpoint: Annotated[str, typer.Argument(help="Such as opc.tcp://plc:4840.")],
    file: Annotated[Path, typer.Argument(help="Where to save the server's certificate.")],
    thumbprint: Annotated[
        str | None, typer.Option(help="The thumbprint to expect, instead of being asked.")
    ] = None,
) -> None:
    """Fetch a server's certificate, and save it once its thumbprint is confirmed."""
    with one_line_errors(OpcUaError, SiteError):
        offered = asyncio.run(endpoints(_unencrypted(endpoint)))
        shown = None
        with suppress(ValueError, StopIteration):
            shown = first_of_chain(next(filter(None, (it.ServerCertificate for it in offered))))
        if shown is None:
            raise OpcUaError(f"{endpoint} shows no certificate that can be read")
        _show_certificate(shown)
        if thumbprint is None:
            typer.confirm("Does the server's own tool show this thumbprint?", abort=True)
        elif "".join(filter(str.isalnum, thumbprint)).upper() != fingerprint(shown):
            raise OpcUaError("the server's certificate has another thumbprint; nothing was saved")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(shown.public_bytes(Encoding.DER))
    print(f"Saved {file}. Give it as server_certificate.")


@opcua.command()
def browse(
    server: Annotated[
        str, typer.Argument(help="A site file, or an opc.tcp:// endpoint without security.")
    ],
    start: Annotated[str, typer.Argument(help="A browse path or a tag's address.")] = "/",
    unit: UnitOption = None,
    depth: Annotated[int, typer.Option(min=1, max=32, help="How many levels to list.")] = 3,
) -> None:
    """List a server's tags, with the address of each for the site file."""
    with one_line_errors(OpcUaError, SiteError):
        _, _, settings = _server(server, unit)
        asyncio.run(_list(settings, _address(start, settings), depth))


@opcua.command()
def suggest(
    server: Annotated[
        str, typer.Argument(help="A site file, or an opc.tcp:// endpoint without security.")
    ],
    start: Annotated[str, typer.Argument(help="The browse path of the unit's tags.")] = "/",
    unit: UnitOption = None,
    plant: Annotated[
        str | None, typer.Option(help="The plant to map.", show_default="the unit's, or bof")
    ] = None,
    depth: Annotated[int, typer.Option(min=1, max=32, help="How many levels to search.")] = 6,
) -> None:
    """Draft a unit's mapping from the server's names and units, for you to correct."""

    async def lines(name: str, source: str, settings: OpcUaSettings) -> list[str]:
        model, root = load_plant(source), _address(start, settings)
        async with Session.open(settings.server) as session:
            return list(draft(name, model, await candidates(session, root, depth)))

    with one_line_errors(OpcUaError, SiteError):
        name, source, settings = _server(server, unit)
        for line in asyncio.run(lines(name, plant or source, settings)):
            if line.startswith("\n["):
                print()
            _say(line.removeprefix("\n"))


@opcua.command()
def watch(
    site: Annotated[Path, typer.Argument(help="The site file.")],
    unit: UnitOption = None,
    events: Annotated[
        int | None, typer.Option(min=1, help="Stop after so many heats, charges and the like.")
    ] = None,
) -> None:
    """Show each trigger, and the heat or charge that it would make. Nothing is stored."""
    # The watch itself says when the connection fails.
    logging.getLogger("trueheat_connectors").setLevel(logging.ERROR)

    async def run() -> None:
        shown, connections, watches = asyncio.Semaphore(0), Connections(), []
        for name, (source, settings) in _units(site, unit).items():
            plant = load_plant(source)
            check_opcua(name, settings, plant)
            watches.append(Watch(name, settings, plant, _say, shown.release))
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(it.run(connections)) for it in watches]
            for _ in itertools.islice(itertools.count(), events):
                await shown.acquire()
            for task in tasks:
                task.cancel()

    with one_line_errors(OpcUaError, SiteError), suppress(KeyboardInterrupt):
        asyncio.run(run())


@opcua.command()
def check(
    site: Annotated[Path, typer.Argument(help="The site file.")], unit: UnitOption = None
) -> None:
    """Judge every mapped tag's type, access and value. Exits with 1 unless all are usable."""
    failed = False
    with one_line_errors(OpcUaError, SiteError):
        for name, (source, settings) in _units(site, unit).items():
            plant = load_plant(source)
            check_opcua(name, settings, plant)
            tag_map = TagMap(name, settings, plant)
            for link in settings.links():
                for server in link.server.pair():
                    print(f"{name} at {server.endpoint}")
                    failed |= not _passes(check_tags(tag_map, plant, link, server))
            for caution in cautions(settings, plant):
                print(f"  note: {caution}")
    if failed:
        raise typer.Exit(1)


def _passes(checking: Coroutine[None, None, tuple[list[Verdict], list[str]]]) -> bool:
    try:
        verdicts, notes = asyncio.run(checking)
    except OpcUaError as error:
        _say(f"  error: {error}")
        return False
    _show_verdicts(verdicts)
    usable = sum(verdict.usable for verdict in verdicts)
    print(f"  {usable} of {len(verdicts)} tags are usable")
    for note in notes:
        _say(f"  note: {note}")
    return usable == len(verdicts)


def _server(given: str, only: str | None) -> tuple[str, str, OpcUaSettings]:
    """The unit's name, its plant and its table, from a site file or for a bare endpoint."""
    if "://" in given:
        return only or "unit", "bof", _unencrypted(given)
    units = _units(Path(given), only)
    if len({settings.server for _, settings in units.values()}) > 1:
        raise SiteError(f"{given} names several servers; choose one with --unit")
    name, (source, settings) = next(iter(units.items()))
    return name, source, settings


def _address(start: str, settings: OpcUaSettings) -> NodeAddress | BrowsePath:
    try:
        return parse_address(start, settings.namespace)
    except ValueError as error:
        raise OpcUaError(str(error)) from None


def _units(path: Path, only: str | None) -> dict[str, tuple[str, OpcUaSettings]]:
    units = {name: (it.plant, it.opcua) for name, it in load_site(path).units.items() if it.opcua}
    if not units:
        raise SiteError(f"{path}: no unit has an opcua table")
    if only is not None and only not in units:
        raise SiteError(
            f"{path}: no unit {only!r} has an opcua table; {errors.suggest(only, units)}"
        )
    return units if only is None else {only: units[only]}


def _unencrypted(endpoint: str) -> OpcUaSettings:
    try:
        return OpcUaSettings(endpoint=endpoint, security="none")
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise SiteError(f"endpoint: {reason}") from None


async def _list(settings: OpcUaSettings, start: NodeAddress | BrowsePath, depth: int) -> None:
    numbered = False
    async with Session.open(settings.server) as session:
        async for entry in walk(session, start, depth):
            _say(_line(entry, stable_address(entry, start)))
            numbered |= entry.variable is not None and entry.is_numbered
    if numbered:
        _say("A download can renumber tags that have i=, g= or b= ids. Map them by browse path.")


def _line(entry: Entry, address: str) -> str:
    name = "  " * (len(entry.path) - 1) + (str(BrowsePath(entry.path[-1:]))[1:] or ".")
    if (tag := entry.variable) is None:
        return name + "/"
    access = ("r" if tag.readable else "-") + ("w" if tag.writable else "-")
    value = entry.quality if entry.value is None else repr(entry.value)
    value = value if len(value) <= 22 else value[:19] + "..."
    return f"{name:<26} {tag.type_name:<8} {access} {value:<22} {address}"


def _show_verdicts(verdicts: list[Verdict]) -> None:
    rows = [(it.state, it.key, it.type_name, it.value[:30], it.remark) for it in verdicts]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        _say("  " + "  ".join(map(str.ljust, row, widths)).rstrip())


def _show_certificate(shown: x509.Certificate) -> None:
    _say(f"Subject:          {shown.subject.rfc4514_string()}")
    _say(f"Application URI:  {application_uri(shown)}")
    _say(f"Valid until:      {shown.not_valid_after_utc:%Y-%m-%d}")
    _say(f"Thumbprint:       {fingerprint(shown)}")


def _say(line: str) -> None:
    """Print text that came from a server, without letting it steer the terminal."""
    print("".join(it if it.isprintable() else repr(it)[1:-1] for it in line), flush=True)
