"""Follows every mapped tag of a unit: by subscription, and by polling where that is refused.

A gateway may refresh only the tags that someone subscribes to, and answer a read from its cache.
"""

import asyncio
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from itertools import count, groupby

from trueheat_connectors.opcua.client.subscription import Change, Item
from trueheat_connectors.opcua.tags.access import Sample, Tags
from trueheat_connectors.opcua.tags.browsing import Variable

CHECK_SECONDS = 0.5
SHORTEST_POLL = 0.05
RETRY_SECONDS = 5.0

Observer = Callable[[float, dict[str, Sample]], None]
"""Gets a time on this machine's clock, and the tags that changed then. There may be none."""


class Feed:
    """Of the `timed` tags every change counts, and `pulses` are sampled as fast as can be.

    `latest` has each tag's last sample, and `changed_at` when it was last seen to change.
    `polled` has the tags that the server will not monitor, with the reason.
    """

    def __init__(self, tags: Tags, *, timed: Collection[str], pulses: Collection[str]) -> None:
        self.latest: dict[str, Sample] = {}
        self.changed_at: dict[str, float] = {}
        self.polled: dict[str, str] = {}
        self.observers: list[Observer] = []
        self.started = asyncio.Event()
        self._tags, self._timed, self._pulses = tags, timed, pulses
        self._keys = [key for key in tags.uses if key not in _UNWATCHED]
        self._monitored: dict[str, tuple[Variable, int]] = {}
        self._heard: set[str] = set()
        self._behind: set[str] = set()
        self._notified = asyncio.Event()

    async def run(self) -> None:
        try:
            await self._start()
            async with asyncio.TaskGroup() as group:
                group.create_task(self._keep_polling())
                await self._keep_checking()
        finally:
            self._drop(list(self._monitored))

    async def _start(self) -> None:
        """Observers get all first values at once, since their order means nothing."""
        await self._subscribe()
        with suppress(TimeoutError):
            async with asyncio.timeout(2 + self._tags.session.subscription.delay):
                while self._monitored.keys() - self.latest.keys():
                    self._notified.clear()
                    await self._notified.wait()
        silent = [key for key in self._keys if key not in self.latest]
        self.latest = dict(zip(silent, await self._tags.read(silent), strict=True)) | self.latest
        self.started.set()
        self._publish(time.time(), dict(self.latest))

    async def _subscribe(self, *, retry: bool = False) -> None:
        found = self._tags.variables
        self._drop([key for key, (it, _) in self._monitored.items() if it is not found.get(key)])
        wanted = {
            key: found[key]
            for key in self._keys
            if key in found and key not in self._monitored and (retry or key not in self.polled)
        }
        # Where the server has only so many items to give, the triggers get them.
        items = [
            Item(key, wanted[key].node, key in self._timed, key in self._pulses)
            for key in sorted(wanted, key=lambda key: key not in self._timed)
        ]
        added = await self._tags.session.subscription.add(items, self._on_changes)
        for item, handle in zip(items, added, strict=True):
            if isinstance(handle, str):
                self.polled[item.key] = handle
            else:
                self._monitored[item.key] = wanted[item.key], handle
                self.polled.pop(item.key, None)

    def _drop(self, keys: list[str]) -> None:
        self._tags.session.subscription.remove([self._monitored.pop(key)[1] for key in keys])

    def _on_changes(self, changes: list[Change]) -> None:
        for moment, together in groupby(changes, key=lambda change: change.time):
            samples = {it.key: self._tags.judge(it.key, it.sample) for it in together}
            self._heard.update(samples)
            self._publish(moment, samples)
        self._notified.set()

    def _publish(self, moment: float, samples: dict[str, Sample]) -> None:
        for key, sample in samples.items():
            before = self.latest.get(key, Sample()).certain
            if None not in (before, sample.certain) and before != sample.certain:
                self.changed_at[key] = moment
        self.latest |= samples
        for observer in self.observers if self.started.is_set() else []:
            observer(moment, samples)

    async def _keep_polling(self) -> None:
        while True:
            pause = max(self._tags.session.server.interval, SHORTEST_POLL)
            await asyncio.sleep(pause if self.polled else CHECK_SECONDS)
            if changed := await self._differing(list(self.polled)):
                self._publish(time.time(), changed)

    async def _keep_checking(self) -> None:
        """Read the tags now and then, in case their monitoring has gone dead unannounced."""
        retried = time.time()
        for turn in count(1):
            self._heard.clear()
            since, pause = time.time(), max(CHECK_SECONDS, self._tags.session.subscription.delay)
            await asyncio.sleep(pause)
            due = [
                key
                for key in self._keys
                if key not in self.polled
                and (key in self._timed or key in self._behind or turn % 4 == 0)
            ]
            differing = await self._differing(due)
            # Once may be a notification on its way. Twice with none in between is not.
            dead = differing.keys() & self._behind - self._heard
            self._behind = differing.keys() - self._heard - dead
            self._publish(since - pause, dict.fromkeys(dead, Sample()))
            if dead:
                self._drop([key for key in dead if key in self._monitored])
                self._publish(time.time(), {key: differing[key] for key in dead})
            if retry := time.time() - retried > RETRY_SECONDS:
                retried = time.time()
            await self._subscribe(retry=retry)

    async def _differing(self, keys: list[str]) -> dict[str, Sample]:
        samples = zip(keys, await self._tags.read(keys, resolve=False), strict=True)
        return {key: it for key, it in samples if not it.is_like(self.latest[key])}


_UNWATCHED = ("heartbeat", "heat.acknowledge", "lab.acknowledge", "advice.acknowledge")
