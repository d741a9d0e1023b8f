"""Sensors that repeat their last reading while the others move."""

from dataclasses import dataclass

import numpy as np

from trueheat.estimation.stored_arrays import Stored
from trueheat.model.compiled import Array, Mask

# A run counts as frozen when the sensor's own habit of repeating makes it rarer than this.
_RARE = 1e-6


@dataclass(frozen=True)
class Repeats:
    """Per reading: its last value, how often it has come again, and the counts before that."""

    last: Stored
    run: Stored
    repeats: Stored
    changes: Stored
    frozen: Stored

    @staticmethod
    def none(count: int) -> "Repeats":
        return Repeats(np.full(count, np.nan), *np.zeros((4, count)))


def watch_repeats(past: Repeats, given: Array, sensors: Mask, after: int) -> Repeats:
    """Zero is what an idle feeder reads, and a heat in which nothing moves is sent twice."""
    read = sensors & np.isfinite(given)
    same = read & (given == past.last) & (given != 0)
    moved = read & ~same
    if not after or not (moved & (given != 0)).any():
        return past
    run = np.where(moved, 0.0, past.run + same)
    habit = (past.repeats + 0.05) / (past.repeats + past.changes + 1)
    frozen = (run + 1 >= after) & (habit**run < _RARE)
    return Repeats(
        np.where(read, given, past.last),
        run,
        past.repeats + moved * past.run * (past.frozen == 0),
        past.changes + (moved & np.isfinite(past.last)),
        frozen.astype(float),
    )
