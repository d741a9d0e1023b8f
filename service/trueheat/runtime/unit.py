"""One unit as every role sees it."""

from dataclasses import dataclass

from trueheat.model.loading import Document
from trueheat.model.plant import Plant
from trueheat.runtime.site import UnitSettings
from trueheat.runtime.store.unit_store import UnitStore


@dataclass(frozen=True)
class Unit:
    """`document` is the plant file's content, and `leader` the unit that a shadow follows."""

    name: str
    settings: UnitSettings
    plant: Plant
    store: UnitStore
    document: Document | None = None
    leader: UnitStore | None = None
