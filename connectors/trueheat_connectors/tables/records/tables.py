"""Find the tables in some sheets, and survey each."""

from collections.abc import Iterator, Sequence

from trueheat_connectors.tables.cells.sheet import HEADER_WITHIN, Sheet
from trueheat_connectors.tables.layout.finding import HEAD_ROWS, Finder
from trueheat_connectors.tables.layout.heading import holds_data
from trueheat_connectors.tables.layout.names import Names, NoTable
from trueheat_connectors.tables.records.rows import Rows
from trueheat_connectors.tables.records.survey import Survey
from trueheat_connectors.tables.request import Options, Progress, TableError
from trueheat_connectors.tables.text import listing

MAX_TABLES = 2000


def survey_tables(
    sheets: Sequence[Sheet], names: Names, options: Options, progress: Progress
) -> tuple[list[Survey], list[str]]:
    """The tables with readings, and a note on the sheets without. Each file must have one."""
    surveys: list[Survey] = []
    empty: dict[str, list[tuple[Sheet, TableError]]] = {}
    fitting = sheets if len(sheets) < 2 else [s for s in sheets if _has_table(s, names, options)]
    for number, sheet in enumerate(sheets):

        def advance(task: str, share: float, done: int = number) -> None:
            progress(task, (done + share) / len(sheets))

        try:
            for survey in _surveys(Finder(sheet, names, options, len(fitting) > 1), advance):
                surveys.append(survey)
                if len(surveys) > MAX_TABLES:
                    raise TableError(f"there are more than {MAX_TABLES:,} tables; read fewer")
        except NoTable as error:
            empty.setdefault(sheet.file, []).append((sheet, error))
        except TableError as error:
            raise TableError(f"{sheet.place}: {error}") from None
    notes = []
    read = list(dict.fromkeys(survey.sheet.name for survey in surveys if survey.sheet.name))
    if len(read) > 1:
        notes.append(f"read as one history: the sheets {listing(read)}; see --sheet")
    for file, faults in empty.items():
        if not any(survey.sheet.file == file for survey in surveys):
            sheet, fault = next((pair for pair in faults if pair[0] in fitting), faults[0])
            raise TableError(f"{sheet.place}: {fault}")
        notes.append(f"sheets without readings: {listing([s.name or '' for s, _ in faults])}")
    return surveys, notes


def _has_table(sheet: Sheet, names: Names, options: Options) -> bool:
    try:
        Finder(sheet, names, options, True).layout(Rows(sheet.rows()).take(HEAD_ROWS))
    except TableError as error:
        return not isinstance(error, NoTable)
    return True


def _surveys(finder: Finder, progress: Progress) -> Iterator[Survey]:
    """A sheet holds several tables if exports with different headings were joined."""
    rows, within = Rows(finder.sheet.rows()), HEADER_WITHIN
    first: Survey | None = None
    found = False
    units: dict[str, str | None] = {}
    while within:
        head = rows.take(HEAD_ROWS)
        try:
            layout = finder.layout(head, within)
        except NoTable:
            if first is None:
                raise
            first.notes.append(f"the table that begins in row {head[0][0]} has no known name")
            rows.put_back(head[within:])
            within = _skip_table(rows, finder.names)
            continue
        for field in layout.fields:
            field.unit = units[field.title] = field.unit or units.get(field.title)
        rows.put_back(head[layout.start :])
        survey = Survey(finder.sheet, layout, finder.names, finder.options)
        survey.take(rows, progress)
        first, within = first or survey, survey.sifter.next_heading
        if len(survey.blocks):
            found = True
            yield survey
    assert first
    if not found and first.layout.is_long and not first.series:
        raise finder.names.nothing_matches("tag", first.unmatched)
    if not found:
        hint = "; each variable needs a column of its own" if first.sifter.skipped else ""
        raise NoTable(f"there are no readings below the header in row {first.layout.row}{hint}")


def _skip_table(rows: Rows, names: Names) -> int:
    """Up to the next row of words with a known name. Gives 1, or 0 at the end of the sheet."""
    while block := rows.take(HEAD_ROWS):
        for at, (_, cells) in enumerate(block):
            if not holds_data(cells) and names.known_in(cells):
                rows.put_back(block[at:])
                return 1
    return 0
