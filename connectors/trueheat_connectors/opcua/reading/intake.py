"""What the blocks of one reader share."""

import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass

from trueheat_connectors.opcua.reading.snapshots import Mark, Memory, Snapshot
from trueheat_connectors.opcua.settings import Input, OpcUaSettings
from trueheat_connectors.opcua.tags.access import STALE, Sample, Tags
from trueheat_connectors.opcua.tags.ages import ages
from trueheat_connectors.opcua.tags.feed import Feed

RETRY_SECONDS = 0.5
_RESTAMP_SECONDS = 0.05


@dataclass(frozen=True)
class Outlet:
    """Where a reader's findings go, and what it is told of earlier sessions.

    `take` gets each snapshot and says whether it is safely stored; if so, it has put its mark
    into `marks`. `report` gets the name, size and description of each irregularity. A trigger
    whose age cannot be known is taken to be `unknown_age` seconds old.
    """

    marks: dict[str, Mark]
    memory: Memory
    take: Callable[[Snapshot], Awaitable[bool]]
    report: Callable[[str, int, str | None], None]
    unknown_age: float


@dataclass(frozen=True)
class Intake:
    tags: Tags
    feed: Feed
    settings: OpcUaSettings
    outlet: Outlet
    on_change: Callable[[], None]

    @property
    def is_alive(self) -> bool:
        """Whether the PLC's program runs, as far as the life tag tells."""
        if (life := self.settings.life) is None:
            return True
        recent = time.time() - self.feed.changed_at.get("life", 0.0) <= life.within
        return recent and self.feed.latest["life"].certain is not None

    def missed(self, kind: str, number: int, mark: Mark) -> None:
        if number > 0:
            self.outlet.report(
                f"missed_{kind}s", number, f"missed {number} before {kind} {mark.id!r}"
            )

    async def without_stale(
        self, samples: dict[str, Sample], rules: Mapping[str, Input]
    ) -> dict[str, Sample]:
        """The samples, with an empty one for each that is not known to be within its `max_age`."""
        keys = [key for key, it in samples.items() if rules[key].max_age and it.value is not None]
        found = await ages(self.tags, keys, pause=_RESTAMP_SECONDS) if keys else []
        fresh = dict(samples)
        for key, age in zip(keys, found, strict=True):
            seconds = None if age.at_start else age.seconds
            if seconds is None and key in self.feed.changed_at:
                seconds = time.time() - self.feed.changed_at[key]
            if seconds is not None and seconds <= (rules[key].max_age or 0):
                self.tags.complaints.pop(key, None)
                continue
            unknown = f"has an unknown age: {age.doubt or 'its timestamp is from the server start'}"
            self.tags.complaints[key] = unknown if seconds is None else "is older than max_age"
            fresh[key] = Sample(quality=STALE)
        return fresh
