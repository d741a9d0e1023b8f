"""A session's one subscription: made when first needed, and its changes in order of time."""

import asyncio
import itertools
import math
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple, Protocol, TypeVar

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds

from trueheat_connectors.opcua.errors import TagError
from trueheat_connectors.opcua.settings import Server

QUEUE_SIZE = 32
ITEMS_PER_CALL = 100
# How fast two clocks may drift apart, in seconds a second.
_DRIFT = 1e-3

_Reply = TypeVar("_Reply")


class Change(NamedTuple):
    """`time` is when the server saw it, in seconds on this machine's clock."""

    time: float
    key: str
    sample: ua.DataValue


Listener = Callable[[list[Change]], None]


class Item(NamedTuple):
    """With `queued`, no change between two publications is left out."""

    key: str
    node: ua.NodeId
    queued: bool
    fastest: bool


class Caller(Protocol):
    server: Server
    service: Any

    async def call(self, request: Awaitable[_Reply]) -> _Reply: ...
    def send(self, request: Awaitable[Any]) -> None: ...
    def end(self, reason: str) -> None: ...


class Subscription:
    def __init__(self, session: Caller) -> None:
        self._session = session
        self._id: ua.UInt32 | None = None
        self._creating = asyncio.Lock()
        self._handles = itertools.count(1)
        self._listeners: dict[int, tuple[Listener, str]] = {}
        self._monitored: dict[int, ua.UInt32] = {}
        self._heard = time.monotonic()
        self._patience = math.inf
        self._offset = math.inf
        self._publishing = self._sampling = session.server.interval

    @property
    def delay(self) -> float:
        """How long a change may take to be sent, at the intervals that the server has granted."""
        return self._publishing + self._sampling

    def check(self) -> None:
        """End the session if not even a keep-alive has come for too long."""
        if time.monotonic() - self._heard > self._patience:
            self._session.end(f"the subscription has been silent for {self._patience:.0f} s")

    async def add(self, items: Sequence[Item], listener: Listener) -> list[int | str]:
        """For each item a handle for `remove`, or the reason why the server will not have it."""
        added: list[int | str] = []
        size = ITEMS_PER_CALL
        while chunk := items[len(added) : len(added) + size]:
            try:
                added += await self._add(chunk, listener)
            except TagError as error:
                if self._id is not None and len(chunk) > 1:
                    size = len(chunk) // 2
                else:
                    added += [str(error)] * (len(items) - len(added))
        return added

    def remove(self, handles: Sequence[int]) -> None:
        """Not awaited: leaving must not wait for a server that has stalled."""
        for handle in handles:
            del self._listeners[handle]
        for start in range(0, len(handles), ITEMS_PER_CALL):
            assert self._id is not None
            items = [self._monitored.pop(it) for it in handles[start : start + ITEMS_PER_CALL]]
            gone = ua.DeleteMonitoredItemsParameters(self._id, items)
            self._session.send(self._session.service.delete_monitored_items(gone))

    async def _add(self, items: Sequence[Item], listener: Listener) -> list[int | str]:
        async with self._creating:
            self._id = self._id or await self._create()
        handles = [next(self._handles) for _ in items]
        requests = [self._request(*pair) for pair in zip(items, handles, strict=True)]
        wanted = ua.CreateMonitoredItemsParameters(self._id, ua.TimestampsToReturn.Both, requests)
        self._listeners |= {at: (listener, it.key) for at, it in zip(handles, items, strict=True)}
        added: list[int | str] = []
        try:
            replies = await self._session.call(self._session.service.create_monitored_items(wanted))
            for handle, reply in zip(handles, replies, strict=True):
                if reply.StatusCode.is_bad():
                    added.append(reply.StatusCode.name)
                else:
                    self._monitored[handle] = reply.MonitoredItemId
                    self._sampling = max(self._sampling, reply.RevisedSamplingInterval / 1000)
                    added.append(handle)
        finally:
            for handle in set(handles) - self._monitored.keys():
                del self._listeners[handle]
        return added

    def _request(self, item: Item, handle: int) -> ua.MonitoredItemCreateRequest:
        sampling = ua.MonitoringParameters(
            ClientHandle=ua.UInt32(handle),
            SamplingInterval=ua.Double(0 if item.fastest else 1000 * self._session.server.interval),
            QueueSize=ua.UInt32(QUEUE_SIZE if item.queued else 1),
            DiscardOldest=True,
        )
        value = ua.ReadValueId(item.node, ua.UInt32(AttributeIds.Value))
        return ua.MonitoredItemCreateRequest(value, ua.MonitoringMode.Reporting, sampling)

    async def _create(self) -> ua.UInt32:
        session, timeout = self._session, self._session.server.timeout

        def timing(interval: float) -> tuple[ua.Double, ua.UInt32, ua.UInt32]:
            keep_alive = math.ceil(min(1.0, timeout / 4) / interval)
            lifetime = 3 * max(keep_alive, math.ceil(timeout / interval))
            return ua.Double(1000 * interval), ua.UInt32(lifetime), ua.UInt32(keep_alive)

        asked = ua.CreateSubscriptionParameters(
            *timing(session.server.interval), PublishingEnabled=True
        )
        granted = created = await session.call(
            session.service.create_subscription(asked, self._on_publication)
        )
        if created.RevisedPublishingInterval > 1.5 * asked.RequestedPublishingInterval:
            # Keep-alives are counted in intervals, so a slower one would stretch the watchdog.
            slower = timing(created.RevisedPublishingInterval / 1000)
            again = ua.ModifySubscriptionParameters(created.SubscriptionId, *slower)
            with suppress(TagError):
                granted = await session.call(session.service.update_subscription(again))
        self._publishing = granted.RevisedPublishingInterval / 1000
        quiet = self._publishing * granted.RevisedMaxKeepAliveCount
        self._patience, self._heard = timeout + quiet, time.monotonic()
        return ua.UInt32(created.SubscriptionId)

    def _on_publication(self, publication: ua.PublishResult) -> None:
        message = publication.NotificationMessage
        silence, self._heard = time.monotonic() - self._heard, time.monotonic()
        items = []
        for data in message.NotificationData or []:
            if isinstance(data, ua.StatusChangeNotification):
                # asyncua also reports a closed socket this way.
                self._session.end(f"the connection has ended ({data.Status.name})")
            elif isinstance(data, ua.DataChangeNotification):
                items += [
                    it for it in data.MonitoredItems or [] if it.ClientHandle in self._listeners
                ]
        # node-opcua leaves PublishTime empty, and then the newest value's stamp stands in for it.
        stamps = [message.PublishTime, *(it.Value.ServerTimestamp for it in items)]
        published = max((it for it in stamps if it and it.year > 2000), default=None)
        sent, changes = self._on_our_clock(published, silence), defaultdict(list)
        for it in items:
            listener, key = self._listeners[it.ClientHandle]
            age = self._age(it.Value, published or datetime.now(UTC))
            changes[listener].append(Change(sent - age, key, it.Value))
        for listener, batch in changes.items():
            listener(_in_order(batch))

    def _on_our_clock(self, published: datetime | None, silence: float) -> float:
        """The quickest publication so far gives the clocks' offset, so no delay shifts a time."""
        self._offset += _DRIFT * silence
        if published is None:
            return time.time()
        offset = time.time() - published.timestamp()
        was_set = offset > self._offset + self._session.server.timeout
        self._offset = offset if was_set else min(offset, self._offset)
        return published.timestamp() + self._offset

    def _age(self, sample: ua.DataValue, published: datetime) -> float:
        # The server's own stamp goes first, since each device behind it has a clock of its own.
        for stamp in filter(None, (sample.ServerTimestamp, sample.SourceTimestamp)):
            if 0 <= (age := (published - stamp).total_seconds()) <= self._patience:
                return age
        return 0.0


def _in_order(changes: list[Change]) -> list[Change]:
    """A server keeps the order within each tag only. That order stands, whatever the stamps say."""
    latest: dict[str, float] = {}
    for at, change in enumerate(changes):
        latest[change.key] = max(change.time, latest.get(change.key, -math.inf) + 1e-6)
        changes[at] = change._replace(time=latest[change.key])
    return sorted(changes, key=lambda change: change.time)
