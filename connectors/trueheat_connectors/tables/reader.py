"""Read a history into records, oldest first: cells, layout, records, heats.

Everything is checked before the first record is handed out, so a fault in the last row cannot
leave a job half done.
"""

from collections.abc import Sequence
from contextlib import ExitStack

from trueheat_connectors.tables.cells.formats import Opener
from trueheat_connectors.tables.heats.joining import Joiner
from trueheat_connectors.tables.heats.record import Table
from trueheat_connectors.tables.heats.sampling import Sampler, duration
from trueheat_connectors.tables.layout.names import Names
from trueheat_connectors.tables.notes import notes_on
from trueheat_connectors.tables.records import settling
from trueheat_connectors.tables.records.binding import Bindings
from trueheat_connectors.tables.records.reading import Reader
from trueheat_connectors.tables.records.survey import Survey
from trueheat_connectors.tables.records.tables import survey_tables
from trueheat_connectors.tables.request import Options, Progress, TableError, Wanted


def quiet(task: str, share: float) -> None:
    pass


def read_table(
    sources: Sequence[object], wanted: Wanted, options: Options, progress: Progress = quiet
) -> Table:
    """Read paths or data frames as one history. Raises TableError or OSError."""
    names = Names(wanted)
    surveys, notes = surveyed(sources, names, options, progress)
    bindings = Bindings(surveys, names, options)
    tables = readers(surveys, bindings, names, options)
    maker = (Sampler if options.every else Joiner)(tables, bindings, options)
    records = maker.records(progress)
    return Table(
        [*notes_on(surveys, bindings, names), *notes, *maker.notes], maker.has_ids, records
    )


def surveyed(
    sources: Sequence[object], names: Names, options: Options, progress: Progress
) -> tuple[list[Survey], list[str]]:
    if options.hold and not options.every:
        raise TableError("--hold limits how long --every holds a value; give both")
    for option, text in (("--every", options.every), ("--hold", options.hold)):
        if text is not None:
            duration(text, option)
    with ExitStack() as stack:
        opener = Opener(stack, options, names.users, names.score)
        sheets = [sheet for source in sources for sheet in opener.sheets(source)]
        return survey_tables(sheets, names, options, progress)


def readers(
    surveys: Sequence[Survey], bindings: Bindings, names: Names, options: Options
) -> list[Reader]:
    settling.settle_spellings(surveys, [list(feeds) for feeds in bindings.feeds])
    tables = []
    for number, survey in enumerate(surveys):
        joined_by_time = len(surveys) > 1 and not survey.layout.id
        try:
            settling.settle_clock(survey, needed=bool(options.every) or joined_by_time)
            meanings = settling.settle_qualities(survey, names)
        except TableError as error:
            raise TableError(f"{survey.sheet.place}: {error}") from None
        tables.append(Reader(survey, number, bindings, meanings))
    return tables
