"""One date or time, in its usual spellings."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple

from trueheat_connectors.tables.request import DateOrder
from trueheat_connectors.tables.text import Cell, as_text

# How each month begins in English, German, Dutch, the Romance languages, Polish and Russian.
_MONTHS = (
    "jan|jän|ene|gen|sty|янв",
    "feb|f[eé]v|lut|фев",
    "mar|mär|mrz|maa|mrt|мар",
    "apr|a[bv]r|kwi|апр",
    "ma[yijg]|mei|ма[йя]",
    "jun|juin|giu|cze|июн",
    "jul|juil|lug|lip|июл",
    "aug|ao[uû]|ago|sie|авг",
    "se[pt]|wrz|сен",
    "o[ck]t|ott|out|paź|окт",
    "nov|lis|ноя",
    "d[eé][cz]|dic|gru|дек",
)
CLOCK = re.compile(
    r"(?:^|,? |T|_|(?<=[a-z]{3}\d{4}):)(?P<half_first>[上下]午 ?|오[전후] )?"
    r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)? ?(?:([ap])\.? ?m\b\.?)?(?: Uhr)?"
    r" ?((?-i:[A-Z]{2,5}\b)|Z|UTC|GMT)? ?([+-]\d\d?(?::?\d\d)?)?(?: ?\[[\w/+-]+\]| [A-Z]{3,5})?$",
    re.IGNORECASE,
)
# A date that is followed by the hour alone, or by a clock with points or dashes.
_ODD_CLOCK = re.compile(
    r"(.*\d[-/.]\d\d?[-/.]\d{1,4})[ T_-](\d\d?)(?:[-.h](\d\d)(?:[-.](\d\d(?:\.\d+)?))?|h)?"
    r"( ?[AP]M|Z)?",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", re.IGNORECASE)
_FIGURES = re.compile(r"(\d{1,4})([-/.年년]) ?(\d{1,2})[-/.月월] ?(\d{1,4})[.日일]?")
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_MONTH = rf"(?P<m>(?:{'|'.join(_MONTHS)})[^\W\d]*)"
_YEAR = r"(?P<y>\d{4}|\d\d)(?: г\.)?"
_NAMED = [
    re.compile(r"[-/., ]*(?:de )?".join(parts), re.IGNORECASE)
    for parts in (
        (_DAY, _MONTH, _YEAR),
        (_MONTH, _DAY + r"\b", _YEAR),
        (r"(?P<y>\d{4})", _MONTH, _DAY),
    )
]
_NUMBER = re.compile(r"-?\d{1,20}(?:[.,]\d+)?(?:[eE]\+?\d\d?)?")
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Count(NamedTuple):
    """A way to write a time as one number. Each range spans about 1980 to 2100."""

    low: float
    high: float
    start: datetime
    seconds: float

    def moment(self, number: float) -> datetime:
        # A day count is usually printed with too few decimals for parts of a second.
        seconds = round(number * self.seconds, 0 if self.seconds > 1 else 3)
        return self.start + timedelta(seconds=seconds)


SPREADSHEET = Count(29_000, 73_000, datetime(1899, 12, 30), 86_400.0)
_COUNTS = (
    SPREADSHEET,
    Count(1.2e17, 1.6e17, datetime(1601, 1, 1, tzinfo=UTC), 1e-7),  # Windows file time
    Count(6.25e17, 6.63e17, datetime(1, 1, 1), 1e-7),  # .NET ticks
    *(Count(3e8 * per, 4.1e9 * per, EPOCH, 1 / per) for per in (1, 1e3, 1e6, 1e9)),
)


def as_number(cell: Cell) -> float | None:
    if isinstance(cell, str):
        return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None
    return cell if isinstance(cell, float) else None


def count_of(number: float) -> Count | None:
    return next((count for count in _COUNTS if count.low <= number <= count.high), None)


def from_figures(number: float) -> datetime | None:
    """A date written as 20260131, perhaps with hour, minute and second."""
    figures = as_text(number)
    if len(figures) in (8, 10, 12, 14) and figures.isdecimal() and figures[:2] in ("19", "20"):
        year, *rest = re.findall("^....|..", figures.ljust(14, "0"))
        with suppress(ValueError):
            return datetime(int(year), *map(int, rest))  # type: ignore[arg-type]
    return None


def from_ordinal(year: str, day: str) -> Cell:
    try:
        return datetime.strptime(f"{year} {day}", "%Y %j").date().isoformat()
    except ValueError:
        return f"{year} {day}"


def from_number(number: float) -> datetime | None:
    return count.moment(number) if (count := count_of(number)) else from_figures(number)


def split(text: str) -> tuple[str, re.Match[str] | None]:
    """The part of a text that should be its date, and its clock."""
    text = text[:100]
    if year_last := re.fullmatch(r"(\D+ \d\d?)( \d\d?:[\d:.]+(?: \S+)?)( \d{4})", text):
        text = year_last[1] + year_last[3] + year_last[2]
    if ":" not in text and (odd := _ODD_CLOCK.fullmatch(text)):
        day, hour, minute, second, rest = odd.groups("")
        text = f"{day} {hour}:{minute or '00'}:{second or '00'}{rest}"
    elif compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)[ _-](\d\d):?(\d\d):?(\d\d.*)?", text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00"))
    clock = CLOCK.search(text)
    return text[: clock.start()] if clock else text, clock


def days(text: str) -> dict[DateOrder, date]:
    """The day that the text means in each order in which it is one."""
    text = _WEEKDAY.sub("", text)
    fields: dict[DateOrder, tuple[str, str, str]] = {}
    if figures := _FIGURES.fullmatch(text):
        first, _, second, third = figures.groups()
        if len(first) == 4:
            fields = dict.fromkeys(DateOrder, (first, second, third))
        else:
            fields[DateOrder.DMY] = third, second, first
            fields[DateOrder.MDY] = third, first, second
            fields[DateOrder.YMD] = first, second, third
    elif named := next(filter(None, (form.fullmatch(text) for form in _NAMED)), None):
        starts = (re.match(start, named["m"], re.IGNORECASE) for start in _MONTHS)
        month = next(str(number) for number, start in enumerate(starts, 1) if start)
        fields = dict.fromkeys(DateOrder, (named["y"], month, named["d"]))
    found = {}
    for order, (year, month, day) in fields.items():
        century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
        if len(year) in (2, 4):
            with suppress(ValueError):
                found[order] = date(century + int(year), int(month), int(day))
    return found


def at_clock(day: date, clock: re.Match[str] | None) -> tuple[datetime, str]:
    """The time as the clock on the wall showed it, and the zone that is written after it."""
    if clock is None:
        return datetime.combine(day, time()), ""
    half_first, hours, minutes, seconds, fraction, half, zone, offset = clock.groups("")
    hour = int(hours)
    if (half or half_first) and hour <= 12:
        hour = hour % 12 + 12 * bool(re.search("[pP下후]", half or half_first))
    if hour == 24 and not int(minutes + seconds):
        day, hour = day + timedelta(days=1), 0
    micro = int(fraction[:6].ljust(6, "0"))
    moment = datetime.combine(day, time(hour, int(minutes), int(seconds or 0), micro))
    return moment, offset or zone.upper()


def joined_columns(dated: Sequence[Cell], clocks: Sequence[Cell]) -> list[Cell]:
    """One column from one of dates and one of clocks."""
    written = {day: _joined(day, "") for day in set(dated)}
    return [
        f"{written[day]} {clock}"
        if isinstance(clock, str) and ":" in clock[1:3]
        else _joined(day, clock)
        for day, clock in zip(dated, clocks, strict=True)
    ]


def _joined(day: Cell, clock: Cell) -> Cell:
    if isinstance(clock, datetime) and clock.year <= 1904:
        clock = clock.time()  # a spreadsheet's way to store a clock
    if isinstance(clock, str) and re.fullmatch(r"\d\d?([.-]\d\d){2}", clock):
        clock = re.sub("[.-]", ":", clock)
    if isinstance(clock, datetime) or (isinstance(clock, str) and _FIGURES.match(clock)):
        return clock
    if (number := as_number(day)) is not None:
        day = from_number(number) or day
    if (share := as_number(clock)) is not None and 0 <= share < 1:
        clock = (datetime.min + timedelta(seconds=round(share * 86_400))).time()
    elif share is not None and re.fullmatch(r"\d{3,6}", figures := as_text(clock)):
        clock = ":".join(re.findall("..", figures.zfill(4 if len(figures) < 5 else 6)))
    written = as_text(day.date() if isinstance(day, datetime) else day)
    return f"{re.sub(r'[ T]00:00(:00(.0+)?)?$', '', written)} {as_text(clock)}".strip()
