"""The whole service in this process: what `trueheat serve` and `trueheat demo` run."""

import asyncio
import logging
import os
import socket
import ssl
from collections.abc import AsyncIterator, Collection
from contextlib import AbstractContextManager, asynccontextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import uvicorn
from fastapi import FastAPI

from trueheat.api.app import create_app
from trueheat.api.connections import ImpatientProtocol
from trueheat.api.gate import is_loopback
from trueheat.api.tokens import load_tokens
from trueheat.runtime.errors import SiteError
from trueheat.runtime.site import ServerSettings, Site
from trueheat.runtime.unit import Unit
from trueheat.runtime.wiring import Role, run_units

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 1000
GRACE_SECONDS = 5


@dataclass(frozen=True)
class Service:
    """A running service. `url` is empty without the api role."""

    url: str
    units: dict[str, Unit]


@asynccontextmanager
async def run_service(
    site: Site, *, roles: Collection[Role] = tuple(Role)
) -> AsyncIterator[Service]:
    """Run a site for as long as the block does, and stop cleanly. Port 0 takes a free port.

    Requests under way are answered first, then leases are handed over, then Redis is left.
    Raises `SiteError`, `PlantError` or `OSError` if it cannot start.
    """
    if Role.API not in roles:
        async with run_units(site, roles) as units:
            yield Service("", units)
        return
    server = site.server
    tokens = load_tokens(server)
    private = is_loopback(server.host)
    if not private and not tokens.digests:
        raise SiteError(
            f"serving on {server.host} needs a token; set TRUEHEAT_WRITE_TOKEN, "
            "and TRUEHEAT_READ_TOKEN for those who only read"
        )
    _check_tls(server)
    if not private and server.tls_certificate is None:
        log.warning("serving beyond loopback without TLS: tokens travel in clear")
    allowed = frozenset(host.lower() for host in server.allowed_hosts)
    with _bound(server) as listener:
        async with run_units(site, roles) as units:
            app = create_app(units, tokens=tokens, hosts=allowed if private or allowed else None)
            async with _serving(app, server, listener):
                yield Service(_url(server, listener), units)


class _Server(uvicorn.Server):
    def capture_signals(self) -> AbstractContextManager[None]:  # type: ignore[override]
        """Signals belong to whoever runs the service."""
        return nullcontext()


@asynccontextmanager
async def _serving(
    app: FastAPI, settings: ServerSettings, listener: socket.socket
) -> AsyncIterator[None]:
    server = _Server(
        uvicorn.Config(
            app,
            http=ImpatientProtocol,
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            server_header=False,
            proxy_headers=False,
            limit_concurrency=MAX_CONNECTIONS,
            timeout_graceful_shutdown=GRACE_SECONDS,
            ssl_certfile=settings.tls_certificate,
            ssl_keyfile=settings.tls_key,
        )
    )
    task = asyncio.create_task(server.serve([listener]))
    try:
        while not server.started and not task.done():
            await asyncio.sleep(0.005)
        if server.started:
            yield
    finally:
        server.should_exit = True
        await task


def _bound(server: ServerSettings) -> socket.socket:
    listener = None
    try:
        found = socket.getaddrinfo(server.host, server.port, type=socket.SOCK_STREAM)
        # The protocol must be named, or asyncio leaves Nagle's 40 ms delay on every reply.
        family, kind, protocol, _, address = min(found, key=lambda it: it[0] != socket.AF_INET)
        listener = socket.socket(family, kind, protocol)
        if os.name == "posix":
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
        listener.listen()
    except (OSError, UnicodeError) as error:
        if listener is not None:
            listener.close()
        cause = getattr(error, "strerror", None) or error
        raise SiteError(
            f"cannot listen on {server.host}, port {server.port}: {cause}; see --host and --port"
        ) from None
    return listener


def _check_tls(server: ServerSettings) -> None:
    if server.tls_certificate is None and server.tls_key is None:
        return
    if server.tls_certificate is None or server.tls_key is None:
        raise SiteError("server.tls_certificate and server.tls_key go together")
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(server.tls_certificate, server.tls_key, password="")
    except OSError as error:
        raise SiteError(
            f"cannot serve TLS with {server.tls_certificate} and {server.tls_key} ({error}); "
            "both must be PEM files that belong together, and the key must have no password"
        ) from None


def _url(server: ServerSettings, listener: socket.socket) -> str:
    address: Any = listener.getsockname()
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address[0], address[0])
    scheme = "https" if server.tls_certificate else "http"
    return f"{scheme}://{f'[{host}]' if ':' in host else host}:{address[1]}"
