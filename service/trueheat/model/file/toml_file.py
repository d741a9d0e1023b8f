"""Reading a TOML file as people save it, and helping with its mistakes."""

import codecs
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from trueheat.model.errors import PlantError

MAX_BYTES = 4_000_000
_HINTS = {
    "“”‘’": 'use straight quotes (")',
    "\u00a0": "replace the no-break space by a plain one",
    "\\": "write a backslash twice, or use / in paths",
}


def read_toml(path: Path) -> dict[str, Any]:
    """Parse UTF-8, or UTF-16 with its byte-order mark. Raises PlantError naming the line."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise PlantError(f"{path}: cannot be read: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise PlantError(f"{path}: larger than the limit of {MAX_BYTES:,} bytes")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise PlantError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    if "\0" in text:
        raise PlantError(f"{path}: not UTF-8 text; save the file as UTF-8")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise PlantError(f"{path}: nested too deeply") from None
    except ValueError as error:
        raise PlantError(f"{path}: not valid TOML: {error}{_hint(text, str(error))}") from None


def keys_at(model: type[BaseModel], place: Sequence[int | str]) -> list[str]:
    """The keys that a file's schema allows in the table at `place`."""
    schema = model.model_json_schema()

    def table(node: Any) -> Any:
        for option in node.get("anyOf", [node]):
            if "$ref" in option:
                return schema["$defs"][option["$ref"].rpartition("/")[2]]
        return node.get("anyOf", [node])[0]

    node: Any = schema
    for key in place:
        patterned = next(iter(node.get("patternProperties", {}).values()), None)
        entry = patterned or node.get("additionalProperties") or node.get("items") or {}
        node = table(node.get("properties", {}).get(key, entry))
    return list(node.get("properties", {}))


def _hint(text: str, message: str) -> str:
    number = message.rpartition("at line ")[2].partition(",")[0]
    if not number.isdecimal():
        return ""
    line = text.split("\n")[int(number) - 1]
    for characters, hint in _HINTS.items():
        if any(character in line for character in characters):
            return f"; {hint}"
    return "; text needs quotes, and decimals need a point"
