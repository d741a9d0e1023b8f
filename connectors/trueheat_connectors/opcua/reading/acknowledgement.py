"""Echoes a block's counter once what it counted is stored, and never otherwise."""

import asyncio

from trueheat_connectors.opcua.errors import TagError
from trueheat_connectors.opcua.reading.intake import RETRY_SECONDS, Intake
from trueheat_connectors.opcua.settings import Source
from trueheat_connectors.opcua.tags.datatypes import as_number, to_text, to_whole


class Acknowledgement:
    def __init__(self, intake: Intake, kind: str, source: Source) -> None:
        self._tags = intake.tags
        self._key, self._frame = f"{kind}.acknowledge", [f"{kind}.counter", f"{kind}.id"]
        self._wanted = intake.settings.write and getattr(source, "acknowledge", None) is not None
        self._stored: tuple[int, str | None] | None = None

    async def show(self, count: int | None, name: str | None) -> None:
        """Without a `count`, the tags hold something that is not stored."""
        self._stored = None if count is None else (count, name)
        if self._wanted and count is not None:
            try:
                await self._tags.write({self._key: as_number(count, self._tags.kind(self._key))})
            except TagError as error:
                self._tags.complaints.setdefault(self._key, str(error))

    async def keep_showing(self) -> None:
        """Write it again if the PLC has lost it, while its tags still hold the same heat."""
        while self._wanted:
            await asyncio.sleep(2 * RETRY_SECONDS)
            shown, counter, name = await self._tags.read([self._key, *self._frame])
            held = to_whole(counter.certain), to_text(name.certain)
            if held == self._stored and to_whole(shown.value) != held[0]:
                await self.show(*held)
