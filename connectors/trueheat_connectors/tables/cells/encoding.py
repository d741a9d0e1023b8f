"""Find out how a text file is encoded, and whether that is certain."""

import codecs
import io
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import IO

from trueheat_connectors.tables.request import TableError
from trueheat_connectors.tables.text import fold

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LATIN = ("cp1252", "cp1250", "cp1254")
_CODE_PAGES = (*_LATIN, "cp1251", "cp1253", "gbk", "cp932", "cp949", "cp950")
_CYRILLIC_WORD = re.compile("[°№]?(?:[А-ЯЁ]?[а-яё]*|[А-ЯЁ]+)")
_SAMPLE = 1 << 16

UNDECODED = re.compile("[\udc80-\udcff]")
"""What the `surrogateescape` handler leaves of a byte that is not of the encoding."""


@dataclass(frozen=True)
class Encoding:
    name: str
    certain: bool = True
    """False for a code page that only looks likely: good for numbers, but not for names."""


def detect_encoding(file: IO[bytes], asked: str | None, names: Collection[str]) -> Encoding:
    """By byte-order mark, as asked, as UTF-8, or as the code page in which `names` appear."""
    file.seek(0)
    head = file.read(_SAMPLE)
    for mark, name in _MARKS:
        if head.startswith(mark):
            return Encoding(name)
    if asked:
        try:
            io.TextIOWrapper(io.BytesIO(), asked)
        except (LookupError, ValueError):
            raise TableError(f"--encoding {asked!r} is unknown; try utf-8 or cp1252") from None
        return Encoding(asked)
    even, odd = head[:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > len(head[:400]) / 4 and min(even, odd) < max(even, odd) / 4:
        return Encoding("utf-16-be" if even > odd else "utf-16-le")
    if re.search(rb"[\x01-\x08\x0e-\x19]", head[:400]):
        raise TableError("this is not a text file or a known kind of table; save it as CSV")
    sample = _around_first_fault(file)
    return Encoding("utf-8") if sample is None else _code_page(head, sample, names)


def _around_first_fault(file: IO[bytes]) -> bytes | None:
    """Whole lines from where the file stops being UTF-8. None if it should be read as UTF-8."""
    file.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    valid = 0
    while block := file.read(_SAMPLE) + file.readline(_SAMPLE):
        if block.isascii() and not decoder.getstate()[0]:
            continue
        text = decoder.decode(block, final=len(block) < _SAMPLE)
        faults = len(UNDECODED.findall(text))
        valid += len(text) - len(text.encode("ascii", "ignore")) - faults
        if faults:
            # Damage to a file that is otherwise UTF-8 is reported at its row, by the reader.
            return None if valid >= faults else block
    return None


def _code_page(head: bytes, sample: bytes, names: Collection[str]) -> Encoding:
    possible = [page for page in _CODE_PAGES if "\ufffd" not in sample.decode(page, "replace")]
    foreign = [fold(name) for name in names if not name.isascii()]
    found = {
        page: sum(name in text for name in foreign)
        for page in possible
        for text in [fold(head.decode(page, "replace"))]
    }
    best = [page for page in possible if found[page] == max(found.values())]
    if len(best) == 1 and found[best[0]]:
        return Encoding(best[0])
    # Accents and signs stand alone among Latin letters; other scripts come in runs.
    others = [page for page in best if page not in _LATIN]
    if others and re.search(rb"[\x80-\xff]{3}", sample):
        from charset_normalizer import from_bytes

        cells = re.findall(rb"[^,;\t\r\n]+", sample)
        words = b" ".join(cell for cell in cells if not cell.isascii())
        # Statistics fail on a few words, but other scripts read as cp1251 jumble the case.
        letters = re.findall(r"[^\x00-\x7f]+", words.decode("cp1251", "replace"))
        if "cp1251" in others and all(map(_CYRILLIC_WORD.fullmatch, letters)):
            return Encoding("cp1251", certain=False)
        match = from_bytes(words, cp_isolation=others).best()
        return Encoding(match.encoding if match else others[0], certain=False)
    return Encoding(best[0] if best else "latin-1", certain=False)
