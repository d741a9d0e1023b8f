"""Keeps one session per server open, for ever. Of a redundant pair, it takes the fitter."""

import asyncio
import logging
import random
import time
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from trueheat_connectors.opcua.client.session import HEALTHY, Session
from trueheat_connectors.opcua.errors import MaintenanceError, OpcUaError
from trueheat_connectors.opcua.settings import Server

FIRST_DELAY = 0.1
LONGEST_DELAY = 5.0
# A server in maintenance is left alone until the time that it names, or else for this long.
MAINTENANCE_DELAY = 20.0
LONGEST_MAINTENANCE_DELAY = 600.0
COMPARE_SECONDS = 5.0

log = logging.getLogger(__name__)


@dataclass
class _Candidate:
    server: Server
    problem: str | None = None
    delay: float = FIRST_DELAY
    due: float = 0.0

    def failed(self, error: Exception) -> None:
        problem = str(error)
        if not isinstance(error, OpcUaError):
            log.error("the session with %s failed", self.server.endpoint, exc_info=error)
            problem = f"{self.server.endpoint}: {error!r}"
        if problem != self.problem:
            log.warning("%s; trying again", problem)
        pause = self.delay * random.uniform(0.5, 1)
        if isinstance(error, MaintenanceError):
            pause = min(error.seconds or MAINTENANCE_DELAY, LONGEST_MAINTENANCE_DELAY)
        self.problem, self.due = problem, time.monotonic() + pause
        self.delay = min(2 * self.delay, LONGEST_DELAY)


class Supervisor:
    """Opens a new session whenever the last is lost."""

    def __init__(self, server: Server) -> None:
        self._candidates = [_Candidate(it) for it in server.pair()]
        self._session: Session | None = None
        self._opened = asyncio.Event()

    @property
    def problem(self) -> str | None:
        """Why there is no session."""
        if self._session is not None and not self._session.is_lost:
            return None
        known = [it.problem or f"{it.server.endpoint}: connecting" for it in self._candidates]
        return "; ".join(known)

    async def session(self) -> Session:
        """The open session, as soon as there is one."""
        while self._session is None or self._session.is_lost:
            self._opened.clear()
            await self._opened.wait()
        return self._session

    async def run(self) -> None:
        task = asyncio.current_task()
        assert task is not None
        # On Python 3.11 a cancellation can get lost inside asyncua's connect.
        while not task.cancelling():
            candidate = min(self._candidates, key=lambda it: it.due)
            await asyncio.sleep(candidate.due - time.monotonic())
            try:
                async with Session.open(candidate.server) as session:
                    if not task.cancelling():
                        await self._use(candidate, session)
            except Exception as error:
                candidate.failed(error)

    async def _use(self, candidate: _Candidate, session: Session) -> None:
        others = [it for it in self._candidates if it is not candidate]
        opened = time.monotonic()
        await self._give_way(session, others)
        comparing = asyncio.create_task(self._keep_comparing(session, others))
        try:
            if not session.is_lost:
                log.info("connected to %s", candidate.server.endpoint)
                self._session, candidate.problem = session, None
                self._opened.set()
            await session.raise_when_lost()
        except OpcUaError as error:
            # A server that accepts sessions only to drop them gets the back-off too.
            if time.monotonic() - opened > 1:
                candidate.delay = FIRST_DELAY
            candidate.failed(error)
        finally:
            comparing.cancel()

    async def _keep_comparing(self, session: Session, others: list[_Candidate]) -> None:
        while not session.is_lost:
            await asyncio.sleep(min(1.0, COMPARE_SECONDS))
            await self._give_way(session, others)

    async def _give_way(self, session: Session, others: list[_Candidate]) -> None:
        """A healthy server is kept. A degraded one is left for a partner with a higher level."""
        for other in others:
            if session.service_level >= HEALTHY or time.monotonic() < other.due:
                continue
            try:
                async with Session.open(other.server) as trial:
                    levels = session.service_level, trial.service_level
            except Exception as error:
                other.failed(error)
                continue
            if levels[1] > levels[0]:
                session.end(f"its ServiceLevel is {levels[0]}, and its partner's {levels[1]}")
            else:
                other.due = time.monotonic() + COMPARE_SECONDS


class Connections:
    """The supervisors of one process. Units with the same server settings share one."""

    def __init__(self) -> None:
        self._running: dict[Server, tuple[Supervisor, asyncio.Task[None]]] = {}
        self._users: Counter[Server] = Counter()

    @asynccontextmanager
    async def to(self, server: Server) -> AsyncIterator[Supervisor]:
        """The server's supervisor. The last user to leave closes its session."""
        if server not in self._running:
            supervisor = Supervisor(server)
            self._running[server] = supervisor, asyncio.create_task(supervisor.run())
        self._users[server] += 1
        try:
            yield self._running[server][0]
        finally:
            self._users[server] -= 1
            if not self._users[server]:
                _, task = self._running.pop(server)
                task.cancel()
                await asyncio.wait([task])
