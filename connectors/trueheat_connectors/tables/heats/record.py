"""What reading a history gives."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from trueheat_connectors.tables.records.binding import Value
from trueheat_connectors.tables.spool import Spool


class Record(NamedTuple):
    id: str
    """From the id column, or the start of its interval. Else its place in time, from 1."""
    time: datetime | None
    values: dict[str, Value]
    uncertain: list[str]
    row: int
    """The first that it was made of, or 0 for the mean of an interval."""


@dataclass(frozen=True)
class Table:
    """The records of a history, oldest first, and notes on whatever was left out or assumed."""

    notes: list[str]
    has_ids: bool
    _records: Spool[Record]

    def __len__(self) -> int:
        return len(self._records)

    def __iter__(self) -> Iterator[Record]:
        for number, record in enumerate(self._records, 1):
            yield record if self.has_ids else record._replace(id=str(number))
