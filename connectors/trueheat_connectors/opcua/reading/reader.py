"""Reads all blocks of a unit during one session, in the order in which the plant made them."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime

from trueheat_connectors.opcua.reading.declarations import Declarations
from trueheat_connectors.opcua.reading.gathering import heat_number
from trueheat_connectors.opcua.reading.intake import RETRY_SECONDS, Intake, Outlet
from trueheat_connectors.opcua.reading.periodic import PeriodicBlock
from trueheat_connectors.opcua.reading.snapshots import Mark, after
from trueheat_connectors.opcua.reading.triggered import TriggeredBlock
from trueheat_connectors.opcua.settings import OpcUaSettings
from trueheat_connectors.opcua.tags.access import Sample, Tags
from trueheat_connectors.opcua.tags.feed import Feed

_ASKING = ("charge", "sample")


class Reader:
    """`on_change` is called whenever a mark or one of the properties may have changed."""

    def __init__(
        self, tags: Tags, settings: OpcUaSettings, outlet: Outlet, on_change: Callable[[], None]
    ) -> None:
        self.tags, self.marks = tags, outlet.marks
        self._on_change = on_change
        self._wake = asyncio.Event()
        sources = settings.sources()
        timed = {
            f"{kind}.{key}"
            for kind, it in sources.items()
            for key, tag in it.inputs().items()
            if tag.take
        }
        timed |= {f"{kind}.{key}" for kind in sources for key in ("counter", "edge", "id")}
        timed |= {key for key, use in tags.uses.items() if use.role == "state"}
        pulses = {key for key in timed if key.endswith(".edge") or key.startswith("phases.")}
        self.feed = Feed(tags, timed=timed, pulses=pulses)
        self._intake = intake = Intake(tags, self.feed, settings, outlet, self._changed)
        self._blocks: list[TriggeredBlock | PeriodicBlock | Declarations] = [
            (PeriodicBlock if source.period else TriggeredBlock)(intake, kind, source)
            for kind, source in sources.items()
        ]
        self._blocks.insert("heat" in sources, Declarations(intake))
        self._triggered = {it.kind: it for it in self._blocks if isinstance(it, TriggeredBlock)}
        self._was_alive = settings.life is None
        self.feed.observers += [*(block.observe for block in self._blocks), self._watch_life]

    @property
    def is_current(self) -> bool:
        """False until whatever was on the tags when the session began has been looked at."""
        firings = [it.trigger.firing for it in self._triggered.values() if it.kind != "lab"]
        return self.feed.started.is_set() and not any(it and it.is_unexamined for it in firings)

    @property
    def deaf(self) -> dict[str, str]:
        """By block, why its trigger would go unnoticed now."""
        if not self.feed.started.is_set():
            return {}
        if not self._intake.is_alive:
            return {"life": "life: has not changed, so the PLC may have stopped"}
        found, problems = {}, self.tags.problems
        for kind, block in self._triggered.items():
            if block.trigger.is_blind:
                key, latest = block.trigger.key, self.feed.latest
                keys = (key, f"{key}.id", f"{kind}.id")
                key = next((it for it in keys if it in latest and latest[it].certain is None), key)
                unusable = latest[key].quality if latest[key].uncertain else "has no usable value"
                found[kind] = f"{key}: {problems.get(key, unusable)}"
            elif complaint := self.tags.complaints.get(block.trigger.key):
                found[kind] = f"{block.trigger.key}: {complaint}"
        return found

    @property
    def doubt(self) -> str | None:
        """Why nobody can tell now whether advice is for the plant's present charge or sample."""
        deaf, asking = self.deaf, [kind for kind in _ASKING if kind in self._triggered]
        return next((deaf[kind] for kind in ("life", *(asking or ["heat"])) if kind in deaf), None)

    @property
    def asked(self) -> Mark | None:
        """The newest charge or in-blow sample that was read."""
        kinds = self.marks.keys() & self._intake.settings.sources().keys() & set(_ASKING)
        return max((self.marks[kind] for kind in kinds), key=lambda it: it.latest, default=None)

    @property
    def asking_since(self) -> datetime | None:
        """When a charge or in-blow sample came that has yet to be read."""
        firings = [self._triggered[it].trigger.firing for it in _ASKING if it in self._triggered]
        times = [after(self.asked, it.time) for it in firings if it and not it.is_unexamined]
        return max(times, default=None)

    @property
    def shown_charge(self) -> str:
        """The heat number that the charge's tags show now, if any."""
        return heat_number(self.feed.latest.get("charge.id", Sample()))

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            group.create_task(self.feed.run())
            group.create_task(self.tags.keep_resolving())
            await self.feed.started.wait()
            self._on_change()
            for block in self._triggered.values():
                group.create_task(block.acknowledgement.keep_showing())
            while True:
                self._wake.clear()
                waits = [await it.attend() for it in self._blocks if not self._heat_goes_first(it)]
                with suppress(TimeoutError):
                    async with asyncio.timeout(min(RETRY_SECONDS, *waits)):
                        await self._wake.wait()

    def _changed(self) -> None:
        self._wake.set()
        self._on_change()

    def _watch_life(self, _moment: float, _changed: dict[str, Sample]) -> None:
        if self._was_alive != self._intake.is_alive:
            self._was_alive = not self._was_alive
            self._changed()

    def _heat_goes_first(self, block: object) -> bool:
        """Whether a heat that came with this block's charge, or before it, has yet to be tried."""
        if block is not self._triggered.get("charge") or "heat" not in self._triggered:
            return False
        heat, charge = (self._triggered[kind].trigger.firing for kind in ("heat", "charge"))
        if heat is None or charge is None or heat.tried:
            return False
        return heat.due <= charge.due + self._intake.settings.interval
