"""The parts of a column's title: a name, a unit, and words such as "value" or "quality"."""

import re
from collections.abc import Iterator

from trueheat_connectors.units import converts, is_common_unit

_BRACKETS = re.compile(r"\(((?:[^()]|\([^()]*\))+)\)|\[([^][]+)\]|\{([^{}]+)\}|<([^<>]+)>")
_AFTER_NAME = re.compile(r"(.+?)(?:, | in | / )(.+)")

VALUE_WORD = r"(?:float|int|double|real|num|var|tag|raw)?(?:value ?y?|val|reading|wert|значение)"
TIME_WORD = (
    r"(?:date ?/?&? ?time|time ?(?:stamp|string)?|t_?stamp|ts|date|epoch|zeit(?:stempel|punkt)?"
    r"|datum|uhrzeit|fecha|hora|heure|horodatage|data|ora|czas|tijd|время|дата|时间|日期|時刻|日時)"
)
UNIT_WORD = r"(?:(?:eng(?:ineering)?)?\W?units?|uom|eu|einheit|unité|unidad|ед\.? ?изм\.?|单位)"


def bracketed(title: str) -> Iterator[tuple[str, str]]:
    """Each way to read the title as a name and something that is set apart from it."""
    for found in reversed(list(_BRACKETS.finditer(title))):
        inside = next(filter(None, found.groups())).strip()
        before, after = title[: found.start()].strip(), title[found.end() :].strip()
        yield f"{before} {after}".strip(), inside
        if before and after and is_common_unit(inside):
            yield _BRACKETS.sub("", before).strip(), inside
    if plain := _AFTER_NAME.fullmatch(title):
        yield plain[1], plain[2]
        name, _, last = title.rpartition(", ")
        yield name, last


def suffixed(title: str) -> Iterator[tuple[str, str]]:
    """Each way to read the title as a name and a common unit, as in `feed_kg_h` or `feed kg/h`."""
    starts = [found.end() for found in re.finditer(r"[ _]+", title)]
    for start in starts[-4:]:
        words = [word for word in re.split(r"[ _]+", title[start:]) if word != "per"]
        for unit in dict.fromkeys((" ".join(words), "/".join(words))):
            if is_common_unit(unit):
                yield title[:start].rstrip(" _"), unit


def unit_of(title: str, target: str | None) -> tuple[str | None, str | None]:
    """The unit in a title whose name is not known apart, and else a part that might be one.

    A unit that measures something else than `target` is given too, so that it gets refused.
    """
    apart = [inside for _, inside in bracketed(title)]
    for inside in apart:
        # "Probe (A)" and "Temperature (min)" are no amperes or minutes.
        word = re.fullmatch(r"[A-Za-z]|min|max", inside)
        if (is_common_unit(inside) or re.search("[/°]", inside)) and converts(inside, target):
            return inside, None
        if converts(re.sub(r"^m(?=\^?[3³])", "Nm", inside), target):
            return (inside, None) if converts(inside, target) else (None, inside)
        if is_common_unit(inside) and not word:
            return inside, None
    for _, unit in suffixed(title):
        # An instrument's tag may end in any letter.
        if unit in ("F", "K") and not re.search("(?i)temp", title):
            return None, unit if converts(unit, target) else None
        if converts(unit, target) or "/" in unit:
            return unit, None
    return None, next(iter(apart), None)


def without(words: str, title: str) -> str | None:
    """The title less one of these words at its start or end, or None if it has none."""
    gap = r"[\s_.:,/|()\[\]-]"
    for pattern in (rf"(.+?){gap}+(?:{words}){gap}*", rf"{gap}*(?:{words}){gap}+(.+?)[)\]]?"):
        if found := re.fullmatch(pattern, title, re.IGNORECASE):
            return found[1]
    return None
