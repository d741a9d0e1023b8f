"""A unit's results as CSV, one row a heat."""

import codecs
import csv
import json
import tempfile
from pathlib import Path
from typing import Any

from trueheat.model.results import Result
from trueheat.runtime.store.unit_store import UnitStore
from trueheat.runtime.whole_file import whole_file
from trueheat_connectors.tables import safe_cell

FIRST_COLUMNS = ("id", "time", "status", "reason", "model", "hit")
GROUPS = ("global_test", "variables", "predicted", "aims", "parameters")
PAGE = 200


async def export_csv(store: UnitStore, path: Path) -> int:
    """Write every stored result, and return how many. A column is a path in the result's JSON."""
    columns = dict.fromkeys(FIRST_COLUMNS)
    count, after = 0, None
    # The columns are known only at the end, since the plant file may have changed on the way.
    with tempfile.TemporaryFile("w+", encoding="utf-8") as rows:
        while True:
            await store.hold_retention()
            if not (page := await store.results(after=after, limit=PAGE)):
                break
            for row in map(_row, page):
                columns |= dict.fromkeys(row)
                print(json.dumps(row), file=rows)
            count, after = count + len(page), page[-1].id
        rows.seek(0)
        with whole_file(path) as file:
            # Excel reads a file as UTF-8 only if it starts with a byte-order mark.
            writer = csv.writer(codecs.getwriter("utf-8-sig")(file))
            writer.writerow(map(safe_cell, columns))
            for row in map(json.loads, rows):
                writer.writerow(safe_cell(row.get(column)) for column in columns)
    return count


def _row(result: Result) -> dict[str, Any]:
    whole = result.model_dump(mode="json")
    row = {column: whole[column] for column in FIRST_COLUMNS}
    for group in GROUPS:
        for name, entry in (whole[group] or {}).items():
            if isinstance(entry, dict):
                row |= {f"{group}.{name}.{field}": value for field, value in entry.items()}
            else:
                row[f"{group}.{name}"] = entry
    return row
