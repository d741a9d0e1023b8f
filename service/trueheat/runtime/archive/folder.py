"""The files of one unit's archive, and the entries by which Redis lists them."""

import gzip
import hashlib
import json
import os
import zlib
from collections.abc import Collection, Iterable
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel, ConfigDict, ValidationError

from trueheat.runtime.errors import ArchiveError
from trueheat.runtime.whole_file import whole_file

EVENTS, CHECKPOINTS, SET_ASIDE = "events", "checkpoints", "set-aside"
MOST_FOLDERS = 8


class Segment(BaseModel):
    """A run of the log in one file. `ids` bounds its ids by `id_order`, and `size` is in Redis."""

    model_config = ConfigDict(frozen=True)

    first: int
    last: int
    times: tuple[datetime, datetime]
    ids: tuple[str, str]
    heats: int
    size: int
    file: str
    checkpoint: str | None = None

    @property
    def files(self) -> list[str]:
        return [self.file, *filter(None, [self.checkpoint])]


class Checkpoint(BaseModel):
    """A unit's state after the event at `position`."""

    position: int = 0
    sequence: int = 0
    parts: dict[str, str] = {}


def id_order(name: str) -> tuple[int, str]:
    """Heat numbers and time stamps rise in this order, so few segments can hold a given one."""
    return len(name), name


class Folder:
    """Files never change, and are named by their content. `others` are also searched."""

    def __init__(self, path: Path, others: Iterable[Path] = ()) -> None:
        self.path = path
        self._searched = [path, *others]

    def searched(self) -> str:
        """As JSON, for other processes. On one machine, they then need not be told of them."""
        return json.dumps(
            [*dict.fromkeys(str(it.resolve()) for it in self._searched)][:MOST_FOLDERS]
        )

    def locate(self, name: str) -> Path:
        for folder in self._searched:
            for path in (folder / name, folder / SET_ASIDE / name):
                if os.path.isfile(path):  # noqa: PTH113 - a folder that may not be read is no error
                    return path
        raise ArchiveError(
            f"{self.path / name} is missing; every role needs the same store.archive_dir"
        )

    def add(self, kind: str, stem: str, suffix: str, content: bytes) -> str:
        name = f"{kind}/{stem}-{hashlib.sha256(content).hexdigest()[:8]}{suffix}"
        self.write(name, content)
        return name

    def write(self, name: str, content: bytes) -> None:
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        with whole_file(self.path / name) as file:
            file.write(content)

    def add_checkpoint(self, checkpoint: Checkpoint) -> str:
        content = gzip.compress(checkpoint.model_dump_json().encode(), 3, mtime=0)
        return self.add(CHECKPOINTS, f"{checkpoint.position:012}", ".json.gz", content)

    def checkpoint(self, segment: Segment | None) -> Checkpoint:
        """The state after this segment, or that of a new unit."""
        if segment is None or segment.checkpoint is None:
            return Checkpoint()
        path = self.locate(segment.checkpoint)
        try:
            return Checkpoint.model_validate_json(gzip.decompress(path.read_bytes()))
        except (OSError, EOFError, zlib.error, ValidationError):
            raise damaged(path) from None

    def tidy(self, listed: Collection[str]) -> None:
        """Set aside what is no part of the log, as after a crash or a restore. Delete drafts."""
        for kind in (EVENTS, CHECKPOINTS):
            for path in (self.path / kind).glob("*"):
                if path.name.startswith("."):
                    path.unlink(missing_ok=True)
                elif (name := f"{kind}/{path.name}") not in listed:
                    (self.path / SET_ASIDE / kind).mkdir(parents=True, exist_ok=True)
                    path.replace(self.path / SET_ASIDE / name)
            for path in (self.path / SET_ASIDE / kind).glob("*"):
                if (name := f"{kind}/{path.name}") in listed:
                    path.replace(self.path / name)


def damaged(path: Path) -> ArchiveError:
    return ArchiveError(f"{path} is damaged or cannot be read; take it from a backup")
