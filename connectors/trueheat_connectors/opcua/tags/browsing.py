"""Finds the node behind an address, and what kind of tag it is."""

import base64
import uuid
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from trueheat_connectors.opcua.client.session import Session, standard, value_of
from trueheat_connectors.opcua.errors import TagError
from trueheat_connectors.opcua.settings.address import BrowsePath, NodeAddress
from trueheat_connectors.opcua.tags.datatypes import SCALARS, DataType

_READ, _WRITE = 1, 2
_FOLDER = "is a folder, not a tag"
_SCALAR_TYPES = {standard(kind.value): kind for kind in SCALARS}


@dataclass(frozen=True)
class Variable:
    """A tag as this session's user sees it. `kind` is Null while the server does not tell."""

    node: ua.NodeId
    kind: DataType
    array: bool
    readable: bool
    writable: bool
    data_type: ua.NodeId

    @property
    def type_name(self) -> str:
        return self.kind.name + ("[]" if self.array else "")


class Finder:
    """Resolves addresses, browsing each folder once. Use one for a batch, then drop it."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._folders: dict[ua.NodeId, list[ua.ReferenceDescription]] = {}

    async def find(self, address: NodeAddress | BrowsePath) -> ua.NodeId:
        if isinstance(address, NodeAddress):
            return self._node(address.namespace, address.identifier)
        node = standard(ObjectIds.ObjectsFolder)
        for depth, name in enumerate(address.names):
            entries = await self.entries(node)
            matches = {child for entry, child in entries if entry == name}
            folder = str(BrowsePath(address.names[:depth])) or "/"
            if len(matches) > 1:
                raise TagError(f"{folder} has {len(matches)} entries {name!r}; use the node id")
            if not matches:
                close = get_close_matches(name, [entry for entry, _ in entries[:1000]], n=1)
                hint = f"; did you mean {close[0]!r}?" if close else ""
                raise TagError(f"{folder} has no entry {name!r}{hint}")
            node = matches.pop()
        return node

    async def entries(self, folder: ua.NodeId) -> list[tuple[str, ua.NodeId]]:
        """The browse names and nodes directly below a node, on this server."""
        if folder not in self._folders:
            self._folders[folder] = await self._session.children(folder)
        return [
            (entry.BrowseName.Name or "", self._local(entry.NodeId))
            for entry in self._folders[folder]
            if not getattr(entry.NodeId, "ServerIndex", 0)
        ]

    def _local(self, node: ua.NodeId) -> ua.NodeId:
        if uri := getattr(node, "NamespaceUri", None):
            return self._node(uri, node.Identifier)
        return ua.NodeId(node.Identifier, node.NamespaceIndex)

    def _node(self, uri: str, identifier: object) -> ua.NodeId:
        namespaces = self._session.namespaces
        if uri not in namespaces:
            raise TagError(f"the server has no namespace {uri!r}, only {', '.join(namespaces[1:])}")
        return ua.NodeId(identifier, namespaces.index(uri))  # type: ignore[arg-type]


def address_of(node: ua.NodeId, namespaces: Sequence[str]) -> str:
    """A node's address as a site file takes it."""
    identifier = node.Identifier
    if isinstance(identifier, bytes):
        name = f"b={base64.b64encode(identifier).decode()}"
    else:
        kind = (
            "g"
            if isinstance(identifier, uuid.UUID)
            else "i"
            if isinstance(identifier, int)
            else "s"
        )
        name = f"{kind}={identifier}"
    return f"nsu={namespaces[node.NamespaceIndex].replace(';', '%3B')};{name}"


async def describe(session: Session, nodes: Sequence[ua.NodeId]) -> list[Variable | str]:
    """For each node, its type and access, or the reason why it is not a tag."""
    types, ranks, access, user_access = [
        await session.read(nodes, attribute)
        for attribute in (
            AttributeIds.DataType,
            AttributeIds.ValueRank,
            AttributeIds.AccessLevel,
            AttributeIds.UserAccessLevel,
        )
    ]
    # A vendor's own type, such as Siemens's WORD, or an abstract one shows in the value.
    unclear = [
        node
        for node, declared in zip(nodes, map(value_of, types), strict=True)
        if declared is not None and declared not in _SCALAR_TYPES
    ]
    shown = dict(zip(unclear, await session.read(unclear), strict=True))
    described: list[Variable | str] = []
    for node, declared, rank, anyone, user in zip(
        nodes, types, ranks, access, user_access, strict=True
    ):
        if value_of(declared) is None:
            code = declared.StatusCode.name if declared.StatusCode else "no data type"
            described.append(_FOLDER if code == "BadAttributeIdInvalid" else code)
            continue
        variant = shown[node].Value if node in shown else None
        kind = variant.VariantType if variant else _SCALAR_TYPES[value_of(declared)]
        level = (value_of(anyone) or 0) & (0xFF if value_of(user) is None else value_of(user))
        array = value_of(rank) is not None and value_of(rank) >= 0
        described.append(
            Variable(
                node, kind, array, bool(level & _READ), bool(level & _WRITE), value_of(declared)
            )
        )
    return described


@dataclass(frozen=True)
class Entry:
    """A folder, or with `variable` a tag. `path` counts from where the walk began."""

    path: tuple[str, ...]
    address: str
    variable: Variable | None
    value: Any
    quality: str
    is_numbered: bool


async def walk(
    session: Session, start: NodeAddress | BrowsePath, depth: int
) -> AsyncIterator[Entry]:
    """Everything down to `depth` levels below `start`, or `start` itself if it is a tag.

    The server's own nodes, those of namespace 0, are left out unless `start` is one of them.
    """
    finder = Finder(session)
    root = await finder.find(start)
    own = root.NamespaceIndex == 0 and root != standard(ObjectIds.ObjectsFolder)
    seen = {root}

    async def entries(named: list[tuple[tuple[str, ...], ua.NodeId]]) -> AsyncIterator[Entry]:
        nodes = [node for _, node in named]
        details = zip(await describe(session, nodes), await session.read(nodes), strict=True)
        for (path, node), (found, sample) in zip(named, details, strict=True):
            variable = found if isinstance(found, Variable) else None
            quality = sample.StatusCode.name if sample.StatusCode else "Good"
            address = address_of(node, session.namespaces)
            numbered = not isinstance(node.Identifier, str)
            yield Entry(path, address, variable, value_of(sample), quality, numbered)
            if path and len(path) < depth and node not in seen:
                seen.add(node)
                async for entry in entries(await below(path, node)):
                    yield entry

    async def below(
        path: tuple[str, ...], node: ua.NodeId
    ) -> list[tuple[tuple[str, ...], ua.NodeId]]:
        listed = await finder.entries(node)
        return [((*path, name), child) for name, child in listed if own or child.NamespaceIndex]

    (first,) = await describe(session, [root])
    if isinstance(first, str) and first != _FOLDER:
        raise TagError(f"{address_of(root, session.namespaces)}: {first}")
    itself = [((), root)] if isinstance(first, Variable) else []
    async for entry in entries([*itself, *await below((), root)]):
        yield entry
