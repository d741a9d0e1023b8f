"""A large plant with few sensors: one sparse factorisation leaves a small dense problem."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse as sp
from scipy.sparse.linalg import splu

from trueheat.estimation.solving import dense
from trueheat.estimation.solving.sparse import choose_pivots
from trueheat.model.balances import Balances
from trueheat.model.compiled import Array, Indices, Mask

# Up to so many readings, and variables or equations left over, dense algebra is the faster.
FEW = 150
# Pivots that let an entry grow by this factor do not suit the point.
_GROWTH = 1e7
_condensers: WeakKeyDictionary[Balances, "Condenser | None"] = WeakKeyDictionary()


class Condenser:
    """A regular block of df/dx whose `inner` columns are variables that never have a reading.

    `place` gives every other variable's column in `outer`.
    """

    def __init__(self, a: Any, rows: Indices, inner: Indices) -> None:
        self.inner, self._rows = inner, rows
        self._others = np.setdiff1d(np.arange(a.shape[0]), rows)
        self._kept = np.setdiff1d(np.arange(a.shape[1]), inner)
        self.place = np.full(a.shape[1], -1)
        self.place[self._kept] = np.arange(len(self._kept))
        # Slicing a matrix of the entries' numbers shows once where each entry goes.
        numbers = sp.csc_array((np.arange(1, a.nnz + 1), a.indices, a.indptr), a.shape)
        self.columns = np.repeat(np.arange(a.shape[1]), np.diff(a.indptr))
        self._block = sp.csc_array(numbers[rows][:, inner])
        self._block.sort_indices()
        self._below = sp.coo_array(numbers[self._others][:, inner])
        self._outer = sp.coo_array(numbers[:, self._kept])

    def outer(self, entries: Array) -> Array:
        return _filled(self._outer, entries)

    def eliminate(self, entries: Array, free: Array, rest: Array) -> tuple[Array, Array, Mask]:
        """As `dense.eliminate`, with u the inner variables and then those of `free`."""
        block = self._block
        shape = (len(self.inner),) * 2
        factors = factorise(
            sp.csc_array((entries[block.data - 1], block.indices, block.indptr), shape)
        )
        right, count = np.hstack([free, rest]), free.shape[1]
        solved = factors.solve(-right[self._rows])
        if not np.abs(solved[:, :-1]).max(initial=0.0) < _GROWTH:
            raise np.linalg.LinAlgError
        small = right[self._others] + _filled(self._below, entries) @ solved
        # What rounding leaves of a column must not be scaled up into a check on its variable.
        left = small[:, :count]
        left = left * (np.abs(left).max(0, initial=0.0) > dense.RANK)
        reduced, recover, open_ = dense.eliminate(left, small[:, count:])
        hidden = np.zeros(len(self.inner), bool)
        if open_.any():
            # Any generic move that the equations allow shows which inner variables follow it.
            move = open_ * np.random.default_rng(0).uniform(1, 2, count)
            move += dense.eliminate(left, left @ move[:, None])[1][:, 0]
            hidden = np.abs(solved[:, :count] @ move) > 1e-9
        inner = solved[:, count:] + solved[:, :count] @ recover
        return reduced, np.vstack([inner, recover]), np.concatenate([hidden, open_])


def factorise(square: Any) -> Any:
    """LU factors of a matrix with its columns in a good order, and too sparse for panels."""
    try:
        return splu(square, "NATURAL", relax=1, panel_size=1)
    except RuntimeError as error:
        raise np.linalg.LinAlgError from error


def condenser_of(balances: Balances) -> Condenser | None:
    """None unless it leaves little. It rests on the plant file alone, and never on past heats."""
    balances = balances.origin
    if balances not in _condensers:
        _condensers[balances] = _choose(balances)
    return _condensers[balances]


def _choose(balances: Balances) -> Condenser | None:
    read = balances.measured | balances.has_default | [v.exact for v in balances.described]
    # A little off the guesses, where terms vanish by symmetry or because a guess is zero.
    x = balances.start(np.full(len(read), np.nan))
    x = x + 1e-3 * balances.typical * np.random.default_rng(0).uniform(0.5, 1, len(x))
    if read.sum() > FEW or (linearised := balances.linearise(x, balances.parameter_guess)) is None:
        return None
    a, never = linearised[1], np.flatnonzero(~read)
    scaled = a @ sp.diags_array(np.maximum(np.abs(x), balances.typical))
    length = np.sqrt(scaled.multiply(scaled).sum(1)) + 1e-300
    rows, columns = choose_pivots((sp.diags_array(1 / length) @ scaled)[:, never])
    if not len(rows) or max(a.shape) - len(rows) > 2 * FEW:
        return None
    return Condenser(a, rows, never[columns])


def _filled(numbers: Any, entries: Array) -> Array:
    matrix = np.zeros(numbers.shape)
    matrix[numbers.row, numbers.col] = entries[numbers.data - 1]
    return matrix
