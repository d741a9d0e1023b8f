"""`trueheat export`, `backup` and `restore`. They work whether or not the service runs."""

from pathlib import Path
from typing import Annotated

import typer

from trueheat.cli.service.store_options import (
    Config,
    DataDir,
    RedisUrl,
    UnitArgument,
    moment,
    on_store,
    on_unit,
)
from trueheat.runtime.export import export_csv
from trueheat.runtime.store.backup import restore_backup, write_backup
from trueheat.runtime.store.unit_store import UnitStore


def export(
    unit: UnitArgument,
    file: Annotated[Path, typer.Argument(help="The CSV file to write.")],
    config: Config = None,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="From this time on.")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Before this time.")] = None,
) -> None:
    """Write a unit's results and advice as CSV, one row a heat."""

    async def work(store: UnitStore) -> int:
        return await export_csv(
            store, file, start=moment("--start", start), end=moment("--end", end)
        )

    print(f"heats written to {file}: {on_unit(unit, work, config, data_dir, redis_url):,}")


def backup(
    file: Annotated[Path, typer.Argument(help="The file to write, such as site.jsonl.gz.")],
    config: Config = None,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
) -> None:
    """Save every unit's log, results, archive and learnt state in one file."""
    heads = on_store(lambda it, store: write_backup(it, file, store), config, data_dir, redis_url)
    for unit, head in heads.items():
        print(f"saved {unit} up to event {head:,} in {file}")


def restore(
    file: Annotated[Path, typer.Argument(help="A file that `trueheat backup` wrote.")],
    config: Config = None,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
) -> None:
    """Load a backup into a store where its units have no events yet, or have been lost."""
    where = config, data_dir, redis_url
    units = on_store(lambda it, store: restore_backup(it, file, store), *where, new=True)
    print(f"restored {', '.join(units)}")
