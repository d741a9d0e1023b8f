"""`trueheat audit`: do a unit's stored outcomes follow from its log?"""

from typing import Annotated

import typer

from trueheat.cli.service.store_options import Config, DataDir, RedisUrl, UnitArgument, on_unit
from trueheat.runtime.replaying.audit import EARLIER
from trueheat.runtime.replaying.audit import audit as audit_unit
from trueheat.runtime.version import trueheat_version


def audit(
    unit: UnitArgument,
    after: Annotated[
        int, typer.Option(min=0, metavar="EVENT", help="Start at the checkpoint before this event.")
    ] = 0,
    config: Config = None,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
) -> None:
    """Work out every stored outcome again. Exits with 1 at the first that differs."""
    found = on_unit(unit, lambda store: audit_unit(store, after=after), config, data_dir, redis_url)
    if found.end > found.start:
        print(f"{unit}: events {found.start + 1:,} to {found.end:,} are reproduced")
        print(f"plant files: {', '.join(found.plants)}")
    for version, count in found.other_versions.items():
        print(f"{count:,} outcomes were made by trueheat {version}; this is {trueheat_version()}")
    if (record := found.differing) is None:
        if found.end == found.start:
            print(f"{unit}: no event has been processed after {found.start:,}")
        return
    print(f"event {record.position:,} differs: {record.kind} {record.id!r}: {found.difference}")
    if (record.trueheat or EARLIER) in found.other_versions:
        print("Another version of trueheat made it; install that one to confirm it.")
    if found.resume:
        print(f"To check the later events, give --after {found.resume}")
    raise typer.Exit(1)
