"""The schema of a unit's `opcua` table. docs/dcs-reference.md explains every key."""

from trueheat_connectors.opcua.settings.blocks import Input, Phase, Place, Source, Tag
from trueheat_connectors.opcua.settings.server import Server
from trueheat_connectors.opcua.settings.table import OpcUaSettings, Use

__all__ = ["Input", "OpcUaSettings", "Phase", "Place", "Server", "Source", "Tag", "Use"]
