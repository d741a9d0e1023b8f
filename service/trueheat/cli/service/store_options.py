"""The options by which `serve`, `export`, `backup` and `restore` find the same store."""

import os
from pathlib import Path
from typing import Annotated

import typer
from pydantic import SecretStr

from trueheat.runtime.errors import SiteError
from trueheat.runtime.site import StoreSettings

Config = Annotated[Path | None, typer.Option(metavar="SITE.toml", help="A site file.")]
DataDir = Annotated[
    Path | None,
    typer.Option(help="The embedded server's folder.", show_default="./trueheat-data"),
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
