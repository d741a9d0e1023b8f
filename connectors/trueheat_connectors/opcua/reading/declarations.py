"""Tags that declare a change to the plant, such as a new lance. An outage hides none of them."""

from datetime import UTC, datetime

from trueheat_connectors.opcua.reading.intake import RETRY_SECONDS, Intake
from trueheat_connectors.opcua.reading.snapshots import Mark, Snapshot
from trueheat_connectors.opcua.tags.access import Sample
from trueheat_connectors.opcua.tags.datatypes import to_number, to_text


class Declarations:
    def __init__(self, intake: Intake) -> None:
        self._intake = intake
        self._declared: dict[str, tuple[str, float | str]] = {}
        self._shown: dict[str, float | str] = {}

    def observe(self, _moment: float, changed: dict[str, Sample]) -> None:
        levels = self._intake.outlet.memory.levels
        for name, tag in self._intake.settings.changes.items():
            value, place = changed.get(f"changes.{name}", Sample()).certain, f"{name} {tag.tag}"
            new = _level(value)
            # A restart blanks a lance's number, and that is no other lance.
            if new is None or (tag.when == "changes" and not new):
                continue
            old, self._shown[name] = self._shown.get(name, levels.get(place, new)), new
            if _declares(tag.when, old, new):
                self._declared[name] = place, new
                self._intake.on_change()
            elif name not in self._declared:
                levels[place] = new

    async def attend(self) -> float:
        """Hand on what was declared. Gives the seconds until that is tried again."""
        for name, (place, level) in list(self._declared.items()):
            now = datetime.now(UTC)
            mark = Mark(
                id=f"{name[:90]} {now.isoformat(timespec='milliseconds')}", count=0, time=now
            )
            if await self._intake.outlet.take(Snapshot("change", mark, {name: Sample(level)})):
                del self._declared[name]
                self._intake.outlet.memory.levels[place] = self._shown[name]
        return RETRY_SECONDS


def _level(value: object) -> float | str | None:
    if isinstance(value, datetime):
        return value.timestamp() if value.year > 2000 else 0.0
    return (to_text(value) or "") if isinstance(value, str) else to_number(value)


def _declares(when: str, old: float | str, new: float | str) -> bool:
    if when == "changes" or isinstance(old, str) or isinstance(new, str):
        return new != old
    return new > old if when == "rises" else new < old
