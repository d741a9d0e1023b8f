"""A unit's log in Redis: events go in, each once, and the worker's answers come out in order.

Every method raises `StoreUnavailable` while Redis is away, and is safe to call again.
"""

import asyncio
import hashlib
import json
from collections.abc import AsyncIterator, Sequence
from datetime import UTC, datetime

from trueheat.model.events import EVENT, Amendment, Charge, Event, Outage
from trueheat.model.results import Advice, Outcome, Result
from trueheat.runtime.archive.history import History
from trueheat.runtime.archive.record import OUTCOMES
from trueheat.runtime.errors import Backlog, Conflict, SiteError, StoreUnavailable, UnknownHeat
from trueheat.runtime.site import StoreSettings
from trueheat.runtime.store.keys import FORMAT, READABLE, Keys
from trueheat.runtime.store.plant_versions import PlantVersions
from trueheat.runtime.store.records import (
    Answer,
    Ticket,
)
from trueheat.runtime.store.server.connection import Connection

# All events are judged before the first is written, so a batch is taken whole or not at all.
APPEND = """
local meta, log, seen, heats, newest, judged, plants = unpack(KEYS)
local format, max_backlog, events = ARGV[1], tonumber(ARGV[2]), cjson.decode(ARGV[3])
local model = ARGV[4]
local stored = redis.call('HMGET', meta, 'format', 'head', 'position')
if stored[1] and tonumber(stored[1]) > tonumber(format) then return {'format', stored[1]} end
if model ~= '' and redis.call('HEXISTS', plants, model) == 0 then return {'plant'} end
local head, position = tonumber(stored[2] or 0), tonumber(stored[3] or 0)
local tickets, fresh, batch = {'ok'}, {}, {}
local function last(key) return batch[key] or redis.call('HGET', seen, key) end
for index, event in ipairs(events) do
    if event.needs and not last(event.needs) then return {'unknown', index} end
    local digest, at = string.match(last(event.key) or '', '(%x+) (%d+)')
    if digest == event.digest then
        table.insert(tickets, {tonumber(at), 1})
    elseif digest and digest ~= '0' and event.once and not event.reuse then
        return {'conflict', index}
    else
        head = head + 1
        event.at, event.replaces = string.format('%d', head), event.reuse and at
        batch[event.key] = event.digest .. ' ' .. event.at
        table.insert(fresh, event)
        table.insert(tickets, {head, 0})
    end
end
if #fresh > 0 and head - position > max_backlog then
    return {'backlog', head - position - #fresh}
end
-- Also for a duplicate: WAIT covers earlier writes only if this connection has written since.
redis.call('HSET', meta, 'format', format, 'head', string.format('%d', head))
local clock = redis.call('TIME')
local now = string.format('%d.%06d', clock[1], clock[2])
if ARGV[5] then redis.call('HSET', meta, ARGV[5], ARGV[6]) end
local function retire(heat, at)
    local name = heat .. '~' .. at
    redis.call('HSET', seen, 'heat:' .. name, redis.call('HGET', seen, 'heat:' .. heat))
    redis.call('HDEL', seen, 'amendment:' .. heat)
    if redis.call('ZREM', heats, heat) == 0 then return end
    redis.call('ZADD', heats, at, name)
    redis.call('HSET', newest, name, redis.call('HGET', newest, heat))
    redis.call('HDEL', newest, heat)
    if redis.call('SREM', judged, heat) == 1 then redis.call('SADD', judged, name) end
end
for _, event in ipairs(fresh) do
    local heat = event.replaces and string.match(event.key, '^heat:(.*)')
    if heat then retire(heat, event.replaces) end
    redis.call('XADD', log, event.at .. '-0', 'key', event.key, 'digest', event.digest,
        'received', now, 'event', event.json, 'model', model,
        unpack(event.unadvised and {'unadvised', 1} or {}))
    redis.call('HSET', seen, event.key, event.digest .. ' ' .. event.at)
end
return tickets
"""


class EventLog:
    def __init__(self, connection: Connection, unit: str, settings: StoreSettings) -> None:
        self.unit = unit
        self.connection = connection
        self.settings = settings
        self.keys = Keys(unit)
        self.history = History(connection, self.keys, settings.archive / unit)
        self.plants = PlantVersions(connection, self.keys)

    async def submit(self, event: Event) -> Ticket:
        """Append an event durably. Check it against the plant first, with `check_event`.

        An event equal to the last of its kind and id is a duplicate, and gets that one's
        position. With other content a charge or an amendment is a new event, while any
        other raises `Conflict`. A charge or an outage without `time` is stamped now, which does
        not count as content. Raises `UnknownHeat` for an amendment to no heat, and `Backlog`.
        """
        return (await self.submit_all([event]))[0]

    async def submit_all(
        self,
        events: Sequence[Event],
        *,
        note: tuple[str, str] | None = None,
        reuse: bool = False,
        unadvised: bool = False,
    ) -> list[Ticket]:
        """Append events in order: all of them, or none if one is refused.

        A `note` is stored in the same step, for `connector.recall`. With `reuse`, an event takes
        over an id that is taken, and the earlier heat goes on as `ID~POSITION`. Set-points that
        answer an `unadvised` event never become the unit's advice.
        """
        entries = [_log_entry(it) | {"reuse": reuse, "unadvised": unadvised} for it in events]
        keys, noted = self.keys, [f"connector:{note[0]}", note[1]] if note else []
        touched = [
            keys.meta,
            keys.log,
            keys.seen,
            keys.heats,
            keys.newest,
            keys.judged,
            keys.plants,
        ]
        text, model = json.dumps(entries, ensure_ascii=False), self.plants.own
        limit, version = str(self.settings.max_backlog), model.version if model else ""
        arguments = [str(FORMAT), limit, text, version, *noted]
        while True:
            verdict, *replies = await self.connection.replicated_script(
                APPEND, touched, arguments, replicas=self.settings.replicas
            )
            if verdict != "plant":
                break
            # A worker with another plant file needs this one to read the events.
            await self.plants.add_own()
        if verdict == "ok":
            return [
                Ticket(position, str(entry["digest"]), bool(duplicate))
                for entry, (position, duplicate) in zip(entries, replies, strict=True)
            ]
        if verdict == "format":
            raise StoreUnavailable(self._other_format(replies[0]))
        if verdict == "backlog":
            raise Backlog(
                f"{replies[0]} events of {self.unit} wait for a worker, and {len(events)} more "
                f"would pass max_backlog = {self.settings.max_backlog}"
            )
        event = events[replies[0] - 1]
        if verdict == "unknown":
            raise UnknownHeat(f"{self.unit} has no heat {event.id!r}")
        advice = "correct it with PATCH, or " if event.kind == "heat" else ""
        raise Conflict(
            f"{event.kind} {event.id!r} was already sent with other content; {advice}use a new id"
        )

    async def answer(self, ticket: Ticket, *, timeout: float) -> Answer:
        """Wait for the worker's answer. After `TimeoutError` the event is still in the log."""
        fields = await self._committed(ticket.position, timeout)
        for record in await self.history.at([ticket.position]) if fields is None else ():
            named = {"key": f"{record.kind}:{record.id}"} | vars(record)
            fields = {name: it for name, it in named.items() if isinstance(it, str)}
        if fields is None or fields["digest"] != ticket.digest:
            raise StoreUnavailable("Redis no longer holds the event; send it again")
        return _answer(ticket.position, fields)

    async def caught_up(self, *, timeout: float) -> None:
        """Wait until every event accepted so far is processed, or raise `TimeoutError`."""
        head, position = await self.connection.call("HMGET", self.keys.meta, "head", "position")
        if int(head or 0) > int(position or 0):
            await self._committed(int(head), timeout)

    async def _committed(self, position: int, timeout: float) -> dict[str, str] | None:
        clock = asyncio.get_running_loop().time
        deadline = clock() + timeout
        while True:
            for at, fields in await self.connection.read(
                self.keys.answers, after=position - 1, count=1, block=deadline - clock()
            ):
                return fields if at == position else None
            if clock() >= deadline:
                raise TimeoutError(f"no worker has answered for {self.unit} in {timeout:g} s")

    async def position(self) -> int:
        """The position of the last event that was processed."""
        return int(await self.connection.call("HGET", self.keys.meta, "position") or 0)

    async def head(self) -> int:
        """The position of the last event that was accepted."""
        return int(await self.connection.call("HGET", self.keys.meta, "head") or 0)

    async def follow(self, *, after: int) -> AsyncIterator[Answer]:
        """Every answer past a position, in order and for ever.

        To miss nothing, take `position()`, then read `advice()`, then follow from that position.
        Start over like that after `StoreUnavailable`: a failover can move the position back.
        """
        digest = None
        while True:
            entries = await self.connection.read(self.keys.answers, after=after, count=100)
            for after, fields in entries:
                digest = fields["digest"]
                yield _answer(after, fields)
            if not entries and after:
                last = await self.connection.between(self.keys.answers, after, after, 1)
                if not last or digest not in (None, last[0][1]["digest"]):
                    raise StoreUnavailable("Redis has lost its latest answers")

    async def is_accepted(self, heat: str) -> bool:
        """Whether the heat is in the log, processed or not."""
        return bool(await self.connection.call("HEXISTS", self.keys.seen, f"heat:{heat}"))

    async def latest(self, kind: str, id: str) -> tuple[int, Event] | None:
        """The last event of this kind and id among the last `keep_events`, with its position."""
        seen = await self.connection.call("HGET", self.keys.seen, f"{kind}:{id}")
        at = int(seen.split()[1]) if seen else 0
        entries = await self.connection.between(self.keys.log, at, at, 1) if at else []
        texts = [fields["event"] for _, fields in entries]
        texts = [it.event for it in await self.history.at([at])] if at and not texts else texts
        return (at, EVENT.validate_json(texts[0])) if texts else None

    async def check_format(self) -> None:
        """Raise `SiteError` if the unit was stored in a format that this version cannot read."""
        stored = await self.connection.call("HGET", self.keys.meta, "format")
        if stored not in (None, *READABLE):
            raise SiteError(self._other_format(stored))

    def _other_format(self, stored: str) -> str:
        return (
            f"unit {self.unit} is stored in format {stored}, and this trueheat reads format "
            f"{FORMAT}; run the version that wrote it, or a later one"
        )


def stamped(event: Event) -> Event:
    """A charge's advice expires counting from its time, so one without gets the present."""
    if isinstance(event, Charge | Outage) and event.time is None:
        return event.model_copy(update={"time": datetime.now(UTC)})
    return event


def _log_entry(event: Event) -> dict[str, str | bool]:
    # Defaults are left out so that a field added in a later version changes no stored digest.
    content = event.model_dump(mode="json", exclude_defaults=True) | {"kind": event.kind}
    if event.time is not None:
        content["time"] = event.time.timestamp()
    entry: dict[str, str | bool] = {
        "key": f"{event.kind}:{event.id}",
        "digest": hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32],
        "once": not isinstance(event, Charge | Amendment),
        "json": stamped(event).model_dump_json(),
    }
    if isinstance(event, Amendment):
        entry["needs"] = f"heat:{event.id}"
    return entry


def _answer(position: int, fields: dict[str, str]) -> Answer:
    kind, _, name = fields["key"].partition(":")
    outcome = None
    if "outcome" in fields:
        outcome = OUTCOMES[fields["type"]].model_validate_json(fields["outcome"])
    return Answer(position, kind, name, outcome, published(outcome), fields.get("refusal"))


def published(outcome: Outcome | None) -> Advice | None:
    """The advice that an outcome publishes: itself, or the one that it carries."""
    if isinstance(outcome, Result):
        return outcome.advice
    return outcome if isinstance(outcome, Advice) else None
