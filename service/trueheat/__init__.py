"""Data reconciliation and set-points.

The names here are the whole public Python API; docs/python.md describes them. Every module
below this one is internal.
"""

from trueheat.engine.state import State, initial_state
from trueheat.engine.step import describe, step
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
    "Result",
    "State",
    "describe",
    "initial_state",
    "load_plant",
    "step",
]
