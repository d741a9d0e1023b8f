"""Which trueheat this is, exactly enough to tell whether it must repeat an outcome."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

CORE = ("model", "estimation", "control", "engine")


@cache
def trueheat_version() -> str:
    """The release, and a digest of the numerical core, which tells installs from git apart."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(path for folder in CORE for path in (root / folder).rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{version('trueheat')}+{digest.hexdigest()[:8]}"
