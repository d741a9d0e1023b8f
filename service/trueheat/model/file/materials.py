"""`[materials]` and their `[properties]`, written out as variables, parameters and sums."""

# ruff: noqa: RUF012 - pydantic copies mutable defaults

from typing import Any, Self

from pydantic import ConfigDict, model_validator

from trueheat.model.errors import PlantError, suggest
from trueheat.model.file.formulas import NAME, ExpressionError, parse
from trueheat.model.file.section import Formula, NonNegative, Positive, Section

MAX_MATERIALS, MAX_PROPERTIES = 40, 40
# Of a material's weigher, as a share of the reading.
_WEIGHING = 0.02

Document = dict[str, Any]


class Property(Section):
    unit: str | None = None
    description: str | None = None
    min: float | None = None
    max: float | None = None
    sigma: Positive | None = None
    relative_sigma: Positive | None = None
    drift: NonNegative = 0.0


class Material(Section):
    description: str | None = None
    unit: str = "t"
    analysis: dict[str, Formula] = {}
    base: bool = False
    part_of: str | None = None
    price: NonNegative | None = None
    stock: NonNegative | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.part_of and (self.base or (self.price, self.stock) != (None, None)):
            raise ValueError("a part is charged and not advised; drop base, price and stock")
        return self


class _Tables(Section):
    model_config = ConfigDict(extra="ignore")

    properties: dict[str, Property] = {}
    materials: dict[str, Material] = {}


def expand_materials(document: Document) -> Document:
    """The sections that the materials stand for. Raises ValidationError or PlantError.

    `charged_mass` is the sum of all amounts, and `charged_<property>` that of amount times value.
    A part is counted in its whole already, so it adds only what it differs by.
    """
    tables = _Tables.model_validate(document)
    properties, materials = tables.properties, tables.materials
    if not (properties or materials):
        return {}
    _check(properties, materials)
    sections: Document = {
        section: {} for section in ("variables", "parameters", "expressions", "setpoints", "prices")
    }
    sums: dict[str, list[str]] = {name: [] for name in ("mass", *properties)}
    for name, material in materials.items():
        whole = materials[material.part_of].analysis if material.part_of else {}
        sums["mass"] += [name] * (material.part_of is None)
        for key, described in properties.items():
            value = material.analysis.get(key, whole.get(key, 0.0))
            if prior := not material.base and _prior(described, value, document, name, key):
                value = f"{name}_{key}"
                label = f"{material.description or name}, {described.description or key}"
                sections["parameters"][value] = prior | {"description": label}
            if value != whole.get(key, 0.0):
                less = f" - ({whole[key]})" if key in whole else ""
                sums[key].append(f"{name} * (({value}){less})")
        _add_amount(sections, name, material)
    sections["expressions"] = {f"charged_{k}": " + ".join(v) or "0" for k, v in sums.items()}
    return sections


def _add_amount(sections: Document, name: str, material: Material) -> None:
    label = material.description or name
    optional = {"optional": True, "unit": material.unit, "plausible": [0, 1e9], "guess": 1}
    setpoint: Document = {}
    if material.part_of:
        sections["variables"][name] = optional | {"exact": True, "description": label}
    elif not material.base:
        sections["variables"][name] = optional | {"relative_sigma": _WEIGHING, "description": label}
        setpoint = {"min": 0, "rest": 0, "optional": True}
    if material.price is not None:
        setpoint["price"] = f"{name}_price"
        sections["prices"][f"{name}_price"] = material.price
    if material.stock is not None:
        setpoint["stock"] = f"{name}_stock"
        stock = {"exact": True, "default": material.stock, "description": f"{label} in stock"}
        sections["variables"][f"{name}_stock"] = optional | stock
    if setpoint:
        sections["setpoints"][name] = setpoint


def _prior(
    described: Property, value: Formula, document: Document, name: str, key: str
) -> Document | None:
    """For a property that is learnt, starting from the table's value."""
    if not (described.sigma or described.relative_sigma):
        return None
    if isinstance(value, str):
        try:
            value = float(parse(value).build(document.get("constants", {}).__getitem__))
        except (KeyError, TypeError, AttributeError, RuntimeError, ExpressionError):
            raise PlantError(
                f"materials.{name}.analysis.{key}: must be a number or a formula in constants"
            ) from None
    sigma = ((described.sigma or 0) ** 2 + ((described.relative_sigma or 0) * value) ** 2) ** 0.5
    prior = {"value": value, "sigma": sigma, "drift": described.drift, "unit": described.unit}
    return prior if sigma else None


def _check(properties: dict[str, Property], materials: dict[str, Material]) -> None:
    if len(materials) > MAX_MATERIALS or len(properties) > MAX_PROPERTIES:
        raise PlantError(
            f"materials: at most {MAX_MATERIALS} materials and {MAX_PROPERTIES} properties"
        )
    if "mass" in properties:
        raise PlantError("properties.mass: charged_mass is the sum of the amounts; rename it")
    for section, table in (("properties", properties), ("materials", materials)):
        for name in (name for name in table if not NAME.fullmatch(name)):
            raise PlantError(f"{section}.{name[:64]!r}: use letters, digits and underscores")
    wholes = [name for name, material in materials.items() if material.base]
    for name, material in materials.items():
        if material.part_of is not None and material.part_of not in wholes:
            hint = suggest(material.part_of, wholes)
            raise PlantError(f"materials.{name}.part_of: must be a base material; {hint}")
        for key, value in material.analysis.items():
            place = f"materials.{name}.analysis.{key[:64]}"
            if key not in properties:
                raise PlantError(f"{place}: unknown property; {suggest(key, properties)}")
            _check_value(properties[key], value, place)


def _check_value(described: Property, value: Formula, place: str) -> None:
    if isinstance(value, str):
        try:
            parse(value)
        except ExpressionError as error:
            raise PlantError(f"{place}: {error}") from None
    elif described.min is not None and value < described.min:
        raise PlantError(f"{place}: must be at least {described.min:g}")
    elif described.max is not None and value > described.max:
        raise PlantError(f"{place}: must be at most {described.max:g}")
