"""Convert between units of measure as plants spell them."""

import math
import re
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

MAX_LENGTH = 40

# A normal cubic metre is an amount of gas, so it gets its own dimension: m3 cannot be turned
# into it without a pressure and a temperature. Left alone, pint reads Nm as "number metre".
_DEFINITIONS = (
    "normal_cubic_metre = [normal_volume] = Nm3",
    "normal_litre = 0.001 * normal_cubic_metre = Nl = NL",
)
_CYRILLIC = {
    "т": "t",
    "г": "g",
    "л": "l",
    "м": "m",
    "мм": "mm",
    "м3": "m3",
    "м³": "m3",
    "нм3": "Nm3",
    "нм³": "Nm3",
    "с": "s",
    "сек": "s",
    "мин": "min",
    "ч": "h",
    "час": "h",
    "сут": "day",
    "Па": "Pa",
    "кПа": "kPa",
    "МПа": "MPa",
    "бар": "bar",
    "атм": "atm",
    "Вт": "W",
    "кВт": "kW",
    "МВт": "MW",
    "кДж": "kJ",
    "МДж": "MJ",
    "ГДж": "GJ",
}
_SPELLINGS: tuple[tuple[str, str | Callable[[re.Match[str]], str]], ...] = (
    (r"(?i:(?:[°º˚]|\bdeg(?:rees?)?[ ._]?) ?[CС]\b)|℃|\boC\b|^C$", "degC"),
    (r"(?i:(?:[°º˚]|\bdeg(?:rees?)?[ ._]?) ?F\b)|℉|^F$", "degF"),
    (r"[Nn]m\^?[3³]|m\^?[3³] ?(?:\([Nn]\)|[Nn]\b)", "Nm3"),
    (r"(?i)^(?:(?:wt|mass)[ .-]?%|pct)$", "%"),
    (r"^-$", "dimensionless"),
    (r"\b(?:KG|Kg|кг)\b", "kg"),
    (r"(?i)^(?:tph|t/hr?|te/hr?)$", "t/h"),
    (r"(?i)^gpm$", "gallon/min"),
    (r"^(?:kg|M3|NM3|L|LB|KLB)/(?:HR?|MIN|S|D)$", lambda unit: unit[0].lower().replace("nm", "Nm")),
    (r"\b(?<!°)[А-я]+[3³]?", lambda word: _CYRILLIC.get(word[0], word[0])),
    (r"\b([cdm]?m|ft)([23])\b", r"\1**\2"),
)
# What plants measure in. pint also knows "Min", "at" and "a", which in a heading are words.
_COMMON = (
    r"(?:[mk]?g|k?t|k?lbs?|tonnes?|[Tt]ons?|mt|MT|[cdkmµ]?m|ft|m?[lL]|gal(?:lon)?|bbl|k?Nm3|N[lL]"
    r"|m?s|sec|min|hr?|d|day|deg[CF]|K|[hkM]?Pa|m?bar[ag]?|psi[ag]?|atm|[kMG]?(?:Wh?|J|cal)|BTU"
    r"|k?mol|[km]?[AV]|Hz|rpm|%|‰|pp[mb])(?:(?:\*\*|\^)-?\d|[²³])?"
)
_USUAL = re.compile(rf"(?:1/)?{_COMMON}(?: ?[*/· ] ?\(?{_COMMON}\)?){{0,3}}")
_AMBIGUOUS = {
    r"(?i)\btons?\b": "t, short_ton or long_ton",
    r"\b(?:mt|MT|T)\b": "t for tonnes",
    r"(?i)\b(?:bar|psi|kPa)\(?g\)?$": "the same spelling on both sides, or a scale and an offset",
}
# pint evaluates arithmetic, so numbers are let through only as one-digit powers and as 1/h.
_FACTOR = r"\(?(?:k?Nm3|[^\W\d]+|%|‰)\)?(?:(?:\*\*|\^)-?\d)?\)?"
_SHAPE = re.compile(rf"(?:1 ?/ ?)?{_FACTOR}(?:(?: ?[*/·] ?| ){_FACTOR})*")


class UnitError(ValueError):
    """A unit is unknown, or measures something else than the one it should become."""


@lru_cache(maxsize=1024)
def converter(from_unit: str, to_unit: str) -> Callable[[float], float]:
    """The function that turns a value in `from_unit` into one in `to_unit`.

    >>> converter("kg", "t")(266000)
    266.0
    """
    if _respell(from_unit) == _respell(to_unit):
        return float
    source, target = _parse(from_unit), _parse(to_unit)
    try:
        offset, far = (_registry().Quantity(x, source).m_as(target) for x in (0.0, 1e6))
    except (TypeError, ArithmeticError):
        raise UnitError(
            f"cannot convert {from_unit!r} to {to_unit!r}: they measure different things"
        ) from None
    scale = (far - offset) / 1e6
    if not math.isfinite(offset + scale):
        raise UnitError(f"cannot convert {from_unit!r} to {to_unit!r} by a scale and an offset")
    # Fourteen digits drop the rounding of the conversion itself: 1923.15 K is exactly 1650 °C.
    return lambda value: float(f"{value * scale + offset:.14g}")


def is_unit(text: str) -> bool:
    """Whether `converter` knows this spelling."""
    try:
        _parse(text)
    except UnitError:
        return False
    return True


def is_common_unit(text: str) -> bool:
    """Whether the text is so usual a unit, even an ambiguous one, that it is hardly a word."""
    return len(text) <= MAX_LENGTH and _USUAL.fullmatch(_respell(text)) is not None


def converts(from_unit: str, to_unit: str | None) -> bool:
    try:
        converter(from_unit, to_unit or "")
    except UnitError:
        return False
    return True


def same_unit(one: str, other: str) -> bool:
    return converts(one, other) and converter(one, other)(7.0) == 7.0


def _respell(unit: str) -> str:
    text = unit.strip()[: MAX_LENGTH + 1]
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    return text


def _parse(unit: str) -> Any:
    text = _respell(unit)
    for pattern, advice in _AMBIGUOUS.items():
        if re.search(pattern, text):
            raise UnitError(f"the unit {unit!r} is ambiguous; write {advice}")
    unknown = UnitError(f"unknown unit {unit[:MAX_LENGTH]!r}; write it like t, kg/h, °C, % or Nm3")
    if len(unit) > MAX_LENGTH or not _SHAPE.fullmatch(text):
        raise unknown
    try:
        return _registry().parse_units(text)
    except Exception:  # pint passes on whatever its tokenizer raises
        raise unknown from None


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry
