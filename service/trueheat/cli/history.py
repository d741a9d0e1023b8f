"""A plant's past heats, from a CSV, TSV or XLSX file. docs/files.md says which forms are read."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from pathlib import Path

from rich.console import Console

from trueheat.model.errors import InputError
from trueheat.model.events import Heat
from trueheat.model.file.columns_schema import Column
from trueheat.model.file.schema import Variable
from trueheat.model.plant import Plant
from trueheat_connectors.tables import (
    Options,
    Source,
    Table,
    TableError,
    Wanted,
    read_table,
)

FileOptions = Options


class Heats(Iterator[Heat]):
    """The heats of a file, oldest first. `len` gives their total before any is taken."""

    def __init__(self, table: Table) -> None:
        self._total = len(table)
        self._records = iter(table)

    def __len__(self) -> int:
        return self._total

    def __next__(self) -> Heat:
        record = next(self._records)
        return Heat(
            id=record.id, time=record.time, values=record.values, uncertain=record.uncertain
        )


def read_heats(plant: Plant, path: Path, options: FileOptions | None = None) -> Heats:
    """Check the whole file, say on stderr what it leaves out, and give its heats.

    Memory stays flat however long the file is and in whatever order. Raises `InputError`.
    """
    spec = plant.spec
    return Heats(read_history(spec.variables, spec.columns, path, options or FileOptions()))


def read_history(
    variables: Mapping[str, Variable],
    columns: Mapping[str, Column],
    path: Path,
    options: FileOptions,
) -> Table:
    """The same for a plant that is only described, as a running service describes its own."""
    wanted = Wanted(
        numbers={name: v.unit for name, v in variables.items() if v.measured or v.exact},
        texts=frozenset(name for name, v in variables.items() if v.category),
        sources={name: _source(column) for name, column in columns.items()},
    )
    waiting = Console(stderr=True).status("Reading") if sys.stderr.isatty() else nullcontext()
    try:
        with waiting:
            table = read_table(path, wanted, options)
    except TableError as error:
        raise InputError(str(error)) from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    for note in table.notes:
        print(f"note: {path.name}: {note}", file=sys.stderr)
    return table


def _source(column: Column) -> Source:
    titles = [column.column] if isinstance(column.column, str) else column.column
    return Source(tuple(titles), column.unit, column.scale, column.offset, tuple(column.missing))
