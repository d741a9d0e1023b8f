"""Which series each wanted value is made of, and in what unit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from trueheat_connectors.tables.layout.names import Fit, Names, best_matches
from trueheat_connectors.tables.records.series import Categories, Series
from trueheat_connectors.tables.records.survey import Survey
from trueheat_connectors.tables.request import Options, Source, TableError
from trueheat_connectors.tables.spelling.numbers import MAX_MAGNITUDE
from trueheat_connectors.tables.spelling.qualities import BAD, BLANK, UNCERTAIN
from trueheat_connectors.tables.text import MAX_TEXT, as_text, listing, quote
from trueheat_connectors.units import UnitError, converter, same_unit

Value = float | str | None
Reading = tuple[float, int]
"""A value, or the number of a category, and its state."""


class Slot(NamedTuple):
    """One column of one value, over all tables."""

    variable: str
    title: str
    source: Source
    is_text: bool


class Feed(NamedTuple):
    """What becomes of a series' readings on their way into a slot."""

    slot: int
    placeholders: list[float]
    convert: Callable[[float], float] | None


@dataclass
class _Binding:
    """One way in which a value follows from slots: by its mapping, or under its own name."""

    source: Source
    slots: dict[str, int] = field(default_factory=dict)
    unit: str | None = None
    convert: Callable[[float], float] = float


class Bindings:
    def __init__(self, surveys: Sequence[Survey], names: Names, options: Options) -> None:
        self.slots: list[Slot] = []
        self.feeds: list[dict[int, list[Feed]]] = []
        """For each table, by the index of its series."""
        self.categories = Categories()
        self.notes: list[str] = []
        self._names, self._options = names, options
        self._bindings: dict[str, dict[bool, _Binding]] = {name: {} for name in names.variables}
        for survey in surveys:
            try:
                self.feeds.append(self._bind(survey))
            except TableError as error:
                raise TableError(f"{survey.sheet.place}: {error}") from None
        self._bindings = {name: ways for name, ways in self._bindings.items() if ways}
        for name, ways in self._bindings.items():
            self._check_whole(name, ways, surveys[0].sheet.place)

    @property
    def variables(self) -> list[str]:
        return list(self._bindings)

    def variables_in(self, table: int) -> set[str]:
        return {self.slots[f.slot].variable for feeds in self.feeds[table].values() for f in feeds}

    def values(self, readings: dict[int, Reading]) -> tuple[dict[str, Value], list[str]]:
        """Of one record, from the reading in each slot. Also those that are uncertain."""
        values: dict[str, Value] = {}
        uncertain = []
        for name, ways in self._bindings.items():
            values[name] = None
            for binding in ways.values():
                parts = [readings.get(slot, (0.0, BLANK)) for slot in binding.slots.values()]
                states = [state for _, state in parts]
                if values[name] is not None and min(states) == BLANK:
                    continue
                if (value := self._value(name, binding, parts)) is not None:
                    values[name] = value
                    if UNCERTAIN in states and isinstance(value, float):
                        uncertain.append(name)
        return values, list(dict.fromkeys(uncertain))

    def _value(self, name: str, binding: _Binding, parts: list[Reading]) -> Value:
        source, numbers = binding.source, []
        for number, state in parts:
            if state == BAD or (state == BLANK and source.blank is None):
                return None
            numbers.append(source.blank or 0.0 if state == BLANK else number)
        if name in self._names.wanted.texts:
            text = " ".join(self.categories.texts[int(number)] for number in numbers)
            if len(text) > MAX_TEXT:
                raise TableError(f"{name} is longer than {MAX_TEXT} characters")
            return text
        if (total := sum(numbers)) in source.missing:
            return None
        value = binding.convert(total * source.scale + source.offset)
        if not abs(value) <= MAX_MAGNITUDE:
            raise TableError(f"{name} is too large once it is converted")
        return value

    def _bind(self, survey: Survey) -> dict[int, list[Feed]]:
        chosen = best_matches([(series.title, series.match) for series in survey.series])
        where = {survey.series[index].name: index for index in chosen}
        feeds: dict[int, list[Feed]] = {}
        for name in self._names.variables:
            source = self._names.source(name)
            columns = (name,) if source.columns is None else source.columns
            mapped = name in columns or name not in where or all(c in where for c in columns)
            if name in where and survey.series[where[name]].match.exported:
                mapped = False
            if not mapped:
                columns, source = (name,), Source(combine=source.combine, hold=source.hold)
            if found := {column: where[column] for column in columns if column in where}:
                binding = self._bindings[name].setdefault(
                    mapped, _Binding(replace(source, columns=columns))
                )
                for index, feed in self._feeds(name, binding, found, survey):
                    feeds.setdefault(index, []).append(feed)
        loose = [survey.series[at] for at in feeds if survey.series[at].match.fit is not Fit.EXACT]
        if loose:
            pairs = ", ".join(f"{quote(series.title)} as {series.name}" for series in loose[:20])
            survey.notes.append(f"read by a part of its title: {pairs}")
        survey.unmatched += [s.title for at, s in enumerate(survey.series) if at not in feeds]
        return feeds

    def _feeds(
        self, name: str, binding: _Binding, found: dict[str, int], survey: Survey
    ) -> list[tuple[int, Feed]]:
        source, is_text = binding.source, name in self._names.wanted.texts
        target = self._names.wanted.numbers.get(name)
        parts = [survey.series[index] for index in found.values()]
        beside = next((series.stated for series in parts if series.stated), None)
        # In a sum, zero is an ordinary part: only a total of zero can be the placeholder.
        summed = len(source.columns or ()) > 1 or source.combine == "sum"
        figures = [n for n in source.missing if not isinstance(n, str) and (n or not summed)]
        feeds = []
        for (column, index), series in zip(found.items(), parts, strict=True):
            series.is_text, series.tolerant = is_text, self._names.wanted.tolerant
            for word in [*(self._options.missing or ()), *source.missing]:
                if isinstance(word, str) or is_text:
                    series.add_placeholder(word if isinstance(word, str) else as_text(float(word)))
            unit = None if is_text else self._unit(name, source, series, beside, survey.notes)
            series.unit = None if source.scaled and not source.unit else unit or target
            if source.scaled and not series.unit and (series.stated or target) == "%":
                series.unit = "%"
            if not binding.slots:
                binding.unit, binding.convert = unit, _converter(name, series, unit, target)
            if column not in binding.slots:
                binding.slots[column] = len(self.slots)
                self.slots.append(Slot(name, series.title, source, is_text))
            own, common = unit or target, binding.unit or target
            alike = source.scaled or not own or not common or same_unit(own, common)
            convert = None if alike else _converter(name, series, own, common)
            feeds.append((index, Feed(binding.slots[column], [] if is_text else figures, convert)))
        order = source.columns or ()
        binding.slots = {
            column: binding.slots[column] for column in order if column in binding.slots
        }
        return feeds

    def _unit(
        self, name: str, source: Source, series: Series, beside: str | None, notes: list[str]
    ) -> str | None:
        """The plant file's word on the unit counts first, then the file's."""
        place, stated = f"column {quote(series.title)}", series.stated or beside
        target = self._names.wanted.numbers.get(name)
        if source.unit and target is None:
            raise TableError(
                f"{place}: to convert from {source.unit!r}, give {name} a unit in the plant file"
            )
        if source.unit and stated and not source.scaled and not same_unit(stated, source.unit):
            notes.append(
                f"{place} says {quote(stated)} but is read in the plant file's {source.unit!r}"
            )
        if source.unit or source.scaled:
            return source.unit
        if stated and target is None:
            if not self._names.wanted.tolerant:
                notes.append(f"{place} is in {quote(stated)}, and {name} has no unit to convert to")
            return stated
        if series.match.doubt and not stated:
            notes.append(
                f"{place} is read in {target!r}, whatever {quote(series.match.doubt)} means"
            )
        in_mapped_title = series.match.unit and series.name != name
        if stated and target and in_mapped_title and not same_unit(stated, target):
            notes.append(f"{place} is converted from {quote(stated)} to {target!r}")
        return stated

    def _check_whole(self, name: str, ways: dict[bool, _Binding], place: str) -> None:
        for binding in ways.values():
            absent = [c for c in binding.source.columns or () if c not in binding.slots]
            if absent and binding.source.blank is None:
                raise TableError(
                    f"{place}: {name} is made of several columns, and {quote(absent[0])} is not in "
                    f"the file; add it, or change columns.{name} in the plant file"
                )
            if absent:
                self.notes.append(f"not found, and taken as blank for {name}: {listing(absent)}")
                binding.slots |= dict.fromkeys(absent, -1)


def _converter(
    name: str, series: Series, unit: str | None, target: str | None
) -> Callable[[float], float]:
    try:
        return converter(unit, target) if unit and target else float
    except UnitError as error:
        raise TableError(
            f"column {quote(series.title)}: {error}; columns.{name} in the plant file can set its "
            "unit"
        ) from None
