"""The wide form: a column for each tag."""

import re

from trueheat_connectors.tables.layout import companions
from trueheat_connectors.tables.layout.clocks import find_clock, mapped_clock
from trueheat_connectors.tables.layout.heading import Heading, filled, holds_data
from trueheat_connectors.tables.layout.names import Match, Names, best_matches, positions
from trueheat_connectors.tables.layout.plan import Clock, Field, Layout, Strand
from trueheat_connectors.tables.layout.titles import VALUE_WORD, unit_of
from trueheat_connectors.tables.request import TableError
from trueheat_connectors.tables.spelling.kinds import TIMES, Kind, kind_of
from trueheat_connectors.tables.spelling.zones import zone_in_title
from trueheat_connectors.tables.text import Cell, Row, as_text, fold, listing, quote


def wide_heading(head: list[Row], at: int, names: Names, missing: set[str]) -> Heading:
    """With the rows of units, descriptions or counts between the header and the readings."""
    first = next((i for i in range(at + 1, len(head)) if holds_data(head[i][1])), at + 1)
    rough = Heading(head, at, first, names)
    matches = {column: names.match(title) for column, title in enumerate(rough.titles)}
    known = {column: match.names[0] for column, match in matches.items() if match}
    timed = [column for column in range(rough.width) if rough.kind(column) in TIMES]
    numeric = [at for at, name in known.items() if not names.is_text(name) and at not in timed]
    roles = names.roles(rough.header)
    keys = [column for role in ("id", "time", "date") for column in roles.get(role, ())]
    timed = [column for column in timed if column in keys] or timed

    def is_about_columns(cells: list[Cell]) -> bool:
        cells = cells + [""] * (rough.width - len(cells))
        if any(kind_of(cells[column]) in TIMES for column in timed):
            return False
        times = [as_text(cells[column]) for column in timed if cells[column] != ""]
        if times and all(not re.search(r"\d", text) or zone_in_title(text) for text in times):
            return True
        key = "".join(as_text(cells[column]) for column in keys)
        if re.search(r"\d", key) or holds_data([cells[column] for column in numeric]):
            return False
        words = (cells[column] for column in numeric if fold(as_text(cells[column])) not in missing)
        if any(kind_of(word) is Kind.TEXT or (word == "-" and not key) for word in words):
            return True
        return not any(cells[column] != "" for column in known) and not (known and key)

    start = at + 1
    while start < len(head) and is_about_columns(head[start][1]) and (known or start < first):
        start += 1
    return Heading(head, at, start, names)


def wide_fields(heading: Heading, taken: set[int]) -> list[Field]:
    """The columns that have known names, or that the plant file gives by number."""
    names, found = heading.names, dict[int, tuple[str, Match]]()
    for column, title in enumerate(list(heading.titles)):
        if column not in taken and (match := names.match(title)):
            at = column if names.is_text(match.names[0]) else _under_name(heading, column)
            if at != column:
                heading.titles[column] = "".join(heading.labels(column)[1:2])
                heading.titles[at] = title
            found[at] = title, match
    for name in names.users:
        for at in positions([name], heading.titles) or () if re.fullmatch(r"#\d+", name) else ():
            found[at] = heading.titles[at] or name, names.whole((name,), heading.titles[at])
    columns = list(found)
    chosen = [columns[index] for index in best_matches(list(found.values()))]
    fields = [
        Field(title, [at], match, is_text=names.is_text(match.names[0]))
        for at in sorted(chosen)
        for title, match in [found[at]]
    ]
    state_units(heading, fields)
    return fields


def state_units(heading: Heading, fields: list[Field]) -> None:
    numeric = {f.values[0]: (f, f.match) for f in fields if f.match and not f.is_text}
    targets = {at: heading.names.unit(match.names[0]) for at, (_, match) in numeric.items()}
    in_row = heading.units(targets)
    for at, (field, match) in numeric.items():
        below = [
            unit_of(t, targets[at])[0]
            for t in heading.labels(at)
            if re.match(f"(?i){VALUE_WORD}", t)
        ]
        listed = heading.listed_unit(match.names[0])
        field.unit = heading.one_unit(field.title, match.unit, in_row.get(at), *below) or listed


def _under_name(heading: Heading, column: int) -> int:
    """A tag's name may stand over its times, with the readings to the right."""
    for at in range(column, min(column + 4, heading.width)):
        if at > column and "".join(heading.header[at : at + 1]) not in ("", heading.header[column]):
            break
        if heading.kind(at) not in TIMES:
            return at if heading.kind(at) is not Kind.EMPTY else column
    return column


def wide_layout(heading: Heading, ids: list[int], fields: list[Field]) -> Layout:
    names = heading.names
    taken = {*ids, *(field.values[0] for field in fields)}
    free = [column for column in range(heading.width) if column not in taken]
    mapped = positions(names.role("time").columns, heading.titles)
    repeated = mapped and heading.titles.count(heading.titles[mapped[0]]) > 1
    alone = ids or (mapped is not None and not repeated)
    clocks: dict[int, Clock] = {} if alone else companions.own_clocks(heading, fields, free)
    notes = ["each tag is read with the time column beside it; see columns.time"] * bool(clocks)
    for field in fields:
        assert field.match
        variable = names.users[field.match.names[0]][0]
        if own := names.source(variable).time:
            if (columns := positions(own, heading.titles)) is None:
                raise TableError(
                    f"columns.{variable}.time: {listing(list(own))} is not in the file"
                )
            clocks[field.values[0]] = mapped_clock(heading, columns)
    spare = [at for at in free if not any(at in clock.parts.values() for clock in clocks.values())]
    shared = find_clock(heading, spare) if len(clocks) < len(fields) else None
    if clocks and len(clocks) < len(fields) and not shared:
        untimed = next(field for field in fields if field.values[0] not in clocks)
        raise TableError(f"column {quote(untimed.title)} has no time; name it in columns.time")
    strands: dict[int, Strand] = {}
    for field in fields:
        clock = clocks.get(field.values[0], shared)
        key = min(clock.parts.values()) if clock else -1
        strands.setdefault(key, Strand(clock, [])).fields.append(field)
    companions.attach_units(heading, fields, free)
    companions.attach_qualities(heading, fields, free, of_heats=bool(ids))
    layout = planned(heading, ids, list(strands.values()), notes)
    titled = {"time", "date", "id"} & names.roles(heading.header).keys()
    layout.named_above = len(fields) == 1 and filled(heading.header) <= 2 and not titled
    layout.named_above &= bool(layout.time_columns)
    if layout.named_above:
        layout.width = heading.width
    return layout


def planned(heading: Heading, ids: list[int], strands: list[Strand], notes: list[str]) -> Layout:
    """The layout, with notes on what was guessed and on what is left."""
    layout = Layout(heading.row, heading.titles, heading.rows, heading.start, 0, ids, strands)
    named = [at for at in range(heading.width) if heading.labels(at) or not heading.header]
    layout.width = 1 + max([*named, *layout.used])
    layout.skipped = [number for number, _ in heading.below if number != heading.units_row]
    layout.notes = notes
    spare = [at for at in range(heading.width) if at not in layout.used and heading.cells(at)]
    if unused := [layout.title(at) for at in spare if companions.may_be_quality(heading, at)]:
        notes.append(f"not used, but may be a quality: {listing(unused)}; see columns.quality")
    if ids and "id" not in heading.names.roles(heading.titles):
        notes.append(f"the heat numbers are taken from {quote(layout.title(ids[0]))}")
    numeric = [
        n for n, cells in heading.preamble if sum(kind_of(c) is Kind.NUMBER for c in cells) > 1
    ]
    if numeric:
        notes.append(f"rows with numbers above the header are not read, first row {numeric[0]}")
    return layout
