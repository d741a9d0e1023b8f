"""The web application of a set of units."""

from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from trueheat.api import health, history, metrics, reading, totals, undoing, writing
from trueheat.api.gate import PROTECTED, Gate
from trueheat.api.operating import alarms, displays, uploads
from trueheat.api.problems import answer_with_problems
from trueheat.api.routing import Seats
from trueheat.api.tokens import Tokens
from trueheat.console import routes as console
from trueheat.runtime.unit import Unit

WAIT_SECONDS = 20.0
MAX_WAITING = 200
MAX_WHAT_IFS = 8
MAX_READERS = 16
MAX_TOTALS = 2
MAX_UPLOADS = 2

DESCRIPTION = """
Send each finished heat and each new charge; get reconciled values, parameters and set-points.
Every request is safe to send again. The examples fit the bundled plant `bof`.
"""


def create_app(units: dict[str, Unit], *, tokens: Tokens, hosts: frozenset[str] | None) -> FastAPI:
    app = FastAPIOffline(
        title="trueheat",
        version=version("trueheat"),
        description=DESCRIPTION,
        redoc_url=None,
        static_url="/docs/static",
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.units = units
    app.state.wait_seconds = WAIT_SECONDS
    app.state.waiting = Seats(MAX_WAITING, "requests that wait for a worker")
    app.state.what_ifs = Seats(MAX_WHAT_IFS, "dry runs")
    app.state.readers = Seats(MAX_READERS, "readings of history")
    app.state.accountants = Seats(MAX_TOTALS, "requests for totals")
    app.state.uploads = Seats(MAX_UPLOADS, "uploads")
    app.state.recent = {}
    of_units = (reading, history, totals, writing, undoing, alarms, displays, uploads)
    for module in (*of_units, health, metrics, console):
        app.include_router(module.router)
    app.include_router(alarms.site_router)
    answer_with_problems(app)
    app.add_middleware(Gate, tokens=tokens, hosts=hosts)
    if tokens.digests:
        _declare_tokens(app.openapi())
    return app


def _declare_tokens(schema: dict[str, Any]) -> None:
    """The gate checks tokens before any route, so the routes cannot declare them."""
    schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    for path, operations in schema["paths"].items():
        for operation in operations.values() if path.startswith(PROTECTED) else ():
            operation["security"] = [{"token": []}]
