"""The worker's side of the store: read where a unit stands, and move it on in one atomic step."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from trueheat.model.results import Result
from trueheat.runtime.errors import Superseded
from trueheat.runtime.processing import Processed, Progress
from trueheat.runtime.store.counters import increments
from trueheat.runtime.store.event_log import published
from trueheat.runtime.store.keys import FORMAT
from trueheat.runtime.store.records import PastParameters
from trueheat.runtime.store.server.connection import paired
from trueheat.runtime.store.undos import UndoReport
from trueheat.runtime.store.unit_store import UnitStore
from trueheat.runtime.version import trueheat_version

# A worker that finds an event waiting notes that it has begun it, until a commit shows progress.
LOAD = """
local meta, state, advice, attempts = unpack(KEYS)
local at = redis.call('HMGET', meta, 'position', 'head')
redis.call('SREM', attempts, ARGV[1])
local others = redis.call('SCARD', attempts)
if tonumber(at[2] or 0) > tonumber(at[1] or 0) then redis.call('SADD', attempts, ARGV[1]) end
return {redis.call('HGETALL', meta), redis.call('HGETALL', state), redis.call('GET', advice),
    others}
"""

# Lua cannot roll back, so every check comes before the first write. The digests are checked
# because after a failover another event can stand at a position that the worker has read.
# Long texts are further arguments, which the plan names by their number.
COMMIT = """
local lease, meta, log, answers, history, seen, heats, newest, judged, state, advice, parameters,
    counters, attempts, requests, undos = unpack(KEYS)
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

-- A full Redis lets a script go on that began with a deletion, and so the queue never stands.
redis.call('HDEL', state, '')
for _, name in ipairs(plan.vanished) do redis.call('HDEL', state, name) end
for name, text in pairs(plan.changed) do redis.call('HSET', state, name, ARGV[text]) end
if plan.parameters then redis.call('SET', parameters, ARGV[plan.parameters]) end
for name, by in pairs(plan.counts) do redis.call('HINCRBY', counters, name, by) end
for _, step in ipairs(plan.steps) do
    if step.outcome then
        table.insert(step.answer, 'outcome')
        table.insert(step.answer, ARGV[step.outcome])
    end
    redis.call('XADD', answers, step.at .. '-0',
        'key', step.key, 'digest', step.digest, unpack(step.answer))
    if step.history then
        redis.call('XADD', history, step.at .. '-0', 'json', ARGV[step.history])
    end
    if step.advice then redis.call('SET', advice, ARGV[step.advice]) end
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
    -- What was not applied may be sent again once its cause is mended. Digest 0 fits any heat.
    local last = step.again and redis.call('HGET', seen, step.key)
    if last and string.match(last, ' (%d+)') == step.at then
        if step.first then redis.call('HSET', seen, step.key, '0 ' .. step.at)
        else redis.call('HDEL', seen, step.key) end
    end
end
if plan.undo then
    redis.call('HDEL', requests, plan.undo.key)
    local kept = plan.undo.applied and undos or requests
    redis.call('HSET', kept, plan.undo.key, ARGV[plan.undo.report])
    if plan.undo.settles then redis.call('HDEL', meta, 'lost') end
end
if #plan.steps > 0 then
    redis.call('DEL', attempts)
    redis.call('HINCRBY', meta, 'unarchived', plan.size)
    redis.call('HSET', meta, 'position', plan.to, 'committed', redis.call('TIME')[1],
        'format', plan.format, 'trueheat', plan.trueheat)
end
return false
"""


@dataclass(frozen=True)
class Stored:
    """`fields` hold the state. `attempts` counts the other workers that began the next event."""

    meta: dict[str, str]
    fields: dict[str, str]
    sequence: int
    attempts: int

    def number(self, name: str) -> int:
        return int(self.meta.get(name, 0))


async def load(store: UnitStore, owner: str) -> Stored:
    await store.check_format()
    keys = [store.keys.meta, store.keys.state, store.keys.advice, store.keys.attempts]
    meta, fields, advice, attempts = await store.connection.script(LOAD, keys, [owner])
    sequence = json.loads(advice)["sequence"] if advice else 0
    return Stored(paired(meta), paired(fields), sequence, attempts)


class Commit:
    """Answers, state, totals and position, ready to be stored together.

    `before` and `fields` are the state as it is stored and as it is to be.
    """

    def __init__(
        self,
        after: Progress,
        steps: Sequence[Processed],
        before: dict[str, str],
        fields: dict[str, str],
        undo: UndoReport | None = None,
    ) -> None:
        self.after, self.steps, self.fields = after, steps, fields
        self.size, self._texts = 0, list[str]()
        counts: Counter[str] = Counter()
        for done in steps:
            advice, crashed = published(done.outcome), bool(done.crash or done.record.aborted)
            counts.update(
                increments(
                    done.record.kind, done.outcome, advice, seconds=done.seconds, crashed=crashed
                )
            )
        self._plan: dict[str, Any] = {
            "from": str(after.position - len(steps)),
            "to": str(after.position),
            "steps": [self._planned(done, after.parameters.model) for done in steps],
            "size": str(self.size),
            "changed": {n: self._text(it) for n, it in fields.items() if before.get(n) != it},
            "vanished": list(before.keys() - fields.keys()),
            "counts": {name: str(count) for name, count in counts.items()},
            "format": str(FORMAT),
            "trueheat": trueheat_version(),
        }
        if not steps or any(done.parameters for done in steps):
            self._plan["parameters"] = self._text(after.parameters.model_dump_json())
        if undo is not None:
            applied = undo.status == "applied"
            self._plan["undo"] = {
                "key": undo.key,
                "report": self._text(undo.model_dump_json()),
                "applied": applied,
                "settles": applied and (undo.request.accept_loss or undo.request.reset),
            }

    def _text(self, text: str) -> int:
        self._texts.append(text)
        return len(self._texts) + 1

    def _planned(self, done: Processed, plant: str) -> dict[str, Any]:
        outcome, record = done.outcome, done.record
        answer = {
            "type": outcome and type(outcome).__name__,
            "refusal": done.refusal,
            "plant": plant,
            "trueheat": trueheat_version(),
            # A crash need not come again, so a replay must not try that event either.
            "aborted": done.failure if done.crash else record.aborted,
            "caveat": record.caveat,
        }
        plan: dict[str, Any] = {
            "at": str(record.position),
            "key": f"{record.kind}:{record.id}",
            "digest": record.digest,
            "answer": [word for pair in answer.items() if pair[1] is not None for word in pair],
            "again": outcome is None or done.failure is not None,
        }
        self.size += len(record.event)
        if outcome is None:
            return plan
        texts = {"outcome": outcome.model_dump_json()}
        if done.parameters is not None:
            learnt = dict(done.parameters)
            past = PastParameters(kind=record.kind, id=record.id, time=record.time, **learnt)
            texts["history"] = past.model_dump_json()
        self.size += sum(map(len, texts.values()))
        plan |= {name: self._text(text) for name, text in texts.items()}
        if advice := published(outcome):
            text = plan["outcome"] if advice is outcome else self._text(advice.model_dump_json())
            plan |= {"advice": text, "steers": bool(advice.setpoints)}
        if isinstance(outcome, Result):
            plan |= {"heat": record.id, "first": record.kind == "heat"}
            if outcome.hit is not None:
                plan["verdict"] = "hits" if outcome.hit else "misses"
        return plan

    async def store(self, store: UnitStore, token: str) -> None:
        """All of it, or raise `Superseded` and store none."""
        keys = store.keys
        touched = [
            *(keys.lease("worker"), keys.meta, keys.log, keys.answers, keys.history, keys.seen),
            *(keys.heats, keys.newest, keys.judged, keys.state, keys.advice, keys.parameters),
            *(keys.counters, keys.attempts, keys.requests, keys.undos),
        ]
        plan = json.dumps(self._plan | {"token": token})
        if refusal := await store.connection.script(COMMIT, touched, [plan, *self._texts]):
            raise Superseded(refusal)
