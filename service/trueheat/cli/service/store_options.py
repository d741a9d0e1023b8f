"""The options by which the commands find the same store, and a way to work on it."""

import asyncio
import os
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from datetime import datetime
from pathlib import Path
from typing import Annotated, TypeVar

import typer
from pydantic import SecretStr

from trueheat.cli.failure import one_line_errors
from trueheat.model.errors import InputError, suggest
from trueheat.runtime.errors import Conflict, SiteError, StoreUnavailable
from trueheat.runtime.site import StoreSettings, load_site
from trueheat.runtime.store.backup import stored_units
from trueheat.runtime.store.server.connection import Connection
from trueheat.runtime.store.server.embedded import (
    FolderInUse,
    embedded_server,
    has_data,
    running_server,
)
from trueheat.runtime.store.unit_store import UnitStore

Done = TypeVar("Done")

UnitArgument = Annotated[str, typer.Argument(help="The unit's name.")]
Config = Annotated[Path | None, typer.Option(metavar="SITE.toml", help="A site file.")]
DataDir = Annotated[
    Path | None,
    typer.Option(
        help="The folder of the embedded server and the archive.", show_default="./trueheat-data"
    ),
]
RedisUrl = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        help="An outside Redis. To keep a password out of sight, set TRUEHEAT_REDIS_URL instead.",
    ),
]


def overridden(store: StoreSettings, data_dir: Path | None, redis_url: str | None) -> StoreSettings:
    """Options come before the environment, and the environment before the site file."""
    if redis_url is None:
        redis_url = os.environ.get("TRUEHEAT_REDIS_URL")
    if redis_url == "":
        raise SiteError("the Redis address is empty; leave it out to use the embedded server")
    changes = {"data_dir": data_dir, "redis_url": redis_url and SecretStr(redis_url)}
    return store.model_copy(update={key: value for key, value in changes.items() if value})


def moment(option: str, text: str | None) -> datetime | None:
    """A time without a zone is this machine's."""
    try:
        return None if text is None else datetime.fromisoformat(text).astimezone()
    except (ValueError, OverflowError):
        raise InputError(f"{option}: write a time as 2031-05-17T06:00, not {text!r}") from None


def on_store(
    work: Callable[[Connection, StoreSettings], Awaitable[Done]],
    config: Path | None,
    data_dir: Path | None,
    redis_url: str | None,
    *,
    new: bool = False,
) -> Done:
    """Whether or not the service runs."""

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
            return await work(connection, store)

    with one_line_errors(SiteError, StoreUnavailable, Conflict):
        # By itself it names the embedded server, whatever the environment says.
        if data_dir is not None and not (config or redis_url):
            return asyncio.run(run(StoreSettings(data_dir=data_dir)))
        store = load_site(config).store if config else StoreSettings()
        return asyncio.run(run(overridden(store, data_dir, redis_url)))


def on_unit(
    unit: str,
    work: Callable[[UnitStore], Awaitable[Done]],
    config: Path | None,
    data_dir: Path | None,
    redis_url: str | None,
) -> Done:
    async def on_its_store(connection: Connection, settings: StoreSettings) -> Done:
        store, units = UnitStore(connection, unit, settings), await stored_units(connection)
        if unit not in units and not (await store.status()).lost:
            raise SiteError(f"no unit {unit!r} is stored; {suggest(unit, units)}")
        await store.check_format()
        return await work(store)

    return on_store(on_its_store, config, data_dir, redis_url)
