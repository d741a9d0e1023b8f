"""Parts of a value: array elements, members of structures, and the names of enumerations.

Structures are decoded here, from their DataTypeDefinition (OPC 10000-6, 5.2.6 to 5.2.8). asyncua's
loader registers them for the whole process by namespace index, which two servers cannot share.
"""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.ua_binary import unpack_uatype
from asyncua.ua.uaerrors._base import UaError

from trueheat_connectors.opcua.client.session import Session, value_of
from trueheat_connectors.opcua.errors import TagError
from trueheat_connectors.opcua.settings.address import MAX_DEPTH
from trueheat_connectors.opcua.tags.datatypes import DataType

MAX_ELEMENTS = 100_000
_ABSTRACT_NUMBERS = (ObjectIds.Number, ObjectIds.Integer, ObjectIds.UInteger)


@dataclass(frozen=True)
class Layout:
    """A data type. A structure has `fields`, and an enumeration `names`."""

    kind: DataType
    fields: tuple[tuple[ua.StructureField, "Layout"], ...] = ()
    form: ua.StructureType = ua.StructureType.Structure
    names: dict[int, str] = field(default_factory=dict)


class Layouts:
    """Asks the server about each data type once. Use one for a batch, then drop it."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._known: dict[ua.NodeId, Layout] = {}

    async def of(self, data_type: ua.NodeId, depth: int = 0) -> Layout:
        if depth > MAX_DEPTH:
            raise TagError(f"its data type is nested more than {MAX_DEPTH} deep")
        if data_type not in self._known:
            self._known[data_type] = await self._ask(data_type, depth + 1)
        return self._known[data_type]

    async def names(self, node: ua.NodeId) -> dict[int, str]:
        """From the properties of an enumeration, or of a multi-state tag (OPC 10000-8, 5.3.3)."""
        if strings := await self._property(node, "EnumStrings"):
            return {number: text.Text for number, text in enumerate(strings) if text.Text}
        values = await self._property(node, "EnumValues") or []
        return {it.Value: it.DisplayName.Text for it in values if it.DisplayName.Text}

    async def unit(self, node: ua.NodeId) -> str | None:
        """A tag's EngineeringUnits, as the server spells them."""
        shown = await self._property(node, "EngineeringUnits")
        return getattr(getattr(shown, "DisplayName", None), "Text", None) or None

    async def _property(self, node: ua.NodeId, name: str) -> Any:
        (listed,) = await self._session.references([node], ObjectIds.HasProperty)
        nodes = [_local(it.NodeId) for it in listed if it.BrowseName.Name == name]
        return next(map(value_of, await self._session.read(nodes)), None)

    async def _ask(self, data_type: ua.NodeId, depth: int) -> Layout:
        if data_type.NamespaceIndex == 0 and isinstance(number := data_type.Identifier, int):
            if number == ObjectIds.Enumeration:
                return Layout(DataType.Int32)
            if number <= ObjectIds.UInteger:
                return Layout(DataType.Variant if number in _ABSTRACT_NUMBERS else DataType(number))
        (sample,) = await self._session.read([data_type], AttributeIds.DataTypeDefinition)
        if isinstance(definition := value_of(sample), ua.StructureDefinition):
            fields = [(it, await self.of(it.DataType, depth)) for it in definition.Fields or []]
            return Layout(DataType.ExtensionObject, tuple(fields), definition.StructureType)
        (parents,) = await self._session.references([data_type], ObjectIds.HasSubtype, inverse=True)
        if not parents:
            raise TagError("the server does not describe its data type")
        base = await self.of(_local(parents[0].NodeId), depth)
        if isinstance(definition, ua.EnumDefinition):
            named = {int(it.Value): it.Name for it in definition.Fields or [] if it.Name}
            return Layout(base.kind, names=named)
        if base.kind == DataType.ExtensionObject:
            raise TagError("is a structure without a DataTypeDefinition; map its members' own tags")
        return Layout(base.kind, names=await self.names(data_type))


def follow(layout: Layout, array: bool, steps: Sequence[str | int]) -> tuple[Layout, bool]:
    """The type of a member, and whether it is an array. Raises `TagError` if there is none."""
    indexable = array
    for step in steps:
        if isinstance(step, int):
            if not indexable:
                raise TagError(f"has no element [{step}], since that is not an array")
            array = False
            continue
        members = {it.Name: (part, it.ValueRank >= 0) for it, part in layout.fields}
        if array or step not in members:
            known = (
                "it is an array" if array else f"it has {', '.join(map(str, members)) or 'none'}"
            )
            raise TagError(f"has no member {step!r}; {known}")
        layout, array = members[step]
        indexable = array
    return layout, array


def pick(value: Any, layout: Layout, steps: Sequence[str | int]) -> Any:
    """A member's value. None if this value lacks it, as a short array or a union may."""
    try:
        for step in steps:
            if isinstance(value, ua.ExtensionObject):
                body = Buffer(value.Body or b"")
                value = _decode(body, layout)
                if len(body):
                    return None
            value = value[step] if isinstance(value, list | bytes | dict) else getattr(value, step)  # type: ignore[arg-type,index]
    except (LookupError, AttributeError, TypeError, ValueError, struct.error, UaError):
        return None
    return value


def _decode(data: Buffer, layout: Layout) -> Any:
    if not layout.fields:
        return unpack_uatype(layout.kind, data)
    fields = layout.fields
    if layout.form == ua.StructureType.Union:
        chosen = unpack_uatype(DataType.UInt32, data)
        fields = fields[chosen - 1 : chosen] if chosen else ()
    elif layout.form == ua.StructureType.StructureWithOptionalFields:
        mask = unpack_uatype(DataType.UInt32, data)
        bits = (mask >> bit & 1 for bit in range(len(fields)))
        fields = tuple(pair for pair in fields if not pair[0].IsOptional or next(bits))
    elif layout.form != ua.StructureType.Structure:
        raise ValueError("members with subtypes are not supported")
    return {it.Name: _decode_field(data, part, it.ValueRank) for it, part in fields}


def _decode_field(data: Buffer, layout: Layout, rank: int) -> Any:
    if rank < 0:
        return _decode(data, layout)
    count = unpack_uatype(DataType.Int32, data)
    # With several dimensions, their lengths come first.
    shape = [count] if rank <= 1 else [unpack_uatype(DataType.Int32, data) for _ in range(count)]
    if len(shape) > MAX_DEPTH or math.prod(max(it, 1) for it in shape) > MAX_ELEMENTS:
        raise ValueError("the array is too large")

    def elements(lengths: list[int]) -> Any:
        if not lengths:
            return _decode(data, layout)
        return [elements(lengths[1:]) for _ in range(lengths[0])]

    return elements(shape) if shape else []


def _local(node: ua.NodeId) -> ua.NodeId:
    return ua.NodeId(node.Identifier, node.NamespaceIndex)
