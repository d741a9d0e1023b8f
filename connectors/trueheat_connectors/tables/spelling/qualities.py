"""Quality words and codes. A code's meaning follows from the other codes in its column."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from trueheat_connectors.tables.request import TableError
from trueheat_connectors.tables.spelling.numbers import is_status
from trueheat_connectors.tables.text import Cell, as_text, fold, quote

GOOD, UNCERTAIN, BAD, BLANK = range(4)
"""The states of a reading. A blank cell is none at all."""
MAX_CODES = 1000

TITLE = re.compile(
    r"qualit|status|valid|confiden|integrit|questionable|calidad|qualidade|качеств|статус|质量码"
    r"|(?<![a-z])(?:q|qc|qual|sts|stat|state|err(?:or)?|flags?|(?:is)?good|(?:is)?bad|güte)(?![a-zé])",
    re.IGNORECASE,
)
_WORDS = {
    GOOD: r"(?:good|ok|valid$|normal$|gut$|gültig|bonn?e?$|buen[oa]|хорош|достоверн|норма).*",
    UNCERTAIN: r"(?:uncertain|questionable|doubtful|suspect|substitut|estimat|unsicher|incert"
    r"|dudos|сомнит).*",
    BAD: r"(?:bad|notgood|nok$|notok|invalid|stale|fault|schlecht|ungültig|mauvais|mal[oa]$|плох"
    r"|недостоверн).*",
}


def word_state(text: str) -> int | None:
    word = fold(text)
    state = next((state for state, words in _WORDS.items() if re.fullmatch(words, word)), None)
    return BAD if state is None and text and is_status(text) else state


def _code(text: str) -> int | None:
    if re.fullmatch(r"(?i)-?[0-9]{1,10}|0x[0-9a-f]{1,8}", text):
        return int(text, 16 if "x" in text.lower() else 10)
    return {"true": 1, "false": 0, "yes": 1, "no": 0}.get(text.lower())


def _classic(code: int) -> int | None:
    return (BAD, UNCERTAIN, None, GOOD)[code >> 6] if 0 <= code < 256 else _unified(code)


def _unified(code: int) -> int | None:
    """OPC UA keeps the state in the top two of 32 bits. Databases may store them with a sign."""
    if code == 0 or 1 << 30 <= abs(code) < 1 << 32:
        return (GOOD, UNCERTAIN, BAD, BAD)[(code & 0xFFFFFFFF) >> 30]
    return None


def _confidence(code: int) -> int | None:
    return None if code > 100 else GOOD if code == 100 else UNCERTAIN if code > 0 else BAD


@dataclass
class QualityColumn:
    """Sees every code, and then tells the state of each."""

    title: str
    good: Collection[str]
    uncertain: Collection[str]
    bad: Collection[str]
    codes: dict[str, int | None] = field(default_factory=dict)
    """For each, the first row in which it stands beside a value."""

    def observe(
        self,
        rows: NDArray[np.int64],
        codes: Sequence[Cell],
        which: NDArray[np.intp],
        values: Sequence[Cell],
    ) -> None:
        """Row by row, `which` of the `codes` stands beside the `values`."""
        for number, text in enumerate(map(as_text, codes)):
            if self.codes.get(text) is None:
                if text not in self.codes and len(self.codes) == MAX_CODES:
                    raise TableError(
                        f"column {quote(self.title)} has more than {MAX_CODES:,} qualities; if it "
                        "is something else, write quality = [] under [columns] in the plant file"
                    )
                places = np.flatnonzero(which == number).tolist()
                valued = (at for at in places if values[at] != "" and not is_status(values[at]))
                self.codes[text] = next((int(rows[at]) for at in valued), None)

    def states(self) -> dict[str, int | None]:
        """None for a code that is unclear. One that never stands beside a value cannot matter."""
        scheme = self._scheme()
        states = {text: self._state(text, scheme) for text in self.codes}
        return {
            text: BAD if state is None and self.codes[text] is None else state
            for text, state in states.items()
        }

    @property
    def only_code(self) -> str | None:
        """The code of every value, if they all have the same."""
        used = [text for text, row in self.codes.items() if row is not None]
        return used[0] if len(used) == 1 else None

    def _state(self, text: str, scheme: Callable[[int], int | None]) -> int | None:
        for state, given in ((GOOD, self.good), (UNCERTAIN, self.uncertain), (BAD, self.bad)):
            if text.casefold() in map(str.casefold, given):
                return state
        if not text:
            return GOOD
        if (code := _code(text)) is None:
            found = word_state(text)
        else:
            found = None if self.good else scheme(code)
        return BAD if found is None and self.good else found

    def _scheme(self) -> Callable[[int], int | None]:
        codes = {code for text in self.codes if (code := _code(text)) is not None}
        title = self.title.lower()
        if any(192 <= code < 220 for code in codes):
            return _classic
        if codes <= {0, 1} and re.search("questionable|uncertain|bad|invalid|error", title):
            return {0: GOOD, 1: UNCERTAIN if re.search("quest|uncert", title) else BAD}.get
        if codes <= {0, 1} and re.search("good|valid", title):
            return {0: BAD, 1: GOOD}.get
        if "confiden" in title or (100 in codes and codes <= {-1, 0, 100}):
            return _confidence
        if 133 in codes and codes <= {0, 1, 16, 133}:  # a summary byte, where 133 is a first value
            return {0: GOOD, 1: BAD, 16: UNCERTAIN, 133: GOOD}.get
        # 0 is good in OPC UA and bad in classic OPC, so beside other small codes it is unclear.
        small = {code for text, row in self.codes.items() if row and (code := _code(text))}
        return _unified if all(_unified(code) for code in small) else lambda code: None
