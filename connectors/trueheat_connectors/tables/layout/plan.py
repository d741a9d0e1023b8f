"""What the layout stage finds: which columns hold what."""

from dataclasses import dataclass, field

from trueheat_connectors.tables.layout.names import Match
from trueheat_connectors.tables.text import Row


@dataclass
class Clock:
    """The columns that make up a time."""

    parts: dict[str, int]
    """By `date` (or the whole time), `clock`, `zone`, `ordinal`, or `year` to `millisecond`."""
    title: str
    guessed: bool = False
    format: str | None = None


@dataclass
class Field:
    """A column of readings, with the columns that say more about each of them."""

    title: str
    values: list[int]
    """The first of these that is not empty counts."""
    match: Match | None = None
    """None in the long form, where each row names its own tag."""
    tag: list[int] = field(default_factory=list)
    unit: str | None = None
    unit_at: int | None = None
    qualities: list[int] = field(default_factory=list)
    is_text: bool = False


@dataclass
class Strand:
    """Fields that share their times. A table has several if its tags have a time column each."""

    clock: Clock | None
    fields: list[Field]


@dataclass
class Layout:
    row: int
    """Of the header."""
    titles: list[str]
    heading: list[Row]
    """The header, and the rows above and below it that are about the columns."""
    start: int
    """How many of the table's first rows come before the readings."""
    width: int
    id: list[int]
    strands: list[Strand]
    skipped: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    named_above: bool = False
    """One tag's readings stand under its name, and another tag's may follow."""

    @property
    def fields(self) -> list[Field]:
        return [field for strand in self.strands for field in strand.fields]

    @property
    def is_long(self) -> bool:
        return any(field.tag for field in self.fields)

    @property
    def time_columns(self) -> list[int]:
        clocks = [strand.clock for strand in self.strands if strand.clock]
        return [column for clock in clocks for column in clock.parts.values()]

    @property
    def used(self) -> set[int]:
        used = {*self.id, *self.time_columns}
        for each in self.fields:
            used |= {*each.values, *each.tag, *each.qualities}
            used |= set() if each.unit_at is None else {each.unit_at}
        return used

    def title(self, column: int) -> str:
        return "".join(self.titles[column : column + 1]) or f"#{column + 1}"
