"""What a caller asks of a table, and how it is told that the table cannot answer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal


class TableError(ValueError):
    """A file cannot be read without guessing. The message names the place and the remedy."""


class CellError(TableError):
    """A fault in one of several cells that were read together."""

    def __init__(self, index: int, message: object) -> None:
        super().__init__(message)
        self.index = index


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


class RowOrder(StrEnum):
    OLDEST_FIRST = "oldest-first"
    NEWEST_FIRST = "newest-first"


@dataclass(frozen=True)
class Options:
    """Settles what a file leaves open. Messages name each field as its command-line flag."""

    encoding: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    timezone: str | None = None
    sheet: str | None = None
    order: RowOrder | None = None
    missing: Sequence[str] | None = None
    header: str | None = None
    good: Sequence[str] | None = None
    uncertain: Sequence[str] | None = None
    every: str | None = None
    hold: str | None = None


Combine = Literal["sum", "mean", "first", "last"]


@dataclass(frozen=True)
class Source:
    """Where a table holds a value: sum(columns) * scale + offset, in `unit`.

    A column is given by its title, or by its number as in "#3". No columns mean that the table
    has none for this, and None that they are to be found. docs/files.md explains the rest.
    """

    columns: tuple[str, ...] | None = None
    unit: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    missing: tuple[float | str, ...] = ()
    combine: Combine | None = None
    blank: float | None = None
    hold: str | None = None
    time: tuple[str, ...] | None = None
    quality: tuple[str, ...] | None = None
    format: str | None = None
    good: tuple[str, ...] = ()
    uncertain: tuple[str, ...] = ()

    @property
    def scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)


@dataclass(frozen=True)
class Wanted:
    """The values to look for. One without a source is looked for under its own name."""

    numbers: Mapping[str, str | None]
    """The unit in which each is wanted, by name."""
    texts: frozenset[str] = frozenset()
    sources: Mapping[str, Source] = field(default_factory=dict)
    """By name. The keys id, time, tag, value, unit and quality name the columns of that role."""
    optional: frozenset[str] = frozenset()
    """Values for which the caller has a default."""
    unmentioned: frozenset[str] = frozenset()
    """Values that few tables have, so that no message names them as absent."""
    tolerant: bool = False
    """Text where a number should be counts as missing."""


Progress = Callable[[str, float], None]
"""Is told what is being done, and which share of it is done."""
