"""What a table holds, when no names are known to look for."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import PurePath
from typing import NamedTuple

from trueheat_connectors.tables.cells.sheet import MAX_COLUMNS, Sheet
from trueheat_connectors.tables.layout import companions, titles
from trueheat_connectors.tables.layout.clocks import find_clock
from trueheat_connectors.tables.layout.finding import HEAD_ROWS, given_header
from trueheat_connectors.tables.layout.heading import Heading, first_of_data, header_above
from trueheat_connectors.tables.layout.long import BATCH, VALUE_TITLE
from trueheat_connectors.tables.layout.names import Names
from trueheat_connectors.tables.request import Options, TableError, Wanted
from trueheat_connectors.tables.spelling.kinds import TIMES, Kind, kind_of
from trueheat_connectors.tables.text import Row, as_text

NO_NAMES = Names(Wanted({}))
_TAG_TITLE = r"\w*(?:tag|name|variable|point|signal|field|item|material|messstelle|тег)\w*"
_NO_TAG = rf"(?i)(?:{titles.TIME_WORD}|value|record|row|index|seq ?no|unnamed|tag)[\W\d]*"


class Contents(NamedTuple):
    tags: dict[str, bool]
    """The titles or tags, and whether each holds text."""
    id: str | None


def contents(sheet: Sheet, options: Options) -> Contents:
    head = list(islice(sheet.rows(), HEAD_ROWS))
    if (first := first_of_data(head)) is None:
        return Contents({}, None)
    if options.header:
        heading = Heading([given_header(options.header), *head[first:]], 0, 1, NO_NAMES)
    else:
        heading = Heading(head, header_above(head, first, NO_NAMES), first, NO_NAMES)
        heading = _with_tags_above(heading, head, first)
    columns = range(heading.width)
    ids = heading.ids(by_heat_number=True) or [at for at in columns if _is_batch(heading, at)][:1]
    free = [at for at in columns if at not in ids]
    own_times = sum(heading.kind(at) in (Kind.MOMENT, Kind.DATE) for at in free) > 1
    clock = None if own_times else find_clock(heading, free)
    free = [at for at in free if not clock or at not in clock.parts.values()]
    free = [at for at in free if not _is_about_another(heading, at)]
    numeric = [at for at in free if heading.kind(at) in (Kind.NUMBER, Kind.STATUS)]
    id = heading.titles[ids[0]] if ids else None
    if (tag := _tag_column(heading, free, numeric, ids)) is not None:
        return Contents(dict.fromkeys(_tags(sheet, tag, heading), False), id)
    if len(numeric) == 1 and re.fullmatch(f"(?i){titles.VALUE_WORD}", heading.titles[numeric[0]]):
        return Contents({sheet.name or PurePath(sheet.file).stem: False}, id)
    found = {}
    for at in free:
        over_times = at + 1 in numeric and not "".join(heading.header[at + 1 : at + 2])
        if heading.kind(at) in TIMES and not over_times:
            continue
        if heading.titles[at] and not re.fullmatch(_NO_TAG, heading.titles[at]):
            found[heading.titles[at]] = heading.kind(at) is Kind.TEXT
        elif not heading.header and heading.cells(at):
            found[f"#{at + 1}"] = heading.kind(at) is Kind.TEXT
    return Contents(found, id)


def _with_tags_above(heading: Heading, head: list[Row], first: int) -> Heading:
    """Titles such as "Time, Value, Time, Value" name no tag. Then the tags stand above them."""
    plain = rf"(?i)|{titles.VALUE_WORD}|quality|sec|{titles.TIME_WORD}"
    if not heading.header or not all(re.fullmatch(plain, title) for title in heading.header):
        return heading
    rows = [at for at, (number, _) in enumerate(head[:first]) if number < heading.row][-4:]
    labelled = [at for at in rows if NO_NAMES.roles([*map(as_text, head[at][1])]).get("tag")]
    words = [at for at in rows if sum(kind_of(cell) is Kind.TEXT for cell in head[at][1]) > 1]
    above = labelled or (words[-1:] if len(heading.header) > 3 else [])
    return Heading(head, above[0], first, NO_NAMES) if above else heading


def _is_batch(heading: Heading, column: int) -> bool:
    cells = heading.cells(column)
    return heading.is_called(column, BATCH) and len(set(cells)) == len(heading.sample)


def _is_about_another(heading: Heading, column: int) -> bool:
    if companions.holds_units(heading, column):
        return True
    coded = heading.kind(column) is not Kind.TEXT or companions.speaks_of_quality(heading, column)
    return coded and companions.may_be_quality(heading, column)


def _tag_column(
    heading: Heading, free: list[int], numeric: list[int], ids: list[int]
) -> int | None:
    """Texts that repeat, beside few columns of numbers, in rows whose time or id repeats too."""
    values = [at for at in numeric if VALUE_TITLE.search(heading.titles[at])]
    if not numeric or len(numeric) > (5 if values else 2):
        return None
    keys = ids + [at for at in range(heading.width) if heading.kind(at) in TIMES]
    shared = len({tuple(row[at] for at in keys) for row in heading.sample}) < len(heading.sample)
    texts = [at for at in free if heading.kind(at) is Kind.TEXT]
    called = [at for at in texts if heading.is_called(at, _TAG_TITLE)] if values else []
    plain = any(heading.is_called(at, titles.VALUE_WORD) for at in values)
    several = [at for at in texts if 1 < len(set(heading.cells(at))) < len(heading.sample)]
    return next(iter(called or (several if plain or (keys and shared) else [])), None)


def _tags(sheet: Sheet, column: int, heading: Heading) -> Iterator[str]:
    seen = {"", heading.titles[column]}
    for number, cells in sheet.rows():
        if number > heading.row and len(cells) > column and cells[column] not in seen:
            if any(kind_of(cell) in (Kind.NUMBER, *TIMES) for cell in cells):
                seen.add(tag := as_text(cells[column]))
                yield tag
            if len(seen) > MAX_COLUMNS:
                raise TableError(f"there are more than {MAX_COLUMNS:,} tags")
