"""What every request must pass before a route sees it: host, token, and the form of its body."""

import asyncio
import ipaddress
import json
from collections import Counter
from functools import lru_cache
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from trueheat.api.polling import Polling
from trueheat.api.problems import problem
from trueheat.api.tokens import Access, Tokens

MAX_BODY_BYTES = 1 << 20
MAX_NESTING = 8
MAX_ITEMS = 20_000
BODY_SECONDS = 10.0
PROTECTED = ("/v1", "/metrics")


@lru_cache(maxsize=64)
def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Gate:
    """`hosts` are the names that may stand in Host beside loopback's, or None for any.

    A foreign web page reaches a loopback port in two ways: by pointing its own name there, which
    Host shows, or by posting a form, which cannot be JSON.
    """

    def __init__(self, app: ASGIApp, *, tokens: Tokens, hosts: frozenset[str] | None) -> None:
        self._app = app
        self._tokens = tokens
        self._hosts = hosts
        self._polling = Polling()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers: dict[bytes, bytes] = dict(scope["headers"])
        try:
            self._check_host(headers.get(b"host", b"localhost").decode("latin-1"))
            scope["auth"] = self._tokens.access(headers.get(b"authorization", b""))
            if scope["auth"] is Access.NONE and scope["path"].startswith(PROTECTED):
                raise HTTPException(
                    401,
                    "send a valid token as 'Authorization: Bearer TOKEN'",
                    {"WWW-Authenticate": "Bearer"},
                )
            if scope["method"] in ("POST", "PATCH") and scope["path"].startswith(PROTECTED):
                receive = _replaying(await _json_body(Request(scope, receive)), receive)
        except HTTPException as refusal:
            await problem(refusal.status_code, refusal.detail, refusal.headers)(
                scope, receive, send
            )
        except ClientDisconnect:
            pass
        else:
            if not await self._polling.answered(scope, receive, send):
                await self._app(scope, receive, send)

    def _check_host(self, header: str) -> None:
        host = header[1:].partition("]")[0] if header[:1] == "[" else header.partition(":")[0]
        host = host.lower()
        if self._hosts is not None and host not in self._hosts and not is_loopback(host):
            raise HTTPException(403, f"host {host[:100]!r} is not in server.allowed_hosts")


async def _json_body(request: Request) -> bytes:
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type not in ("application/json", "application/merge-patch+json"):
        raise HTTPException(415, "send JSON, with 'Content-Type: application/json'")
    too_large = HTTPException(413, f"a body may have at most {MAX_BODY_BYTES:,} bytes")
    if int(request.headers.get("content-length", 0)) > MAX_BODY_BYTES:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_SECONDS):
            async for chunk in request.stream():
                body += chunk
                if len(body) > MAX_BODY_BYTES:
                    raise too_large
    except TimeoutError:
        raise HTTPException(408, f"the body did not arrive within {BODY_SECONDS:g} s") from None
    _check_json(bytes(body))
    return bytes(body)


def _check_json(body: bytes) -> None:
    too_deep = HTTPException(400, f"JSON may nest at most {MAX_NESTING} levels deep")
    try:
        level = [json.loads(body, object_pairs_hook=_without_repeats)]
    except RecursionError:
        raise too_deep from None
    except json.JSONDecodeError as error:
        raise HTTPException(400, f"the body is not JSON: {error}") from None
    except UnicodeDecodeError as error:
        raise HTTPException(400, f"the body is not UTF-8 at byte {error.start}") from None
    except ValueError:
        raise HTTPException(400, "the body holds a number with too many digits") from None
    for _ in range(MAX_NESTING):
        # Before any validation, which would describe each wrong item.
        if any(isinstance(node, dict | list) and len(node) > MAX_ITEMS for node in level):
            raise HTTPException(413, f"a list or an object may have at most {MAX_ITEMS:,} items")
        level = [
            child
            for node in level
            if isinstance(node, dict | list)
            for child in (node.values() if isinstance(node, dict) else node)
            if isinstance(child, dict | list)
        ]
    if level:
        raise too_deep


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise HTTPException(400, f"the key {key[:128]!r} is given twice")
    return mapping


def _replaying(body: bytes, receive: Receive) -> Receive:
    pending: list[Message] = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return pending.pop() if pending else await receive()

    return replay
