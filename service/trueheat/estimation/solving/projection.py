"""One heat's balances, linearised and solved for everything but the parameters."""

from copy import copy
from typing import Any

import numpy as np
from scipy import sparse as sp

from trueheat.estimation.solving import dense, sparse
from trueheat.estimation.solving.condensing import Condenser
from trueheat.estimation.solving.dense_columns import BorderedRows, factorised
from trueheat.estimation.solving.whitening import Whitening
from trueheat.model.balances import Balances
from trueheat.model.compiled import Array

# An unmeasured variable weighs in a row's scale like a reading with this relative sigma.
_UNMEASURED_SCALE = 0.01


class Undefined(Exception):
    """The equations have no value or no derivative at this point."""


class Projection:
    """At the point (x, θ), the heat's least sum of squares is |r + g · dθ|².

    Rows are scaled by what the readings' sigmas can move them, so that neither ranks nor
    tolerances depend on the user's units. `spread` is the scale of each parameter.
    With an `anchor`, df/dθ is taken there in place of x.
    """

    def __init__(
        self,
        balances: Balances,
        noise: Whitening,
        x: Array,
        theta: Array,
        spread: Array,
        anchor: Array | None = None,
    ) -> None:
        if (linearised := balances.linearise(x, theta)) is None:
            raise Undefined
        f, a, b = linearised
        if anchor is not None and (anchored := balances.linearise(anchor, theta)):
            b = anchored[2]
        self.noise, self.x, self.theta = noise, x, theta
        measured, unmeasured = noise.measured, noise.unmeasured
        self._size = _UNMEASURED_SCALE * np.maximum(
            np.abs(x[unmeasured]), balances.typical[unmeasured]
        )
        away = np.zeros(len(x))
        away[measured] = noise.readings - x[measured]
        tail = np.column_stack([b, f + a @ away])
        # The second term is what rounding alone can leave of a row.
        floor = np.square(b) @ np.square(spread) + np.square(1e-6 * (abs(a) @ np.abs(x))) + 1e-300
        self._condensed: Array | None = None
        found = noise.condenser and self._reduce_condensed(noise.condenser, a, tail, floor, spread)
        if found:
            scale, reduced = found
        elif balances.sparse:
            read = a[:, measured] @ sp.csr_array(noise.root)
            scale, reduced = self._reduce_sparse(read, a[:, unmeasured], tail, floor)
        else:
            read = a[:, measured] @ noise.root
            scale, reduced = self._reduce_dense(read, a[:, unmeasured], tail, floor, spread)
        self.imbalance = float(np.abs(f * scale).max())
        self._whiten(reduced)

    def reweighted(self, noise: Whitening, spread: Array) -> "Projection | None":
        """The same readings under other sigmas. None unless that saves a sparse factorisation."""
        old = self.noise
        alike = np.array_equal(old.measured, noise.measured) and (old.exact == noise.exact).all()
        if self._condensed is None or not (alike and np.array_equal(old.y, noise.y, True)):
            return None
        count, change = len(noise.measured), np.linalg.solve(old.root, noise.root)
        other, read, tail = copy(self), self._condensed[:, :count], self._condensed[:, count:]
        other.noise, other._recover = noise, self._recover @ change
        other._condensed = np.hstack([read @ change, tail])
        other.rows = dense.DenseRows(read @ change, tail[:, :-1] * spread)
        other._whiten(tail)
        return other

    def _whiten(self, reduced: Array) -> None:
        self.dependent_equations = int(len(reduced) - self.rows.rank)
        whitened = self.rows.whiten(reduced)
        self.g, self.r = whitened[:, :-1], whitened[:, -1]

    def _reduce_dense(
        self, read: Array, free: Array, tail: Array, floor: Array, spread: Array
    ) -> tuple[Array, Array]:
        free = free * self._size
        scale = (np.square(read).sum(1) + np.square(free).sum(1) + floor) ** -0.5
        rest = np.concatenate([read, tail], axis=1) * scale[:, None]
        reduced, recover, self.undetermined = dense.eliminate(free * scale[:, None], rest)
        return scale, self._keep_dense(reduced, recover, spread)

    def _reduce_condensed(
        self, condenser: Condenser, a: Any, tail: Array, floor: Array, spread: Array
    ) -> tuple[Array, Array] | None:
        """None if an inner variable is held on a bound, or the block does not suit this point."""
        noise = self.noise
        if np.isfinite(noise.sigma[condenser.inner]).any():
            return None
        size = np.zeros(len(self.x))
        size[noise.unmeasured] = self._size
        entries = a.data * size[condenser.columns]
        read = condenser.outer(a.data)[:, condenser.place[noise.measured]] @ noise.root
        squares = np.square(read).sum(1) + np.bincount(a.indices, np.square(entries), len(tail))
        scale = (squares + floor) ** -0.5
        entries *= scale[a.indices]
        others = noise.unmeasured[condenser.place[noise.unmeasured] >= 0]
        free = condenser.outer(entries)[:, condenser.place[others]]
        try:
            reduced, recover, hidden = condenser.eliminate(
                entries, free, np.hstack([read, tail]) * scale[:, None]
            )
        except np.linalg.LinAlgError:
            return None
        order = np.argsort(np.concatenate([condenser.inner, others]))
        self.undetermined, self._condensed = hidden[order], reduced
        return scale, self._keep_dense(reduced, recover[order], spread)

    def _keep_dense(self, reduced: Array, recover: Array, spread: Array) -> Array:
        count = len(self.noise.measured)
        recover = recover * self._size[:, None]
        self._recover: Any = recover[:, :count]
        self._recover_tail: Array = recover[:, count:]
        self.rows: dense.DenseRows | sparse.SparseRows | BorderedRows = dense.DenseRows(
            reduced[:, :count], reduced[:, count:-1] * spread
        )
        return reduced[:, count:]

    def _reduce_sparse(
        self, read: Any, free: Any, tail: Array, floor: Array
    ) -> tuple[Array, Array]:
        free = free @ sp.diags_array(self._size)
        scale = (read.multiply(read).sum(1) + free.multiply(free).sum(1) + floor) ** -0.5
        scaling = sp.diags_array(scale)
        free = sp.csr_array(scaling @ free)
        rest = sp.csr_array(scaling @ sp.hstack([read, sp.csr_array(tail)]))
        if self.noise.pivots is None or len(self.noise.pivots[1]) < free.shape[1]:
            self.noise.pivots = sparse.choose_pivots(free)
        reduced, recover, self.undetermined = sparse.eliminate(free, rest, self.noise.pivots)
        count = read.shape[1]
        recover = sp.diags_array(self._size) @ recover
        self._recover, self._recover_tail = recover[:, :count], recover[:, count:].toarray()
        self.rows = factorised(reduced[:, :count])
        return scale, reduced[:, count:].toarray()

    def solution(self, theta: Array) -> tuple[Array, Array]:
        """The best x for these parameters, and the whitened adjustments e behind it."""
        change = theta - self.theta
        e = -self.rows.lift(self.r + self.g @ change)
        x = self.x.copy()
        x[self.noise.measured] = self.noise.readings + self.noise.root @ e
        x[self.noise.unmeasured] += (
            self._recover @ e + self._recover_tail[:, :-1] @ change + self._recover_tail[:, -1]
        )
        return x, e

    def distance(self, x: Array) -> Array:
        """The step from the point of linearisation to x, in sigmas or the like."""
        step = x - self.x
        noise = self.noise
        rounding = 1e-7 * np.abs(noise.readings)
        return np.concatenate(
            [step[noise.measured] / (noise.scale + rounding), step[noise.unmeasured] / self._size]
        )

    def response(self, e: Array, theta: Array) -> Array:
        """How x moves when the readings move by root · e and the parameters by θ, per column."""
        moved = e - self.rows.project(e) - self.rows.lift(self.g @ theta)
        x = np.zeros((len(self.x), e.shape[1]))
        x[self.noise.measured] = self.noise.root @ moved
        x[self.noise.unmeasured] = self._recover @ moved + self._recover_tail[:, :-1] @ theta
        return x

    def variance(self) -> Array:
        """The variance of x when the parameters are known."""
        variance = np.zeros(len(self.x))
        stack = sp.vstack if sp.issparse(self._recover) else np.vstack
        places = np.concatenate([self.noise.measured, self.noise.unmeasured])
        variance[places] = self.rows.unseen(stack([self.noise.root, self._recover]))
        return variance
