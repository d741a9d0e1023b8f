"""A state's large parts as pieces that are named by their content, so that none is written twice.

From one step to the next, a checkpoint is the last step's tracker, a journal gains one entry, and
a table of recent tests gains one row. Each of those is a piece, and a part is a list of pieces.
"""

import base64
import hashlib
import json
import re
from collections.abc import Mapping

PIECE, LISTED = "piece:", "#"
SMALL = 1024
_ARRAY = re.compile(r'\[\[(\d+)(,\d+)?\],"([A-Za-z0-9+/=]{1024,})"\]')
_ENTRY = ',{"event":'

# Text as it stands, a piece of text, or the rows of an array in base64.
Item = str | dict[str, str] | list[str]


class Packer:
    """Remembers how it split the last state's parts, most of which come again."""

    def __init__(self) -> None:
        self._split: dict[str, tuple[str, dict[str, str]]] = {}

    def pack(self, parts: Mapping[str, str]) -> dict[str, str]:
        fields, split = {}, {}
        for name, text in parts.items():
            if len(text) < 4 * SMALL or name in ("head", "lineage"):
                fields[name] = text
                continue
            fields[name], pieces = split[text] = self._split.get(text) or _split(text)
            fields |= pieces
        self._split = split
        return fields


def _split(text: str) -> tuple[str, dict[str, str]]:
    pieces: dict[str, str] = {}

    def piece(content: str) -> str:
        name = hashlib.sha256(content.encode()).hexdigest()[:24]
        pieces[PIECE + name] = content
        return name

    def item(content: str) -> Item:
        return content if len(content) < SMALL / 4 else {"text": piece(content)}

    items: list[Item] = []
    if text.startswith("["):
        first, *others = text.removesuffix("]").split(_ENTRY)
        items = [item(first.removeprefix("["))] + [item(_ENTRY + entry) for entry in others]
        return LISTED + json.dumps(["[", *items, "]"]), pieces
    done = 0
    for found in _ARRAY.finditer(text):
        items.append(item(text[done : found.start(3)]))
        done, width = found.end(3), 8 * int((found[2] or ",0")[1:])
        if width < SMALL:
            items.append(item(found[3]))
            continue
        raw = base64.b64decode(found[3])
        rows = (raw[at : at + width] for at in range(0, len(raw), width))
        items.append([piece(base64.b64encode(row).decode()) for row in rows])
    return LISTED + json.dumps([*items, item(text[done:])]), pieces


def unpack(fields: Mapping[str, str]) -> dict[str, str]:
    def text(item: Item) -> str:
        if isinstance(item, list):
            rows = (base64.b64decode(fields[PIECE + name]) for name in item)
            return base64.b64encode(b"".join(rows)).decode()
        return item if isinstance(item, str) else fields[PIECE + item["text"]]

    return {
        name: "".join(map(text, json.loads(it[1:]))) if it.startswith(LISTED) else it
        for name, it in fields.items()
        if not name.startswith(PIECE)
    }
