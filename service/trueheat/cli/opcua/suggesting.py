"""`trueheat opcua suggest`: a draft mapping from the server's names, descriptions and units.

Every tag gets a score for every place in the mapping, and the best one-to-one assignment stands.
"""

import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from asyncua.ua.attribute_ids import AttributeIds
from scipy.optimize import linear_sum_assignment

from trueheat.model.plant import Plant
from trueheat_connectors.opcua.client.session import Session, value_of
from trueheat_connectors.opcua.errors import OpcUaError
from trueheat_connectors.opcua.settings.address import BrowsePath, NodeAddress
from trueheat_connectors.opcua.tags.browsing import Entry, walk
from trueheat_connectors.opcua.tags.datatypes import INTEGERS, NUMBERS, DataType
from trueheat_connectors.opcua.tags.members import Layouts
from trueheat_connectors.units import UnitError, converter, is_unit

MAX_TAGS = 5000
LEAST_SCORE = 0.55

# Each word stands for the first of its line.
_SYNONYMS = (
    "temp temperature tmp",
    "c carbon",
    "si silicon",
    "mn manganese",
    "p phosphorus phos",
    "oxygen o2 oxy",
    "id number no nr num",
    "counter count cnt",
    "aim target",
    "phase step state stage",
    "total totaliser totalizer tot sum",
    "end final turndown sublance",
)
_CANONICAL = {word: line.split()[0] for line in _SYNONYMS for word in line.split()}
_FILLERS = {
    "the",
    "of",
    "in",
    "as",
    "and",
    "value",
    "values",
    "pv",
    "weight",
    "mass",
    "actual",
    "total",
}
_BLOCK_WORDS = {"charge", "heat", "lab", "aim", "aims", "advice", "setpoint", "setpoints", "sp"}


@dataclass(frozen=True)
class Candidate:
    entry: Entry
    address: str
    unit: str | None
    own: set[str]
    folders: set[str]
    described: set[str]


@dataclass(frozen=True)
class Wanted:
    """A place in the mapping. `block` is the word that a tag for it may carry."""

    table: str
    name: str
    kinds: frozenset[DataType]
    spellings: list[set[str]]
    block: str
    unit: str | None = None
    plausible: Sequence[float] = field(default=(-math.inf, math.inf))


def words(text: str) -> set[str]:
    """
    >>> sorted(words("HM_SiliconPct2")), sorted(words("totO2"))
    (['hot', 'metal', 'pct', 'si'], ['oxygen', 'total'])
    """
    parts = re.findall(r"[Oo]2|FeO|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W\d_]+", text)
    found = {_CANONICAL.get(it.lower(), it.lower()) for it in parts}
    return (found - {"hm"} | {"hot", "metal"}) if "hm" in found else found


async def candidates(
    session: Session, start: NodeAddress | BrowsePath, depth: int
) -> list[Candidate]:
    entries = []
    async for entry in walk(session, start, depth):
        if entry.variable is not None and not entry.variable.array and entry.path:
            entries.append(entry)
        if len(entries) > MAX_TAGS:
            raise OpcUaError(f"there are more than {MAX_TAGS:,} tags; start at the unit's folder")
    nodes = [it.variable.node for it in entries if it.variable]
    texts = await session.read(nodes, AttributeIds.Description)
    layouts, found = Layouts(session), []
    for entry, node, text in zip(entries, nodes, texts, strict=True):
        described = words(getattr(value_of(text), "Text", None) or "")
        own, folders = words(entry.path[-1]), words(" ".join(entry.path[:-1]))
        unit = await layouts.unit(node)
        found.append(Candidate(entry, stable_address(entry, start), unit, own, folders, described))
    return found


def stable_address(entry: Entry, start: NodeAddress | BrowsePath) -> str:
    """A browse path in place of a number, which a download to the PLC can give to another tag."""
    if isinstance(start, BrowsePath) and entry.is_numbered:
        return str(BrowsePath((*start.names, *entry.path)))
    return entry.address


def draft(unit: str, plant: Plant, tags: Sequence[Candidate]) -> Iterator[str]:
    """Lines of TOML. What found no tag is commented out."""
    wanted = list(_places(plant))
    scores = np.array([[_score(place, tag) for tag in tags] for place in wanted]).reshape(
        len(wanted), -1
    )
    scores[scores < LEAST_SCORE] = 0
    rows, columns = linear_sum_assignment(scores, maximize=True)
    chosen = {
        (wanted[i].table, wanted[i].name): tags[int(j)]
        for i, j in zip(rows, columns, strict=True)
        if scores[i, j]
    }
    # A live heat number serves both blocks.
    if number := chosen.get(("heat", "id")) or chosen.get(("charge", "id")):
        chosen = {("heat", "id"): number, ("charge", "id"): number} | chosen
    yield "# A draft from names and units. Correct it, then try it with `trueheat opcua watch`."
    table = None
    for place in wanted:
        if place.table != table:
            table = place.table
            yield f"\n[units.{_key(unit)}.opcua.{table}]"
        tag = chosen.get((table, place.name))
        if place.name == "counter" and table in ("heat", "charge") and tag is None:
            yield from _other_trigger(plant, table, tags)
        elif tag is None:
            yield f'# {_key(place.name)} = ""   # no tag found'
        else:
            yield _line(place, tag)


def _places(plant: Plant) -> Iterator[Wanted]:
    spec, texts = plant.spec, frozenset(INTEGERS | {DataType.String})
    charged = bool(spec.setpoints and spec.aims) and not plant.advises_samples
    steered = [name for name, it in spec.setpoints.items() if it.always]

    def place(table: str, name: str, block: str) -> Wanted:
        it = spec.variables[name]
        spellings = [words(text) - _FILLERS for text in (name, it.description) if text]
        if block == "aim":
            spellings += [spelling - {"end"} for spelling in spellings]
        kinds = texts if it.category else NUMBERS
        return Wanted(
            table,
            name,
            kinds,
            list(filter(None, spellings)),
            block,
            it.unit,
            it.plausible or (-math.inf, math.inf),
        )

    for block in ("charge", "heat") if charged else ("heat",):
        if not plant.advises_samples:
            yield Wanted(block, "counter", NUMBERS, [{block, "counter"}], block)
            yield Wanted(block, "id", texts | NUMBERS, [{block, "id"}, {"heat", "id"}], block)
        else:
            yield Wanted(block, "counter", frozenset(), [], block)
        for name, it in spec.variables.items():
            is_input = charged and name not in plant.outputs and name not in steered
            if (it.measured or it.exact or it.category) and is_input == (block == "charge"):
                yield place(f"{block}.values", name, block)
        if block == "charge" or plant.advises_samples:
            yield from (
                place(f"{block}.aims", name, "aim")
                for name, aim in spec.aims.items()
                if not aim.optional
            )


def _score(place: Wanted, tag: Candidate) -> float:
    variable = tag.entry.variable
    if variable is None or variable.kind not in place.kinds:
        return 0.0
    all_words = tag.own | tag.folders
    blocks = {it.removesuffix("s") for it in all_words & _BLOCK_WORDS}
    if ("aim" in blocks) != (place.block == "aim") or blocks & {"advice", "setpoint", "sp"}:
        return 0.0
    fit = 0.0
    for spelling in place.spellings:
        for own in (tag.own, tag.described):
            # The folder may complete a name, as in HotMetal/Si, but is no match by itself.
            if own & spelling:
                spare = own - spelling - _FILLERS - _BLOCK_WORDS - words(tag.unit or "")
                fit = max(
                    fit,
                    (len(spelling & (own | tag.folders)) / len(spelling)) ** 2 - 0.15 * len(spare),
                )
    fit += 0.1 * (place.block in blocks)
    if (value := _in_plant_unit(place, tag)) is None:
        return fit - 0.5
    return fit + 0.05 * bool(tag.unit) + 0.05 * (place.plausible[0] <= value <= place.plausible[1])


def _in_plant_unit(place: Wanted, tag: Candidate) -> float | None:
    """NaN if it is no number, and None if the units measure different things."""
    value = float(tag.entry.value) if isinstance(tag.entry.value, int | float) else math.nan
    if not (place.unit and tag.unit and is_unit(place.unit) and is_unit(tag.unit)):
        return value
    try:
        return converter(tag.unit, place.unit)(value)
    except UnitError:
        return None


def _line(place: Wanted, tag: Candidate) -> str:
    keys, notes = (
        {"tag": tag.address},
        [str(BrowsePath(tag.entry.path))[1:], f"now {tag.entry.value!r:.20}"],
    )
    value = _in_plant_unit(place, tag)
    if place.unit and tag.unit and tag.unit != place.unit:
        if value is not None and is_unit(tag.unit) and is_unit(place.unit):
            keys["unit"] = tag.unit
        else:
            notes.append(f"its unit is {tag.unit}, and the plant's {place.unit}")
    if "total" in tag.own | tag.folders and place.table.endswith(".values"):
        keys["take"] = "difference"
    elif value and (value < place.plausible[0] or value > place.plausible[1]):
        notes.append("implausible: check its unit and scale")
    inline = ", ".join(f"{key} = {_quoted(it)}" for key, it in keys.items())
    entry = _quoted(tag.address) if len(keys) == 1 else f"{{ {inline} }}"
    return f"{_key(place.name)} = {entry}   # {', '.join(notes)}"


def _other_trigger(plant: Plant, table: str, tags: Sequence[Candidate]) -> Iterator[str]:
    if plant.advises_samples:
        yield "period = 60   # seconds between samples: set it"
        return
    phase = next((it.address for it in tags if "phase" in it.own), "")
    yield "# No counter found. Name a phase under opcua.phases, such as"
    yield f"#   blow = {{ tag = {_quoted(phase)}, is = 2 }}, and trigger by it:"
    yield f'# {"enters" if table == "charge" else "leaves"} = "blow"'


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)
