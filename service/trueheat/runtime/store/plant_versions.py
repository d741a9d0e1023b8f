"""Every version of the plant file under which a unit's events were sent or answered."""

import json
from collections.abc import Iterable
from datetime import UTC, datetime

from pydantic import BaseModel, Field

from trueheat.engine.declarations import Declared, Translation, declared
from trueheat.model.errors import PlantError
from trueheat.model.loading import Document, build_plant
from trueheat.model.plant import Plant
from trueheat.runtime.store.keys import Keys
from trueheat.runtime.store.server.connection import Connection
from trueheat.runtime.version import trueheat_version
from trueheat_connectors.units import converter

ADD = "redis.call('HDEL', KEYS[1], '') return redis.call('HSETNX', KEYS[1], ARGV[1], ARGV[2])"


class PlantVersion(BaseModel):
    model: str = Field(description="Version of the plant file")
    first_used: datetime
    trueheat: str = Field(description="The version that first ran it")
    content: str | None = Field(description="The file as JSON, merged over those that it extends")


class StoredPlant(PlantVersion):
    declared: Declared

    def built(self) -> Plant | None:
        """None if this trueheat cannot make the same plant of it."""
        try:
            plant = build_plant(json.loads(self.content), self.model) if self.content else None
        except PlantError:
            return None
        return plant if plant and plant.version == self.model else None


class PlantVersions:
    """`own` is the plant that this process has for the unit, if it has one."""

    def __init__(self, connection: Connection, keys: Keys) -> None:
        self._connection, self._key = connection, keys.plants
        self.own: Plant | None = None
        self._document: Document | None = None
        self._translations: dict[tuple[str, str], Translation] = {}

    def use(self, plant: Plant, document: Document | None) -> None:
        self.own, self._document = plant, document

    async def add_own(self) -> None:
        if self.own is not None:
            await self.add(
                StoredPlant(
                    model=self.own.version,
                    first_used=datetime.now(UTC),
                    trueheat=trueheat_version(),
                    content=json.dumps(self._document) if self._document else None,
                    declared=declared(self.own),
                )
            )

    async def add(self, plant: StoredPlant) -> None:
        await self._connection.script(ADD, [self._key], [plant.model, plant.model_dump_json()])

    async def get(self, version: str) -> StoredPlant | None:
        text = await self._connection.call("HGET", self._key, version)
        return StoredPlant.model_validate_json(text) if text else None

    async def all(self) -> list[StoredPlant]:
        stored = map(
            StoredPlant.model_validate_json, await self._connection.call("HVALS", self._key)
        )
        return sorted(stored, key=lambda plant: plant.first_used)

    async def translations(
        self, versions: Iterable[str | None], to: Plant
    ) -> dict[str, Translation]:
        """From each of these versions that is stored, and is not that of the plant itself."""
        found = {}
        for version in {it for it in versions if it and it != to.version}:
            key = version, to.version
            if key not in self._translations and (stored := await self.get(version)):
                self._translations[key] = Translation(stored.declared, declared(to), converter)
            if key in self._translations:
                found[version] = self._translations[key]
        return found
