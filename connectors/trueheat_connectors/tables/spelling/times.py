"""A column of times. A time is a count of microseconds since 1970, as a float, which is exact."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trueheat_connectors.tables.request import CellError, DateOrder, Options, TableError
from trueheat_connectors.tables.spelling import dates
from trueheat_connectors.tables.spelling.zones import zone_at, zone_in_title, zone_named
from trueheat_connectors.tables.text import Cell, as_text, distinct, quote

Floats = NDArray[np.float64]

_MINUTES = re.compile(r"[^:]*(?<!\d{3}):(\d\d)(?::(\d\d)(?:[.,](\d{1,6})\d*)?)?(?![\d:])", re.ASCII)
_MOST_SHAPES = 32
_DATE_TITLE = re.compile(r"dat[aeu]|day|дата|日", re.IGNORECASE)
RECENT_DAYS = 40_179, 51_000
"""2010 to 2039. Seconds since midnight are as large as these from 11:10 to 14:10."""


def as_datetime(microseconds: float) -> datetime:
    return dates.EPOCH + timedelta(microseconds=microseconds)


class Stamps(NamedTuple):
    """Many times in little space: each is one of a few cells, plus minutes and seconds.

    Only those few are parsed, so every spelling of a date is about as fast as any other.
    """

    cells: list[Cell]
    codes: NDArray[np.intp]
    offsets: Floats

    @classmethod
    def of(cls, column: Sequence[Cell], *, whole: bool = False) -> "Stamps":
        split = None if whole else _counted_hours(column) or _written_hours(column)
        if split is None:
            return cls(*distinct(column), np.zeros(len(column)))
        hours, within = split
        starts = np.append(True, hours[1:] != hours[:-1])
        codes = distinct(hours[starts].tolist())[1][np.cumsum(starts) - 1]
        first = np.unique(codes, return_index=True)[1]
        return cls([column[at] for at in first.tolist()], codes, within - within[first][codes])


def _written_hours(cells: Sequence[Any]) -> tuple[NDArray[Any], Floats] | None:
    """Each text with its minutes and seconds struck out, and those in microseconds."""
    if set(map(type, cells)) != {str} or not 0 < (width := max(map(len, cells))) <= 64:
        return None
    hours = np.array(cells, f"U{width}")
    letters = hours.view(np.uint32).reshape(len(cells), width)
    shapes = np.where(letters - ord("0") < 10, 0, letters.clip(0, 64) + 1).astype(np.uint8)
    shapes, within = shapes.view(f"V{width}").ravel(), np.zeros(len(cells))
    left = np.arange(len(cells))
    for _ in range(_MOST_SHAPES):
        if not len(left):
            break
        same = shapes[left] == shapes[left[0]]
        rows, left = left[same], left[~same]
        if not (found := _MINUTES.match(cells[rows[0]])):
            continue
        for tens in {found.start(1), found.start(2)} - {-1}:
            rows = rows[letters[rows, tens] < ord("6")]
        for group, first_digit in ((1, 600e6), (2, 10e6), (3, 1e5)):
            for place, at in enumerate(range(*found.span(group))):
                within[rows] += (letters[rows, at] - ord("0")) * (first_digit / 10**place)
        letters[rows, found.start(1) : found.end()] = ord("_")
    return hours, within


def _counted_hours(cells: Sequence[Any]) -> tuple[NDArray[Any], Floats] | None:
    first = dates.as_number(cells[0])
    if not first or not (count := dates.count_of(first)) or count.start is not dates.EPOCH:
        return None
    try:
        numbers = np.fromiter(map(float, cells), float)
    except (ValueError, TypeError):
        return None
    inside = count.low <= numbers.min() and numbers.max() <= count.high
    if not inside or dates.from_figures(first):
        return None
    hours, within = np.divmod(np.round(numbers * (count.seconds * 1e3)) * 1e3, 3.6e9)
    return hours, within


class TimeColumn:
    """Sees every cell of a time column, to learn how it is written, and then reads."""

    def __init__(self, options: Options, title: str, format: str | None = None) -> None:
        self.title, self.format = title, format
        self.orders = [options.date_order] if options.date_order else list(DateOrder)
        self.notes: dict[str, None] = {}
        self.is_empty = True
        self.may_be_blank = False
        """If so, a blank cell is read as NaN."""
        self._asked = options.date_order
        self._zone = zone_named(options.timezone) if options.timezone else None
        self._written_zone = zone_in_title(title) or ""
        if "/" in self._written_zone:
            self._zone, self._written_zone = zone_named(self._written_zone), ""
        self._previous: dict[int, tuple[float, bool | None]] = {}
        self._all_numbers = self._all_dates = self._all_figures = self._all_whole_days = True
        self._all_recent, self._least_step = True, np.inf

    @property
    def has_pattern(self) -> bool:
        return "%" in (self.format or "")

    def observe(self, stamps: Stamps) -> None:
        numbers = [n for n in map(dates.as_number, stamps.cells) if n is not None]
        count = len(stamps.cells) - stamps.cells.count("")
        self.is_empty &= not count
        self._all_numbers &= len(numbers) == count
        self._all_dates = self._all_dates and all(map(dates.from_number, numbers))
        self._all_figures = self._all_figures and all(map(dates.from_figures, numbers))
        if numbers:
            ordered = np.unique(numbers)
            self._all_whole_days &= bool(ordered[-1] < 86_400 and not (ordered % 1).any())
            self._all_recent &= bool(RECENT_DAYS[0] <= ordered[0] <= ordered[-1] < RECENT_DAYS[1])
            self._least_step = np.diff(ordered).min(initial=self._least_step)
        for day in dict.fromkeys(dates.split(c)[0] for c in stamps.cells if isinstance(c, str)):
            possible = dates.days(day)
            self.orders = [order for order in self.orders if order in possible] or self.orders

    @property
    def dated(self) -> bool:
        """False if the column only counts time from some start."""
        if self.format or not self._all_numbers:
            return self.format != "count"
        if self._all_whole_days and not _DATE_TITLE.search(self.title):
            daily = self._least_step in (1, 7, np.inf)
            return self._all_recent and daily
        return self._all_dates

    def read(self, stamps: Stamps, series: NDArray[np.intp]) -> Floats:
        """Each `series` of rows is expected to run one way through time. Raises CellError."""
        both = np.empty((2, len(stamps.cells)))
        dated = self.dated
        for code, cell in enumerate(stamps.cells):
            try:
                if cell == "" and self.may_be_blank:
                    both[:, code] = np.nan
                    continue
                both[:, code] = self._early_and_late(cell) if dated else self._count(cell)
            except TableError as error:
                raise CellError(int(np.argmax(stamps.codes == code)), error) from None
        early, late = both[:, stamps.codes] + stamps.offsets
        if (early < late).any():
            return np.array(list(map(self._placed, early.tolist(), late.tolist(), series.tolist())))
        if self._zone is not None:
            last = len(series) - 1 - np.unique(series[::-1], return_index=True)[1]
            self._previous |= {int(series[at]): (early[at], None) for at in last}
        return np.array(early)

    def rewind(self) -> None:
        self._previous.clear()

    def _count(self, cell: Cell) -> float:
        self.notes["the times are not dates, so they only put the rows in order"] = None
        if (number := dates.as_number(cell)) is None:
            raise TableError(f"{quote(cell)} is not a number")
        return number * 1e6

    def _placed(self, early: float, late: float, series: int) -> float:
        if not early < late:
            self._previous[series] = early, None
            return early
        self.notes["times in the hour that clocks repeat are placed by their rows"] = None
        previous, rising = self._previous.get(series, (early - 3.6e9, None))
        rising = previous < early if rising is None else rising
        chosen = early if (early > previous if rising else late >= previous) else late
        self._previous[series] = chosen, rising
        return chosen

    def _early_and_late(self, cell: Cell) -> tuple[float, float]:
        """The two differ in the hour that clocks repeat."""
        moment, written = self._as_written(cell)
        if not 1900 < moment.year < 2200:
            raise TableError(f"{quote(cell)} is not in the years 1901 to 2199")
        zone = moment.tzinfo
        if zone is None and (written := written or self._written_zone):
            try:
                zone = zone_at(moment, written, self._zone)
            except ValueError as error:
                raise TableError(f"{quote(cell)}: {error}") from None
        if zone is None and self._zone is None:
            self.notes["the times name no zone and are read as UTC; see --timezone"] = None
        early, late = (
            (moment.replace(tzinfo=zone or self._zone or UTC, fold=fold) - dates.EPOCH)
            / timedelta(microseconds=1)
            for fold in ((moment.fold,) * 2 if zone else (0, 1))
        )
        if early > late:
            raise TableError(
                f"clocks in {self._zone} skipped {quote(cell)}; if the file keeps one offset all "
                "year, give that, as in --timezone +01:00"
            )
        return early, late

    def _as_written(self, cell: Cell) -> tuple[datetime, str]:
        if isinstance(cell, datetime):
            return cell, ""
        if isinstance(cell, date):
            return datetime.combine(cell, time()), ""
        text = as_text(cell)[:100]
        if self.format and self.has_pattern:
            try:
                return datetime.strptime(text, self.format), ""
            except (ValueError, re.error):
                raise TableError(f"{quote(cell)} is not in the format {self.format!r}") from None
        if (number := dates.as_number(cell)) is not None and (moment := self._numbered(number)):
            return moment, ""
        if number is None and re.match(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:|$)|\d{8}T", text):
            with suppress(ValueError):
                return datetime.fromisoformat(text), ""
        day, clock = dates.split(text)
        if not day:
            raise TableError("the date is missing; fill it in, or remove the column")
        with suppress(OverflowError):
            if found := self._day(day, cell):
                with suppress(ValueError):
                    return dates.at_clock(found, clock)
        raise TableError(
            f"{quote(cell)} is not a known date; write it like 2026-01-31 14:05, or give "
            "columns.time a format in the plant file"
        )

    def _numbered(self, number: float) -> datetime | None:
        if self._all_figures and not self.format:
            return dates.from_figures(number)
        if dates.count_of(number) is dates.SPREADSHEET and not self.format:
            self.notes["the times are read as a spreadsheet's day numbers"] = None
        return dates.from_number(number)

    def _day(self, text: str, cell: Cell) -> date | None:
        possible = dates.days(text)
        days = {order: possible[order] for order in self.orders if order in possible}
        if len(set(days.values())) > 1:
            # Dates with points are written day first wherever they are in use.
            if "." in text[:3] and DateOrder.DMY in days:
                return days[DateOrder.DMY]
            choices = [f"{day} with --date-order {order}" for order, day in days.items()]
            raise TableError(f"{quote(cell)} is {' and '.join(choices)}; say which")
        if possible and not days:
            origin = "--date-order" if self._asked else "the rows above"
            raise TableError(f"{quote(cell)} is not in the order {self.orders[0]} of {origin}")
        return next(iter(days.values()), None)
