"""Records as a Parquet file: one row an event, and one column for each number in it.

A column's name is the number's path in the outcome, or in `event` or `learnt`. The JSON columns
keep all the rest, with null in each such number's place.

This file is also the program of `encoder_process`. To start quickly, it imports none of trueheat.
"""

import pickle
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic_core import from_json, to_json

PREFIXES = {"outcome": "", "event": "event.", "learnt": "learnt."}


def encode(records: Sequence[Mapping[str, Any]]) -> bytes:
    import pyarrow as pa
    import pyarrow.parquet as pq

    rows, numeric = [], dict[str, Any]()
    for record in records:
        row, numbers = dict(record), dict[str, Any]()
        for name, prefix in PREFIXES.items():
            if row[name] is not None:
                _lift(tree := from_json(row[name]), prefix, numbers)
                row[name] = to_json(tree).decode()
                row["status"] = row.get("status") or tree.get("status")
        numeric |= numbers
        rows.append(numbers | row)
    time = pa.timestamp("us", "UTC")
    types = dict.fromkeys([*records[0], "status"], pa.string())
    types |= {"position": pa.int64(), "time": time, "received": time, "mirrored": pa.bool_()}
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


def _serve() -> None:
    """Answer each list of records with its file, or with why there is none."""
    while True:
        answer: bytes | str
        try:
            answer = encode(pickle.load(sys.stdin.buffer))
        except EOFError:
            return
        except Exception as error:
            answer = f"{type(error).__name__}: {error}"
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
