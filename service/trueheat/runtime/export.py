"""A unit's results as CSV, one row a heat, with the advice that each was given."""

import codecs
import csv
import json
import tempfile
from collections.abc import AsyncIterator
from datetime import datetime
from pathlib import Path
from typing import Any

from trueheat.engine.batch import MAX_PENDING
from trueheat.history.result_columns import EXCLUDE, FIRST_COLUMNS, given_columns, result_columns
from trueheat.model.events import EVENT, Amendment, Heat
from trueheat.model.results import Advice, Result
from trueheat.runtime.archive.record import Record
from trueheat.runtime.replaying.undo_rules import logged, standing, takes_out
from trueheat.runtime.store.unit_store import UnitStore
from trueheat.runtime.whole_file import whole_file
from trueheat_connectors.tables import safe_cell

PAGE = 1000
PAGE_BYTES = 16_000_000

Row = dict[str, Any]


async def export_csv(
    store: UnitStore, path: Path, *, start: datetime | None = None, end: datetime | None = None
) -> int:
    """Write the stored results, and return how many. A column is a path in the result's JSON."""
    columns, count = dict.fromkeys(FIRST_COLUMNS), 0
    # The columns are known only at the end, since the plant file may have changed on the way.
    with tempfile.TemporaryFile("w+", encoding="utf-8") as rows:
        async for row in _rows(store, start, end):
            columns |= dict.fromkeys(row)
            print(json.dumps(row), file=rows)
            count += 1
        rows.seek(0)
        with whole_file(path) as file:
            # Excel reads a file as UTF-8 only if it starts with a byte-order mark.
            writer = csv.writer(codecs.getwriter("utf-8-sig")(file))
            writer.writerow(map(safe_cell, columns))
            for row in map(json.loads, rows):
                writer.writerow(safe_cell(row.get(column)) for column in columns)
    return count


async def _rows(
    store: UnitStore, start: datetime | None, end: datetime | None
) -> AsyncIterator[Row]:
    undos, charges = standing(logged(await store.undos.applied())), dict[str, Record]()
    # A heat's charge may come before the range.
    if start and (first := (await store.history.page(start=start, end=end, limit=1))[0]):
        earlier, _ = await store.history.page(
            kinds=["charge"], cursor=first[0].position, limit=MAX_PENDING, newest=True
        )
        charges = {it.id: it for it in reversed(earlier)}
    cursor: int | None = 0
    while cursor is not None:
        records, cursor = await store.history.page(
            kinds=["heat", "charge"],
            start=start,
            end=end,
            cursor=cursor,
            limit=PAGE,
            most_bytes=PAGE_BYTES,
            renaming=True,
        )
        for record in records:
            if record.kind == "charge":
                charges.pop(record.id, None)
                charges[record.id] = record
                if len(charges) > MAX_PENDING:
                    del charges[next(iter(charges))]
                continue
            row = _row(record, charges)
            if any(takes_out(undo, record.position, "heat", record.time) for undo in undos):
                row[EXCLUDE] = True
            yield row


def _row(record: Record, charges: dict[str, Record]) -> Row:
    result = record.parsed()
    assert isinstance(result, Result)
    charge = charges.pop(result.id, None)
    given: Row = {}
    for text in (*([charge.event] if charge else []), record.event, *record.amendments):
        if isinstance(event := EVENT.validate_json(text), Heat | Amendment):
            given = given_columns(event, given)
        elif values := getattr(event, "values", None):
            given = {
                f"variables.{n}.measured": it for n, it in values.items() if isinstance(it, str)
            }
    row = result_columns(result) | {"id": record.id} | given
    if result.findings:
        row["findings"] = "; ".join(f"{it.kind}: {it.message}" for it in result.findings)
    advice = result.advice or (charge and charge.parsed())
    return row | _advice_columns(advice) if isinstance(advice, Advice) else row


def _advice_columns(advice: Advice) -> Row:
    row: Row = {
        "advice.status": advice.status,
        "advice.sequence": advice.sequence,
        "advice.reasons": "; ".join(advice.reasons),
        "advice.hit_probability": advice.hit_probability,
    }
    row |= {f"advice.setpoints.{name}.value": it.value for name, it in advice.setpoints.items()}
    return row | {
        f"advice.predicted.{name}.value": it.value for name, it in advice.predicted.items()
    }
