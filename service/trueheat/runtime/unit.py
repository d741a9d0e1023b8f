"""One unit as every role sees it."""

from dataclasses import dataclass

from trueheat.model.plant import Plant
from trueheat.runtime.site import UnitSettings
from trueheat.runtime.store.unit_store import UnitStore


@dataclass(frozen=True)
class Unit:
    name: str
    settings: UnitSettings
    plant: Plant
    store: UnitStore
