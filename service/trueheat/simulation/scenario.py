"""Scenarios: simulated runs of a bundled plant, judged against the truth."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from trueheat.evaluation.chart import Chart
from trueheat.model.errors import InputError, suggest
from trueheat.model.plant import Plant
from trueheat.simulation.sampled import Builder

# By plant name: the module whose SCENARIOS maps each plant name to its scenarios, and whose
# SAMPLED, if it has one, maps it to the simulated plant that the demo runs.
_MODULES = {
    "batch-reactor": "dynamic.cases",
    "air-separation": "continuous.loads",
    "sulfuric-acid": "continuous.profit",
    "williams-otto": "continuous.profit",
    "bof": "steering",
    "flow-network": "papers",
    "francken": "papers",
    "francken-fr": "papers",
    "pervaporation": "dynamic.cases",
    "pickling": "dynamic.cases",
    "steam-cycle": "steam_cycle",
    "tank-farm": "tank_farm",
}


@dataclass(frozen=True)
class Run:
    """`figures` is what `--json` prints: numbers, or tables of them by name."""

    figures: dict[str, Any]
    charts: list[Chart]


Scenario = Callable[[Plant, int], Run]


def scenarios_of(plant: Plant) -> Mapping[str, Scenario]:
    """A file that extends a bundled plant and keeps its name keeps its scenarios."""
    if plant.name not in _MODULES:
        raise InputError(f"plant {plant.name!r} has no scenarios; {suggest(plant.name, _MODULES)}")
    found: Mapping[str, Scenario] = _module(plant.name).SCENARIOS[plant.name]
    return found


def sampled_plants() -> dict[str, Builder]:
    """The simulated plants that take advice with every sample, by name."""
    found: dict[str, Builder] = {}
    for name in _MODULES:
        found |= getattr(_module(name), "SAMPLED", {})
    return found


def _module(plant: str) -> ModuleType:
    return importlib.import_module(f"trueheat.simulation.{_MODULES[plant]}")
