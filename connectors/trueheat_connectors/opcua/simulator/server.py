"""What the simulated PLCs share: an OPC UA server with their tags, and the advice handshake."""

import asyncio
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from datetime import UTC
from typing import Any, Self

from asyncua import ua
from asyncua.common.callback import CallbackType, ServerItemCallback
from asyncua.server.server import Server
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes

from trueheat_connectors.opcua.client.session import standard
from trueheat_connectors.opcua.settings import OpcUaSettings
from trueheat_connectors.opcua.status import Status

NAMESPACE = "urn:trueheat:simulator"

Readings = Mapping[str, float | str | None]
_Type = ua.VariantType
_SIGNALS = {
    "Enable": ua.Variant(True, _Type.Boolean),
    "Heartbeat": ua.Variant(0, _Type.UInt16),
    "Advice.Id": ua.Variant("", _Type.String),
    "Advice.Status": ua.Variant(0, _Type.Int16),
    "Advice.Valid": ua.Variant(False, _Type.Boolean),
    "Advice.Sequence": ua.Variant(0, _Type.UInt32),
    "Advice.Acknowledge": ua.Variant(0, _Type.UInt32),
}


@dataclass(frozen=True)
class Answer:
    """What the PLC latched when the sequence number came. Only a valid one has set-points."""

    id: str
    sequence: int
    valid: bool
    status: Status
    setpoints: dict[str, float]


class SimulatedPlc:
    """Serves `tags` and those of the handshake while it is open. `on_answer` sees every answer.

    `host` is an IP address. The server has no security, so keep it on loopback or a private
    container network.
    """

    def __init__(
        self,
        tags: Mapping[str, ua.Variant],
        setpoints: Collection[str],
        host: str,
        port: int,
        on_answer: Callable[[Answer], None] | None,
    ) -> None:
        self._setpoints = list(setpoints)
        written = {f"Advice.Setpoints.{name}": ua.Variant(0.0) for name in setpoints}
        self._initial = {**tags, **_SIGNALS, **written}
        self._on_answer = on_answer
        self._server = Server()
        self._nodes: dict[str, ua.NodeId] = {}
        self._written = asyncio.Condition()
        self._answer: Answer | None = None
        self.host = host
        self.port = port

    @property
    def endpoint(self) -> str:
        """The address for a client on this machine."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"opc.tcp://{f'[{host}]' if ':' in host else host}:{self.port}"

    async def __aenter__(self) -> Self:
        server = self._server
        await server.init()
        server.set_endpoint(self.endpoint)
        server.socket_address = self.host, self.port
        server.set_server_name("trueheat PLC simulator")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        await self._add_tags(await server.register_namespace(NAMESPACE))
        server.subscribe_server_callback(CallbackType.PostWrite, self._after_write)
        await server.start()
        assert server.bserver is not None
        self.port = server.bserver.port
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._server.stop()

    def table(self) -> dict[str, Any]:
        """The unit's `opcua` table for this PLC, as a site file would hold it."""
        table: dict[str, Any] = {
            "endpoint": self.endpoint,
            "security": "none",
            "namespace": NAMESPACE,
            "interval": 0.01,
            "settle": 0.0,
            "write": True,
            "enable": "s=Enable",
            "heartbeat": "s=Heartbeat",
        }
        if self._setpoints:
            table["advice"] = signals("Advice", "id", "status", "valid", "sequence", "acknowledge")
            table["advice"]["setpoints"] = {
                it: f"s=Advice.Setpoints.{it}" for it in self._setpoints
            }
        return table

    def settings(self) -> OpcUaSettings:
        """Settings that connect a unit to this PLC, with writing on and no settling time."""
        return OpcUaSettings.model_validate(self.table())

    async def wait_for_setpoints(self, id: str, *, timeout: float | None = 30.0) -> Answer:
        """The answer to the charge `id`, once its handshake is through. Raises TimeoutError."""
        await self._until(lambda: self._answer is not None and self._answer.id == id, timeout)
        assert self._answer is not None
        return self._answer

    def read(self, tag: str) -> Any:
        """The present value of a tag, such as `Advice.Setpoints.oxygen`."""
        value = self._server.read_attribute_value(self._nodes[tag]).Value
        return None if value is None else value.Value

    async def set(
        self, tag: str, value: object, *, uncertain: bool = False, bad: str = "BadSensorFailure"
    ) -> None:
        """Change one tag as the PLC's program would, such as `Enable`. None makes it `bad`."""
        kind = self._initial[tag].VariantType
        if value is None:
            variant, code = ua.Variant(), getattr(StatusCodes, bad)
        else:
            variant = ua.Variant(float(str(value)) if kind == _Type.Double else value, kind)
            code = StatusCodes.UncertainSensorNotAccurate if uncertain else StatusCodes.Good
        sample = ua.DataValue(
            variant, ua.StatusCode(ua.UInt32(code)), SourceTimestamp=ua.DateTime.now(UTC)
        )
        await self._server.write_attribute_value(self._nodes[tag], sample)

    async def set_service_level(self, level: int) -> None:
        """Tell clients how fit the server is, from 0 to 255."""
        node, sample = (
            standard(ObjectIds.Server_ServiceLevel),
            ua.DataValue(ua.Variant(level, _Type.Byte)),
        )
        await self._server.write_attribute_value(node, sample)

    async def _add_tags(self, index: int) -> None:
        folders = {"": self._server.nodes.objects}
        for tag, initial in self._initial.items():
            *parents, leaf = tag.split(".", 2)
            path = ""
            for name in parents:
                parent, path = folders[path], f"{path}/{name}"
                if path not in folders:
                    folders[path] = await parent.add_folder(index, name)
            node = await folders[path].add_variable(
                ua.NodeId.from_string(f"ns={index};s={tag}"), ua.QualifiedName(leaf, index), initial
            )
            self._nodes[tag] = node.nodeid
            # Clients may write what a connector writes, and Enable, to try it by hand.
            if tag.startswith("Advice.") or tag in ("Heartbeat", "Heat.Acknowledge", "Enable"):
                await node.set_writable()

    async def _until(self, condition: Callable[[], bool], timeout: float | None) -> None:
        async with asyncio.timeout(timeout), self._written:
            await self._written.wait_for(condition)

    async def _after_write(self, event: ServerItemCallback, _: object) -> None:
        if not event.is_external:
            return
        sequence = self._nodes["Advice.Sequence"]
        if any(item.NodeId == sequence for item in event.request_params.NodesToWrite):
            await self._latch()
        async with self._written:
            self._written.notify_all()

    async def _latch(self) -> None:
        valid = self.read("Advice.Valid")
        names = self._setpoints if valid else []
        answer = self._answer = Answer(
            id=self.read("Advice.Id"),
            sequence=self.read("Advice.Sequence"),
            valid=valid,
            status=Status(self.read("Advice.Status")),
            setpoints={name: self.read(f"Advice.Setpoints.{name}") for name in names},
        )
        await self.set("Advice.Acknowledge", answer.sequence)
        if self._on_answer is not None:
            self._on_answer(answer)


def signals(block: str, *keys: str) -> dict[str, Any]:
    return {key: f"s={block}.{key.title()}" for key in keys}
