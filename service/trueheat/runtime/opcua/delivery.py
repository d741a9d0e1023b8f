"""Puts what was read into the unit's log, each thing once. Methods raise `StoreUnavailable`."""

import logging
import math
from contextlib import suppress
from typing import Annotated

from pydantic import AwareDatetime, BaseModel, Field

from trueheat.model.events import Amendment, Change, Charge, Heat
from trueheat.model.plant import Plant
from trueheat.runtime.errors import Conflict, UnknownHeat
from trueheat.runtime.opcua.audit_buffer import Journal
from trueheat.runtime.opcua.late_values import LateValues
from trueheat.runtime.opcua.mapping import aims_event
from trueheat.runtime.store.unit_store import UnitStore
from trueheat_connectors.opcua.reading.snapshots import Mark
from trueheat_connectors.opcua.settings import OpcUaSettings

log = logging.getLogger(__name__)


class Entry(BaseModel, frozen=True):
    """An event and where the reader stood. As JSON, this is format 1 of the spool.

    `block` is where it was read, unless its kind says so. An `unadvised` sample teaches only.
    """

    event: Annotated[Heat | Charge | Amendment | Change, Field(discriminator="kind")]
    mark: Mark
    recovered: bool = False
    standing: dict[str, float] = {}
    block: str | None = None
    unadvised: bool = False

    @property
    def kind(self) -> str:
        return self.block or self.event.kind


class Standing(BaseModel, frozen=True):
    """The aims and prices last sent from the tags, by key."""

    time: AwareDatetime
    values: dict[str, float]


class Delivery:
    def __init__(
        self, store: UnitStore, settings: OpcUaSettings, plant: Plant, journal: Journal
    ) -> None:
        reach = plant.spec.estimator.amend_within
        self.late = LateValues(store, journal, reach) if settings.lab else None
        self._store = store
        self._plant = plant
        self._journal = journal
        self._periodic = bool(settings.heat and settings.heat.period)

    async def send(self, entry: Entry) -> None:
        event, note = entry.event, (entry.kind, entry.mark.model_dump_json())
        if entry.standing:
            await self._send_changed_aims(entry)
        if isinstance(event, Heat):
            await self._send_heat(entry, event, note)
        elif isinstance(event, Amendment) and entry.kind == "lab":
            if event.values and self.late is not None:
                await self.late.add(event)
            else:
                self._journal.count(
                    "rejected_labs", 1, f"the lab has no Good value for {event.id!r}"
                )
            await self._store.connector.remember(*note)
        else:
            if isinstance(event, Charge) and event.sample is not None:
                event = await self._with_its_charge(event)
            with suppress(UnknownHeat):
                await self._store.submit_all([event], note=note)

    async def recall(self, kind: str) -> Mark | None:
        """The mark of the last snapshot of a block that any connector has sent."""
        text = await self._store.connector.recall_confirmed(kind)
        return None if text is None else Mark.model_validate_json(text)

    async def _send_heat(self, entry: Entry, heat: Heat, note: tuple[str, str]) -> None:
        try:
            await self._store.submit_all([heat], note=note, unadvised=entry.unadvised)
        except Conflict:
            if await self._is_another(heat):
                await self._store.submit_all([heat], note=note, reuse=True)
                self._journal.count("reused_ids", 1, f"the heat number {heat.id!r} is used anew")
            else:
                if not entry.recovered:
                    self._journal.count("repeated_heats")
                    context = {"unit": self._store.unit, "id": heat.id, "values": heat.values}
                    log.warning("heat came again; its first values stand", extra=context)
                await self._store.connector.remember(*note)
        if self.late is not None:
            await self.late.release()

    async def _is_another(self, heat: Heat) -> bool:
        """Whether a heat only shares its number with the stored one.

        A repeat, even a corrected one, has most of its readings. And another heat has another
        charge, or has other heats between it and the stored one.
        """
        if self._periodic or (found := await self._store.latest("heat", heat.id)) is None:
            return False
        position, stored = found
        assert isinstance(stored, Heat)
        alike = [
            math.isclose(new, old, rel_tol=1e-6)
            for name, new in heat.values.items()
            if isinstance(new, float) and isinstance(old := stored.values.get(name), float)
            if (new or old) and self._plant.spec.variables[name].measured
        ]
        charged = await self._store.latest("charge", heat.id)
        if charged is not None and charged[0] > position:
            return not all(alike)
        last = await self.recall("heat")
        moved_on = await self._store.heats_after(position) > 0 or bool(last and last.id != heat.id)
        return moved_on and 2 * sum(alike) < len(alike)

    async def _with_its_charge(self, sample: Charge) -> Charge:
        """A correction needs the charge's values and aims. Without them it is refused."""
        found = await self._store.latest("charge", sample.id)
        heat = await self._store.latest("heat", sample.id)
        if found is None or (heat is not None and heat[0] > found[0]):
            return sample
        assert isinstance(found[1], Charge)
        return found[1].model_copy(update={"time": sample.time, "sample": sample.sample})

    async def _send_changed_aims(self, entry: Entry) -> None:
        """Only a tag that changes counts, so one that rests does not undo a change made by REST."""
        text, sent = await self._store.connector.recall_confirmed("standing"), dict[str, float]()
        if text is not None:
            last = Standing.model_validate_json(text)
            if last.time >= entry.mark.time:
                return
            sent = last.values
        if changed := {key: it for key, it in entry.standing.items() if it != sent.get(key)}:
            note = (
                "standing",
                Standing(time=entry.mark.time, values=sent | changed).model_dump_json(),
            )
            await self._store.submit_all([aims_event(entry.mark, changed)], note=note, reuse=True)
