"""What can go wrong around the numerical core. Each message names the cause."""


class SiteError(ValueError):
    """The service cannot start as configured."""


class StoreUnavailable(Exception):
    """Redis did not answer or would not write. Trying again later is always safe."""


class Backlog(StoreUnavailable):
    """The unit's log holds as many unprocessed events as the site allows."""


class ArchiveError(StoreUnavailable):
    """A file of the archive is missing or damaged."""


class Trimmed(StoreUnavailable):
    """Events left Redis while they were being read."""

    def __str__(self) -> str:
        return "events left Redis while they were being read; try again"


class Conflict(ValueError):
    """The id is taken by an event with other content."""


class UnknownHeat(LookupError):
    """No heat with this id is stored."""


class Superseded(Exception):
    """A commit was refused whole: the lease is lost, or the log is no longer what was read."""
