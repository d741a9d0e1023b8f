"""The command line that a user meant, when its arguments are swapped or out of place."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from trueheat.model.file.bundled import bundled_plants

_TABLE = re.compile(r"(?i).*\.(?:csv|tsv|txt|dat|xls[xm]?|ods|parquet|jsonl?|gz|zip)")
_UNIT = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")


def line_meant(command: Any, words: Sequence[str]) -> list[str] | None:
    """The words as they should be. None for a line that may be right, or is wrong otherwise."""
    if hasattr(command, "commands") or {"-h", "--help", "--"} & {*words}:
        return None
    places = [p.name for p in command.params if p.param_type_name == "argument"]
    flags = {flag: p for p in command.params if p.param_type_name == "option" for flag in p.opts}
    given: list[str] = []
    options: list[str] = []
    remaining = iter(words)
    for word in remaining:
        flag, joined, value = word.partition("=")
        if not word.startswith("-"):
            given.append(word)
        elif flag in flags:
            takes_next = not joined and not flags[flag].is_flag
            options += [word, next(remaining, "")] if takes_next else [word]
        elif places and flag == f"--{places[0]}":
            return [value or next(remaining, places[0].upper()), *given, *options, *remaining]
        else:
            return None
    meant = _arguments(places, given, [flag for flag in flags if flag not in options])
    return None if meant == given else [*meant, *options]


def _arguments(places: list[str], given: list[str], free: list[str]) -> list[str]:
    if not given:
        return given
    first, *rest = given
    if not places:
        flag = "--config" if "--config" in free and _is_site(first) else "--plant"
        return [flag, first] if flag in free and not rest else given
    if places[0] == "plant":
        plants = [word for word in given if _is_plant(word)]
        if len(places) > len(given) and plants == [] and _TABLE.fullmatch(first):
            return ["PLANT", *given]
        if plants and not _is_plant(first) and _TABLE.fullmatch(first):
            return [plants[0], *(word for word in given if word != plants[0])]
        if rest and len(places) == 1 and "--scenario" in free:
            return [first, "--scenario", *rest]
    elif places[0] == "unit" and _is_path(first):
        units = [word for word in rest if not _is_path(word)]
        if units:
            return [units[0], *(word for word in given if word != units[0])]
        if first.endswith(".toml"):
            return [_unit_of(first), *rest]
        return ["UNIT", *given]
    elif "--plant" in free and rest and (plants := list(filter(_is_plant, given))):
        return [*(word for word in given if word != plants[0]), "--plant", plants[0]]
    return given


def _is_plant(word: str) -> bool:
    return word in bundled_plants() or word.endswith(".toml")


def _is_path(word: str) -> bool:
    """A unit's name may hold a point, so one that could be a name must also be a file."""
    if _UNIT.fullmatch(word):
        return (word.endswith(".toml") or bool(_TABLE.fullmatch(word))) and Path(word).is_file()
    return "/" in word or "\\" in word or bool(_TABLE.fullmatch(word))


def _is_site(word: str) -> bool:
    return "units" in _content(word)


def _unit_of(word: str) -> str:
    """The unit that `trueheat serve` makes of this plant file, or the first of this site file."""
    content = _content(word)
    units = content.get("units")
    name = next(iter(units), None) if isinstance(units, dict) else content.get("name")
    return name if isinstance(name, str) and _UNIT.fullmatch(name) else "UNIT"


def _content(word: str) -> dict[str, Any]:
    from trueheat.model.errors import PlantError
    from trueheat.model.file.toml_file import read_toml

    try:
        return read_toml(Path(word))
    except (PlantError, OSError):
        return {}
