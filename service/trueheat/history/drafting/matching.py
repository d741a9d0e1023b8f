"""Which column holds which of a plant's variables: by name, unit and size."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from trueheat.history.drafting.figures import Values, placeholders
from trueheat.history.drafting.vocabulary import left_over, words_of
from trueheat.model.file.schema import Variable
from trueheat_connectors.tables import ColumnProfile
from trueheat_connectors.units import converter, converts

# What a column without a unit is tried in, if its size does not fit the variable's own.
_OTHER_UNITS = ("kg", "t", "kg/h", "t/h", "°F", "K", "°C", "ppm", "-", "kNm3", "s", "kPa", "MW")


@dataclass(frozen=True)
class Pairing:
    variable: str
    column: ColumnProfile
    unit: str | None
    """Of the column."""
    stated: bool
    """The file gives that unit. Otherwise it follows from the readings' size."""
    strange: int | None
    """Words in the title beyond the variable's name. None if it lacks the name."""
    values: Values
    """In the variable's unit, without placeholders."""
    missing: list[float]


def match_columns(
    variables: Mapping[str, Variable], columns: Sequence[ColumnProfile]
) -> tuple[dict[str, Pairing], dict[str, list[Pairing]]]:
    """The column of each variable that has one, and the free columns that could serve each."""
    uses = Counter(word for column in columns for word in set(words_of(column.title)))
    everywhere = {word for word, count in uses.items() if count > max(3, len(columns) * 0.7)}
    pairs = [
        pair
        for name, variable in variables.items()
        for column in columns
        if column.is_text == variable.category
        for pair in sorted(_pairings(name, variable, column, everywhere), key=_rank)[:1]
    ]
    chosen: dict[str, Pairing] = {}

    def free(among: Sequence[Pairing]) -> list[Pairing]:
        taken = {pair.column.title for pair in chosen.values()}
        return [p for p in among if p.variable not in chosen and p.column.title not in taken]

    for pair in sorted((pair for pair in pairs if pair.strange == 0), key=_rank):
        chosen |= {pair.variable: pair for pair in free([pair])}
    # A partial name, or none, counts only with a stated unit, and only if there is no rival.
    named = [pair for pair in pairs if pair.strange and (pair.stated or pair.column.is_text)]
    sized = [pair for pair in pairs if pair.stated and variables[pair.variable].plausible]
    for among in (named, sized):
        left = free(among)
        rivals = Counter(key for pair in left for key in ((pair.variable,), pair.column.title))
        chosen |= {p.variable: p for p in left if rivals[p.variable,] + rivals[p.column.title] == 2}
    taken = {pair.column.title for pair in chosen.values()}
    others: dict[str, list[Pairing]] = {name: [] for name in variables}
    for pair in sorted(pairs, key=_rank):
        if pair.column.title not in taken and (pair.stated or pair.strange is not None):
            others[pair.variable].append(pair)
    return {name: chosen[name] for name in variables if name in chosen}, others


def _rank(pair: Pairing) -> tuple[float, bool, int]:
    return np.inf if pair.strange is None else pair.strange, not pair.stated, -len(pair.variable)


def _pairings(
    name: str, variable: Variable, column: ColumnProfile, everywhere: set[str]
) -> Iterator[Pairing]:
    described = words_of(variable.description or "")
    known = {*described, *everywhere}
    for title, in_title in column.readings_of_title:
        spellings = filter(None, (words_of(name), described))
        counts = (left_over(spelling, words_of(title), known) for spelling in spellings)
        strange = min((count for count in counts if count is not None), default=None)
        if column.is_text:
            yield Pairing(name, column, None, False, strange, column.values, [])
            continue
        stated = column.stated or in_title
        if stated and variable.unit and not converts(stated, variable.unit):
            continue
        others = [unit for unit in _OTHER_UNITS if strange == 0 and converts(unit, variable.unit)]
        for unit in [stated] if stated else [variable.unit, *others]:
            values, missing = _converted(column.values, unit, variable)
            # A column with the very name is the variable's, even if the plant expects another size.
            if _fits(values, variable) or (title == name and stated):
                yield Pairing(name, column, unit, bool(stated), strange, values, missing)
                break
        else:
            if column.title == name:
                yield Pairing(name, column, variable.unit, False, 0, column.values, [])


def _converted(values: Values, unit: str | None, variable: Variable) -> tuple[Values, list[float]]:
    convert = converter(unit, variable.unit) if unit and variable.unit else float
    low, high = variable.plausible or (np.inf, -np.inf)
    found = {*placeholders(values), *([0.0] if variable.plausible and 0 in values else [])}
    missing = sorted(value for value in found if not low <= convert(value) <= high)
    kept = values[~np.isin(values, missing)]
    return convert(0.0) + kept * (convert(1000.0) - convert(0.0)) / 1000, missing


def _fits(values: Values, variable: Variable) -> bool:
    if not len(values) or not variable.plausible:
        return len(values) > 0
    low, high = variable.plausible
    used = values[values != 0] if values.any() else values
    return bool(np.mean((low <= used) & (used <= high)) >= 0.8)
