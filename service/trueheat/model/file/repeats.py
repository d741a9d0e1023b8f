"""Indexed equations and reusable units: `[repeat]` tables, written out before validation."""

import math
import re
from collections.abc import Iterator
from itertools import product
from typing import Any

from trueheat.model.errors import PlantError, suggest

SECTIONS = ("constants", "variables", "parameters", "expressions", "equations", "limits")
MAX_ENTRIES = 60_000
MAX_CHARACTERS = 8_000_000
_PLACEHOLDER = re.compile(r"\{\s*(\w+)\s*(?:([-+])\s*([0-9]{1,6})\s*)?\}")

Document = dict[str, Any]
Row = dict[str, str | int | float]


def expand_repeats(repeats: Any) -> Document:
    """The sections that the tables stand for: one copy per row of `each` and value of `index`.

    >>> tanks = {"index": {"i": [1, 2]}, "equations": {"tank{i}": "F{i} = F{i-1}"}}
    >>> expand_repeats({"tanks": tanks})
    {'equations': {'tank1': 'F1 = F0', 'tank2': 'F2 = F1'}}
    """
    sections: Document = {}
    filler, entries = _Filler(), 0
    for name, repeat in _table(repeats, "repeat").items():
        key = f"repeat.{name[:64]}"
        for part in _table(repeat, key).keys() - {"each", "index", *SECTIONS}:
            hint = suggest(part, ["each", "index", *SECTIONS])
            raise PlantError(f"{key}.{part[:64]}: unknown key; {hint}")
        patterns = [
            (section, pattern, entry)
            for section in SECTIONS
            for pattern, entry in _table(repeat.get(section, {}), f"{key}.{section}").items()
        ]
        each, ranges = _each(repeat, key), _ranges(repeat, key)
        copies = len(each) * math.prod(last - first + 1 for first, last in ranges.values())
        entries += copies * max(len(patterns), 1)
        if entries > MAX_ENTRIES:
            raise PlantError(f"{key}: expands beyond the limit of {MAX_ENTRIES:,} entries in all")
        for row, (section, pattern, entry) in product(_rows(each, ranges, key), patterns):
            place = f"{key}.{section}.{pattern[:64]}"
            written, table = filler.text(pattern, row, place), sections.setdefault(section, {})
            if written in table:
                raise PlantError(
                    f"{place}: gives {written[:64]!r} a second time; put every placeholder that "
                    "tells the copies apart into the name"
                )
            table[written] = filler.entry(entry, row, place)
    return sections


def _table(value: Any, key: str) -> Document:
    if not isinstance(value, dict):
        raise PlantError(f"{key}: must be a table")
    return value


def _each(repeat: Document, key: str) -> list[Row]:
    if "each" not in repeat and "index" not in repeat:
        raise PlantError(f"{key}: needs `each`, `index` or both")
    rows = repeat.get("each", [{}])
    if not isinstance(rows, list) or not all(
        isinstance(row, dict) and all(type(v) in (str, int, float) for v in row.values())
        for row in rows
    ):
        raise PlantError(f'{key}.each: must list tables of text and numbers, as [{{ bed = "a" }}]')
    return rows


def _ranges(repeat: Document, key: str) -> dict[str, list[int]]:
    ranges = _table(repeat.get("index", {}), f"{key}.index")
    for name, ends in ranges.items():
        whole = isinstance(ends, list) and [type(end) for end in ends] == [int, int]
        if not whole or not 0 <= ends[0] <= ends[1]:
            raise PlantError(
                f"{key}.index.{name[:64]}: must be [first, last], whole numbers from 0"
            )
    return ranges


def _rows(each: list[Row], ranges: dict[str, list[int]], key: str) -> Iterator[Row]:
    for row in each:
        if twice := row.keys() & ranges.keys():
            raise PlantError(f"{key}.index.{min(twice)}: is also in `each`; rename one")
        for values in product(*(range(first, last + 1) for first, last in ranges.values())):
            yield row | dict(zip(ranges, values, strict=True))


class _Filler:
    """Replaces placeholders, and counts the characters that this makes."""

    def __init__(self) -> None:
        self._characters = 0

    def entry(self, entry: Any, row: Row, place: str, depth: int = 0) -> Any:
        """Text that is one placeholder and nothing else takes the type of its value."""
        self._count(1, place)
        if depth > 8:
            raise PlantError(f"{place}: nested too deeply")
        if isinstance(entry, dict):
            return {
                self.text(key, row, place): self.entry(value, row, place, depth + 1)
                for key, value in entry.items()
            }
        if isinstance(entry, list):
            return [self.entry(value, row, place, depth + 1) for value in entry]
        if not isinstance(entry, str):
            return entry
        if whole := _PLACEHOLDER.fullmatch(entry):
            return self._value(whole, row, place)
        return self.text(entry, row, place)

    def text(self, text: str, row: Row, place: str) -> str:
        self._count(len(text), place)

        def written(found: re.Match[str]) -> str:
            # In brackets, or `{a} ** 2` would be negative for a = -3.
            value = self._value(found, row, place)
            return f"({value})" if not isinstance(value, str) and value < 0 else str(value)

        return _PLACEHOLDER.sub(written, text)

    def _value(self, found: re.Match[str], row: Row, place: str) -> str | int | float:
        name, sign, offset = found.groups()
        if name not in row:
            raise PlantError(f"{place}: unknown placeholder {name[:64]!r}; {suggest(name, row)}")
        value = row[name]
        self._count(len(str(value)), place)
        if not sign:
            return value
        if not isinstance(value, int):
            raise PlantError(f"{place}: {found.group()} needs {name} to be a whole number")
        return value + int(sign + offset)

    def _count(self, characters: int, place: str) -> None:
        self._characters += characters
        if self._characters > MAX_CHARACTERS:
            raise PlantError(f"{place}: expands beyond the limit of {MAX_CHARACTERS:,} characters")
