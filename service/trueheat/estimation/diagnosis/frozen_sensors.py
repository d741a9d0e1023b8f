"""Readings that repeat: held by an analyser, rounded to a coarse grid, or frozen."""

from dataclasses import dataclass, replace

import numpy as np

from trueheat.estimation.stored_arrays import Stored
from trueheat.model.balances import Balances
from trueheat.model.compiled import Array, Mask

# A run counts as frozen when the sensor's own habit of repeating makes it rarer than this.
_RARE = 1e-6
# So many changes show a sensor's grid, and how long it holds a value.
_SHOWN = 5
# In sigmas. Coarser steps are the plant's own, such as a dose that is given or not.
_COARSEST = 6.0


@dataclass(frozen=True)
class Repeats:
    """Per reading: its last value, how often it has come again, and the counts before that.

    `grid` is the greatest common divisor of its changes.
    """

    last: Stored
    run: Stored
    repeats: Stored
    changes: Stored
    frozen: Stored
    grid: Stored | None = None

    @staticmethod
    def none(count: int) -> "Repeats":
        return Repeats(np.full(count, np.nan), *np.zeros((4, count)))

    def resolution(self, sigma: Array) -> Array:
        """The grid of each sensor whose rounding matters beside its sigma; else zero."""
        if self.grid is None:
            return np.zeros(len(sigma))
        matters = (sigma / 2 < self.grid) & (self.grid < _COARSEST * sigma)
        return np.where(matters & (self.changes >= _SHOWN), self.grid, 0.0)

    def hold(self) -> Array:
        """For how many heats each sensor keeps a value, on average."""
        return 1 + (self.changes >= _SHOWN) * self.repeats / (self.changes + 1)

    def all_repeated(self, given: Array) -> bool:
        read = np.isfinite(given) & np.isfinite(self.last)
        return bool(read.any() and (given == self.last)[read].all())


def watch_repeats(
    past: Repeats, given: Array, sensors: Mask, after: int, balances: Balances | None = None
) -> Repeats:
    """Zero is what an idle feeder reads, and a heat in which nothing moves freezes no sensor.

    With `balances`, a sensor may repeat as its stated hold or its resolution would have it.
    """
    read = sensors & np.isfinite(given)
    same = read & (given == past.last) & (given != 0)
    moved = read & ~same
    if not (moved & (given != 0)).any():
        return replace(past, repeats=past.repeats + same * (past.frozen == 0))
    run = np.where(moved, 0.0, past.run + same)
    grid = _common_divisor(past.grid, np.where(moved, np.abs(given - past.last), np.nan))
    habit = (past.repeats + 0.05) / (past.repeats + past.changes + 1)
    if balances is not None:
        sigma = np.hypot(balances.sigma, balances.relative_sigma * given)
        # Until a sensor has moved, a whole number shows its grid.
        shown = np.where(grid > 0, grid, given == np.round(given))
        coarse = np.maximum(balances.resolution, shown * (shown < _COARSEST * sigma)) > sigma / 2
        habit = np.where(coarse, 1.0, np.maximum(habit, 1 - 1 / balances.hold))
    frozen = (run + 1 >= after) & (habit**run < _RARE) & (after > 0)
    return Repeats(
        np.where(read, given, past.last),
        run,
        past.repeats + moved * np.where(past.frozen > 0, np.minimum(past.run, after), past.run),
        past.changes + (moved & np.isfinite(past.last)),
        frozen.astype(float),
        grid,
    )


def _common_divisor(grid: Array | None, change: Array) -> Array:
    """One step of Euclid's algorithm, which takes the grid of unrounded readings towards zero."""
    change = np.nan_to_num(change)
    if grid is None:
        return change
    rest = np.abs(change - grid * np.round(change / (grid + 1e-300)))
    return np.where(grid == 0, change, np.where(rest > 0.01 * grid, rest, grid))
