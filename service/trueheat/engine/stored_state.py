"""A unit's state as named parts of JSON, and back."""

from collections.abc import Mapping
from dataclasses import replace

from pydantic import TypeAdapter

from trueheat.engine.journal import ENTRIES, TRACKER, Checkpoint, Segment
from trueheat.engine.kinds import kind_of
from trueheat.engine.state import FORMAT, Head, State, initial_state
from trueheat.estimation.tracker import Tracker
from trueheat.model.plant import Plant

_HEAD = TypeAdapter(Head)


def dump_state(state: State) -> dict[str, str]:
    """Named parts of JSON. Most are the same strings from one step to the next."""
    parts = {
        "head": _HEAD.dump_json(state.head).decode(),
        "tracker": TRACKER.dump_json(state.tracker).decode(),
    }
    for segment in state.journal:
        parts[f"checkpoint.{segment.checkpoint.number}"] = segment.checkpoint.text
        parts[f"entries.{segment.checkpoint.number}"] = segment.text
    return parts


def load_state(plant: Plant, parts: Mapping[str, str]) -> State:
    """The state that was dumped, or what still applies of it if the plant file has changed."""
    if not parts:
        return initial_state(plant)
    head = _HEAD.validate_json(parts["head"])
    if head.format > FORMAT:
        raise ValueError(f"the state has format {head.format}; it needs a newer trueheat")

    def tracker(name: str) -> Tracker:
        stored = TRACKER.validate_json(parts[name])
        return stored if head.model == plant.version else kind_of(plant).inherit(plant, stored)

    numbers = sorted(int(name.partition(".")[2]) for name in parts if name.startswith("entries."))
    journal = tuple(
        Segment(
            Checkpoint(n, tracker(f"checkpoint.{n}")), ENTRIES.validate_json(parts[f"entries.{n}"])
        )
        for n in numbers
    )
    state = State(head, tracker("tracker"), journal)
    if head.model == plant.version:
        return state
    return replace(
        state, head=replace(head, model=plant.version, basis=None, loops={}, optimiser=None)
    )
