"""From a path or a bundled name to a Plant, with `extends` resolved."""

import os
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from trueheat.model.errors import PlantError, suggest
from trueheat.model.file.bundled import BUNDLED as BUNDLED
from trueheat.model.file.bundled import bundled_plants as bundled_plants
from trueheat.model.file.materials import expand_materials
from trueheat.model.file.repeats import expand_repeats
from trueheat.model.file.schema import PlantSpec
from trueheat.model.file.toml_file import keys_at, read_toml
from trueheat.model.plant import Plant

MAX_EXTENDS = 8

Document = dict[str, Any]


def load_plant(source: str | os.PathLike[str]) -> Plant:
    """Load a plant file, or the bundled plant of that name.

    Raises PlantError, whose message names the file, the key and a likely fix.

    >>> load_plant("bof").name
    'bof'
    """
    return build_plant(read_plant(source), str(source))


def read_plant(source: str | os.PathLike[str]) -> Document:
    """The file's content, merged over that of the files it extends."""
    chain = [_locate(os.fspath(source), Path())]
    documents = [_read(chain[0])]
    while (parent := documents[-1].pop("extends", None)) is not None:
        if not isinstance(parent, str):
            raise PlantError(f"{chain[-1]}: extends: must be a path or a bundled plant's name")
        if len(chain) > MAX_EXTENDS:
            raise PlantError(f"{source}: extends: a circle, or more than {MAX_EXTENDS} files deep")
        try:
            chain.append(_locate(parent, chain[-1].parent))
        except PlantError as error:
            raise PlantError(f"{chain[-1]}: extends: {error}") from None
        documents.append(_read(chain[-1]))
    merged = documents.pop()
    while documents:
        merged = merge(merged, documents.pop())
    return merged


def build_plant(document: Document, origin: str) -> Plant:
    """Validate and compile a plant file's content. `origin` names it in messages."""
    try:
        return Plant(PlantSpec.model_validate(_written_out(document)))
    except ValidationError as error:
        problems = error.errors()
        unknown = [problem for problem in problems if problem["type"] == "extra_forbidden"]
        raise PlantError(f"{origin}: {_explain((unknown or problems)[0])}") from None
    except PlantError as error:
        raise PlantError(f"{origin}: {error}") from None


def merge(base: Document, changes: Document, depth: int = 0) -> Document:
    """Tables merge key by key. `false` in place of a table, a number or text removes it."""
    merged = dict(base)
    for key, value in changes.items():
        if isinstance(value, dict) and isinstance(base.get(key), dict) and depth < 8:
            merged[key] = merge(base[key], value, depth + 1)
        elif value is False and key in base and not isinstance(base[key], bool):
            del merged[key]
        else:
            merged[key] = value
    return merged


def reference_to(source: str, file: Path) -> str:
    """What `extends` must say in `file` to name this plant."""
    if source in bundled_plants():
        return source
    try:
        return Path(os.path.relpath(Path(source).resolve(), file.resolve().parent)).as_posix()
    except ValueError:  # on another drive
        return Path(source).resolve().as_posix()


def _locate(source: str, folder: Path) -> Path:
    if source in bundled_plants():
        return BUNDLED / f"{source}.toml"
    if os.path.isfile(path := folder / source):  # noqa: PTH113 - never raises on an odd name
        return path
    raise PlantError(
        f"{source}: no such plant file or bundled plant; {suggest(source, bundled_plants())}"
    )


def _read(path: Path) -> Document:
    return _with_equation_tables(read_toml(path))


def _written_out(document: Document) -> Document:
    """With what its `[repeat]` tables and its materials stand for."""
    written = dict(_with_equation_tables(document))
    written = _joined(written, _with_equation_tables(expand_repeats(written.pop("repeat", {}))))
    return _joined(written, expand_materials(written))


def _joined(written: Document, generated: Document) -> Document:
    """The file's own entries come first, and prevail."""
    written = dict(written)
    for section, entries in generated.items():
        if isinstance(own := written.get(section, {}), dict):
            merged = merge(entries, own)
            written[section] = {name: merged[name] for name in own if name in merged} | merged
    return written


def _with_equation_tables(document: Document) -> Document:
    """Spell out the short forms `name = "text"` of equations and columns."""
    forms = ("equations", "equation", (str,)), ("columns", "column", (str, int, list))
    for section, key, short in forms:
        if isinstance(table := document.get(section), dict):
            long = {n: {key: v} if type(v) in short else v for n, v in table.items()}
            document = document | {section: long}
    return document


def _explain(problem: ErrorDetails) -> str:
    branches = ("float", "str", "int", "bool", "constrained-int")
    place = [p for p in problem["loc"] if p not in branches and not str(p).startswith("list[")]
    key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p[:64]}" for p in place)[1:]
    match problem["type"]:
        case "extra_forbidden":
            return f"{key}: unknown key; {suggest(str(place[-1]), _keys_at(place[:-1]))}"
        case "missing":
            return f"{key}: is missing; add it"
        case "model_type":
            keys = _keys_at(place)
            example = next((k for k in ("value", "sigma") if k in keys), keys[0])
            return f"{key}: must be a table, such as {{ {example} = ... }}"
        case "string_pattern_mismatch":
            return f"{key}: use up to 64 ASCII letters, digits, '-', '_' and '.'"
        case "float_type" if isinstance(problem["input"], str):
            return f"{key}: must be a number; drop the quotes, and use a decimal point"
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
    return f"{key}: {message}"


def _keys_at(place: list[int | str]) -> list[str]:
    return [*keys_at(PlantSpec, place), *(() if place else ("extends", "repeat"))]
