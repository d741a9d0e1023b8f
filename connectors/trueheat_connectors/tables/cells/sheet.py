"""One grid of cells, whatever it came from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from trueheat_connectors.tables.text import Row, quote

MAX_COLUMNS = 16_384
HEADER_WITHIN = 100


@dataclass(frozen=True)
class Sheet:
    file: str
    rows: Callable[[], Iterator[Row]]
    """Starts at the top each time that it is called."""
    name: str | None = None
    """In a workbook."""
    separator: str | None = None
    """In a text file."""
    doubtful_encoding: str | None = None
    """A code page that only looks likely: good for numbers, but not for names."""
    share_read: Callable[[], float] = lambda: 0.0

    @property
    def place(self) -> str:
        return self.file + (f", sheet {quote(self.name)}" if self.name else "")
