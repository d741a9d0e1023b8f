"""Where in a plant file each fitted figure stands, and a file that overrides them."""

from collections.abc import Iterator, Mapping
from typing import Any

from trueheat.model.file.schema import PlantSpec

Place = tuple[str, ...]


def scaled_figures(
    spec: PlantSpec, factors: Mapping[tuple[str, ...], float]
) -> Iterator[tuple[Place, float, float]]:
    """The key, old value and new value of each figure that a factor changes by 2 % or more.

    A factor is named ("sigma", variable or balance), or ("prior" or "drift", coefficient).
    """
    for (kind, name), factor in factors.items():
        place, table = _parameter(spec, name) if kind != "sigma" else _reading(spec, name)
        keys = {"sigma": ("sigma", "relative_sigma"), "prior": ("sigma",), "drift": ("drift",)}[
            kind
        ]
        for key in keys:
            if (old := getattr(table, key, None)) and abs(factor - 1) >= 0.02:
                yield (*place, key), old, float(f"{old * factor:.3g}")


def stated_figures(
    spec: PlantSpec, keys: Mapping[str, Mapping[str, float]]
) -> Iterator[tuple[Place, float | None, float]]:
    """The same for keys that a reading or balance is to state outright."""
    for name, figures in keys.items():
        place, table = _reading(spec, name)
        for key, new in figures.items():
            if table is not None and (old := getattr(table, key)) != new:
                yield (*place, key), old, new


def _reading(spec: PlantSpec, name: str) -> tuple[Place, object]:
    if name.startswith("previous("):
        return (), None
    if name not in spec.variables:
        equation = name.removeprefix("equations.")
        return ("equations", equation), spec.equations[equation]
    places: dict[str, Place] = {stream: ("streams", stream) for stream in spec.streams}
    for stream, described in spec.streams.items():
        places |= {
            f"{stream}_{c}": ("streams", stream, "components", c) for c in described.components
        }
    for node, held in spec.nodes.items():
        places |= {f"{node}_{c}": ("nodes", node, "components", c) for c in held.components}
    return places.get(name, ("variables", name)), spec.variables[name]


def _parameter(spec: PlantSpec, name: str) -> tuple[Place, object]:
    owner, _, effect = name.partition(".")
    parameter = spec.parameters[owner]
    if not effect:
        return ("parameters", owner), parameter
    section = "covariates" if effect in parameter.covariates else "categories"
    return ("parameters", owner, section, effect), getattr(parameter, section)[effect]


def nested(figures: Mapping[Place, Any]) -> dict[str, Any]:
    document: dict[str, Any] = {}
    for place, value in figures.items():
        table = document
        for key in place[:-1]:
            table = table.setdefault(key, {})
        table[place[-1]] = value
    return document
