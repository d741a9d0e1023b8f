"""A unit's reading from one server, session after session."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Collection

from trueheat_connectors.opcua.client.certificates import fingerprint, is_in_date
from trueheat_connectors.opcua.client.session import HEALTHY
from trueheat_connectors.opcua.client.supervisor import Connections, Supervisor
from trueheat_connectors.opcua.errors import ConnectionLostError
from trueheat_connectors.opcua.reading.intake import Outlet
from trueheat_connectors.opcua.reading.reader import Reader
from trueheat_connectors.opcua.settings import OpcUaSettings
from trueheat_connectors.opcua.tags.access import Tags

log = logging.getLogger(__name__)

Companion = Callable[[Reader], Awaitable[None]]
"""Runs beside the reader of each session, and is cancelled when that is lost."""


class Link:
    """`reader` is that of the present session."""

    def __init__(
        self,
        settings: OpcUaSettings,
        categories: Collection[str],
        outlet: Outlet,
        on_change: Callable[[], None],
    ) -> None:
        self.reader: Reader | None = None
        self._settings = settings
        self._categories = categories
        self._outlet = outlet
        self._on_change = on_change
        self._supervisor: Supervisor | None = None

    @property
    def absence(self) -> str | None:
        """Why no data flows yet."""
        reader = self.reader
        if reader is not None and not reader.tags.session.is_lost and reader.is_current:
            return None
        return (self._supervisor and self._supervisor.problem) or "reading the tags"

    @property
    def bad_tags(self) -> dict[str, str]:
        return self.reader.tags.problems if self.reader else {}

    @property
    def remarks(self) -> list[str]:
        """What works less well than it should."""
        if self.absence or (reader := self.reader) is None:
            return [f"lab: {self.absence}"]
        found, session = [reader.deaf.get("lab")], reader.tags.session
        if polled := reader.feed.polled:
            found.append(
                f"polling {len(polled)} tags, for lack of monitoring: {min(polled.values())}"
            )
        if session.service_level < HEALTHY:
            found.append(f"the server is degraded (ServiceLevel {session.service_level})")
        return list(filter(None, found))

    async def run(self, connections: Connections, companion: Companion) -> None:
        async with (
            connections.to(self._settings.server) as supervisor,
            asyncio.TaskGroup() as group,
        ):
            self._supervisor, endpoint = supervisor, None
            while True:
                session = await supervisor.session()
                last, endpoint = endpoint, session.server.endpoint
                if last not in (None, endpoint):
                    self._outlet.report("switch_overs", 1, f"switched over to {endpoint}")
                tags = Tags(session, self._settings, self._categories, self._outlet.memory.names)
                # In a task of its own, or a loss that comes with a cancellation would swallow it.
                await asyncio.wait([group.create_task(self._serve_until_lost(tags, companion))])

    async def _serve_until_lost(self, tags: Tags, companion: Companion) -> None:
        try:
            await tags.resolve()
            self.reader = Reader(tags, self._settings, self._outlet, self._on_change)
            async with asyncio.TaskGroup() as group:
                group.create_task(self.reader.run())
                group.create_task(self._accompany(self.reader, companion))
                await tags.session.raise_when_lost()
        except* ConnectionLostError:
            self._outlet.report("disconnects", 1, None)
        finally:
            self.reader = None
            self._on_change()

    async def _accompany(self, reader: Reader, companion: Companion) -> None:
        await reader.feed.started.wait()
        if reader.feed.polled:
            log.warning(
                "the server will not monitor some tags, so they are polled",
                extra={"tags": len(reader.feed.polled)},
            )
        await companion(reader)


def concessions(tags: Tags, settings: OpcUaSettings) -> list[str]:
    """What a session does only since the site file expressly allows it."""
    session = tags.session
    found = [
        f"{whose} certificate {fingerprint(it)} is out of date, and accepted"
        for whose, it in session.certificates.items()
        if not is_in_date(it)
    ]
    if session.server.security == "Basic256":
        found.append(
            "Basic256 signs with SHA-1 and is deprecated; use it only if nothing else is offered"
        )
    used = {use.address for use in tags.uses.values()}
    found += [
        f"{at} is accepted as {name!r}" for at, name in settings.accept_names.items() if at in used
    ]
    return found
