"""Notices when a node id has come to mean another tag, as after a download to the PLC."""

from collections.abc import Sequence

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from trueheat_connectors.opcua.client.session import Session, value_of
from trueheat_connectors.opcua.settings import OpcUaSettings, Use
from trueheat_connectors.opcua.settings.address import NodeAddress, parse_address


def is_numbered(use: Use, settings: OpcUaSettings) -> bool:
    """Whether the address says nothing of the tag's name, unlike `s=` and a browse path."""
    address = parse_address(use.address, settings.namespace)
    return isinstance(address, NodeAddress) and not isinstance(address.identifier, str)


async def browse_names(session: Session, nodes: Sequence[ua.NodeId]) -> list[str | None]:
    """Each node's browse name after its parent's, since many a tag is just called Value."""
    own = await session.read(nodes, AttributeIds.BrowseName)
    above = await session.references(nodes, ObjectIds.HierarchicalReferences, inverse=True)
    return [
        name and f"{min((it.BrowseName.Name or '' for it in parents), default='')}/{name.Name}"
        for name, parents in zip(map(value_of, own), above, strict=True)
    ]


def renaming(use: Use, name: str, settings: OpcUaSettings, known: dict[str, str]) -> str | None:
    """Why the tag is not to be used under this name. `known` learns a first or accepted one."""
    place = f"{use.key} {use.address}"
    if place not in known or settings.accept_names.get(use.address) == name:
        known[place] = name
    if known[place] == name:
        return None
    return (
        f"{use.address} was {known[place]!r} and is now {name!r}; correct the address, or add "
        f'"{use.address}" = "{name}" to accept_names'
    )
