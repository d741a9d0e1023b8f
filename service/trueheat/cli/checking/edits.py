"""`trueheat check --against`: what a unit keeps when its plant file changes."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from trueheat.cli.terminal import print_table
from trueheat.engine.migration import Edit, migrate
from trueheat.engine.state import initial_state
from trueheat.engine.stored_state import open_state
from trueheat.model.plant import Plant
from trueheat_connectors.units import converter


def edits_between(old: Plant, new: Plant) -> list[Edit]:
    """For a unit that has learnt every parameter of the old plant."""
    state = initial_state(old)
    state = replace(state, tracker=replace(state.tracker, heats=1))
    return [] if old.version == new.version else migrate(new, state, converter)[1]


def edits_of_unit(
    unit: str, new: Plant, config: Path | None, data_dir: Path | None, redis_url: str | None
) -> list[Edit]:
    # Imported here, so that a plain check need not load Redis's client.
    from trueheat.cli.service.store_options import on_unit

    parts = on_unit(unit, lambda store: store.state_parts(), config, data_dir, redis_url)
    return open_state(new, parts, converter)[1]


def print_edits(against: str, edits: Sequence[Edit]) -> None:
    if not edits:
        print(f"\nAgainst {against}, no name or unit changes, and nothing is dropped.")
        return
    print(f"\nAgainst {against}:")
    print_table(("name", "is", "how"), ((it.name, it.fate, it.detail) for it in edits))
    if any(it.fate == "dropped" for it in edits):
        print("What is dropped is set aside, and comes back under a file to which it applies.")
