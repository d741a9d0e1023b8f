"""Which columns hold the time: as the plant file says, by their titles, or by their content."""

import re
from collections.abc import Sequence
from itertools import pairwise

from trueheat_connectors.tables.layout.heading import Heading
from trueheat_connectors.tables.layout.names import positions
from trueheat_connectors.tables.layout.plan import Clock
from trueheat_connectors.tables.layout.titles import TIME_WORD
from trueheat_connectors.tables.request import TableError
from trueheat_connectors.tables.spelling import dates
from trueheat_connectors.tables.spelling.kinds import Kind
from trueheat_connectors.tables.spelling.times import RECENT_DAYS
from trueheat_connectors.tables.spelling.zones import is_zone, zone_in_title
from trueheat_connectors.tables.text import Cell, as_text

# Each part's usual titles, and its least and greatest value.
_CALENDAR = {
    "year": ("year|yr|yyyy|jahr|année|an|año|anno|ano|rok|год|年", 1970, 2100),
    "month": ("month|mon|monat|mois|mes|mese|mês|месяц|月", 1, 12),
    "day": ("day|dd|tag|jour|d[ií]a|giorno|день|日", 1, 31),
    "hour": ("hours?|hr|hh|h|stunde|heure|hora|ora|час|[时時]", 0, 24),
    "minute": ("minut[eo]?s?|min|mi|минута|分", 0, 59),
    "second": ("seconds?|secs?|ss|sekunde|секунда|秒", 0, 60),
}
_ORDINAL = "doy|day[ _]?of[ _]?year|julian[ _]?day"
_MILLISECOND = r"milli\w*|m\.?secs?|ms"
_BOOKKEEPING = re.compile("server|insert|creat|updat|modif|receiv|export|stored", re.IGNORECASE)
_ZONE = r"(?:time|utc)?[ _]?(?:zone|tz|offset)"
_DATED = (Kind.MOMENT, Kind.DATE)


def find_clock(heading: Heading, free: Sequence[int], *, needed: bool = False) -> Clock | None:
    """The one time of a row, from columns that are `free`. The long form has `needed` one."""
    source = heading.names.role("time")
    if (mapped := positions(source.columns, heading.titles)) is not None:
        return mapped_clock(heading, mapped) if mapped else None
    roles = heading.names.roles(heading.titles)
    day, time = (heading.single(roles.get(role, []))[:1] for role in ("date", "time"))
    dated = [column for column in free if heading.kind(column) in _DATED]
    if day and time and day != time:
        return _clock(heading, {"date": day[0], "clock": time[0]}, free)
    for titled in day + time:
        if heading.kind(titled) is Kind.CLOCK and dated:
            nearest = min(dated, key=lambda column: abs(column - titled))
            return _clock(heading, {"date": nearest, "clock": titled}, free)
        if heading.kind(titled) is not Kind.NUMBER or not _likeliest(heading, dated):
            return _calendar(heading, free, titled) or clock_from(heading, titled, free)
        if all(map(dates.from_number, _numbers(heading, titled))):
            return clock_from(heading, titled, free)
    found = _calendar(heading, free)
    counted = [column for column in free if _counts_time(heading, column, needed)]
    for column in [] if found else _likeliest(heading, dated) or _likeliest(heading, counted):
        found = clock_from(heading, column, free)
    if found is None and needed and dated:
        found = clock_from(heading, dated[0], free)
    if found is None:
        elapsed = [at for at in free if heading.is_called(at, rf"{TIME_WORD} ?[(\[]\w+[)\]]")]
        numeric = [at for at in elapsed if heading.kind(at) is Kind.NUMBER and _runs(heading, at)]
        found = clock_from(heading, numeric[0], free) if numeric else None
    if found:
        found.guessed = True
    return found


def mapped_clock(heading: Heading, columns: list[int]) -> Clock:
    """A time; a date and a clock; or year, month, day and so on, or a date and hour and so on."""
    if len(columns) > 2 and heading.kind(columns[0]) is Kind.NUMBER:
        parts = [*_CALENDAR, "millisecond"]
    elif len(columns) > 1 and _within(heading, columns[1], 0, 24):
        parts = ["date", "hour", "minute", "second", "millisecond"]
    else:
        parts = ["date", "clock", "millisecond"]
    if len(columns) > len(parts):
        raise TableError("columns.time names too many columns; give a date, a clock and no more")
    return _clock(heading, dict(zip(parts, columns, strict=False)), ())


def clock_from(heading: Heading, column: int, free: Sequence[int]) -> Clock:
    """The time in this column, with the clock or the hour beside it if it holds only dates."""
    parts = {"date": column}
    if heading.kind(column) not in (Kind.MOMENT, Kind.CLOCK):
        clocks = [at for at in free if heading.kind(at) is Kind.CLOCK and abs(at - column) <= 2]
        if clocks:
            parts["clock"] = min(clocks, key=lambda at: (abs(at - column), at < column))
        else:
            parts |= _titled_parts(heading, free, ("hour", "minute", "second"))
    return _clock(heading, parts, free)


def _clock(heading: Heading, parts: dict[str, int], free: Sequence[int]) -> Clock:
    if "clock" in parts and _within(heading, parts["clock"], 0, 24):
        parts["hour"] = parts.pop("clock")
    after = max(parts.values()) + 1
    if after in free and not any("." in as_text(c)[-4:] for c in heading.cells(after - 1)):
        if heading.is_called(after, _MILLISECOND) and _within(heading, after, 0, 999):
            parts["millisecond"] = after
        elif heading.is_called(after, "sec") and max(_numbers(heading, after), default=1) < 1:
            parts["second"] = after
    zones = [at for at in free if heading.is_called(at, _ZONE) and heading.cells(at)]
    if zones and all(is_zone(as_text(cell)) for cell in heading.cells(zones[0])):
        parts["zone"] = zones[0]
    labels = [label for column in parts.values() for label in heading.labels(column)]
    title = " ".join(labels) or f"#{min(parts.values()) + 1}"
    source = heading.names.role("time")
    meant = source.columns is None or positions(source.columns, heading.titles)
    return Clock(parts, title, format=source.format if meant else None)


def _calendar(heading: Heading, free: Sequence[int], titled: int | None = None) -> Clock | None:
    """Year, month and day in a column each: by their titles, or five parts in falling order."""
    if titled is not None and heading.kind(titled) is not Kind.CLOCK:
        return None
    parts = _titled_parts(heading, free, tuple(_CALENDAR))
    ordinal = [
        at for at in free if heading.is_called(at, _ORDINAL) and _within(heading, at, 1, 366)
    ]
    if len(parts) == 1 and ordinal:
        parts |= {"ordinal": ordinal[0]} | _titled_parts(
            heading, free, ("hour", "minute", "second")
        )
    for year in free if len(parts) < 3 else ():
        run = {}
        for at, (part, (_, low, high)) in enumerate(_CALENDAR.items(), year):
            if at not in free or not _within(heading, at, low, high):
                break
            run[part] = at
        parts = run if len(run) >= 5 else parts
    if len(parts) < 3:
        return None
    clocks = [at for at in free if heading.kind(at) is Kind.CLOCK][: "hour" not in parts]
    return _clock(heading, parts | dict(zip(["clock"], clocks, strict=False)), free)


def _titled_parts(heading: Heading, free: Sequence[int], parts: Sequence[str]) -> dict[str, int]:
    found = {}
    for part in parts:
        words, low, high = _CALENDAR[part]
        called = [at for at in free if heading.is_called(at, words)]
        if not (fitting := [at for at in called if _within(heading, at, low, high)]):
            break
        found[part] = fitting[0]
    return found


def _numbers(heading: Heading, column: int) -> list[float]:
    return [n for n in map(dates.as_number, heading.cells(column)) if n is not None]


def _within(heading: Heading, column: int, low: int, high: int) -> bool:
    if heading.kind(column) is not Kind.NUMBER:
        return False
    numbers = _numbers(heading, column)
    return bool(numbers) and all(n.is_integer() and low <= n <= high for n in numbers)


def _counts_time(heading: Heading, column: int, needed: bool) -> bool:
    """Numbers that are dates. Without a title that says so, only recent ones count."""
    if heading.kind(column) is not Kind.NUMBER or not (numbers := _numbers(heading, column)):
        return False
    title = " ".join(heading.labels(column))
    if re.search(rf"(?i)(?<![^\W_]){TIME_WORD}(?![^\W_])|stamp", title) or (needed and not title):
        return all(map(dates.from_number, numbers))
    days = all(RECENT_DAYS[0] < n < RECENT_DAYS[1] for n in numbers) and any(n % 1 for n in numbers)
    if days and (needed or (not title and _runs(heading, column))):
        return True
    moments = (dates.count_of(number) and dates.from_number(number) for number in numbers)
    recent = all(moment and moment.tzinfo and 2005 <= moment.year < 2030 for moment in moments)
    return recent and (needed or _runs(heading, column))


def _runs(heading: Heading, column: int) -> bool:
    steps = [b - a for a, b in pairwise(_numbers(heading, column))]
    return all(step >= 0 for step in steps) or all(step <= 0 for step in steps)


def _likeliest(heading: Heading, columns: Sequence[int]) -> list[int]:
    """The first with most different times. Not that of the export, or of storing the row."""

    def merit(column: int) -> tuple[bool, bool, bool, int]:
        cells: list[Cell] = heading.cells(column)
        beside = [
            at for at in (column + 1, column - 1) if at >= 0 and heading.kind(at) is Kind.CLOCK
        ]
        rows = {(row[column], *(row[at] for at in beside)) for row in heading.sample}
        complete = len(cells) >= 0.8 * len(heading.sample)
        precise = bool(beside) or heading.kind(column) is not Kind.DATE
        enough = len(rows) > 1 or len(cells) == 1 or (precise and column == 0)
        title = heading.titles[column]
        of_record = bool(_BOOKKEEPING.search(title))
        return complete and enough, not of_record, bool(zone_in_title(title)), len(rows)

    return [column for column in sorted(columns, key=merit, reverse=True) if merit(column)[0]][:1]
