"""The worker's side of the store: read where a unit stands, and move it on in one atomic step."""

import json
from collections import Counter
from collections.abc import Sequence
from typing import Any

from trueheat.model.results import Result
from trueheat.runtime.errors import Superseded
from trueheat.runtime.processing import Processed, Progress
from trueheat.runtime.store.connection import paired
from trueheat.runtime.store.counters import increments
from trueheat.runtime.store.records import PastParameters
from trueheat.runtime.store.unit_store import UnitStore, published

LOAD = """
return {redis.call('HGET', KEYS[1], 'position'), redis.call('HGETALL', KEYS[2]),
    redis.call('GET', KEYS[3])}
"""

# Lua cannot roll back, so every check comes before the first write. The digests are checked
# because after a failover another event can stand at a position that the worker has read.
COMMIT = """
local lease, meta, log, answers, history, seen, heats, newest, judged, state, advice, parameters,
    counters, reading = unpack(KEYS)
local plan = cjson.decode(ARGV[1])
if redis.call('GET', lease) ~= plan.token then return 'the lease has passed on' end
if (redis.call('HGET', meta, 'position') or '0') ~= plan.from then
    return 'the position has moved'
end
local function logged(entry, name)
    for field = 1, entry and #entry[2] or 0, 2 do
        if entry[2][field] == name then return entry[2][field + 1] end
    end
end
for _, step in ipairs(plan.steps) do
    local entry = redis.call('XRANGE', log, step.at, step.at)[1]
    if logged(entry, 'digest') ~= step.digest or logged(entry, 'key') ~= step.key then
        return 'the log has changed'
    end
    step.received = logged(entry, 'received')
    if step.steers and logged(entry, 'unadvised') then step.advice = nil end
end
-- A heat whose number was used anew goes by another name.
local function named(heat, at)
    local retired = heat .. '~' .. at
    return redis.call('HEXISTS', seen, 'heat:' .. retired) == 1 and retired or heat
end
local function forget(key, at)
    if string.match(redis.call('HGET', seen, key) or '', ' (%d+)') == at then
        redis.call('HDEL', seen, key)
    end
end

redis.call('SET', parameters, plan.parameters)
for name, part in pairs(plan.changed) do redis.call('HSET', state, name, part) end
for _, name in ipairs(plan.vanished) do redis.call('HDEL', state, name) end
for name, by in pairs(plan.counts) do redis.call('HINCRBY', counters, name, by) end
local now = redis.call('TIME')[1]
for _, step in ipairs(plan.steps) do
    redis.call('XADD', answers, step.at .. '-0',
        'key', step.key, 'digest', step.digest, unpack(step.answer))
    redis.call('HSET', meta, 'position', step.at, 'committed', now)
    if step.history then redis.call('XADD', history, step.at .. '-0', 'json', step.history) end
    if step.advice then redis.call('SET', advice, step.advice) end
    -- What was refused may be sent again once its cause is mended.
    if step.refused then forget(step.key, step.at) end
    if step.heat and step.first then
        step.heat = named(step.heat, step.at)
        redis.call('ZADD', heats, step.at, step.heat)
        redis.call('HSET', meta, 'last_heat', step.received)
    end
    if step.heat and redis.call('ZSCORE', heats, step.heat) then
        redis.call('HSET', newest, step.heat, step.at)
        if step.verdict and redis.call('SADD', judged, step.heat) == 1 then
            redis.call('HINCRBY', counters, step.verdict, 1)
        end
    end
end

if redis.call('EXISTS', reading) == 1 then return false end
local last
for _, entry in ipairs(redis.call('XRANGE', log, '-', plan.expire, 'COUNT', 200)) do
    local key = logged(entry, 'key')
    last = string.match(entry[1], '%d+')
    forget(key, last)
    local heat = string.match(key, '^heat:(.*)')
    if heat then
        heat = named(heat, last)
        forget('heat:' .. heat, last)
        redis.call('ZREM', heats, heat)
        redis.call('HDEL', newest, heat)
        redis.call('SREM', judged, heat)
        redis.call('HDEL', seen, 'amendment:' .. heat)
    end
end
for _, stream in ipairs(last and {log, answers, history} or {}) do
    redis.call('XTRIM', stream, 'MINID', last .. '-1')
end
return false
"""


async def load(store: UnitStore) -> tuple[int, dict[str, str], int]:
    """The committed position, the state's parts and the latest advice's sequence number."""
    await store.check_format()
    keys = [store.keys.meta, store.keys.state, store.keys.advice]
    position, parts, advice = await store.connection.script(LOAD, keys, [])
    return int(position or 0), paired(parts), json.loads(advice)["sequence"] if advice else 0


async def commit(
    store: UnitStore, token: str, before: Progress, after: Progress, steps: Sequence[Processed]
) -> None:
    """Store answers, state, totals and position together, or raise `Superseded` and store none.

    Events that are both processed and older than `keep_events` go in the same step.
    """
    counts: Counter[str] = Counter()
    for done in steps:
        advice = published(done.outcome)
        counts.update(
            increments(done.kind, done.outcome, advice, seconds=done.seconds, crashed=done.crashed)
        )
    plan = {
        "token": token,
        "from": str(before.position),
        "steps": [_planned(done) for done in steps],
        "parameters": after.parameters.model_dump_json(),
        "changed": {name: it for name, it in after.parts.items() if before.parts.get(name) != it},
        "vanished": list(before.parts.keys() - after.parts.keys()),
        "counts": {name: str(count) for name, count in counts.items()},
        "expire": str(max(0, before.position - store.settings.keep_events)),
    }
    keys = store.keys
    touched = [
        *(keys.lease("worker"), keys.meta, keys.log, keys.answers, keys.history, keys.seen),
        *(keys.heats, keys.newest, keys.judged, keys.state, keys.advice, keys.parameters),
        *(keys.counters, keys.reading),
    ]
    if refusal := await store.connection.script(COMMIT, touched, [json.dumps(plan)]):
        raise Superseded(refusal)


def _planned(done: Processed) -> dict[str, Any]:
    outcome = done.outcome
    plan: dict[str, Any] = {
        "at": str(done.position),
        "key": f"{done.kind}:{done.id}",
        "digest": done.digest,
    }
    if outcome is None:
        return plan | {"answer": ["refusal", done.refusal], "refused": True}
    plan["answer"] = ["type", type(outcome).__name__, "outcome", outcome.model_dump_json()]
    if advice := published(outcome):
        plan |= {"advice": advice.model_dump_json(), "steers": bool(advice.setpoints)}
    if done.parameters is not None:
        past = PastParameters(kind=done.kind, id=done.id, time=done.time, **dict(done.parameters))
        plan["history"] = past.model_dump_json()
    if isinstance(outcome, Result):
        plan |= {"heat": done.id, "first": done.kind == "heat"}
        if outcome.hit is not None:
            plan["verdict"] = "hits" if outcome.hit else "misses"
    return plan
