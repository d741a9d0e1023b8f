"""A unit's state as named parts of JSON, and back."""

from collections.abc import Mapping
from dataclasses import replace

from pydantic import TypeAdapter

from trueheat.engine.declarations import Converter, Declared, Quantity, declared
from trueheat.engine.journal import ENTRIES, Checkpoint, Segment
from trueheat.engine.migration import Edit, migrate
from trueheat.engine.state import FORMAT, LINEAGE, Head, Lineage, State, initial_state
from trueheat.estimation.tracker import TRACKER, new_tracker
from trueheat.model.events import Heat
from trueheat.model.plant import Plant

_HEAD = TypeAdapter(Head)


def dump_state(state: State) -> dict[str, str]:
    """Named parts of JSON. Most are the same strings from one step to the next."""
    parts = {
        "head": _HEAD.dump_json(state.head, exclude={"lineage"}).decode(),
        "tracker": state.tracker.text,
    }
    if state.head.lineage:
        parts["lineage"] = state.head.lineage.text
    for segment in state.journal:
        parts[f"checkpoint.{segment.checkpoint.number}"] = segment.checkpoint.tracker.text
        parts[f"entries.{segment.checkpoint.number}"] = segment.text
    return parts


def load_state(plant: Plant, parts: Mapping[str, str], converter: Converter | None = None) -> State:
    """The state that was dumped, or what still applies of it if the plant file has changed."""
    return open_state(plant, parts, converter)[0]


def open_state(
    plant: Plant, parts: Mapping[str, str], converter: Converter | None = None
) -> tuple[State, list[Edit]]:
    """The same, with what a changed plant file has made of each name."""
    if not parts:
        return initial_state(plant), []
    head = _HEAD.validate_json(parts["head"])
    if head.format > FORMAT:
        raise ValueError(f"the state has format {head.format}; it needs a newer trueheat")
    numbers = sorted(int(name.partition(".")[2]) for name in parts if name.startswith("entries."))
    journal = tuple(
        Segment(
            Checkpoint(n, TRACKER.validate_json(parts[f"checkpoint.{n}"])),
            ENTRIES.validate_json(parts[f"entries.{n}"]),
        )
        for n in numbers
    )
    tracker = TRACKER.validate_json(parts["tracker"]) if "tracker" in parts else new_tracker(plant)
    state = State(head, tracker, journal)
    if "lineage" in parts:
        lineage = LINEAGE.validate_json(parts["lineage"])
    else:
        lineage = Lineage(declared(plant) if head.model == plant.version else _evident(state))
    state = replace(state, head=replace(head, lineage=lineage))
    return (state, []) if head.model == plant.version else migrate(plant, state, converter)


def without_learning(parts: Mapping[str, str]) -> dict[str, str]:
    """A dumped state with nothing learnt. What was set or is pending stays."""
    kept = {name: parts[name] for name in ("head", "lineage") if name in parts}
    if "lineage" in kept:
        kept["lineage"] = Lineage(LINEAGE.validate_json(kept["lineage"]).declared).text
    return kept


def _evident(state: State) -> Declared:
    """The names that a state shows by itself. Those of format 1 kept no variable's unit."""
    head, tracker = state.head, state.tracker
    tables: list[Mapping[str, object]] = [tracker.habits.usual, head.standing.aims]
    entries = [entry for segment in state.journal for entry in segment.entries]
    heats = [entry.event for entry in entries if isinstance(entry.event, Heat)]
    tables += [*(entry.aims for entry in entries), *(heat.values for heat in heats)]
    tables += [table for it in head.pending.values() for table in (it.values, it.aims)]
    tables += [it.center for it in tracker.regime.visited.values()] if tracker.regime else []
    read = {name for it in heats for name, value in it.values.items() if value is not None}
    return Declared(
        head.model,
        {name: Quantity(read=name in read) for table in tables for name in table},
        {name: Quantity(unit) for name, unit in zip(tracker.names, tracker.units, strict=False)},
    )
