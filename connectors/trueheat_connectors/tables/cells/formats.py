"""Tell a file's format by its content, unpack it, and give its sheets."""

import bz2
import gzip
import lzma
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

from trueheat_connectors.tables.cells import json_rows
from trueheat_connectors.tables.cells.delimited import Text, delimited_rows, find_separator
from trueheat_connectors.tables.cells.encoding import detect_encoding
from trueheat_connectors.tables.cells.frames import frame_sheet, parquet_sheet
from trueheat_connectors.tables.cells.sheet import Sheet
from trueheat_connectors.tables.cells.workbook import Sheets, damage_reported
from trueheat_connectors.tables.request import Options, TableError
from trueheat_connectors.tables.text import Cell, fold, listing

MAX_PACKING = 200
"""How many times its own size an archive may unpack to, beyond the first 64 MiB."""
MAX_MEMBERS = 1000

_COMPRESSIONS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}


@dataclass(frozen=True)
class Opener:
    """Opens files for as long as `stack` lasts. Known names reveal code page and separator."""

    stack: ExitStack
    options: Options
    names: Collection[str]
    score: Callable[[Sequence[Cell]], int]

    def sheets(self, source: object) -> list[Sheet]:
        """Of a path or a data frame. Raises TableError, which names the file, or OSError."""
        label = str(source) if isinstance(source, Path) else "the data frame"
        try:
            if not isinstance(source, Path):
                return [frame_sheet(source, label)]
            if not source.is_file():
                with source.open("rb") as pipe, (source := self._scratch()).open("wb") as copy:
                    shutil.copyfileobj(pipe, copy)
            return [sheet for part in self._unpacked(source, label) for sheet in self._open(*part)]
        except TableError as error:
            raise TableError(f"{label}: {error}") from None

    def _scratch(self) -> Path:
        return Path(self.stack.enter_context(tempfile.TemporaryDirectory())) / "table"

    def _unpacked(self, path: Path, label: str) -> Iterator[tuple[Path, str]]:
        start, room = _start(path), (1 << 26) + MAX_PACKING * path.stat().st_size
        if unpack := next((f for mark, f in _COMPRESSIONS.items() if start.startswith(mark)), None):
            with damage_reported("archive"), unpack(path) as packed:
                copy = self._copy(packed, room)
            yield copy, label
        elif start.startswith(b"PK\x03\x04") and not _workbook_kind(path):
            with damage_reported("archive"), zipfile.ZipFile(path) as archive:
                names = [n for n in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MAC)", n)]
                if not 0 < len(names) <= MAX_MEMBERS:
                    raise TableError(f"an archive must hold 1 to {MAX_MEMBERS:,} files")
                copies = []
                for name in sorted(names):
                    copies.append((self._copy(archive.open(name), room), f"{label}/{name!r:.100}"))
                    room -= copies[-1][0].stat().st_size
            yield from ((copy, name.replace("'", "")) for copy, name in copies)
        else:
            yield path, label

    def _copy(self, packed: IO[bytes], room: int) -> Path:
        with (path := self._scratch()).open("wb") as copy:
            while block := packed.read(1 << 20):
                if copy.write(block) and copy.tell() > room:
                    raise TableError(
                        f"it unpacks to more than {MAX_PACKING} times its size; unpack it yourself"
                    )
        return path

    def _open(self, path: Path, label: str) -> list[Sheet]:
        start = _start(path)
        if start.startswith(b"PAR1"):
            return [parquet_sheet(path, label)]
        if start.startswith((b"\xd0\xcf\x11\xe0", b"PK\x03\x04")):
            return self._chosen(self._workbook(path, start), label)
        if re.match(rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:\?xml|!doctype|html|table)", start):
            raise TableError("this is a web page or XML; open it in a spreadsheet and save as XLSX")
        with path.open("rb") as file:
            encoding = detect_encoding(file, self.options.encoding, self.names)
        text, separator = Text(path, encoding.name), None
        if json_rows.START.match(start.decode(encoding.name, "ignore")):
            rows = json_rows.json_rows(text, partial(_whole_text, path, encoding.name))
        else:
            separator = find_separator(text, self.score)
            rows = partial(delimited_rows, text, separator)
        doubtful = None if encoding.certain else encoding.name
        return [Sheet(label, rows, None, separator, doubtful, text.share_read)]

    def _workbook(self, path: Path, start: bytes) -> Sheets:
        # Each library takes a while to load, so only the one that is needed does.
        if not start.startswith(b"PK"):
            from trueheat_connectors.tables.cells.xls import xls_sheets

            return xls_sheets(path)
        if (kind := _workbook_kind(path)) == "content.xml":
            from trueheat_connectors.tables.cells.ods import ods_sheets

            return ods_sheets(path)
        if kind != "workbook.xml":
            raise TableError("this is another kind of workbook or archive; save it as XLSX or CSV")
        from trueheat_connectors.tables.cells.xlsx import xlsx_sheets

        return xlsx_sheets(self.stack.enter_context(path.open("rb")))

    def _chosen(self, sheets: Sheets, label: str) -> list[Sheet]:
        asked = self.options.sheet
        names = [name for name in sheets if asked is None or fold(name) == fold(asked)]
        if not names and asked:
            raise TableError(f"there is no sheet {asked!r}; --sheet takes {listing(list(sheets))}")
        if not names:
            raise TableError("the file is empty")
        return [Sheet(label, sheets[name], name) for name in names]


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(1024)


def _workbook_kind(path: Path) -> str | None:
    with damage_reported(), zipfile.ZipFile(path) as archive:
        parts = {name.rpartition("/")[2] for name in archive.namelist()}
    marks = ("workbook.xml", "content.xml", "[Content_Types].xml")
    return next((mark for mark in marks if mark in parts), None)


def _whole_text(path: Path, encoding: str) -> str:
    if path.stat().st_size > json_rows.MAX_BYTES:
        raise TableError(f"JSON may have {json_rows.MAX_BYTES >> 20} MiB; export JSON Lines or CSV")
    try:
        return path.read_text(encoding)
    except UnicodeError:
        raise TableError(f"the file is not {encoding}; name its encoding with --encoding") from None
