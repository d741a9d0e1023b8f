"""The second pass over a table: its readings as numbers, with their times and states."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trueheat_connectors.tables.records.binding import Bindings
from trueheat_connectors.tables.records.series import States
from trueheat_connectors.tables.records.settling import Meanings
from trueheat_connectors.tables.records.survey import Block, Indices, Survey
from trueheat_connectors.tables.request import CellError, TableError
from trueheat_connectors.tables.spelling.qualities import BAD, BLANK, GOOD
from trueheat_connectors.tables.spelling.times import Floats
from trueheat_connectors.tables.text import as_text, checked_text, quote


class Readings(NamedTuple):
    """Of one slot, in the rows `at` of their batch. Blank cells are left out."""

    slot: int
    at: Indices
    values: Floats
    states: States


class Batch(NamedTuple):
    rows: NDArray[np.int64]
    ids: list[str]
    times: Floats
    """In microseconds. Zero if the table has none."""
    readings: list[Readings]


class Reader:
    """One table, once everything about it is settled."""

    def __init__(self, survey: Survey, table: int, bindings: Bindings, meanings: Meanings) -> None:
        self.survey = survey
        self.variables = bindings.variables_in(table)
        self.place = survey.sheet.place
        self.has_ids = bool(survey.layout.id)
        self.timed = all(survey.times)
        self.dated = all(times and times.dated for times in survey.times)
        self.by_tag = survey.layout.is_long or len(survey.layout.strands) > 1
        """A row holds one tag's reading, and not a whole sample."""
        self._feeds, self._categories = bindings.feeds[table], bindings.categories
        self._meanings = meanings

    def batches(self) -> Iterator[Batch]:
        for block in self.survey.blocks:
            self._check_ids(block)
            yield Batch(block.rows, block.ids, self._times(block), list(self._readings(block)))

    def _refusal(self, row: int, title: str, error: object) -> TableError:
        return TableError(f"{self.place}: row {row}, column {quote(title)}: {error}")

    def _check_ids(self, block: Block) -> None:
        for id in dict.fromkeys(block.ids):
            try:
                if not id:
                    raise TableError("the id is empty; fill it in, or remove the column")
                self._check_spelling(checked_text(id))
            except TableError as error:
                title = self.survey.layout.title(self.survey.layout.id[0])
                raise self._refusal(block.rows[block.ids.index(id)], title, error) from None

    def _check_spelling(self, text: str) -> str:
        if (encoding := self.survey.sheet.doubtful_encoding) and not text.isascii():
            raise TableError(
                f"the file does not say its code page; if this cell reads {quote(text)}, pass "
                f"--encoding {encoding}, else the right one, such as cp1250, cp1251, gbk, cp932 "
                "or cp949"
            )
        return text

    def _times(self, block: Block) -> Floats:
        times = self.survey.times[block.strand]
        if times is None or block.stamps is None:
            return np.zeros(len(block.rows))
        series = np.zeros(len(block.rows), np.intp)
        for part in reversed(block.parts):
            series[part.at] = part.series
        try:
            return times.read(block.stamps, series)
        except CellError as error:
            raise self._refusal(block.rows[error.index], times.title, error) from None

    def _readings(self, block: Block) -> Iterator[Readings]:
        by_column = {
            column: np.array([known.get(as_text(code), BAD) for code in codes], np.uint8)[which]
            for column, (codes, which) in block.qualities.items()
            if (known := self._meanings.get(column))
        }
        for part in (part for part in block.parts if part.series in self._feeds):
            series = self.survey.series[part.series]
            states = np.full(len(part.at), GOOD, np.uint8)
            for column in by_column.keys() & part.qualities:
                states = np.maximum(states, by_column[column][part.at])
            try:
                values = series.read(
                    part.cells,
                    states,
                    lambda text: self._categories.number(self._check_spelling(text)),
                    point_is_decimal=self.survey.sheet.separator == ",",
                )
            except CellError as error:
                raise self._refusal(block.rows[part.at[error.index]], series.title, error) from None
            if self.survey.layout.is_long and series.title not in self.survey.layout.titles:
                states[states == BLANK] = BAD  # the tag has a row, and it says that there is none
            kept = states != BLANK
            for slot, placeholders, convert in self._feeds[part.series]:
                own = values[kept]
                marked = np.where(np.isin(own, placeholders), np.uint8(BAD), states[kept])
                if convert:
                    own = np.fromiter(map(convert, own.tolist()), float, len(own))
                yield Readings(slot, part.at[kept], own, marked)
