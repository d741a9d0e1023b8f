"""Reads records from the Parquet files that `encoder` writes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic_core import from_json, to_json

from trueheat.model.compiled import Array
from trueheat.runtime.archive.encoder import PREFIXES
from trueheat.runtime.archive.record import COLUMNS, Heading, Record

# Errors by which the library says that a file is damaged.
DAMAGED = (pa.ArrowException, OSError)


def _lower(tree: dict[str, Any], prefix: str, row: dict[str, Any]) -> None:
    for key, value in tree.items():
        if type(value) is dict:
            _lower(value, f"{prefix}{key}.", row)
        elif value is None and type(number := row.get(prefix + key)) in (float, bool):
            tree[key] = number


def _read(path: Path, columns: Sequence[str] | None = None) -> Any:
    with pq.ParquetFile(path, page_checksum_verification=True) as file:
        present = None if columns is None else {*columns}.intersection(file.schema_arrow.names)
        return file.read(present and list(present), use_threads=False)


def read_headings(path: Path) -> list[Heading]:
    names = ["position", "kind", "id", "time", "refusal"]
    table = _read(path, names)
    rows = zip(*(table[name].to_pylist() for name in names), strict=True)
    return [Heading(at, kind, id, time, why is not None) for at, kind, id, time, why in rows]


def read_records(path: Path, rows: Sequence[int]) -> list[Record]:
    records = []
    for row in _read(path).take(list(rows)).to_pylist():
        for name, prefix in PREFIXES.items():
            if row[name] is not None:
                _lower(tree := from_json(row[name]), prefix, row)
                row[name] = to_json(tree).decode()
        records.append(Record(**{name: row[name] for name in COLUMNS if name in row}))
    return records


def read_numbers(path: Path, rows: Sequence[int], columns: Sequence[str]) -> Array:
    """By row and column, with NaN where there is none."""
    wanted = [name for name in columns if name not in (*COLUMNS, "status")]
    table, found = _read(path, ["position", *wanted]), np.full((len(rows), len(columns)), np.nan)
    for j, name in enumerate(columns):
        if name in wanted and name in table.schema.names:
            found[:, j] = table[name].cast(pa.float64()).to_numpy()[rows]
    return found
