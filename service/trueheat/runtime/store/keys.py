"""The stored format: the Redis keys of one unit. They share a hash tag, and so a cluster slot."""

FORMAT = 2
# Format 1 has no archive, and keeps the state's parts whole. It opens as it is.
READABLE = ("1", "2")


class Keys:
    def __init__(self, unit: str) -> None:
        self.prefix = prefix = f"trueheat:{{{unit}}}:"
        # Hash: format, head (last position accepted), position (last committed), and the like.
        self.meta = prefix + "meta"
        # Streams whose entry ids are log positions.
        self.log = prefix + "log"
        self.answers = prefix + "answers"
        self.history = prefix + "history"
        # Hash: "kind:id" -> "digest position" of the last such event. Makes appends idempotent.
        self.seen = prefix + "seen"
        # Processed heats: a sorted set of ids by position, and id -> position of newest result.
        self.heats = prefix + "heats"
        self.newest = prefix + "newest"
        # Set: the heats that have been counted as a hit or a miss.
        self.judged = prefix + "judged"
        # Hash: the named parts of the core's state, and their pieces.
        self.state = prefix + "state"
        # JSON strings.
        self.advice = prefix + "advice"
        self.parameters = prefix + "parameters"
        self.counters = prefix + "counters"
        self.writes = prefix + "writes"
        # List: the archive's segments, in order.
        self.segments = prefix + "segments"
        # Hashes: plant files by version, undos that are asked and applied, and operators' marks.
        self.plants = prefix + "plants"
        self.requests = prefix + "requests"
        self.undos = prefix + "undos"
        self.operating = prefix + "operating"
        # These pass, and are no part of a backup. The set holds the workers that began an event.
        self.attempts = prefix + "attempts"
        self.connector = prefix + "connector"
        self.reading = prefix + "reading"

    def lease(self, name: str) -> str:
        return f"{self.prefix}lease:{name}"

    def candidates(self, name: str) -> str:
        return f"{self.prefix}candidates:{name}"
