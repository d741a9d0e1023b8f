"""Every refusal has one shape, `{"detail": "one line"}`, and never echoes a value."""

import json
from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field

from trueheat.model.errors import InputError
from trueheat.runtime.errors import Backlog, Conflict, StoreUnavailable, UnknownHeat

STATUS: dict[type[Exception], int] = {
    InputError: 422,
    UnknownHeat: 404,
    Conflict: 409,
    Backlog: 429,
    StoreUnavailable: 503,
}
MEANINGS = {
    400: "The body is not well-formed JSON",
    401: "No valid token",
    403: "The token may only read, or the Host is not allowed",
    404: "No such unit, heat or advice",
    409: "The id is taken by other content, or the event can no longer be applied",
    413: "The body is too large",
    415: "The body is not declared as JSON",
    422: "A name or a value is wrong",
    429: "Too much is waiting; send it again after Retry-After",
    503: "Redis, the worker or the archive is away; sending it again is safe",
}
MISTAKES_SHOWN = 5


class Problem(BaseModel):
    detail: str = Field(examples=["values.F1: must be a number"])


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": Problem, "description": MEANINGS[status]} for status in statuses}


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    retry = {"Retry-After": "1"} if status in (429, 503) else {}
    # ASCII only, since a name from the request may be half of a surrogate pair.
    body = json.dumps({"detail": detail})
    return Response(body, status, {**retry, **(headers or {})}, media_type="application/json")


def answer_with_problems(app: FastAPI) -> None:
    async def refused(_: Request, error: Exception) -> Response:
        return problem(next(STATUS[it] for it in type(error).__mro__ if it in STATUS), str(error))

    async def invalid(_: Request, error: Exception) -> Response:
        assert isinstance(error, RequestValidationError)
        mistakes = error.errors()
        lines = [_line(mistake) for mistake in mistakes[:MISTAKES_SHOWN]]
        if len(mistakes) > MISTAKES_SHOWN:
            lines.append(f"and {len(mistakes) - MISTAKES_SHOWN} more")
        return problem(422, "; ".join(lines))

    async def broken(_: Request, error: Exception) -> Response:
        return problem(500, f"internal error, see the service's log: {type(error).__name__}")

    app.add_exception_handler(Exception, broken)
    for kind in STATUS:
        app.add_exception_handler(kind, refused)
    app.add_exception_handler(RequestValidationError, invalid)


def _line(mistake: Mapping[str, Any]) -> str:
    parts = [str(part)[:128] for part in mistake["loc"][1:] or mistake["loc"] if part != "[key]"]
    place = ".".join(part if part.isprintable() else ascii(part) for part in parts)
    message = mistake["msg"].removeprefix("Value error, ")
    return f"{place}: {'unknown key' if mistake['type'] == 'extra_forbidden' else message}"
