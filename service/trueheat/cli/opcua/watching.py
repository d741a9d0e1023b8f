"""`trueheat opcua watch`: the service's own reading, shown instead of stored."""

import asyncio
from collections.abc import Callable
from datetime import datetime

from trueheat.model.errors import InputError
from trueheat.model.events import Amendment, Change, Charge, Heat
from trueheat.model.plant import Plant
from trueheat.runtime.opcua.link import Link
from trueheat.runtime.opcua.mapping import TagMap
from trueheat_connectors.opcua.client.supervisor import Connections
from trueheat_connectors.opcua.reading.intake import Outlet
from trueheat_connectors.opcua.reading.reader import Reader
from trueheat_connectors.opcua.reading.snapshots import Memory, Snapshot
from trueheat_connectors.opcua.settings import OpcUaSettings
from trueheat_connectors.opcua.tags.access import Sample

_LOOK_SECONDS = 0.25


class Watch:
    """One unit. `say` gets each line, and `on_event` is called after each event."""

    def __init__(
        self,
        unit: str,
        settings: OpcUaSettings,
        plant: Plant,
        say: Callable[[str], None],
        on_event: Callable[[], None],
    ) -> None:
        self._unit, self._print, self._on_event = unit, say, on_event
        self._map = TagMap(unit, settings, plant)
        valid_for = plant.spec.advice.valid_for
        self._outlet = Outlet({}, Memory(), self._show, self._report, valid_for)
        self._links = [
            Link(link, self._map.categories, self._outlet, lambda: None)
            for link in settings.model_copy(update={"write": False}).links()
        ]

    async def run(self, connections: Connections) -> None:
        async with asyncio.TaskGroup() as group:
            for link in self._links:
                group.create_task(link.run(connections, self._follow_triggers))
                group.create_task(self._follow_troubles(link))

    async def _follow_triggers(self, reader: Reader) -> None:
        shown = {
            key: Sample()
            for key in reader.tags.uses
            if key.startswith(("phases.", "changes.")) or key.endswith((".counter", ".edge"))
        }

        def tell(_moment: float, changed: dict[str, Sample]) -> None:
            for key, sample in changed.items():
                if key in shown and not sample.is_like(shown[key]):
                    shown[key] = sample
                    text = sample.quality if sample.certain is None else repr(sample.value)
                    self._say(f"{key} = {text}")

        tell(0.0, reader.feed.latest)
        reader.feed.observers.append(tell)

    async def _follow_troubles(self, link: Link) -> None:
        told: set[str] = set()
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            troubles = {link.absence or "connected"}
            if link.reader is not None and not link.absence:
                troubles |= {f"{key}: {reason}" for key, reason in link.bad_tags.items()}
                troubles |= {*link.reader.deaf.values(), *link.remarks}
            for trouble in sorted(troubles - told):
                self._say(trouble)
            told = troubles

    async def _show(self, snapshot: Snapshot) -> bool:
        mark = snapshot.mark
        self._outlet.marks[snapshot.kind] = mark
        remarks = [f"found on the tags, and dated {mark.time.astimezone():%F %T}"] * bool(
            mark.found
        )
        remarks += ["amends the heat"] * snapshot.amends + ["from the history"] * snapshot.late
        remarks += ["repeats the last, so it teaches nothing"] * mark.frozen
        try:
            lines = self._lines(self._map.event(snapshot), snapshot)
        except InputError as error:
            lines = [f"would be rejected: {error}"]
        if replaced := self._map.replaced(snapshot):
            lines.append(f"its advice would have to do without {', '.join(replaced)}")
        self._say("; ".join([f"{snapshot.kind} {mark.id}", *remarks]))
        for line in lines:
            self._print(f"    {line}")
        self._on_event()
        return True

    def _lines(self, event: Heat | Charge | Amendment | Change, snapshot: Snapshot) -> list[str]:
        if isinstance(event, Change):
            return [f"reopens {', '.join(event.reopen)}"]
        lines, width = [], max(map(len, snapshot.samples), default=0) - len(snapshot.kind)
        for key, sample in snapshot.samples.items():
            value = self._map.reading(key, sample)
            text = f"{value:.6g} {self._map.unit(key) or ''}" if isinstance(value, float) else value
            quality = "" if sample.quality == "Good" else f"({sample.quality})"
            lines.append(f"{key.partition('.')[2]:{width}} {text or 'missing'} {quality}".rstrip())
        return lines

    def _report(self, _name: str, _count: int, description: str | None) -> None:
        if description:
            self._say(description)

    def _say(self, line: str) -> None:
        self._print(f"{datetime.now():%T} {self._unit}: {line}")
