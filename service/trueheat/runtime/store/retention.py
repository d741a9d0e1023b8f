"""What Redis keeps of a unit's archived events: the newest whole, and the ids of some more."""

from trueheat.runtime.store.unit_store import UnitStore

# The newest event stays, since those who follow the answers check that it is still there.
TRIM = """
local meta, reading, log, answers, history = unpack(KEYS)
if redis.call('EXISTS', reading) == 1 then return false end
local stored = redis.call('HMGET', meta, 'archived', 'position', 'trimmed', 'forgotten')
local last = math.min(ARGV[1], stored[1] or 0, (stored[2] or 0) - 1)
last = math.max(last, stored[3] or 0)
local forgotten = math.max(math.min(ARGV[2], last), stored[4] or 0)
for _, stream in ipairs({log, answers, history}) do
    redis.call('XTRIM', stream, 'MINID', string.format('%d-1', last))
end
redis.call('HSET', meta, 'trimmed', last, 'forgotten', forgotten)
return forgotten
"""

FORGET = """
local meta, seen, heats, newest, judged = unpack(KEYS)
local last = tonumber(redis.call('HGET', meta, 'forgotten') or 0)
local old = redis.call('ZRANGEBYSCORE', heats, '-inf', last, 'LIMIT', 0, 500)
for _, heat in ipairs(old) do
    redis.call('ZREM', heats, heat)
    redis.call('HDEL', newest, heat)
    redis.call('SREM', judged, heat)
    redis.call('HDEL', seen, 'amendment:' .. heat)
end
local cursor, found = unpack(redis.call('HSCAN', seen, ARGV[1], 'COUNT', 1000))
for at = 1, #found, 2 do
    if tonumber(string.match(found[at + 1], ' (%d+)')) <= last then
        redis.call('HDEL', seen, found[at])
    end
end
return {cursor, #old}
"""


async def trim(store: UnitStore, *, everything: bool = False) -> None:
    """Keep `keep_megabytes`, or with `everything` only what is not archived."""
    listing, keys, settings = await store.history.listing(), store.keys, store.settings
    ids = max(0, listing.position - settings.keep_events)
    # A quarter is left for what comes before the next segment is archived.
    room, whole = 0 if everything else settings.keep_megabytes * 750_000, ids
    for segment in reversed(listing.segments):
        if (room := room - segment.size) < 0:
            whole = max(whole, segment.last)
            break
    streams = [keys.meta, keys.reading, keys.log, keys.answers, keys.history]
    forgotten = await store.connection.script(TRIM, streams, [whole, ids])
    index = [keys.meta, keys.seen, keys.heats, keys.newest, keys.judged]
    cursor, more = "0", (forgotten or 0) > listing.forgotten
    while more:
        cursor, heats = await store.connection.script(FORGET, index, [cursor])
        more = cursor != "0" or heats > 0
