"""The words in a title, and how well they spell a variable's name."""

import re
from collections.abc import Collection, Sequence

_SAME = (
    "temp temperature t tmp temperatur температура",
    "c carbon kohlenstoff углерод",
    "si silicon кремний",
    "mn manganese mangan марганец",
    "p phosphorus phos phosphor фосфор",
    "s sulfur sulphur schwefel сера",
    "oxygen o2 oxy sauerstoff кислород",
    "end final tap tapping turndown endpoint eob td bath abstich повалка",
    "age life heats стойкость",
    "pressure press pres druck давление",
    "in inlet",
    "out outlet",
    "scrap schrott лом",
    "lime kalk известь",
    "ore erz руда",
    "coal kohle уголь",
    "dolomite dolo dolomit dololime доломит",
    "steel stahl сталь",
    "grade güte marke марка",
    "lance lanze фурма фурмы",
    "lining refractory vessel футеровка футеровки",
)
_FIRST = {word: words.split()[0] for words in _SAME for word in words.split()}
_PHRASES = {
    "hot metal": r"hotmetal|pig iron|roheisen|чугуна?",
    "end": r"end point|end of blow|turn down",
}
FILLERS = frozenset(
    {"weight", "wt", "mass", "amount", "total", "volume", "vol", "added", "addition", "charged"}
    | {"charge", "actual", "act", "measured", "meas", "value", "pv", "of", "the", "at", "content"}
    | {"net", "qty", "consumption", "used", "burnt", "gewicht", "menge", "масса", "вес", "расход"}
)


def words_of(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)
    plain = " ".join(re.findall(r"[^\W_]+", re.sub(r"\bFe O\b", "FeO", spaced))).casefold()
    plain = plain.replace("fe o", "feo")
    for phrase, others in _PHRASES.items():
        plain = re.sub(rf"\b(?:{others})\b", phrase, plain)
    return [_FIRST.get(word, word) for word in plain.split()]


def left_over(name: Sequence[str], title: Sequence[str], known: Collection[str]) -> int | None:
    """How many words of the title are not the name's or `known`. None unless it has all the name's.

    A word may be cut short, and several may stand as their initials, as "hm" for "hot metal".
    """
    rest, at = list(title), 0
    while at < len(name):
        for count in range(len(name) - at, 0, -1):
            part = name[at : at + count]
            forms = {"".join(part), "".join(word[0] for word in part) if count > 1 else part[0]}
            found = [w for w in rest if w in forms or (count == 1 and _cut_from(w, part[0]))]
            if found:
                rest.remove(found[0])
                at += count
                break
        else:
            return None
    return sum(not (word in known or word in FILLERS or word.isdecimal()) for word in rest)


def _cut_from(word: str, whole: str) -> bool:
    short, long = sorted((word, whole), key=len)
    return (
        len(short) > 2 and long.startswith(short) and (word == short or len(long) - len(short) < 2)
    )
