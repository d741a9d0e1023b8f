"""How long ago tags were set, as far as their timestamps can be believed.

Only a stamp's distance from the server's own clock is used, so that clock may be wrong. But a
server may stamp a value whenever it is read or scanned, and a device's clock may be hours off.
"""

import asyncio
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from trueheat_connectors.opcua.tags.access import Sample, Tags

# So far may a device's clock run ahead of its server's, in seconds.
CLOCK_TOLERANCE = 5.0
# A stamp younger than this may be that of the read or the scan, so it is read a second time.
RECENT_SECONDS = 5.0
STARTING_SECONDS = 60.0


class Age(NamedTuple):
    """`doubt` says why there are no `seconds`. `at_start` tells that the stamp is about as old
    as the server, which may have given it to a much older value."""

    seconds: float | None
    doubt: str | None = None
    at_start: bool = False
    is_ahead: bool = False


async def ages(tags: Tags, keys: Sequence[str], *, pause: float) -> list[Age]:
    """A stamp that moves within `pause` seconds, under the same value, tells nothing."""
    first = again = await tags.read(keys)
    now, start = await tags.session.clock()
    if now and any(it.time and (now - it.time).total_seconds() < RECENT_SECONDS for it in first):
        await asyncio.sleep(pause)
        again = await tags.read(keys)
        now, start = await tags.session.clock()
    return [_age(*pair, now, start) for pair in zip(first, again, strict=True)]


def _age(first: Sample, again: Sample, now: datetime | None, start: datetime | None) -> Age:
    if now is None or again.time is None or again.time.year <= 2000:
        return Age(None, "it has no timestamp")
    if again.time != first.time and again.is_like(first):
        return Age(None, "its timestamp moves though its value does not")
    if (seconds := (now - again.time).total_seconds()) < -CLOCK_TOLERANCE:
        doubt = f"its timestamp is {-seconds / 60:.3g} min ahead of the server's clock"
        return Age(None, doubt, is_ahead=True)
    at_start = start is not None and abs((again.time - start).total_seconds()) < STARTING_SECONDS
    return Age(max(seconds, 0.0), None, at_start)
