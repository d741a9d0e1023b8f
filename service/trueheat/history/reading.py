"""A plant's past heats, from files or data frames. docs/files.md says which forms are read."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from trueheat.history.result_columns import EXCLUDE
from trueheat.model.errors import InputError
from trueheat.model.events import Heat
from trueheat.model.file.columns_schema import Column, Columns
from trueheat.model.file.schema import Variable
from trueheat_connectors.tables import Record, Source, Table, TableError, Wanted


class Heats(Iterator[Heat]):
    """The heats of a history, oldest first. `len` gives their total before any is taken."""

    def __init__(self, table: Table) -> None:
        self._total = len(table)
        self._records = iter(table)

    def __len__(self) -> int:
        return self._total

    def __next__(self) -> Heat:
        return as_heat(next(self._records))


def as_heat(record: Record) -> Heat:
    values = dict(record.values)
    exclude = str(values.pop(EXCLUDE, "")).lower() in ("true", "1")
    return Heat(
        id=record.id, time=record.time, values=values, uncertain=record.uncertain, exclude=exclude
    )


def wanted_by(variables: Mapping[str, Variable], columns: Mapping[str, Column]) -> Wanted:
    return Wanted(
        numbers={name: v.unit for name, v in variables.items() if v.measured or v.exact},
        texts=frozenset(name for name, v in variables.items() if v.category) | {EXCLUDE},
        sources={name: _source(column) for name, column in columns.items()},
        optional=frozenset(n for n, v in variables.items() if (v.default, v.usual) != (None, None)),
        unmentioned=frozenset(n for n, v in variables.items() if v.since_last_heat or v.optional)
        | {EXCLUDE},
    )


@contextmanager
def as_input_errors() -> Iterator[None]:
    try:
        yield
    except TableError as error:
        raise InputError(str(error)) from None
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        raise InputError(f"{place}{error.strerror or error}") from None


def _source(column: Column) -> Source:
    return Source(
        _titles(column.column),
        column.unit,
        column.scale,
        column.offset,
        tuple(column.missing),
        column.combine,
        column.blank,
        column.hold,
        _titles(column.time),
        _titles(column.quality),
        column.format,
        tuple(map(str, column.good)),
        tuple(map(str, column.uncertain)),
    )


def _titles(columns: Columns | None) -> tuple[str, ...] | None:
    if columns is None:
        return None
    each: Sequence[str | int] = columns if isinstance(columns, list) else [columns]
    return tuple(column if isinstance(column, str) else f"#{column}" for column in each)
