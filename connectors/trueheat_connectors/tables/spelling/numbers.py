"""Numbers in any country's spelling, and the words that stand where one is missing."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trueheat_connectors.tables.request import DecimalMark, TableError
from trueheat_connectors.tables.text import Cell, Percent, as_lines, fold, quote

MAX_MAGNITUDE = 1e100

# Spreadsheet errors, the system states of historians, and what people type for "none".
_STATUS = re.compile(
    r"#.+|[–—?.*]*|err:\d+|\[\d+\].*|(?:bad|uncertain)[a-z]*|\+?(?:inf|infinity|∞)|\\n|<na>"
    r"|n[./]?[ad]\.?|nan|\(?null\)?|none|nil|missing|error|failed|invalid(?:data)?|questionable"
    r"|no(?:data|sample|result|value|gooddata.*)|(?:i/o)?timeout|(?:comm|calc|equip)fail(?:ed|ure)?"
    r"|shutdown|intfshut|ptcreated|scanoff|calcoff|configure|notconnect(?:ed)?|outofserv(?:ice)?"
    r"|(?:over|under)range|(?:arc)?offline|unitdown|tagnotfound|[+]?(?:over|under|burnout)|nat"
)
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")
# The spellings that `float` reads once the mark is a point, and those that prove no mark.
_SIMPLE = {
    None: r"-?[0-9]{1,99}",
    DecimalMark.POINT: r"-?+[0-9]{1,30}+(?:\.[0-9]{1,30}+)?+(?:[eE][+-]?[0-6]?[0-9])?+",
    DecimalMark.COMMA: r"-?+[0-9]{1,30}+(?:,[0-9]{1,30}+)?+(?:[eE][+-]?[0-6]?[0-9])?+",
}
_EITHER = r"|-?[0-9]+|-?[1-9][0-9]{0,2}[.,][0-9]{3}"


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = (
        rf"[0-9]+|[1-9][0-9]{{0,2}}(?:(?:[{thousands} '’][0-9]{{2}})*[{thousands} '’][0-9]{{3}})+"
    )
    return re.compile(
        rf"[+-]?(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )


_SPELLINGS = {DecimalMark.POINT: _spelling(".", ","), DecimalMark.COMMA: _spelling(",", ".")}
_TO_PLAIN = {
    DecimalMark.POINT: str.maketrans("", "", ", '’"),
    DecimalMark.COMMA: str.maketrans(",", ".", ". '’"),
}


def is_status(cell: Cell) -> bool:
    return isinstance(cell, str) and _STATUS.fullmatch(fold(cell)) is not None


def readings(text: str) -> dict[DecimalMark, float]:
    """What the text means under each decimal mark with which it is a number.

    >>> list(readings("1.234").values()), list(readings("12,5").values())
    ([1.234, 1234.0], [12.5])
    """
    if len(text) > 128:
        return {}
    if not text.isascii():
        # Not NFKC for the whole text: that would turn 10³ into 103.
        text = "".join(
            unicodedata.normalize("NFKC", sign) if "！" <= sign <= "～" else sign for sign in text
        )
        text = text.replace("−", "-").replace("–", "-")
    percent = text.endswith("%")
    text = text.removesuffix("%").strip().removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    return {
        mark: (Percent if percent else float)(text.translate(_TO_PLAIN[mark]))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }


def split_unit(text: str) -> tuple[str, str | None]:
    """A number and the unit that follows it in its cell, or else the text as it is.

    >>> split_unit("41,2 t/h"), split_unit("4e3")
    (('41,2', 't/h'), ('4e3', None))
    """
    if len(text) < 100 and not readings(text):
        for at in (found.end() for found in re.finditer(r"[0-9](?![0-9])", text)):
            number, unit = text[:at], text[at:].strip()
            if re.match(r"(?![eE][+-]?[0-9])[^\W\d_]|[°º‰℃℉%]", unit) and readings(number):
                return number, unit
    return text, None


def _others(pattern: str, cells: Sequence[Cell]) -> list[int]:
    """Where the cells are that are no texts of this pattern."""
    match = re.compile(pattern).fullmatch
    if (lines := as_lines(cells)) and re.fullmatch(rf"(?:(?:{pattern})\n)*+", lines + "\n"):
        return []
    return [at for at, cell in enumerate(cells) if not (isinstance(cell, str) and match(cell))]


@dataclass
class NumberColumn:
    """Sees every cell of a column, is told what the file's other columns say, then reads."""

    mark: DecimalMark | None
    proofs: dict[DecimalMark, tuple[int, str]] = field(default_factory=dict)
    """The first row and cell that is a number only with this mark."""

    def observe(self, rows: NDArray[np.int64], cells: Sequence[Cell]) -> None:
        known = "|".join([*(_SIMPLE[mark] for mark in self.proofs), _EITHER])
        for at in _others(known, cells):
            if not isinstance(cell := cells[at], str):
                continue
            if len(found := readings(cell) or readings(split_unit(cell)[0])) == 1:
                (mark,) = found
                if mark not in self.proofs:
                    self.proofs[mark] = int(rows[at]), cell
                    return self.observe(rows[at:], cells[at:])
        return None

    def read_simple(
        self, cells: Sequence[Cell], *, point_is_decimal: bool
    ) -> tuple[NDArray[np.float64], list[int]]:
        """Most cells at once, and the places of those that are left to `read`."""
        mark = self.mark or (DecimalMark.POINT if point_is_decimal else None)
        texts: list[Any] = list(cells)
        others = _others(_SIMPLE[mark], cells)
        for at in others:
            texts[at] = "nan"
        if mark is DecimalMark.COMMA:
            texts = " ".join(texts).replace(",", ".").split()
        return np.fromiter(map(float, texts), float, len(texts)), others

    def settle(self, elsewhere: Collection[DecimalMark]) -> None:
        marks = self.proofs or elsewhere
        if self.mark is None and marks:
            self.mark = next(iter(marks)) if self.proofs or len(marks) == 1 else None

    def read(self, cell: Cell, *, point_is_decimal: bool) -> float | None:
        """The number, or None if the cell is no number in any spelling."""
        if not isinstance(cell, str):
            return cell if isinstance(cell, float) else None
        plain = _PLAIN.fullmatch(cell)
        if plain and (self.mark is DecimalMark.POINT or not plain[1]):
            return float(cell)
        found = readings(cell)
        if self.mark in found:
            return found[self.mark]
        if not found:
            return None
        if self.mark is not None:
            proof = self.proofs.get(self.mark)
            raise TableError(
                f"{quote(cell)} does not have a decimal {self.mark}, "
                + (
                    f"as {quote(proof[1])} in row {proof[0]} has; mend one of them"
                    if proof
                    else "which --decimal asks for"
                )
            )
        if len(set(found.values())) == 1 or (point_is_decimal and "," not in cell):
            return next(iter(found.values()))
        point, comma = found.values()
        raise TableError(
            f"{quote(cell)} is {point:g} with --decimal point and {comma:g} with --decimal comma; "
            "say which"
        )


def not_a_number(cell: Cell) -> TableError:
    if not isinstance(cell, str):
        return TableError(
            f"a spreadsheet has made the date {quote(cell)} of this number; retype it"
        )
    if cell.startswith("="):
        return TableError(
            f"the formula {quote(cell)} has no stored result; open the file in a spreadsheet "
            "and save it"
        )
    return TableError(
        f"{quote(cell)} is not a number; mend it, or pass --missing {quote(cell)} if it means "
        "that there is no reading"
    )
