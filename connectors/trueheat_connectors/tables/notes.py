"""Say what was left out of a history, and what was assumed."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import PurePath

from trueheat_connectors.tables.layout.names import ROLES, Names, positions
from trueheat_connectors.tables.records.binding import Bindings
from trueheat_connectors.tables.records.survey import Survey
from trueheat_connectors.tables.text import fold, listing, quote


def notes_on(surveys: Sequence[Survey], bindings: Bindings, names: Names) -> list[str]:
    """A note that holds for only some of the tables begins with their names."""
    places: dict[str, dict[str, None]] = {}
    for survey in surveys:
        sheet = survey.sheet
        place = PurePath(sheet.file).name + (f", sheet {quote(sheet.name)}" if sheet.name else "")
        for note in _of_table(survey):
            places.setdefault(note, {})[place] = None
    count = len({survey.sheet.place for survey in surveys})
    notes = []
    for note, (first, *others) in places.items():
        more = f" and {len(others)} more" if others else ""
        notes.append(note if len(others) + 1 == count else f"{first}{more}: {note}")
    return [*notes, *bindings.notes, *_of_all(surveys, bindings, names)]


def _of_table(survey: Survey) -> Iterator[str]:
    sifter = survey.sifter
    if unread := survey.unmatched + [f"unnamed {at + 1}" for at in sifter.unnamed]:
        yield f"not read, since no variable takes them: {listing(unread)}"
    if sifter.skipped:
        rows = ", ".join(map(str, sifter.skipped))
        more = sifter.skipped_count - len(sifter.skipped)
        rows += f" and {more:,} more" if more else ""
        yield f"left out as headings, totals or rows without readings: row {rows}"
    if sifter.first_short_row:
        yield f"some rows end early, first row {sifter.first_short_row}; the rest is missing"
    if statuses := sum((series.statuses for series in survey.series), Counter[str]()):
        counts = ", ".join(f"{quote(word)} ({n:,})" for word, n in statuses.most_common(8))
        yield f"read as missing: {counts}"
    for series in survey.series:
        if series.cell_unit and not series.tolerant:
            yield f"column {quote(series.title)} is in {quote(series.cell_unit)}, unconverted"
    yield from survey.notes
    for times in filter(None, survey.times):
        yield from times.notes


def _of_all(surveys: Sequence[Survey], bindings: Bindings, names: Names) -> Iterator[str]:
    found, wanted = set(bindings.variables), names.wanted
    absent = [name for name in names.variables if name not in found | wanted.unmentioned]
    unfound = [column for name in absent for column in names.source(name).columns or ()]
    for role in ROLES:
        columns = names.role(role).columns
        if all(positions(columns, survey.layout.titles) is None for survey in surveys):
            unfound += columns or ()
    if unfound:
        yield f"mapped in the plant file but not found: {listing(unfound)}"
    absent = [name for name in absent if names.source(name).columns != ()]
    needed = listing([name for name in absent if name not in wanted.optional])
    optional = listing([name for name in absent if name in wanted.optional], 6)
    if absent:
        parts = [needed, optional and f"{optional} (defaults stand in)"]
        yield f"no column for {', nor for '.join(filter(None, parts))}"
    untimed = not any(times for survey in surveys for times in survey.times)
    if untimed and names.role("time").columns != ():
        yield "no time was found, so the order of the rows counts; see columns.time"
    spellings: dict[str, str] = {}
    for text in bindings.categories.texts:
        if (first := spellings.setdefault(fold(text).rstrip("."), text)) != text:
            yield f"{quote(first)} and {quote(text)} look alike, but count as different categories"
            break
