"""Which of the wanted columns a title or a tag stands for."""

import re
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from trueheat_connectors.tables.cells.sheet import MAX_COLUMNS
from trueheat_connectors.tables.layout import titles
from trueheat_connectors.tables.request import Source, TableError, Wanted
from trueheat_connectors.tables.spelling.qualities import TITLE as QUALITY_TITLE
from trueheat_connectors.tables.text import Cell, as_text, fold, listing, quote
from trueheat_connectors.units import converts

ROLES = {
    "id": ("id",),
    "time": ("time", "timestamp", "datetime", "date/time", "date&time"),
    "date": ("date",),
    "tag": ("tag", "tagname", "name", "variable", "point", "item", "signal", "nodeid"),
    "value": ("value", "val", "reading"),
    "quality": ("quality", "status", "statuscode"),
    "unit": ("unit", "units", "uom", "engunits"),
}
_EXPORTED = re.compile(r"variables\.(.+)\.measured")


class Fit(IntEnum):
    EXACT = 0
    SUFFIXED = 1
    """The name and a bare unit, or the word "value"."""
    PATH = 2
    """The end of a longer path."""


class Match(NamedTuple):
    names: tuple[str, ...]
    """More than one if they differ only in letter case, and the title is none of them."""
    unit: str | None = None
    fit: Fit = Fit.EXACT
    doubt: str | None = None
    """A part of the title that may be a unit, but is not taken as one."""
    exported: bool = False
    """Written by `trueheat export`, so that a mapping has been applied to it already."""


class Names:
    """The column names that a request knows."""

    def __init__(self, wanted: Wanted) -> None:
        self.wanted = wanted
        self.variables = [*wanted.numbers, *sorted(wanted.texts)]
        self.users: dict[str, list[str]] = {name: [name] for name in self.variables}
        """The variables that each known name may serve, the one of a mapping first."""
        for name in self.variables:
            for column in self.source(name).columns or ():
                self.users.setdefault(column, []).insert(0, name)
        self._folded: dict[str, list[str]] = {}
        for name in self.users:
            self._folded.setdefault(fold(name), []).append(name)
        self.match = lru_cache(maxsize=2 * MAX_COLUMNS)(self._match)

    def source(self, variable: str) -> Source:
        shared = variable in ("id", "time")
        return Source() if shared else self.wanted.sources.get(variable, Source())

    def role(self, role: str) -> Source:
        """What the request says of the column of ids, times, tags and so on."""
        shadowed = role not in ("id", "time") and role in self.variables
        return Source() if shadowed else self.wanted.sources.get(role, Source())

    def is_text(self, name: str) -> bool:
        return self.users[name][0] in self.wanted.texts

    def unit(self, name: str) -> str | None:
        """The unit that a column of this name is expected to have."""
        variable = self.users[name][0]
        return self.source(variable).unit or self.wanted.numbers.get(variable)

    def _known(self, text: str) -> tuple[str, ...]:
        return (text,) if text in self.users else tuple(self._folded.get(fold(text), ()))

    def _match(self, title: str) -> Match | None:
        if not title or len(title) > 500 or re.fullmatch(r"#\d+", title):
            return None
        if found := self._known(title):
            return self.whole(found, title)
        if (exported := _EXPORTED.fullmatch(title)) and exported[1] in self.variables:
            return Match((exported[1],), exported=True)
        for name, unit in titles.bracketed(title):
            if found := self._known(name):
                if re.fullmatch(titles.VALUE_WORD, unit, re.IGNORECASE):
                    return Match(found)
                beside = re.fullmatch(f"(?i){titles.TIME_WORD}|{titles.UNIT_WORD}", unit)
                return None if beside or QUALITY_TITLE.search(unit) else Match(found, unit)
        for name, unit in titles.suffixed(title):
            if (found := self._known(name)) and converts(unit, self.unit(found[0])):
                return Match(found, unit, Fit.SUFFIXED)
        bare = titles.without(titles.VALUE_WORD, title) or title.lstrip("#;% ")
        if bare != title and (match := self.match(bare)):
            return match._replace(fit=max(match.fit, Fit.SUFFIXED))
        for step in re.finditer(r"[./\\:=\]] ?", title):
            end = title[step.end() :]
            for name, stated in [(end, None), *titles.bracketed(end)]:
                if found := self._known(name):
                    return Match(found, stated, Fit.PATH)
        return None

    def whole(self, found: tuple[str, ...], title: str) -> Match:
        """A mapping may quote a whole title, and the unit in it still counts."""
        if found[0] in self.variables or self.is_text(found[0]) or not self.unit(found[0]):
            return Match(found)
        unit, doubt = titles.unit_of(title, self.unit(found[0]))
        return Match(found, unit, Fit.EXACT, doubt)

    def known_in(self, cells: Sequence[Cell]) -> set[str]:
        matches = (self.match(as_text(cell)) for cell in cells[:MAX_COLUMNS])
        return {match.names[0] for match in matches if match}

    def roles(self, row: Sequence[str]) -> dict[str, list[int]]:
        """The columns whose titles say that they hold ids, times, tags and so on."""
        free = {
            index: re.sub(r"[(\[]?(?:utc|local)[)\]]?$", "", fold(title)).lstrip("#;")
            for index, title in enumerate(row)
            if not self.match(title)
        }
        roles: dict[str, list[int]] = {}
        for role, synonyms in ROLES.items():
            mapped = self.role("time" if role == "date" else role).columns
            if (found := positions(mapped, row)) is not None:
                roles |= {role: found} if found and role != "date" else {}
                continue
            for synonym in synonyms:
                if columns := [index for index, title in free.items() if title == synonym]:
                    roles[role] = columns
                    break
        return roles

    def score(self, cells: Sequence[Cell]) -> int:
        """How many known names a row holds; 0 if it cannot be the header."""
        row = [as_text(cell) for cell in cells[:MAX_COLUMNS]]
        known = len(self.known_in(row))
        if not known and not any(fold(title) in ROLES["value"] for title in row):
            return 0
        roles = self.roles(row)
        return known + len(roles) if known or {"tag", "value"} <= roles.keys() else 0

    def nothing_matches(self, kind: str, found: list[str]) -> "NoTable":
        known = [name for name in self.users if name not in self.wanted.unmentioned]
        return NoTable(
            f"no {kind} matches a variable: the file has {listing(found, 8) or 'none'} and the "
            f"plant has {listing(known, 8)}; rename them, or map them under [columns] "
            "in the plant file, which `trueheat init` drafts"
        )


class NoTable(TableError):
    """There is nothing here that the request knows. Another sheet may have."""


def positions(columns: Sequence[str] | None, row: Sequence[str]) -> list[int] | None:
    """Of columns that are given by title or number. None unless all are there."""
    if columns is None:
        return None
    folded = [fold(title) for title in row]
    found = []
    for column in columns:
        if re.fullmatch(r"#\d+", column) and int(column[1:]) <= len(row):
            found.append(int(column[1:]) - 1)
        elif fold(column) in folded:
            found.append(folded.index(fold(column)))
        else:
            return None
    return found


def best_matches(found: Sequence[tuple[str, Match]]) -> list[int]:
    """Which of these titles to read: for each name the one that fits best, if only one does."""
    any_exact = any(match.fit is Fit.EXACT for _, match in found)
    rivals: dict[str, list[int]] = {}
    for index, (title, match) in enumerate(found):
        if len(match.names) > 1:
            one, other, *_ = match.names
            raise TableError(f"column {quote(title)} may be {one!r} or {other!r}; rename it")
        if match.fit is not Fit.PATH or not any_exact:
            rivals.setdefault(match.names[0], []).append(index)
    chosen = []
    for name, indices in rivals.items():
        fit = min(found[index][1].fit for index in indices)
        best = [index for index in indices if found[index][1].fit is fit]
        if len(best) > 1 and fit is not Fit.SUFFIXED:
            one, other = (quote(found[index][0]) for index in best[:2])
            raise TableError(f"{one} and {other} both hold {name}; keep one, or map one to it")
        chosen += best if len(best) == 1 else []
    return sorted(chosen)
