"""Records as a Parquet file: one row an event, and one column for each number in it.

A column's name is the number's path in the outcome, or in `event` or `learnt`. The JSON columns
keep all the rest, with null in each such number's place.

A process of its own does this work. A thread would hold the interpreter lock for up to a second,
and every step of a handshake would wait for it. To start quickly, it imports nothing of trueheat.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic_core import from_json, to_json

PREFIXES = {"outcome": "", "event": "event.", "learnt": "learnt."}
MOST_SECONDS = 300

Row = Mapping[str, Any]


def encode(records: Sequence[Row]) -> bytes:
    """The file's content. Raises `OSError`."""
    try:
        done = subprocess.run(
            [sys.executable, "-P", __file__],
            input=pickle.dumps(records),
            capture_output=True,
            timeout=MOST_SECONDS,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
        )
    except subprocess.TimeoutExpired:
        raise OSError(f"the Parquet encoder took more than {MOST_SECONDS} s") from None
    if done.returncode:
        last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise OSError(f"the Parquet encoder failed: {last or f'exit status {done.returncode}'}")
    return done.stdout


def _encode(records: Sequence[Row]) -> bytes:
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


if __name__ == "__main__":
    sys.stdout.buffer.write(_encode(pickle.load(sys.stdin.buffer)))
