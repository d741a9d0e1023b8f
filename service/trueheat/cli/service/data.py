"""`trueheat export`, `backup` and `restore`. They work whether or not the service runs."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from trueheat.cli.failure import one_line_errors
from trueheat.cli.service.store_options import Config, DataDir, RedisUrl, overridden
from trueheat.model.errors import suggest
from trueheat.runtime.errors import SiteError, StoreUnavailable
from trueheat.runtime.export import export_csv
from trueheat.runtime.site import StoreSettings, load_site
from trueheat.runtime.store.backup import restore_backup, stored_units, write_backup
from trueheat.runtime.store.connection import Connection
from trueheat.runtime.store.embedded import FolderInUse, embedded_server, has_data, running_server
from trueheat.runtime.store.unit_store import UnitStore

Done = TypeVar("Done")


def export(
    unit: Annotated[str, typer.Argument(help="The unit's name.")],
    file: Annotated[Path, typer.Argument(help="The CSV file to write.")],
    config: Config = None,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
) -> None:
    """Write a unit's results as CSV, one row a heat."""

    async def work(connection: Connection) -> int:
        if unit not in (units := await stored_units(connection)):
            raise SiteError(f"no unit {unit!r} is stored; {suggest(unit, units)}")
        store = UnitStore(connection, unit, StoreSettings())
        await store.check_format()
        return await export_csv(store, file)

    print(f"heats written to {file}: {_on_store(work, config, data_dir, redis_url):,}")


def backup(
    file: Annotated[Path, typer.Argument(help="The file to write, such as site.jsonl.gz.")],
    config: Config = None,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
) -> None:
    """Save every unit's log, results and learnt state in one file."""
    heads = _on_store(lambda it: write_backup(it, file), config, data_dir, redis_url)
    for unit, head in heads.items():
        print(f"saved {unit} up to event {head:,} in {file}")


def restore(
    file: Annotated[Path, typer.Argument(help="A file that `trueheat backup` wrote.")],
    config: Config = None,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
) -> None:
    """Load a backup into a store where its units have no events yet."""
    units = _on_store(lambda it: restore_backup(it, file), config, data_dir, redis_url, new=True)
    print(f"restored {', '.join(units)}")


def _on_store(
    work: Callable[[Connection], Awaitable[Done]],
    config: Path | None,
    data_dir: Path | None,
    redis_url: str | None,
    *,
    new: bool = False,
) -> Done:
    async def run(store: StoreSettings) -> Done:
        async with AsyncExitStack() as stack:
            if store.redis_url is not None:
                url = store.redis_url.get_secret_value()
            elif not new and not has_data(store.data_dir):
                raise SiteError(f"{store.data_dir} is not a data folder; see --data-dir")
            else:
                try:
                    url = await stack.enter_async_context(embedded_server(store.data_dir))
                except FolderInUse:
                    url = stack.enter_context(running_server(store.data_dir))
            connection = Connection(url)
            stack.push_async_callback(connection.close)
            return await work(connection)

    with one_line_errors(SiteError, StoreUnavailable):
        if data_dir is not None and (config or redis_url):
            raise SiteError("--data-dir names the store by itself; leave out the other options")
        if data_dir is not None:
            return asyncio.run(run(StoreSettings(data_dir=data_dir)))
        store = load_site(config).store if config else StoreSettings()
        return asyncio.run(run(overridden(store, None, redis_url)))
