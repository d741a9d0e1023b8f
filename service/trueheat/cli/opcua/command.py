"""`trueheat opcua`: commissioning a connection. None of these commands writes to a server."""

import asyncio
import socket
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from pydantic import ValidationError

from trueheat.cli.failure import one_line_errors
from trueheat.model.errors import suggest
from trueheat.model.loading import load_plant
from trueheat.runtime.errors import SiteError
from trueheat.runtime.opcua.check import Verdict, cautions, check_tags
from trueheat.runtime.opcua.mapping import check_opcua
from trueheat.runtime.opcua.site_settings import OpcUaSettings
from trueheat.runtime.site import load_site
from trueheat_connectors.opcua.address import BrowsePath, NodeAddress, parse_address
from trueheat_connectors.opcua.browsing import Entry, walk
from trueheat_connectors.opcua.certificates import (
    application_uri,
    fingerprint,
    first_of_chain,
    make_certificate,
)
from trueheat_connectors.opcua.errors import OpcUaError
from trueheat_connectors.opcua.login import endpoints
from trueheat_connectors.opcua.session import Session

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
        if "://" in server:
            settings = _unencrypted(server)
        else:
            units = _units(Path(server), unit)
            if len({settings.server for _, settings in units.values()}) > 1:
                raise SiteError(f"{server} names several servers; choose one with --unit")
            _, settings = next(iter(units.values()))
        try:
            address = parse_address(start, settings.namespace)
        except ValueError as error:
            raise OpcUaError(str(error)) from None
        asyncio.run(_list(settings, address, depth))


@opcua.command()
def check(
    site: Annotated[Path, typer.Argument(help="The site file.")], unit: UnitOption = None
) -> None:
    """Verify every mapped tag's type and access. Exits with 1 if a tag or a server fails."""
    failed = False
    with one_line_errors(OpcUaError, SiteError):
        for name, (source, settings) in _units(site, unit).items():
            plant = load_plant(source)
            check_opcua(name, settings, plant)
            print(f"{name} at {settings.endpoint}")
            try:
                verdicts = asyncio.run(check_tags(name, settings, plant))
            except OpcUaError as error:
                _say(f"  error: {error}")
                failed = True
                continue
            _show_verdicts(verdicts)
            for caution in cautions(settings, plant):
                print(f"  note: {caution}")
            errors = sum(verdict.state == "error" for verdict in verdicts)
            print(f"  {len(verdicts) - errors} of {len(verdicts)} tags are usable")
            failed |= errors > 0
    if failed:
        raise typer.Exit(1)


def _units(path: Path, only: str | None) -> dict[str, tuple[str, OpcUaSettings]]:
    units = {name: (it.plant, it.opcua) for name, it in load_site(path).units.items() if it.opcua}
    if not units:
        raise SiteError(f"{path}: no unit has an opcua table")
    if only is not None and only not in units:
        raise SiteError(f"{path}: no unit {only!r} has an opcua table; {suggest(only, units)}")
    return units if only is None else {only: units[only]}


def _unencrypted(endpoint: str) -> OpcUaSettings:
    try:
        return OpcUaSettings(endpoint=endpoint, security="none")
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise SiteError(f"endpoint: {reason}") from None


async def _list(settings: OpcUaSettings, start: NodeAddress | BrowsePath, depth: int) -> None:
    async with Session.open(settings.server) as session:
        async for entry in walk(session, start, depth):
            _say(_line(entry))


def _line(entry: Entry) -> str:
    name = "  " * (len(entry.path) - 1) + (str(BrowsePath(entry.path[-1:]))[1:] or ".")
    if (tag := entry.variable) is None:
        return name + "/"
    access = ("r" if tag.readable else "-") + ("w" if tag.writable else "-")
    value = entry.quality if entry.value is None else repr(entry.value)
    value = value if len(value) <= 22 else value[:19] + "..."
    return f"{name:<26} {tag.type_name:<8} {access} {value:<22} {entry.address}"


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
    print("".join(it if it.isprintable() else repr(it)[1:-1] for it in line))
