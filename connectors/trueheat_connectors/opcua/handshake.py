"""Writes a block of values so that a PLC never acts on half of it.

valid off -> values -> id and status -> read back -> valid on -> sequence -> read back
"""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from trueheat_connectors.opcua.errors import TagError, WithheldError
from trueheat_connectors.opcua.settings import OpcUaSettings
from trueheat_connectors.opcua.status import Status
from trueheat_connectors.opcua.tags.access import Sample, Tags
from trueheat_connectors.opcua.tags.datatypes import (
    DataType,
    Plain,
    as_count,
    as_flag,
    as_id,
    as_number,
    to_flag,
    to_text,
)

# A gateway may confirm a write before its cache shows it.
READ_BACK_PAUSES = (0.02, 0.1, 0.3, 0.6)

Permit = Callable[[], float]
"""Gives the monotonic time by which a write must be through, or raises `WithheldError`."""


@dataclass(frozen=True)
class Message:
    """What a block should show. `values` are raw, by key, such as `advice.setpoints.ore`."""

    id: str
    sequence: int
    status: Status
    values: Mapping[str, float] = field(default_factory=dict)

    @property
    def valid(self) -> bool:
        return self.status in (Status.OK, Status.LIMITED, Status.SUBSTITUTED)


class Block:
    """The `advice` or `result` tags of a unit. Its methods raise `TagError`."""

    def __init__(self, tags: Tags, settings: OpcUaSettings, name: str) -> None:
        self._tags = tags
        self._id, self._status = f"{name}.id", f"{name}.status"
        self._valid, self._sequence = f"{name}.valid", f"{name}.sequence"
        self._gate = ["enable"] if settings.enable else []
        self._keys = [use.key for use in settings.uses() if use.key.startswith(f"{name}.")]

    async def look(self) -> dict[str, Any]:
        """What the block's tags and the enable tag hold now, on a server that is fit."""
        return await self._read(self._keys, verify=True)

    def is_enabled(self, seen: Mapping[str, Any]) -> bool:
        """Only a Good and true enable tag allows writing."""
        return all(to_flag(seen[key]) for key in self._gate)

    def holds(self, message: Message, seen: Mapping[str, Any]) -> bool:
        """Whether the tags still carry a message. A PLC may turn `valid` off as it takes it."""
        wanted = self.encode(message)
        if to_flag(seen[self._valid]) is False:
            del wanted[self._valid]
        return not _differing(wanted, seen)

    def shows(self, message: Message, seen: Mapping[str, Any]) -> bool:
        """Whether the tags carry the whole message."""
        return not _differing(self.encode(message), seen)

    def contradicts(self, message: Message, changed: Mapping[str, Sample]) -> bool:
        """Whether one of some samples differs from what the message put into its tag."""
        seen = {key: changed[key].certain for key in self._keys if key in changed}
        wanted = self.encode(message) if seen else {}
        return bool(_differing({key: wanted[key] for key in seen if key in wanted}, seen))

    def is_withdrawn(self, seen: Mapping[str, Any]) -> bool:
        return to_flag(seen[self._valid]) is False and not seen.get(self._status)

    def encode(self, message: Message) -> dict[str, Plain]:
        """The message as its tags' types hold it."""

        def fit(key: str, convert: Callable[[Any, DataType], Plain], value: Any) -> Plain:
            kind = self._tags.kind(key)
            try:
                return convert(value, kind)
            except TagError as error:
                raise TagError(f"{key}: {error}") from None

        encoded = {key: fit(key, as_number, value) for key, value in message.values.items()}
        encoded[self._id] = fit(self._id, as_id, message.id)
        if self._status in self._keys:
            encoded[self._status] = fit(self._status, as_number, int(message.status))
        encoded[self._valid] = fit(self._valid, as_flag, message.valid)
        encoded[self._sequence] = fit(self._sequence, as_count, message.sequence)
        return encoded

    async def withdraw(self, permit: Permit) -> None:
        """Turn `valid` off, and see that it is."""
        off = {self._valid: as_flag(False, self._tags.kind(self._valid))}
        if self._status in self._tags.variables:
            off[self._status] = as_number(int(Status.NONE), self._tags.kind(self._status))
        await self._tags.write(off, deadline=permit())
        await self._read_back(off)

    async def deliver(self, message: Message, permit: Permit) -> None:
        """Write a message into a withdrawn block. After an error, withdraw it again."""
        body = self.encode(message)
        valid, sequence = ({key: body.pop(key)} for key in (self._valid, self._sequence))
        values = {key: body[key] for key in message.values}
        # A server may work through one call in any order, so each stage is a call of its own.
        await self._tags.write(values, deadline=permit())
        await self._tags.write(
            {key: body[key] for key in body if key not in values}, deadline=permit()
        )
        if not self.is_enabled(await self._read_back(body)):
            raise WithheldError("the enable tag is off")
        if message.valid:
            await self._tags.write(valid, deadline=permit())
        await self._tags.write(sequence, deadline=permit())
        await self._read_back(valid | sequence)

    async def _read(self, keys: list[str], *, verify: bool = False) -> dict[str, Any]:
        keys = keys + self._gate
        samples = await self._tags.read(keys, verify=verify)
        return {key: it.certain for key, it in zip(keys, samples, strict=True)}

    async def _read_back(self, written: Mapping[str, Plain]) -> dict[str, Any]:
        for pause in (*READ_BACK_PAUSES, None):
            seen = await self._read(list(written))
            if not (wrong := _differing(written, seen)):
                return seen
            if pause is not None:
                await asyncio.sleep(pause)
        raise TagError(
            "; ".join(f"{key}: wrote {written[key]!r} but read back {seen[key]!r}" for key in wrong)
        )


def _differing(wanted: Mapping[str, Plain], seen: Mapping[str, Any]) -> list[str]:
    return [
        key
        for key, value in wanted.items()
        if value != (to_text(seen[key]) if isinstance(value, str) else seen[key])
    ]
