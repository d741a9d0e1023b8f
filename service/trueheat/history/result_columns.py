"""A result as one row of a table. A column's name is its path in the result's JSON."""

from typing import Any

from trueheat.model.events import Amendment, Heat
from trueheat.model.results import Result

FIRST_COLUMNS = ("id", "time", "status", "reason", "model", "hit")
GROUPS = ("global_test", "variables", "predicted", "aims", "parameters")
EXCLUDE = "heat.exclude"


def result_columns(result: Result) -> dict[str, Any]:
    whole = result.model_dump(mode="json")
    row = {column: whole[column] for column in FIRST_COLUMNS}
    for group in GROUPS:
        for name, entry in (whole[group] or {}).items():
            if isinstance(entry, dict):
                row |= {f"{group}.{name}.{field}": value for field, value in entry.items()}
            else:
                row[f"{group}.{name}"] = entry
    return row


def given_columns(event: Heat | Amendment, before: dict[str, Any]) -> dict[str, Any]:
    """What a result leaves out of its heat, laid over `before`. With it, a row can be replayed."""
    row = dict(before)
    for name, value in event.values.items():
        row[f"variables.{name}.measured"] = value if isinstance(value, str) else None
        row[f"variables.{name}.quality"] = None
    if isinstance(event, Heat):
        row |= {f"variables.{name}.quality": "uncertain" for name in event.uncertain}
    if event.exclude is not None:
        row[EXCLUDE] = event.exclude or None
    return {column: value for column, value in row.items() if value is not None}
