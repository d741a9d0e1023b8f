"""One session with a server: bounded, chunked calls, one subscription, and a watchdog.

A session never reconnects. Whatever was learnt from it, node ids above all, dies with it.
"""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from copy import copy
from datetime import datetime
from typing import Any, NoReturn, TypeVar

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors._base import UaStatusCodeError
from cryptography import x509

from trueheat_connectors.opcua.client.login import abort, explain, log_in, log_out
from trueheat_connectors.opcua.client.subscription import Subscription
from trueheat_connectors.opcua.errors import ConnectionLostError, MaintenanceError, TagError
from trueheat_connectors.opcua.settings import Server

MAX_PER_CALL = 500
MAX_CHILDREN = 100_000
CHILDREN_PER_CALL = 1000
# The sub-ranges of ServiceLevel, from OPC 10000-4, 6.6.2.4. Those between are "degraded".
MAINTENANCE, NO_DATA, HEALTHY = 0, 1, 200

_Item = TypeVar("_Item")
_Reply = TypeVar("_Reply")
_LIMITS = {
    "read": ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    "write": ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
    "browse": ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse,
}
_TOO_MANY = {
    StatusCodes.BadTooManyOperations,
    StatusCodes.BadRequestTooLarge,
    StatusCodes.BadResponseTooLarge,
    StatusCodes.BadEncodingLimitsExceeded,
}
# A server refuses a whole call with these, though the session is sound.
_REFUSALS = {
    StatusCodes.BadUserAccessDenied,
    StatusCodes.BadNotWritable,
    StatusCodes.BadWriteNotSupported,
    StatusCodes.BadTooManyMonitoredItems,
    StatusCodes.BadTooManySubscriptions,
    StatusCodes.BadServiceUnsupported,
    StatusCodes.BadNotImplemented,
    StatusCodes.BadNotSupported,
    StatusCodes.BadHistoryOperationUnsupported,
    StatusCodes.BadHistoryOperationInvalid,
    StatusCodes.BadTimestampsToReturnInvalid,
    *_TOO_MANY,
}
_HEALTH = (
    ObjectIds.Server_NamespaceArray,
    ObjectIds.Server_ServerStatus_State,
    ObjectIds.Server_ServiceLevel,
)


def standard(identifier: int) -> ua.NodeId:
    """A node of namespace 0."""
    return ua.NodeId(ua.Int32(identifier))


def value_of(sample: ua.DataValue) -> Any:
    """A sample's value, or None if its severity is Bad, whatever number it carries."""
    if sample.Value is None or (sample.StatusCode is not None and sample.StatusCode.is_bad()):
        return None
    return sample.Value.Value


class Session:
    """Every method raises `ConnectionLostError` once the session is lost, at most after the
    server's `timeout`."""

    def __init__(
        self, server: Server, client: Client, certificates: dict[str, x509.Certificate]
    ) -> None:
        self.server = server
        self.certificates = certificates
        self.service: Any = client.uaclient
        self.subscription = Subscription(self)
        self.service_level = 255
        self.namespaces: list[str] = []
        self.limits = dict.fromkeys(_LIMITS, MAX_PER_CALL)
        self._client = client
        self._lost: asyncio.Future[ConnectionLostError] = asyncio.get_running_loop().create_future()

    @classmethod
    @asynccontextmanager
    async def open(cls, server: Server) -> AsyncIterator["Session"]:
        session = cls(server, *await log_in(server))
        watchdog = asyncio.create_task(session._watch_connection())
        try:
            await session._start()
            yield session
        finally:
            watchdog.cancel()
            session.end("the session is closed")
            await log_out(session._client)

    @property
    def is_lost(self) -> bool:
        return self._lost.done()

    async def raise_when_lost(self) -> NoReturn:
        raise copy(await asyncio.shield(self._lost))

    async def read(
        self, nodes: Sequence[ua.NodeId], attribute: AttributeIds = AttributeIds.Value
    ) -> list[ua.DataValue]:
        """One sample per node, fresh from the device and in the order given."""

        def request(chunk: Sequence[ua.NodeId]) -> Awaitable[list[ua.DataValue]]:
            wanted = [ua.ReadValueId(node, ua.UInt32(attribute)) for node in chunk]
            return self._client.uaclient.read(ua.ReadParameters(NodesToRead=wanted))

        return await self._in_chunks("read", nodes, request, math.inf)

    async def write(
        self, values: Sequence[tuple[ua.NodeId, ua.Variant]], *, deadline: float = math.inf
    ) -> list[ua.StatusCode]:
        """Write values. If that lasts past the monotonic `deadline`, the socket is reset."""

        def request(
            chunk: Sequence[tuple[ua.NodeId, ua.Variant]],
        ) -> Awaitable[list[ua.StatusCode]]:
            # Kepware and Siemens S7 refuse a value that carries a timestamp or a status.
            bare = [
                ua.WriteValue(node, ua.UInt32(AttributeIds.Value), Value=ua.DataValue(value, None))
                for node, value in chunk
            ]
            return self._client.uaclient.write(ua.WriteParameters(bare))

        return await self._in_chunks("write", values, request, deadline)

    async def children(self, node: ua.NodeId) -> list[ua.ReferenceDescription]:
        """The objects and variables directly below a node."""
        wanted = ua.BrowseDescription(
            NodeId=node,
            BrowseDirection=ua.BrowseDirection.Forward,
            ReferenceTypeId=standard(ObjectIds.HierarchicalReferences),
            IncludeSubtypes=True,
            NodeClassMask=ua.UInt32(ua.NodeClass.Object | ua.NodeClass.Variable),
            ResultMask=ua.UInt32(ua.BrowseResultMask.All),
        )
        service = self._client.uaclient
        paged = ua.BrowseParameters(
            RequestedMaxReferencesPerNode=ua.UInt32(CHILDREN_PER_CALL), NodesToBrowse=[wanted]
        )
        (page,) = await self.call(service.browse(paged))
        found = list(page.References or [])
        while page.ContinuationPoint:
            enough = len(found) > MAX_CHILDREN
            more = ua.BrowseNextParameters(enough, [page.ContinuationPoint])
            pages = await self.call(service.browse_next(more))
            if enough:
                raise TagError(f"a folder has more than {MAX_CHILDREN:,} entries; use node ids")
            page = pages[0]
            found += page.References or []
        return found

    async def references(
        self, nodes: Sequence[ua.NodeId], kind: int, *, inverse: bool = False
    ) -> list[list[ua.ReferenceDescription]]:
        """For each node the first page of its references, for kinds of which it has only a few."""

        def request(chunk: Sequence[ua.NodeId]) -> Awaitable[list[ua.BrowseResult]]:
            direction = ua.BrowseDirection.Inverse if inverse else ua.BrowseDirection.Forward
            mask = ua.UInt32(ua.BrowseResultMask.All)
            wanted = [
                ua.BrowseDescription(node, direction, standard(kind), True, ResultMask=mask)
                for node in chunk
            ]
            return self._client.uaclient.browse(ua.BrowseParameters(NodesToBrowse=wanted))

        pages = await self._in_chunks("browse", nodes, request, math.inf)
        return [list(page.References or []) for page in pages]

    async def clock(self) -> tuple[datetime | None, datetime | None]:
        """The server's present time and that of its start, by its own clock."""
        nodes = ObjectIds.Server_ServerStatus_CurrentTime, ObjectIds.Server_ServerStatus_StartTime
        now, start = map(value_of, await self.read([standard(it) for it in nodes]))
        return now, start

    async def verify(self, nodes: Sequence[ua.NodeId] = ()) -> list[ua.DataValue]:
        """Read some nodes, and lose the session unless the server is fit to be relied on."""
        samples = await self.read([*nodes, *map(standard, _HEALTH)])
        namespaces, state, level = map(value_of, samples[len(nodes) :])
        if not namespaces or state not in (None, ua.ServerState.Running):
            self._fail("the server is not in its running state")
        if namespaces[: len(self.namespaces)] != self.namespaces:
            self._fail("the server has renumbered its namespaces")
        self.namespaces = namespaces
        if self.server.follow_service_level and isinstance(level, int):
            self.service_level = level
            if level == MAINTENANCE:
                await self._leave_for_maintenance()
            if level == NO_DATA:
                self._fail("the server has no data (ServiceLevel 1)")
        return samples[: len(nodes)]

    def send(self, request: Awaitable[Any]) -> None:
        """Make a call without waiting for its answer."""
        _in_background(request)

    def end(self, reason: str) -> None:
        """Count the session as lost."""
        if not self._lost.done():
            self._lost.set_result(ConnectionLostError(f"{self.server.endpoint}: {reason}"))

    async def _leave_for_maintenance(self) -> NoReturn:
        nodes = ObjectIds.Server_EstimatedReturnTime, ObjectIds.Server_ServerStatus_CurrentTime
        back, now = map(value_of, await self.read([standard(it) for it in nodes]))
        seconds = (back - now).total_seconds() if back and now and back > now else None
        reason = f"{self.server.endpoint}: the server is in maintenance (ServiceLevel 0)"
        reason += "; if it always says so, set follow_service_level = false"
        if not self._lost.done():
            self._lost.set_result(MaintenanceError(reason, seconds))
        raise copy(self._lost.result())

    async def _start(self) -> None:
        advertised = await self.read([standard(node) for node in _LIMITS.values()])
        for service, sample in zip(_LIMITS, advertised, strict=True):
            self.limits[service] = min(self.limits[service], value_of(sample) or MAX_PER_CALL)
        await self.verify()

    async def _watch_connection(self) -> None:
        while not self.is_lost:
            await asyncio.sleep(min(1.0, self.server.timeout / 2))
            with suppress(ConnectionLostError, TagError):
                await self.verify()
            # Judged after an answer has come, so a pause of this process is not held against it.
            self.subscription.check()

    async def _in_chunks(
        self,
        service: str,
        items: Sequence[_Item],
        request: Callable[[Sequence[_Item]], Awaitable[list[_Reply]]],
        deadline: float,
    ) -> list[_Reply]:
        replies: list[_Reply] = []
        while chunk := items[len(replies) : len(replies) + self.limits[service]]:
            try:
                part = await self.call(request(chunk), deadline, divisible=len(chunk) > 1)
            except _TooManyError:
                # The server's real limit is below the one that it advertises.
                self.limits[service] = min(self.limits[service], len(chunk) // 2)
                continue
            if len(part or []) != len(chunk):
                self._fail(f"the server did not answer for every tag of a {service}")
            replies += part
        return replies

    async def call(
        self, request: Awaitable[_Reply], deadline: float = math.inf, *, divisible: bool = False
    ) -> _Reply:
        """The answer to a request of `service`. Raises `TagError` if only the call is refused."""
        call = _in_background(request)
        if self.is_lost:
            call.cancel()
            raise copy(self._lost.result())
        seconds = min(self.server.timeout, deadline - time.monotonic())
        either: list[asyncio.Future[Any]] = [call, self._lost]
        await asyncio.wait(either, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        if not call.done() or call.cancelled():
            call.cancel()
            abort(self._client)
            self._fail(f"no answer within {seconds:.1f} s")
        if (error := call.exception()) is not None:
            self._raise_for(error, divisible)
        return call.result()

    def _raise_for(self, error: BaseException, divisible: bool) -> NoReturn:
        if not isinstance(error, UaStatusCodeError):
            abort(self._client)
        elif error.code in _TOO_MANY and divisible:
            raise _TooManyError
        elif error.code in _REFUSALS:
            raise TagError(f"the server refused the call: {ua.StatusCode(error.code).name}")
        self._fail(explain(error))

    def _fail(self, reason: str) -> NoReturn:
        self.end(reason)
        raise copy(self._lost.result())


class _TooManyError(Exception):
    pass


def _in_background(request: Awaitable[_Reply]) -> asyncio.Future[_Reply]:
    """Run a request whose caller may be gone by the time it fails."""
    call = asyncio.ensure_future(request)
    call.add_done_callback(lambda done: done.cancelled() or done.exception())
    return call
