"""The long form: a row for each reading, with a column that names its tag."""

import re
from collections import Counter
from collections.abc import Sequence

from trueheat_connectors.tables.layout import companions, titles
from trueheat_connectors.tables.layout.clocks import find_clock
from trueheat_connectors.tables.layout.heading import Heading
from trueheat_connectors.tables.layout.names import NoTable, positions
from trueheat_connectors.tables.layout.plan import Field, Layout, Strand
from trueheat_connectors.tables.layout.wide import planned, wide_fields
from trueheat_connectors.tables.request import TableError
from trueheat_connectors.tables.spelling.dates import as_number
from trueheat_connectors.tables.spelling.kinds import Kind
from trueheat_connectors.tables.text import listing, quote
from trueheat_connectors.units import is_common_unit

VALUE_TITLE = re.compile(
    r"value|wert|valeur|valor|значени|result|ergebnis|amount|weight|gewicht|menge|масса|вес|值"
    r"|(?<![a-z])(?:val|v|mass|quantity|qty|reading|avg|average|mean)(?![a-z])",
    re.IGNORECASE,
)
BATCH = r"(?:batch|charge|lot|run|cast)[\W_]*(?:no|nr|number|id)?"


def long_layout(heading: Heading, tag: list[int]) -> Layout:
    names, notes = heading.names, list[str]()
    roles = names.roles(heading.titles)
    for role in ("tag", "value", "quality", "unit"):
        heading.single(roles.get(role, []))
    ids = heading.ids(by_heat_number=True)
    beside = wide_fields(heading, {*ids, *tag, *roles.get("value", ())})
    taken = {*ids, *tag, *(field.values[0] for field in beside)}
    free = [column for column in range(heading.width) if column not in taken]
    clock = find_clock(
        heading, [at for at in free if at not in roles.get("value", ())], needed=True
    )
    free = [column for column in free if not clock or column not in clock.parts.values()]
    if clock and ids and not names.role("id").columns and not _names_heats(heading, ids, tag):
        notes.append(f"{quote(heading.titles[ids[0]])} numbers rows or tags, so it is no heat's id")
        ids = []
    if not clock and not ids:
        ids = [column for column in free if heading.is_called(column, BATCH)][:1]
    if not clock and not ids:
        raise NoTable(
            f"row {heading.row}: tags and values need a column called time or id; name it in "
            "columns.time or columns.id"
        )
    field = Field("", [], tag=tag)
    mapped = positions(names.role("quality").columns, heading.titles)
    free = [column for column in free if column not in ids]
    spare = [column for column in free if column not in roles.get("value", ())]
    found = [column for column in spare if companions.may_be_quality(heading, column)]
    field.qualities = found if mapped is None else mapped
    if names.role("unit").columns != ():
        by_content = [at for at in spare if companions.holds_units(heading, at)]
        by_title = [at for at in spare if heading.is_called(at, titles.UNIT_WORD)]
        field.unit_at = next(iter(roles.get("unit") or by_content or by_title), None)
    spare = [column for column in spare if column not in (*found, *field.qualities, field.unit_at)]
    field.values = roles.get("value") or _value_columns(heading, spare, tag, notes)
    field.title = heading.titles[field.values[0]]
    stated = [*titles.bracketed(field.title), *titles.suffixed(field.title)]
    stated += [("", unit) for unit in heading.units({field.values[0]: None}).values()]
    field.unit = next((unit for _, unit in stated if is_common_unit(unit)), None)
    return planned(heading, ids, [Strand(clock, [field, *beside])], notes)


def _names_heats(heading: Heading, ids: list[int], tag: list[int]) -> bool:
    """A heat's number stands beside several tags. That of a row or of a tag does not."""
    pairs = {tuple(tuple(row[at] for at in part) for part in (ids, tag)) for row in heading.sample}
    if heading.titles[ids[0]].lower().strip("_") != "id" or len({tag for _, tag in pairs}) < 2:
        return True
    numbered = all(as_number(cell) is not None for cell in heading.cells(ids[0]))
    return not numbered or max(Counter(id for id, _ in pairs).values()) > 1


def _value_columns(
    heading: Heading, spare: Sequence[int], tag: list[int], notes: list[str]
) -> list[int]:
    numeric = [at for at in spare if heading.kind(at) in (Kind.NUMBER, Kind.STATUS)]
    called = [at for at in spare if VALUE_TITLE.search(heading.titles[at])]
    if called:
        # A database may keep a column for each type, and fill one of them in each row.
        if all(len({row[at] for at in called} - {""}) < 2 for row in heading.sample):
            return sorted(called, key=lambda at: at not in numeric)
        numeric = [at for at in called if at in numeric]
    elif len(numeric) > 1:
        numeric = [at for at in numeric if not _is_index(heading, at, tag)] or numeric
    if len(numeric) != 1:
        found = listing([heading.titles[at] or f"#{at + 1}" for at in numeric])
        raise TableError(
            f"row {heading.row}: the readings may be in {found or 'no column'}; name theirs in "
            "columns.value in the plant file"
        )
    title = heading.titles[numeric[0]] or f"#{numeric[0] + 1}"
    notes.append(f"the readings are taken from {quote(title)}; see columns.value")
    return numeric


def _is_index(heading: Heading, column: int, tag: list[int]) -> bool:
    """Whole numbers that count the rows, or that never change for a tag."""
    numbers = [as_number(row[column]) for row in heading.sample]
    if not all(number is not None and number.is_integer() for number in numbers):
        return False
    tags = [tuple(row[at] for at in tag) for row in heading.sample]
    counting = all(number == (numbers[0] or 0) + at for at, number in enumerate(numbers))
    return counting or len(set(zip(tags, numbers, strict=True))) == len(set(tags)) < len(tags)
