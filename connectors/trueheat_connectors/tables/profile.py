"""Every column of a history with a sample of its readings, to draft a plant file from."""

from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field

import numpy as np

from trueheat_connectors.tables.cells.formats import Opener
from trueheat_connectors.tables.layout import titles
from trueheat_connectors.tables.layout.discovery import NO_NAMES, contents
from trueheat_connectors.tables.layout.names import Names
from trueheat_connectors.tables.reader import quiet, readers
from trueheat_connectors.tables.records.binding import Bindings
from trueheat_connectors.tables.records.tables import survey_tables
from trueheat_connectors.tables.request import Options, Progress, Source, TableError, Wanted
from trueheat_connectors.tables.spelling.numbers import is_status
from trueheat_connectors.tables.spelling.qualities import BAD
from trueheat_connectors.tables.spelling.times import Floats
from trueheat_connectors.units import is_common_unit

MOST_VALUES = 5000


@dataclass
class ColumnProfile:
    title: str
    is_text: bool
    stated: str | None = None
    """The unit that the file gives beside the title or the readings."""
    values: Floats = field(default_factory=lambda: np.empty(0))
    """Good readings in the file's order: all, or runs of them from all over the file."""
    words: Counter[str] = field(default_factory=Counter)
    """Texts in place of numbers, other than the usual words for a missing reading."""

    @property
    def readings_of_title(self) -> list[tuple[str, str | None]]:
        """Each way to take the title as a name and a unit, the likeliest first."""
        apart = [pair for pair in titles.bracketed(self.title) if is_common_unit(pair[1])]
        return [*apart, *titles.suffixed(self.title), (self.title, None)]


@dataclass(frozen=True)
class Profile:
    columns: list[ColumnProfile]
    id: str | None
    """The title of the column that names the heats."""
    timed: bool


def profile_columns(
    sources: Sequence[object], options: Options, progress: Progress = quiet
) -> Profile:
    """Raises TableError or OSError."""
    with ExitStack() as stack:
        opener = Opener(stack, options, (), NO_NAMES.score)
        sheets = [sheet for source in sources for sheet in opener.sheets(source)]
        found: dict[str, ColumnProfile] = {}
        id = None
        for sheet in sheets:
            try:
                tags, own_id = contents(sheet, options)
            except TableError as error:
                raise TableError(f"{sheet.place}: {error}") from None
            if sheet.doubtful_encoding and not all(map(str.isascii, tags)):
                example = next(title for title in tags if not title.isascii())
                raise TableError(
                    f"{sheet.place}: the file does not say its code page; if it has a column "
                    f"{example[:60]!r}, pass --encoding {sheet.doubtful_encoding}"
                )
            found |= {title: ColumnProfile(title, is_text) for title, is_text in tags.items()}
            id = id or own_id
        if not found:
            raise TableError(f"{sheets[0].place}: there is no table of numbers")
        # A title may be anything, so the values get names that no title has.
        columns = {f"\0{number}": column for number, column in enumerate(found.values())}
        names = Names(_wanting(columns, id))
        surveys, _ = survey_tables(sheets, names, options, progress)
    bindings = Bindings(surveys, names, options)
    tables = readers(surveys, bindings, names, options)
    for table, feeds in zip(tables, bindings.feeds, strict=True):
        for batch in table.batches():
            for slot, _at, values, states in batch.readings:
                column = columns[bindings.slots[slot].variable]
                column.values = _thinned(np.append(column.values, values[states != BAD]))
        for index, (feed, *_others) in feeds.items():
            series, column = table.survey.series[index], columns[bindings.slots[feed.slot].variable]
            column.stated = column.stated or series.stated or series.cell_unit
            odd = {word for word in series.statuses if not is_status(word)} - {"others"}
            column.words.update({word: series.statuses[word] for word in odd})
    used = [column for column in columns.values() if len(column.values)]
    has_ids = any(table.has_ids for table in tables)
    return Profile(used, id if has_ids else None, any(table.dated for table in tables))


def _wanting(columns: dict[str, ColumnProfile], id: str | None) -> Wanted:
    sources = {name: Source((column.title,)) for name, column in columns.items()}
    return Wanted(
        {name: None for name, column in columns.items() if not column.is_text},
        frozenset(name for name, column in columns.items() if column.is_text),
        sources | ({"id": Source((id,))} if id and id.lower() != "id" else {}),
        tolerant=True,
    )


def _thinned(values: Floats) -> Floats:
    """Drops every other run of 50, so that most neighbours stay neighbours."""
    while len(values) > MOST_VALUES:
        values = values[np.arange(len(values)) // 50 % 2 == 0]
    return values
