"""A unit's tags in one session, by their keys in the site file. Each fails on its own."""

import asyncio
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from asyncua import ua

from trueheat_connectors.opcua.client.session import Session, value_of
from trueheat_connectors.opcua.errors import TagError
from trueheat_connectors.opcua.settings import OpcUaSettings, Use
from trueheat_connectors.opcua.settings.address import parse_address, parse_member
from trueheat_connectors.opcua.tags.browsing import Finder, Variable, describe
from trueheat_connectors.opcua.tags.datatypes import (
    BYTES,
    INTEGERS,
    NUMBERS,
    DataType,
    Plain,
    from_bytes,
)
from trueheat_connectors.opcua.tags.members import Layouts, follow, pick
from trueheat_connectors.opcua.tags.naming import browse_names, is_numbered, renaming

RETRY_SECONDS = 2.0
# The quality of a value that is older than its `max_age`.
STALE = "BadStale"

_TYPES = {
    "value": (NUMBERS | {DataType.Boolean}, "a number"),
    "category": (INTEGERS | {DataType.String, DataType.Boolean}, "text or an integer"),
    "setpoint": (NUMBERS, "a number"),
    "estimate": (NUMBERS, "a number"),
    "id": (NUMBERS | {DataType.String}, "text or a number"),
    "counter": (NUMBERS, "a number"),
    "flag": (NUMBERS | {DataType.Boolean}, "a Boolean or a number"),
    "state": (NUMBERS | {DataType.Boolean, DataType.String, DataType.DateTime}, "a plain value"),
}
_TEXTS = (DataType.ByteString, DataType.LocalizedText)
# After these the tag may be another node, or of another type, so it is looked up again.
_CHANGED = {"BadNodeIdUnknown", "BadNodeIdInvalid", "BadTypeMismatch"}
# These say that the server has yet to hear from the device, not that the device has no value.
_PENDING = {
    STALE,
    "BadWaitingForInitialData",
    "BadNoCommunication",
    "BadCommunicationError",
    "BadNotConnected",
    "BadServerNotConnected",
    "BadTimeout",
    "UncertainInitialValue",
    "UncertainNoCommunicationLastUsableValue",
}


@dataclass(frozen=True)
class Sample:
    """A reading judged by its severity bits: the value is None if it is Bad or empty."""

    value: Any = None
    uncertain: bool = False
    time: datetime | None = None
    quality: str = "Good"

    @property
    def certain(self) -> Any:
        """The value if it is Good. Triggers, ids and the enable tag count only then."""
        return None if self.uncertain else self.value

    @property
    def is_pending(self) -> bool:
        return self.quality in _PENDING

    def is_like(self, other: "Sample") -> bool:
        # As text, so that NaN is like itself.
        return (repr(self.value), self.uncertain) == (repr(other.value), other.uncertain)


class Tags:
    """`categories` are the keys of values that hold text. `names` has the browse names of
    numbered nodes as they were first seen, and is kept up to date.

    `complaints` are about tags that can be read but are of no use. They stay until removed.
    """

    def __init__(
        self,
        session: Session,
        settings: OpcUaSettings,
        categories: Collection[str] = (),
        names: dict[str, str] | None = None,
    ) -> None:
        self.session = session
        self.complaints: dict[str, str] = {}
        self.variables: dict[str, Variable] = {}
        self.uses = {use.key: use for use in settings.uses()}
        self.names = {} if names is None else names
        self._faults: dict[str, str] = {}
        self._settings = settings
        self._categories = categories
        self._numbered = {key for key, use in self.uses.items() if is_numbered(use, settings)}
        self._decoders: dict[str, list[Callable[[Any], Any]]] = {}

    @property
    def problems(self) -> dict[str, str]:
        """The tags that fail, each with the reason."""
        return self.complaints | self._faults

    async def resolve(self, keys: Collection[str] | None = None) -> None:
        """Look up those tags, or all, that have not been found yet."""
        finder, nodes = Finder(self.session), {}
        for key in self.uses if keys is None else keys:
            if key not in self.variables:
                address = parse_address(self.uses[key].address, self._settings.namespace)
                try:
                    nodes[key] = await finder.find(address)
                except TagError as error:
                    self._faults[key] = str(error)
        if not nodes:
            return
        try:
            described = await describe(self.session, list(nodes.values()))
        except TagError as error:
            described = [str(error)] * len(nodes)
        layouts, fit = Layouts(self.session), {}
        for key, found in zip(nodes, described, strict=True):
            try:
                if isinstance(found, str):
                    raise TagError(found)
                fit[key] = await self._fitted(self.uses[key], found, layouts)
            except TagError as error:
                self._faults[key] = str(error)
        for key in fit.keys() - await self._renamed(fit) - self.variables.keys():
            self.variables[key] = fit[key]
            self._faults.pop(key, None)

    async def confirm(self, keys: Collection[str]) -> None:
        """Drop those tags whose node ids now mean other ones."""
        found = {key: self.variables[key] for key in keys if key in self.variables}
        for key in await self._renamed(found):
            self.variables.pop(key, None)

    async def keep_resolving(self) -> None:
        while True:
            await asyncio.sleep(RETRY_SECONDS)
            await self.confirm(self._numbered)
            await self.resolve()

    def kind(self, key: str) -> DataType:
        return self.variable(key).kind

    def variable(self, key: str) -> Variable:
        if key not in self.variables:
            raise TagError(f"{key}: {self._faults.get(key, 'not found')}")
        return self.variables[key]

    async def read(
        self, keys: Sequence[str], *, resolve: bool = True, verify: bool = False
    ) -> list[Sample]:
        """One sample per key, in order. A tag that fails gives an empty one.

        With `verify`, the server and the tags' names are checked after the reading.
        """
        if resolve:
            await self.resolve(keys)
        nodes = {
            at: self.variables[key].node for at, key in enumerate(keys) if key in self.variables
        }
        samples = [Sample()] * len(keys)
        try:
            read = self.session.verify if verify else self.session.read
            replies = await read(list(nodes.values()))
        except TagError as error:
            self._faults |= dict.fromkeys(keys, str(error))
            return samples
        if verify:
            await self.confirm(keys)
        for at, reply in zip(nodes, replies, strict=True):
            samples[at] = self.judge(keys[at], reply)
        return samples

    def judge(self, key: str, reply: ua.DataValue) -> Sample:
        """A tag's present sample, from a read or a notification. Its fault is noted or cleared."""
        if key not in self.variables:
            return Sample()
        sample = self.decode(key, reply)
        if sample.quality.startswith("Bad"):
            self._failed(key, sample.quality)
        else:
            self._faults.pop(key, None)
        return sample

    def decode(self, key: str, reply: ua.DataValue) -> Sample:
        value, code = value_of(reply), reply.StatusCode or ua.StatusCode()
        for decoder in self._decoders[key]:
            value = None if value is None else decoder(value)
        # The low bits of a code carry flags, such as that of a queue's overflow.
        quality = ua.StatusCode(ua.UInt32(code.value & 0xFFFF0000)).name if code.value else "Good"
        if value is None and value_of(reply) is not None:
            quality = "BadNoData: the value lacks this member"
        return Sample(value, code.is_uncertain(), reply.SourceTimestamp, quality)

    async def write(self, values: Mapping[str, Plain], *, deadline: float = math.inf) -> None:
        """Write values that already fit their tags' types. Raises `TagError` if any is refused."""
        variables = [self.variable(key) for key in values]
        replies = await self.session.write(
            [
                (variable.node, ua.Variant(value, variable.kind))
                for variable, value in zip(variables, values.values(), strict=True)
            ],
            deadline=deadline,
        )
        refused = []
        for key, reply in zip(values, replies, strict=True):
            if reply.is_good():
                self.complaints.pop(key, None)
            else:
                self._failed(key, reply.name)
                self.complaints[key] = f"cannot be written: {reply.name}"
                refused.append(f"{key}: {self.complaints[key]}")
        if refused:
            raise TagError("; ".join(refused))

    def _failed(self, key: str, code: str) -> None:
        self._faults[key] = code
        if code in _CHANGED:
            self.variables.pop(key, None)

    async def _renamed(self, variables: Mapping[str, Variable]) -> set[str]:
        keys, renamed = [key for key in variables if key in self._numbered], set[str]()
        if not keys:
            return renamed
        try:
            names = await browse_names(self.session, [variables[key].node for key in keys])
        except TagError as error:
            self._faults |= dict.fromkeys(keys, f"its name cannot be checked: {error}")
            return set(keys)
        for key, name in zip(keys, names, strict=True):
            use = self.uses[key]
            fault = renaming(use, name, self._settings, self.names) if name else "BadNodeIdUnknown"
            if fault:
                self._faults[key] = fault
                renamed.add(key)
        return renamed

    async def _fitted(self, use: Use, variable: Variable, layouts: Layouts) -> Variable:
        """The tag with the type of the part that is used. Raises `TagError` if it is unfit."""
        kinds, wanted = _TYPES["category" if use.key in self._categories else use.role]
        decoders: list[Callable[[Any], Any]] = []
        if use.member or use.named:
            whole, steps = await layouts.of(variable.data_type), parse_member(use.member)
            part, array = follow(whole, variable.array, steps)
            kind = variable.kind if part.kind == DataType.Variant else part.kind
            variable = replace(variable, kind=kind, array=array)
            decoders.append(lambda value: pick(value, whole, steps))
            if use.named and kind in INTEGERS and not array:
                if not (names := part.names or await layouts.names(variable.node)):
                    raise TagError("has no names for its states; use their numbers")
                decoders.append(lambda value: names.get(value, str(value)))
        in_bytes = variable.kind in (BYTES if variable.array else _TEXTS)
        if in_bytes and DataType.String in kinds and not use.written:
            variable = replace(variable, kind=DataType.String, array=False)
            decoders.append(from_bytes)
        if variable.kind == DataType.Null:
            raise TagError("has neither a plain data type nor a value that shows one")
        if variable.array or variable.kind not in kinds:
            raise TagError(f"is of type {variable.type_name}, but must be {wanted}")
        if not variable.readable:
            raise TagError("this user may not read it")
        if use.written and self._settings.write and not variable.writable:
            raise TagError("this user may not write it")
        self._decoders[use.key] = decoders
        return variable
