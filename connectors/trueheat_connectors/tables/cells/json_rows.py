"""JSON and JSON Lines as rows. A nested key's path is its column's title."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice, zip_longest
from typing import Any

from trueheat_connectors.tables.cells.delimited import Text
from trueheat_connectors.tables.cells.sheet import MAX_COLUMNS
from trueheat_connectors.tables.request import TableError
from trueheat_connectors.tables.text import Row, as_cell

MAX_BYTES = 1 << 28
"""Of one document, which is held in memory. JSON Lines are not."""
MAX_DEPTH = 16
START = re.compile(r'[\s\ufeff]*(?:\{\s*["}]|\[\s*(?:\{|\[|\]))')

Fields = dict[str, Any]


def json_rows(text: Text, whole: Callable[[], str]) -> Callable[[], Iterator[Row]]:
    """The titles are row 0. The others are numbered by their line, or else by their place."""
    first = list(islice(filter(str.strip, _short_lines(text)), 2))
    if len(first) == 2 and _is_whole(first[0]):
        return _table(lambda: _by_line(text))
    document = _parsed(whole(), 0)
    return _table(lambda: enumerate(_records(document, 0), 1))


def _short_lines(text: Text) -> Iterator[str]:
    """The lines, up to one that is so long that the file can only be one document."""
    try:
        yield from text.lines()
    except TableError:
        return


def _is_whole(line: str) -> bool:
    try:
        _parsed(line, 0)
    except TableError:
        return False
    return True


def _parsed(text: str, lines_before: int) -> Any:
    try:
        return json.loads(text.lstrip("\ufeff"), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        place = f"line {lines_before + error.lineno}, character {error.colno}"
        raise TableError(f"{place}: this is not valid JSON ({error.msg})") from None
    except TableError:
        raise
    except (RecursionError, ValueError):
        raise TableError("the JSON is nested too deeply, or has far too long a number") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> Fields:
    fields = dict(pairs)
    for key, value in pairs if len(fields) < len(pairs) else ():
        if fields[key] != value:
            raise TableError(f"an object has two values for the key {key[:60]!r}; keep one")
    return fields


def _by_line(text: Text) -> Iterator[tuple[int, Fields]]:
    for number, line in enumerate(text.lines(), 1):
        if line.strip():
            entry = _parsed(line.rstrip(), number - 1)
            for fields in _records(entry, 0) if isinstance(entry, dict) else _items([entry], 0):
                yield number, fields


def _table(records: Callable[[], Iterable[tuple[int, Fields]]]) -> Callable[[], Iterator[Row]]:
    titles: dict[str, Any] = {}
    for _, fields in records():
        titles |= fields
        if len(titles) > MAX_COLUMNS:
            raise TableError(f"there are more than {MAX_COLUMNS:,} keys")
    header: list[Row] = [(0, [as_cell(title) for title in titles])]
    return lambda: chain(
        header if not all(title.startswith("#") for title in titles) else (),
        ((number, [as_cell(fields.get(t)) for t in titles]) for number, fields in records()),
    )


def _records(node: Any, depth: int) -> Iterator[Fields]:
    """An object is one record, unless it holds lists of them. Then each inherits its fields."""
    if depth > MAX_DEPTH:
        raise TableError(f"the JSON is nested more than {MAX_DEPTH} deep")
    if isinstance(node, list):
        yield from _items(node, depth)
    elif not isinstance(node, dict):
        yield {"#1": node}
    elif (table := _spelt_out(node)) is not None:
        yield from _items(table, depth)
    else:
        fields: Fields = {}
        lists: dict[str, list[Any]] = {}
        for key, value in node.items():
            inner = list(_records(value, depth + 1)) if isinstance(value, dict) else []
            if len(inner) == 1:
                fields |= {f"{key}.{name}": item for name, item in inner[0].items()}
            elif inner or (isinstance(value, list) and _holds_records(value)):
                lists[key] = inner or value
            elif not isinstance(value, list):
                fields[key] = value
        # An object with an id is a heat, and its lists, such as findings, are about it.
        if not lists or ("id" in fields and any("." in name for name in fields)):
            yield fields
            return
        for key, items in lists.items():
            for record in _items(items, depth):
                yield fields | {"key": key} | record


def _holds_records(items: list[Any]) -> bool:
    return bool(items) and isinstance(items[0], dict | list)


def _items(items: list[Any], depth: int) -> Iterator[Fields]:
    for item in items:
        if isinstance(item, list) and not _holds_records(item):
            yield {f"#{place}": value for place, value in enumerate(item, 1)}
        else:
            yield from _records(item, depth + 1)


def _spelt_out(node: Fields) -> list[Fields] | None:
    """The records of a table that is stored by columns, by an index, or as titles and rows."""
    lists = {key: value for key, value in node.items() if isinstance(value, list) and value}
    titles = lists.get("columns", [])
    rows = next((rows for rows in lists.values() if isinstance(rows[0], list)), None)
    if rows and titles and all(isinstance(row, list) for row in rows):
        index = zip_longest(rows, lists.get("index", [])[: len(rows)])
        return [{"": at} | dict(zip(map(str, titles), row, strict=False)) for row, at in index]
    if len(lists) > 1 and len({*map(len, lists.values())}) == 1:
        plain = not any(map(_holds_records, lists.values()))
        if plain and "id" not in node.keys() - lists.keys():
            shared = {key: value for key, value in node.items() if key not in lists}
            columns = zip(*lists.values(), strict=True)
            return [shared | dict(zip(lists, row, strict=True)) for row in columns]
    if not node or not all(isinstance(value, dict) and value for value in node.values()):
        return None
    if all(key[:1].isdecimal() for key in node):
        return [{"": key} | value for key, value in node.items()]
    index_keys = dict.fromkeys(key for column in node.values() for key in column)
    if all(key[:1].isdecimal() for key in index_keys):
        return [
            {"": at} | {key: column.get(at) for key, column in node.items()} for at in index_keys
        ]
    return None
