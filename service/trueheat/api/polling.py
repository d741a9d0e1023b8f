"""The latest advice for those who poll it, answered before any routing."""

import re
from datetime import UTC, datetime

from starlette.types import Receive, Scope, Send

from trueheat.api.problems import problem
from trueheat.model.results import Advice
from trueheat.runtime.errors import StoreUnavailable

_PATH = re.compile("/v1/units/([^/]+)/setpoints")
_HEADERS = [(b"content-type", b"application/json"), (b"cache-control", b"no-store")]


class Polling:
    """Redis is asked every time, but an advice is parsed only once."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[str, Advice, bytes]] = {}

    async def answered(self, scope: Scope, receive: Receive, send: Send) -> bool:
        """False leaves the request to its route, as for advice that is expired or not there."""
        found = (
            scope["method"] == "GET"
            and not scope["query_string"]
            and _PATH.fullmatch(scope["path"])
        )
        if not found or (unit := scope["app"].state.units.get(found[1])) is None:
            return False
        try:
            text = await unit.store.connection.get(unit.store.keys.advice)
        except StoreUnavailable as error:
            await problem(503, str(error))(scope, receive, send)
            return True
        if text is None:
            return False
        if (last := self._last.get(unit.name)) is None or last[0] != text:
            advice = Advice.model_validate_json(text)
            last = self._last[unit.name] = text, advice, advice.model_dump_json().encode()
        _, advice, body = last
        if advice.expires and datetime.now(UTC) >= advice.expires:
            return False
        headers = [*_HEADERS, (b"content-length", b"%d" % len(body))]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        await send({"type": "http.response.body", "body": body})
        return True
