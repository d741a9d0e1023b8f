"""The `[columns]` table of a plant file. docs/files.md explains every key."""

# ruff: noqa: RUF012 - pydantic copies mutable defaults

from trueheat.model.file.section import Section


class Column(Section):
    """Where a table holds a variable: value = sum(columns) * scale + offset, in `unit`."""

    column: str | list[str]
    unit: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    missing: list[float | str] = []
