"""Tables whose columns have types: Parquet files, and data frames."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from trueheat_connectors.tables.cells.sheet import Sheet
from trueheat_connectors.tables.cells.workbook import damage_reported
from trueheat_connectors.tables.request import TableError
from trueheat_connectors.tables.text import Cell, Row, as_cell

_CELLS_AT_ONCE = 1 << 17


def parquet_sheet(path: Path, label: str) -> Sheet:
    from pyarrow import parquet

    done = [0.0]

    def batches() -> Iterator[Any]:
        with damage_reported("Parquet file"), parquet.ParquetFile(path) as file:
            yield file.schema_arrow.names
            done[0] = 0.0
            for batch in file.iter_batches(1 + _CELLS_AT_ONCE // (1 + len(file.schema))):
                done[0] += len(batch) / file.metadata.num_rows
                yield map(_from_arrow, batch.columns)

    return Sheet(label, lambda: _rows(batches()), share_read=lambda: done[0])


def frame_sheet(frame: Any, label: str) -> Sheet:
    """Of pandas, or of any library that Arrow takes tables from, or a dict of columns."""
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
        index = [level for level in levels if level.name or level.dtype.kind != "i"]
        titles = [level.name for level in index] + [
            " ".join(map(str, title)) if isinstance(title, tuple) else title
            for title in frame.columns
        ]
        columns = [*index, *(frame.iloc[:, at] for at in range(frame.shape[1]))]
        return Sheet(label, lambda: _rows(iter([titles, map(_from_pandas, columns)])))
    import pyarrow

    try:
        table = pyarrow.table(frame)
    except (TypeError, ValueError) as error:
        raise TableError(f"this is no path and no table ({error!s:.100})") from None
    return Sheet(label, lambda: _rows(iter([table.column_names, map(_from_arrow, table.columns)])))


def _rows(parts: Iterator[Iterable[Any]]) -> Iterator[Row]:
    """From the titles, which are row 0, and then batches of columns."""
    yield 0, ["" if str(title).startswith("__index_") else as_cell(title) for title in next(parts)]
    yield from enumerate((list(row) for part in parts for row in zip(*part, strict=True)), 1)


def _from_pandas(column: Any) -> list[Cell]:
    if column.dtype.kind == "f" and column.dtype.itemsize < 8:
        column = column.astype(str).astype(float)
    values = zip(column.tolist(), column.isna().tolist(), strict=True)
    return [
        "" if absent else value.isoformat() if hasattr(value, "nanosecond") else as_cell(value)
        for value, absent in values
    ]


def _from_arrow(column: Any) -> list[Cell]:
    from pyarrow import types

    if types.is_timestamp(column.type):
        column = column.cast("string")  # keeps the zone, and takes nanoseconds
    elif types.is_float32(column.type):
        column = column.cast("string").cast("float64")  # 41.2, and not 41.20000076
    return list(map(as_cell, column.to_pylist()))
