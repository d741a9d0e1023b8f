"""Data reconciliation and set-points.

The names here are the whole public Python API; docs/python.md describes them. Every module
below this one is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from trueheat.engine.state import State, initial_state
    from trueheat.engine.step import describe, step
    from trueheat.history.replaying import Replay, replay
    from trueheat.model.errors import InputError, PlantError
    from trueheat.model.events import Aims, Amendment, Change, Charge, Heat
    from trueheat.model.loading import load_plant
    from trueheat.model.plant import Plant
    from trueheat.model.results import Advice, Parameters, Result

__all__ = [
    "Advice",
    "Aims",
    "Amendment",
    "Change",
    "Charge",
    "Heat",
    "InputError",
    "Parameters",
    "Plant",
    "PlantError",
    "Replay",
    "Result",
    "State",
    "describe",
    "initial_state",
    "load_plant",
    "replay",
    "step",
]

_HOMES = {
    "engine.state": ("State", "initial_state"),
    "engine.step": ("describe", "step"),
    "history.replaying": ("Replay", "replay"),
    "model.errors": ("InputError", "PlantError"),
    "model.events": ("Aims", "Amendment", "Change", "Charge", "Heat"),
    "model.loading": ("load_plant",),
    "model.plant": ("Plant",),
    "model.results": ("Advice", "Parameters", "Result"),
}

# The numerical libraries take seconds to load, and `trueheat --help` passes through here.
# Type checkers are kept from seeing this, or they would accept any name.
if not TYPE_CHECKING:

    def __getattr__(name):
        for module, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(import_module(f"trueheat.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'trueheat' has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__})
