"""Records as a Parquet file: one row an event, and one column for each number in it.

A column's name is the number's path in the outcome, or in `event` or `learnt`. The JSON columns
keep all the rest, with null in each such number's place.
"""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic_core import from_json, to_json

from trueheat.model.compiled import Array
from trueheat.runtime.archive.record import Heading, Record

PREFIXES = {"outcome": "", "event": "event.", "learnt": "learnt."}
_TIME = pa.timestamp("us", "UTC")
_TYPES = {"position": pa.int64(), "time": _TIME, "received": _TIME, "mirrored": pa.bool_()}
_OWN = [field.name for field in fields(Record) if field.name != "amendments"]
# Errors by which the library says that a file is damaged.
DAMAGED = (pa.ArrowException, OSError)


def encode(records: Sequence[Record]) -> bytes:
    rows, numeric = [], dict[str, Any]()
    for record in records:
        row, numbers = dict(vars(record)), dict[str, Any]()
        for name, prefix in PREFIXES.items():
            if row[name] is not None:
                _lift(tree := from_json(row[name]), prefix, numbers)
                row[name] = to_json(tree).decode()
                row["status"] = row.get("status") or tree.get("status")
        numeric |= numbers
        rows.append(numbers | row)
    types = {name: _TYPES.get(name, pa.string()) for name in [*_OWN, "status"]}
    floats = [name for name, value in numeric.items() if isinstance(value, float)]
    types |= dict.fromkeys(numeric, pa.bool_()) | dict.fromkeys(floats, pa.float64())
    table = pa.table({n: pa.array([row.get(n) for row in rows], kind) for n, kind in types.items()})
    sink = pa.BufferOutputStream()
    pq.write_table(
        table,
        sink,
        compression="zstd",
        use_dictionary=False,
        # This packs doubles best, but older readers fail on it where values are missing.
        use_byte_stream_split=[name for name in floats if not table[name].null_count],
        write_statistics=["position", "time"],
        write_page_checksum=True,
        store_schema=False,
    )
    return bytes(sink.getvalue())


def _lift(tree: dict[str, Any], prefix: str, numbers: dict[str, Any]) -> None:
    for key, value in tree.items():
        if type(value) is dict:
            _lift(value, f"{prefix}{key}.", numbers)
        elif type(value) in (float, bool) and (path := prefix + key) not in numbers:
            numbers[path], tree[key] = value, None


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
        records.append(Record(**{name: row[name] for name in _OWN if name in row}))
    return records


def read_numbers(path: Path, rows: Sequence[int], columns: Sequence[str]) -> Array:
    """By row and column, with NaN where there is none."""
    wanted = [name for name in columns if name not in (*_OWN, "status")]
    table, found = _read(path, ["position", *wanted]), np.full((len(rows), len(columns)), np.nan)
    for j, name in enumerate(columns):
        if name in wanted and name in table.schema.names:
            found[:, j] = table[name].cast(pa.float64()).to_numpy()[rows]
    return found
