"""The `[columns]` table of a plant file. docs/files.md explains every key."""

# ruff: noqa: RUF012 - pydantic copies mutable defaults

from typing import Annotated, Literal

from pydantic import Field, field_validator

from trueheat.model.file.section import Section

Number = Annotated[int, Field(ge=1, le=16_384)]
Columns = str | Number | list[str | Number]
"""By title, or by number from 1."""

COMMON_KEYS = {"column", "unit", "scale", "offset", "missing"}
VARIABLE_KEYS = {"combine", "blank", "hold", "time", "quality"}
ROLE_KEYS: dict[str, set[str]] = {
    "id": set(),
    "time": {"format"},
    "tag": set(),
    "value": set(),
    "unit": set(),
    "quality": {"good", "uncertain"},
}
"""The entries that are no variables, with the keys that only they take."""


def _unset(value: object) -> bool:
    """The service sends its mapping to `trueheat import`, and an older one refuses other keys."""
    return value is None


class Column(Section):
    """Where a table holds a variable: value = sum(columns) * scale + offset, in `unit`."""

    column: Columns | None = None
    unit: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    missing: list[float | str] = []
    combine: Literal["sum", "mean", "first", "last"] | None = Field(default=None, exclude_if=_unset)
    blank: float | None = Field(default=None, exclude_if=_unset)
    hold: str | None = Field(default=None, exclude_if=_unset)
    time: Columns | None = Field(default=None, exclude_if=_unset)
    quality: Columns | None = Field(default=None, exclude_if=_unset)
    format: str | None = Field(default=None, exclude_if=_unset)
    good: list[int | str] = Field(default=[], exclude_if=lambda codes: not codes)
    uncertain: list[int | str] = Field(default=[], exclude_if=lambda codes: not codes)

    @field_validator("format")
    @classmethod
    def _known_format(cls, format: str | None) -> str | None:
        if format not in (None, "count", "number") and "%" not in str(format):
            raise ValueError('must be "count", "number" or a pattern such as "%d.%m.%Y %H:%M"')
        return format
