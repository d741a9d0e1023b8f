"""A unit's results as CSV, one row a heat."""

import codecs
import csv
import json
import tempfile
from pathlib import Path
from typing import Any

from trueheat.history.result_columns import FIRST_COLUMNS, given_columns, result_columns
from trueheat.model.events import EVENT, Amendment, Heat
from trueheat.runtime.store.unit_store import UnitStore
from trueheat.runtime.whole_file import whole_file
from trueheat_connectors.tables import safe_cell

PAGE = 200


async def export_csv(store: UnitStore, path: Path) -> int:
    """Write every stored result, and return how many. A column is a path in the result's JSON."""
    columns = dict.fromkeys(FIRST_COLUMNS)
    count, after, unreported = 0, None, await _unreported(store)
    # The columns are known only at the end, since the plant file may have changed on the way.
    with tempfile.TemporaryFile("w+", encoding="utf-8") as rows:
        while True:
            await store.hold_retention()
            if not (page := await store.results(after=after, limit=PAGE)):
                break
            for result in page:
                row = result_columns(result) | unreported.get(result.id, {})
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


async def _unreported(store: UnitStore) -> dict[str, dict[str, Any]]:
    """By heat, what the log holds and a result does not: categories, doubts and exclusions."""
    found: dict[str, dict[str, Any]] = {}
    connection, keys, end, position = store.connection, store.keys, await store.position(), 0
    while position < end and (page := await connection.between(keys.log, position + 1, end, PAGE)):
        await store.hold_retention()
        for position, fields in page:
            if not isinstance(event := EVENT.validate_json(fields["event"]), Heat | Amendment):
                continue
            own = found.get(event.id, {}) if isinstance(event, Amendment) else {}
            if (changed := given_columns(event, own)) == own:
                continue
            if isinstance(event, Heat) or not await _was_refused(store, position):
                found[event.id] = changed
    return found


async def _was_refused(store: UnitStore, position: int) -> bool:
    answers = await store.connection.between(store.keys.answers, position, position, 1)
    return any("refusal" in fields for _, fields in answers)
