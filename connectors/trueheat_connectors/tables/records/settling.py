"""Between the two passes: decide what the cells of a table have left open."""

import re
from collections.abc import Sequence

import numpy as np

from trueheat_connectors.tables.layout.names import Names
from trueheat_connectors.tables.records.survey import Survey
from trueheat_connectors.tables.request import CellError, TableError
from trueheat_connectors.tables.spelling.qualities import GOOD, QualityColumn, word_state
from trueheat_connectors.tables.text import listing, quote

Meanings = dict[int, dict[str, int]]
"""The state of each code, for the quality columns that are used."""


def settle_spellings(surveys: Sequence[Survey], used: Sequence[Sequence[int]]) -> None:
    """An unclear column takes the decimal mark of its file, and the date order of its like."""
    files: dict[str, list[int]] = {}
    for table, survey in enumerate(surveys):
        files.setdefault(survey.sheet.file, []).append(table)
    for tables in files.values():
        numbers = [surveys[table].series[at].numbers for table in tables for at in used[table]]
        marks = {mark for column in numbers for mark in column.proofs}
        for column in numbers:
            column.settle(marks)
    clocks = [(survey, times) for survey in surveys for times in survey.times if times]
    for survey, times in clocks if len(clocks) > 1 else ():
        alike = [t for s, t in clocks if s is survey or s.layout.titles == survey.layout.titles]
        shared = [order for order in times.orders if all(order in t.orders for t in alike)]
        times.orders = shared or times.orders


def settle_clock(survey: Survey, *, needed: bool) -> None:
    """A time that was found by its content alone is named, or given up if it cannot be read."""
    clock, times = survey.layout.strands[0].clock, survey.times[0]
    if clock is None or times is None:
        return
    times.may_be_blank = bool(survey.layout.id) and not needed
    if times.is_empty and not needed and (survey.layout.id or not survey.layout.is_long):
        survey.times[0] = None
    if not clock.guessed or survey.times[0] is None:
        return
    for block in () if needed or survey.layout.is_long else survey.blocks:
        assert block.stamps
        try:
            times.read(block.stamps, np.zeros(len(block.rows), np.intp))
        except CellError as error:
            survey.notes.append(
                f"{quote(clock.title)} looks like the time, but is not used: "
                f"row {block.rows[error.index]}: {error}"
            )
            survey.times[0] = None
            return
    times.rewind()
    survey.notes.append(f"the time is taken from {quote(clock.title)}; see columns.time")


def settle_qualities(survey: Survey, names: Names) -> Meanings:
    """A column whose codes are unclear is refused, unless another one tells the same."""
    meanings: Meanings = {}
    states = {at: column.states() for at, column in survey.qualities.items()}
    clear = {at for at, found in states.items() if None not in found.values()}
    for group in {tuple(field.qualities) for field in survey.layout.fields}:
        telling = [
            at for at in group if at in clear and survey.qualities[at].only_code not in ("", "0")
        ]
        for at in group:
            column = survey.qualities[at]
            if at in clear:
                meanings[at] = {code: state or GOOD for code, state in states[at].items()}
            elif telling or _is_something_else(column, survey, names):
                survey.notes.append(
                    f"not used, but may be a quality: {quote(column.title)}; see --good"
                )
                continue
            elif column.only_code is None or column.only_code[0].isalpha():
                raise _unclear(column, states[at])
            code = column.only_code
            if code and code != "192" and word_state(code) is None and not states[at][code]:
                assumed = f"every reading has {quote(code)} in {quote(column.title)}"
                survey.notes += [] if column.good else [f"{assumed}, which is taken as good"]
    return meanings


def _is_something_else(column: QualityColumn, survey: Survey, names: Names) -> bool:
    """A "state" may be that of a machine, as are words such as "running" in a wide table."""
    mapped = names.role("quality").columns or any(names.source(n).quality for n in names.variables)
    if not mapped and re.search("(?i)state|err", column.title):
        return True
    words = all(len(code) > 1 and code[0].isalpha() for code in column.codes)
    known = any(word_state(code) is not None for code in column.codes)
    return words and not (known or mapped or survey.layout.is_long)


def _unclear(column: QualityColumn, states: dict[str, int | None]) -> TableError:
    code = min((code for code, state in states.items() if state is None), key="0".__eq__)
    return TableError(
        f"row {column.codes[code]}, column {quote(column.title)}: the quality {quote(code)} is "
        f"unknown; the codes are {listing(list(states), 8)}. Name the good ones with --good and "
        "the doubtful ones with --uncertain, and the others count as bad"
    )
