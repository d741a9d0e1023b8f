"""The rows of a text file with separators."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, chain, islice
from pathlib import Path
from typing import Any

from trueheat_connectors.tables.cells.encoding import UNDECODED
from trueheat_connectors.tables.cells.sheet import HEADER_WITHIN
from trueheat_connectors.tables.request import TableError
from trueheat_connectors.tables.spelling.kinds import TIMES, kind_of
from trueheat_connectors.tables.text import Cell, Row, is_tidy, tidy

MAX_LINE = 1 << 20
_SEPARATORS = ";\t|, "
_BLOCK = 1 << 16
_ROWS_AT_ONCE = 400


class Text:
    """The lines of a file, decoded and checked."""

    def __init__(self, path: Path, encoding: str) -> None:
        self._path, self._encoding = path, encoding
        self._size, self._position = max(1, path.stat().st_size), 0

    def share_read(self) -> float:
        return min(1.0, self._position / self._size)

    def lines(self) -> Iterator[str]:
        return chain.from_iterable(self._blocks())

    def _blocks(self) -> Iterator[list[str]]:
        count = self._position = 0
        with self._path.open(encoding=self._encoding, errors="surrogateescape", newline="") as text:
            try:
                while block := text.read(_BLOCK) + text.readline(MAX_LINE + 1):
                    lines = io.StringIO(block, newline="").readlines()
                    if len(block) > MAX_LINE or (not block.isascii() and UNDECODED.search(block)):
                        self._check(lines, count)
                    count, self._position = count + len(lines), self._position + len(block)
                    yield lines
            except UnicodeError:
                raise TableError(
                    f"after row {count} the file is cut short or is not {self._encoding}; "
                    "export it again, or name its encoding with --encoding"
                ) from None

    def _check(self, lines: list[str], before: int) -> None:
        for number, line in enumerate(lines, before + 1):
            if len(line) > MAX_LINE:
                raise TableError(f"row {number} is longer than {MAX_LINE:,} characters")
            if fault := UNDECODED.search(line):
                raise TableError(
                    f"row {number}, character {fault.start() + 1}: this byte is not "
                    f"{self._encoding}; retype it, or name the file's code page with --encoding"
                )


def find_separator(text: Text, score: Callable[[Sequence[Cell]], int]) -> str:
    """As declared, else the one that reveals most known names, else the most even rows."""
    head = list(islice(text.lines(), HEADER_WITHIN))
    declared = _declared(head[0] if head else "")

    def merit(separator: str) -> tuple[int, ...]:
        reader = csv.reader(head, delimiter=separator, skipinitialspace=True)
        try:
            rows: list[list[Any]] = [list(map(tidy, row)) for row in reader]
        except csv.Error:
            return (-1,)
        split = [row for row in rows if len(row) > 1]
        known, width = max(((score(row), len(row)) for row in rows), default=(0, 0))
        if not known:
            return 0, max(Counter(map(len, split)).values(), default=0)
        if separator == " ":
            return (known,)
        dated = width < 2 and any(kind_of(cell) in TIMES for row in split for cell in row[:3])
        return known, width, dated

    return declared if declared and declared != '"' else max(_SEPARATORS, key=merit)


def delimited_rows(text: Text, separator: str) -> Iterator[Row]:
    lines = text.lines()
    first = next(lines, "")
    lines = chain(["\n" if _declared(first) else first], lines)
    return chain.from_iterable(_chunks(lines, separator))


def _declared(line: str) -> str | None:
    found = re.match(r'\ufeff?"?sep=(\S|\t)', line, re.IGNORECASE)
    return found[1] if found else None


def _chunks(lines: Iterator[str], separator: str) -> Iterator[Iterator[Row]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    while True:
        start, broken = reader.line_num + 1, False
        rows: list[list[Any]] = []
        try:
            rows.extend(islice(reader, _ROWS_AT_ONCE))
        except csv.Error:
            broken = True
        numbers: Sequence[int] = range(start, reader.line_num + 1)
        if broken or len(numbers) != len(rows):
            numbers = list(accumulate(map(_lines_in, rows), initial=start))
            # A quote left open would quietly turn the rows below into one cell's text.
            open_at = [at for at, cells in enumerate(rows) if _swallowed_rows(cells, separator)]
            if open_at or broken:
                raise TableError(
                    f"row {numbers[open_at[0] if open_at else -1]}: a quotation mark is never "
                    "closed, or a cell is far too long"
                )
        if not rows:
            return
        if not is_tidy(chain.from_iterable(rows)):
            rows = [list(map(tidy, cells)) for cells in rows]
        yield zip(numbers, rows, strict=False)


def _lines_in(cells: list[str]) -> int:
    return 1 + len(re.findall(r"\r\n?|\n", " ".join(cells)))


def _swallowed_rows(cells: list[str], separator: str) -> bool:
    needed = max(1, len(cells) - 1)
    return any(line.count(separator) >= needed for cell in cells for line in cell.splitlines()[1:])
