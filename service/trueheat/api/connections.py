"""HTTP connections that are closed unless a request arrives in time."""

import asyncio

from uvicorn.protocols.http.h11_impl import H11Protocol

REQUEST_SECONDS = 5.0


class ImpatientProtocol(H11Protocol):
    """Uvicorn's own timer starts only after a first answer, and any byte stops it."""

    _deadline: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._waits_since = self.loop.time()
        self._deadline = self.loop.call_later(REQUEST_SECONDS, self._check)

    def on_response_complete(self) -> None:
        super().on_response_complete()
        self._waits_since = self.loop.time()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        if self._deadline:
            self._deadline.cancel()

    def _check(self) -> None:
        busy = self.cycle is not None and not self.cycle.response_complete
        left = REQUEST_SECONDS if busy else self._waits_since + REQUEST_SECONDS - self.loop.time()
        if left > 0:
            self._deadline = self.loop.call_later(left, self._check)
        else:
            self.transport.close()
