"""Columns that say more about a reading: its quality, its unit, or a time of its own."""

import re
from collections.abc import Sequence
from itertools import pairwise

from trueheat_connectors.tables.layout import titles
from trueheat_connectors.tables.layout.clocks import clock_from
from trueheat_connectors.tables.layout.heading import Heading
from trueheat_connectors.tables.layout.names import positions
from trueheat_connectors.tables.layout.plan import Clock, Field
from trueheat_connectors.tables.spelling import qualities
from trueheat_connectors.tables.spelling.dates import as_number
from trueheat_connectors.tables.spelling.kinds import TIMES, Kind
from trueheat_connectors.tables.text import as_text, fold
from trueheat_connectors.units import is_common_unit

_QUALITY_WORD = (
    r"(?:opc|data|value|tag|is)?[ _]?(?:qualit[yäéà]t?|status|validity|valid|confidence|integrity"
    r"|questionable|calidad|качество|статус|qual|qc|q|sts|stat|flags?|good|bad|güte)"
    r"[ _]?(?:code|detail|flag|word)?"
)


def speaks_of_quality(heading: Heading, column: int) -> bool:
    """By content alone: words such as Good and Bad, or mostly the good code of classic OPC."""
    cells = [as_text(cell) for cell in heading.cells(column)]
    if heading.kind(column) is Kind.NUMBER:
        return 2 * cells.count("192") > len(cells)
    states = [qualities.word_state(cell) for cell in cells]
    return qualities.GOOD in states and 5 * states.count(None) < len(states)


def may_be_quality(heading: Heading, column: int) -> bool:
    if heading.kind(column) in TIMES:
        return False
    if not any(map(qualities.TITLE.search, heading.labels(column))):
        return speaks_of_quality(heading, column)
    return all(n.is_integer() for n in map(as_number, heading.cells(column)) if n is not None)


def holds_units(heading: Heading, column: int) -> bool:
    """Without a title that says so, single letters are more likely marks than units."""
    words = [cell for cell in heading.cells(column) if cell != "-"]
    letters = all(len(as_text(word)) < 2 for word in words)
    if letters and heading.labels(column) and not heading.is_called(column, titles.UNIT_WORD):
        return False
    return 2 * sum(is_common_unit(as_text(word)) for word in words) > len(words)


def named_after(heading: Heading, column: int, words: str, fields: Sequence[Field]) -> Field | None:
    """The field whose name stands in this column's title, as in "feed quality"."""
    if (bare := titles.without(words, heading.titles[column])) is None:
        return None
    match = heading.names.match(bare)
    return next((f for f in fields if match and f.match and f.match.names == match.names), None)


def attach_units(heading: Heading, fields: Sequence[Field], free: Sequence[int]) -> None:
    by_column = {field.values[0]: field for field in fields if not field.is_text}
    for column in free:
        owner = named_after(heading, column, titles.UNIT_WORD, fields)
        plain = not heading.labels(column) or heading.is_called(column, titles.UNIT_WORD)
        if not owner and plain and holds_units(heading, column):
            owner = by_column.get(column - 1)
        if owner:
            owner.unit_at = column


def attach_qualities(
    heading: Heading, fields: Sequence[Field], free: Sequence[int], *, of_heats: bool
) -> None:
    """A quality belongs to the tag that its title names, or that it stands beside, or to the row.

    In a table `of_heats`, a lone "quality" or "status" is more likely that of the steel.
    """
    by_column = {field.values[0]: field for field in fields}
    plain = []
    for column in (column for column in free if may_be_quality(heading, column)):
        if owner := named_after(heading, column, _QUALITY_WORD, fields):
            owner.qualities.append(column)
        elif not heading.labels(column) or heading.is_called(column, _QUALITY_WORD):
            plain.append(column)
    beside = {field.unit_at for field in fields} | {*plain}
    first, last = min(by_column), max(by_column)
    step = 1 if len(plain) > 1 and first - 1 in plain and last + 1 not in plain else -1
    lone = len(plain) == 1 and len(fields) > 1
    for column in plain if not lone or (first < plain[0] < last and not of_heats) else ():
        at = column + step
        while at in beside or (
            at in free and heading.kind(at) in TIMES and step * (at - first) < 0
        ):
            at += step
        if at in by_column:
            by_column[at].qualities.append(column)
    of_row = positions(heading.names.role("quality").columns, heading.titles)
    if lone and not of_heats and not first < plain[0] < last and speaks_of_quality(heading, *plain):
        for field in fields:
            field.qualities = field.qualities or plain
    for field in fields:
        assert field.match
        own = heading.names.source(heading.names.users[field.match.names[0]][0]).quality
        for mapped in (of_row, positions(own, heading.titles)):
            field.qualities = field.qualities if mapped is None else mapped


def _holds_readings(heading: Heading, column: int) -> bool:
    numeric = heading.kind(column) in (Kind.NUMBER, Kind.STATUS)
    of_time = heading.is_called(column, "ms|milli\\w*")
    return numeric and not of_time and not may_be_quality(heading, column)


def own_clocks(heading: Heading, fields: Sequence[Field], free: Sequence[int]) -> dict[int, Clock]:
    """By the field's column, if the tags have a time column each."""
    timed = [
        column
        for column in free
        if heading.kind(column) in (Kind.MOMENT, Kind.DATE)
        or (heading.kind(column) is Kind.NUMBER and heading.is_called(column, titles.TIME_WORD))
    ]
    owners = {at: named_after(heading, at, titles.TIME_WORD, fields) for at in free}
    named = {field.values[0]: at for at, field in owners.items() if field}
    if len(named) == len(fields):
        return {column: clock_from(heading, at, free) for column, at in named.items()}
    readings = [
        column
        for column in range(heading.width)
        if column not in free or (column not in timed and _holds_readings(heading, column))
    ]
    between = [sum(left < at < right for at in readings) for left, right in pairwise(timed)]
    called = {re.sub(r"[\W\d]", "", fold(heading.titles[column])) for column in timed}
    roles = heading.names.roles(heading.titles)
    one_each = set(between) == {1} and not {"time", "date"} & roles.keys()
    if not between or min(between) == 0 or not (len(called - {""}) < 2 or one_each):
        return {}
    follows = readings[0] < timed[0] and readings[-1] < timed[-1]
    clocks = {at: clock_from(heading, at, free) for at in timed}
    found = {}
    for column in (field.values[0] for field in fields):
        before, after = [at for at in timed if at < column], [at for at in timed if at > column]
        found[column] = clocks[after[0] if after and (follows or not before) else before[-1]]
    return found
