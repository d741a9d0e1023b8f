"""The text of a drafted plant file. Whatever was guessed carries a comment that says so."""

import json
import keyword
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from trueheat.history.drafting.figures import figures, placeholders, rounded
from trueheat.history.drafting.matching import Pairing, match_columns
from trueheat.model.file.formulas import FUNCTIONS
from trueheat.model.file.schema import Variable
from trueheat.model.plant import Plant
from trueheat_connectors.tables import ColumnProfile, Profile
from trueheat_connectors.units import same_unit

Keys = dict[str, object]


@dataclass
class Draft:
    text: str = ""
    found: list[tuple[str, str, str]] = field(default_factory=list)
    """Each variable, its column, and what was guessed."""
    missing: list[str] = field(default_factory=list)
    """What the user has still to do."""


def draft_alone(name: str, profile: Profile) -> Draft:
    """A variable for each column. The equations are the user's."""
    draft, taken = Draft(), set[str]()
    columns, variables = _id_line(profile), []
    for column in profile.columns:
        variable, keys, mapping = _new_variable(column, taken)
        guessed = [key for key in ("unit", "sigma", "plausible", "category") if key in keys]
        stated = column.stated or column.title.endswith((")", "]"))
        guessed = [key for key in guessed if key != "unit" or not stated]
        variables.append(_line(variable, keys, f"guessed: {', '.join(guessed)}"))
        if mapping:
            columns.append(_line(variable, mapping, "guessed: missing" * ("missing" in mapping)))
        draft.found.append(
            (variable, column.title, ", ".join(guessed + ["missing"] * ("missing" in mapping)))
        )
    draft.missing = ["the equations", "each instrument's own sigma, if you know it"]
    draft.text = _file(
        [f"name = {_value(name)}"],
        columns=columns,
        variables=variables,
        equations=["# To do: write the balances, such as", '# mass = "inflow = outflow"'],
    )
    return draft


def draft_from(name: str, base: str, plant: Plant, profile: Profile) -> Draft:
    """A file that extends the plant `base` with a mapping of the columns."""
    read = {n: v for n, v in plant.spec.variables.items() if v.measured or v.exact or v.category}
    chosen, others = match_columns(read, profile.columns)
    draft, columns, variables = Draft(), _id_line(profile), []
    for variable, pair in chosen.items():
        mapping, guessed = _mapping(pair, read[variable])
        parts = [
            _quoted(other.column) for other in others[variable] if other.strange and other.stated
        ]
        remark = f"guessed: {guessed}" * bool(guessed)
        columns.append(_line(variable, mapping, remark + f"; add {parts[0]}?" if parts else remark))
        if keys := _adjusted(pair, read[variable], variable in plant.outputs):
            variables.append(_line(variable, keys, "guessed from the readings"))
        draft.found.append((variable, pair.column.title, guessed))
    if len(chosen) < len(read):
        columns.append("\n# No column was found for these. A list of columns is added up, and")
        columns.append(
            "# scale = 2.5 turns a column into another quantity, such as a time into gas."
        )
    for variable, described in read.items():
        if variable in chosen:
            continue
        what = _description(variable, described, others[variable])
        needed = described.measured and variable not in plant.outputs
        needed &= described.default is None and described.usual is None
        needed &= not described.optional
        remark = f"{'To do' if needed else 'Optional'}: {what}"
        columns.append("# " + _line(variable, {"column": "?"}, remark))
        may_be_none = not described.plausible or described.plausible[0] <= 0
        if needed and may_be_none:
            variables.append("# " + _line(variable, {"default": 0}, "if the plant uses none"))
        if needed:
            draft.missing.append(f"a column{' or a default' * may_be_none} for {variable} ({what})")
    if not set(plant.outputs) & chosen.keys() and plant.outputs:
        draft.missing.append(f"a column for one of the outputs {', '.join(plant.outputs)}")
    used = {pair.column.title for pair in chosen.values()}
    spare = [column for column in profile.columns if column.title not in used]
    variables += _further_inputs(spare, _names_in(plant), columns)
    head = [f"name = {_value(name)}", f"extends = {_value(base)}"]
    draft.text = _file(head, columns=columns, variables=variables)
    return draft


def _description(name: str, variable: Variable, fitting: list[Pairing]) -> str:
    text = (variable.description or name) + f", in {variable.unit}" * bool(variable.unit)
    titles = ", ".join(_quoted(pair.column) for pair in fitting[:4])
    return text + f"; perhaps {titles}" * bool(titles)


def _names_in(plant: Plant) -> set[str]:
    spec = plant.spec
    return {*spec.variables, *spec.parameters, *spec.constants, *spec.expressions}


def _further_inputs(
    spare: list[ColumnProfile], taken: set[str], columns: list[str]
) -> Iterator[str]:
    if spare:
        yield "\n# The other columns. Take in only what is known before the heat ends."
    for column in spare:
        variable, keys, mapping = _new_variable(column, taken)
        if not column.is_text:
            del keys["sigma"]
            keys = {"exact": True, "usual": keys.pop("guess")} | keys
        yield "# " + _line(variable, keys)
        columns += ["# " + _line(variable, mapping, "with its line below")] if mapping else []


def _mapping(pair: Pairing, variable: Variable) -> tuple[Keys, str]:
    keys: Keys = {"column": _column(pair.column)}
    guessed = []
    if pair.column.title != pair.variable:
        guessed.append("column by unit and size" if pair.strange is None else "column by name")
    if pair.unit and variable.unit and not same_unit(pair.unit, variable.unit):
        keys["unit"] = pair.unit
        guessed += [] if pair.stated else ["unit by size"]
    if missing := [*pair.missing, *sorted(pair.column.words)]:
        keys["missing"] = missing
        guessed.append("missing")
    return keys, ", ".join(guessed)


def _adjusted(pair: Pairing, variable: Variable, is_output: bool) -> Keys:
    """Where the readings differ from what the plant file expects."""
    if variable.category or len(pair.values) < 20:
        return {}
    found, keys = figures(pair.values), Keys()
    if variable.plausible and variable.measured and not is_output:
        (low, high), (least, most) = variable.plausible, found.plausible
        inside = low <= found.median <= high
        # Zero stays plausible where it is so, since an addition may be left out.
        narrowed = [low if low <= 0 else max(low, least), min(high, most)]
        keys["plausible"] = narrowed if inside else [least, most]
        keys = {} if keys["plausible"] == variable.plausible else keys
    if variable.usual is not None:
        keys["usual"] = found.median
    own = np.hypot(variable.sigma or 0, (variable.relative_sigma or 0) * found.median)
    if variable.measured and found.step / 12**0.5 > own:
        keys["sigma"] = rounded(found.step / 12**0.5, 2)
    return keys


def _new_variable(column: ColumnProfile, taken: set[str]) -> tuple[str, Keys, Keys]:
    """Its name, its keys, and its entry under [columns] if it needs one."""
    title, unit = (column.title, None) if column.is_text else _name_and_unit(column)
    title = column.title if column.title.isidentifier() else title
    name = re.sub(r"[\W_]+", "_", title, flags=re.ASCII).strip("_")[:48] or "x"
    name = name if name[0].isalpha() else f"x{name}"
    while name in taken or name in FUNCTIONS or keyword.iskeyword(name) or name in ("id", "time"):
        name = re.sub(r"(_\d+)?$", lambda end: f"_{int(end[0][1:] or 1) + 1}", name, count=1)
    taken.add(name)
    mapping: Keys = {} if name == column.title else {"column": _column(column)}
    if column.is_text:
        return name, {"category": True}, mapping
    missing = placeholders(column.values)
    found = figures(column.values[~np.isin(column.values, missing)])
    mapping |= {"missing": [*missing, *sorted(column.words)]} if missing or column.words else {}
    keys: Keys = {"sigma": found.sigma, "plausible": list(found.plausible), "guess": found.median}
    return name, keys | ({"unit": unit} if unit else {}), mapping


def _name_and_unit(column: ColumnProfile) -> tuple[str, str | None]:
    """A last letter without brackets may be a unit or not, so it is not taken as one."""
    for title, unit in column.readings_of_title:
        if unit and (len(unit) > 1 or not column.title.endswith(unit)):
            return title, column.stated or {"pct": "%"}.get(unit, unit)
    return column.title, column.stated


def _id_line(profile: Profile) -> list[str]:
    needed = profile.id and profile.id.lower() != "id"
    return [_line("id", {"column": profile.id}, "guessed: column by name")] if needed else []


def _column(column: ColumnProfile) -> str | int:
    return int(column.title[1:]) if re.fullmatch(r"#\d+", column.title) else column.title


def _quoted(column: ColumnProfile) -> str:
    return _value(_column(column))


def _value(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _line(name: str, keys: Mapping[str, object], remark: str = "") -> str:
    pairs = ", ".join(f"{key} = {_value(value)}" for key, value in keys.items())
    remark = "".join(sign if sign.isprintable() else " " for sign in remark.removeprefix("; "))
    return f"{name} = {{ {pairs} }}" + f"   # {remark}" * bool(remark)


def _file(head: list[str], **tables: list[str]) -> str:
    lines = ['# Drafted by trueheat init. Check each line that says "guessed" or "To do".', *head]
    for title, entries in tables.items():
        lines += ["", f"[{title}]", *entries] if entries else []
    return "\n".join(lines) + "\n"
