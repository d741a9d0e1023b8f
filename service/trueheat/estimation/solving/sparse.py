"""Linear algebra of a large plant's balances: the counterpart of `dense`."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve_triangular

from trueheat.estimation.solving.dense import RANK
from trueheat.estimation.solving.selected_inverse import selected_inverse
from trueheat.model.compiled import Array, Indices, Mask

_CHUNK = 64
_LIGHT = 24
_DEPENDENT = 1e-9


def choose_pivots(free: Any) -> tuple[Indices, Indices]:
    """Rows and columns of a largest regular block, by Gaussian elimination that limits fill."""
    matrix = sparse.csr_array(_unit_columns(free))
    starts, indices, data = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    rows = [dict(zip(indices[a:b], data[a:b], strict=True)) for a, b in pairwise(starts)]
    columns: list[set[int]] = [set() for _ in range(matrix.shape[1])]
    for i, row in enumerate(rows):
        for j in row:
            columns[j].add(i)
    chosen = []
    for j in sorted(range(len(columns)), key=lambda j: len(columns[j])):
        largest = max((abs(rows[i][j]) for i in columns[j]), default=0.0)
        if largest <= RANK:
            continue
        stable = (i for i in columns[j] if abs(rows[i][j]) >= 0.1 * largest)
        pivot = min(stable, key=lambda i: (len(rows[i]), i))
        chosen.append((pivot, j))
        for k in rows[pivot]:
            columns[k].discard(pivot)
        head = rows[pivot].pop(j)
        for i in columns[j]:
            factor = rows[i].pop(j) / head
            for k, value in rows[pivot].items():
                rows[i][k] = rows[i].get(k, 0.0) - factor * value
                columns[k].add(i)
    pairs = np.array(chosen, dtype=np.intp).reshape(-1, 2)
    return pairs[:, 0], pairs[:, 1]


def eliminate(free: Any, rest: Any, pivots: tuple[Indices, Indices]) -> tuple[Any, Any, Mask]:
    """As `dense.eliminate`, with the undetermined u that are not pivots left at zero."""
    rows, columns = pivots
    count = free.shape[1]
    undetermined = ~np.isin(np.arange(count), columns)
    if not len(rows):
        return rest, sparse.csr_array((count, rest.shape[1])), undetermined
    try:
        factors = splu(sparse.csc_array(free[rows][:, columns]))
    except RuntimeError as error:
        raise np.linalg.LinAlgError from error
    right = sparse.csc_array(rest[rows])
    used = np.flatnonzero(np.diff(right.indptr))
    solved: Any = sparse.hstack(
        [sparse.csc_array((len(rows), 0))]
        + [
            sparse.csc_array(factors.solve(-right[:, used[i : i + _CHUNK]].toarray()))
            for i in range(0, len(used), _CHUNK)
        ],
        format="coo",
    )
    places = (columns[solved.row], used[solved.col])
    recover = sparse.csr_array((solved.data, places), shape=(count, rest.shape[1]))
    others = np.setdiff1d(np.arange(free.shape[0]), rows)
    if undetermined.any():
        # Any generic move of the free columns shows which pivots depend on them.
        move = undetermined * np.random.default_rng(0).uniform(1, 2, count)
        undetermined[columns] = np.abs(factors.solve(free[rows] @ move)) > 1e-9
    return rest[others] + free[others] @ recover, recover, undetermined


class SparseRows:
    """As `dense.DenseRows`, through the factors L D Lᵀ of rows · rowsᵀ."""

    def __init__(self, rows: Any) -> None:
        length = np.sqrt(rows.multiply(rows).sum(1))
        self.kept = np.flatnonzero(length > RANK)
        self._factorise(rows, length)
        while (weak := self._pivots[self._order] < _DEPENDENT).any():
            self.kept = self.kept[~weak]
            self._factorise(rows, length)
        self.rank = len(self.kept)
        self.dependent = rows.shape[0] > self.rank

    def _factorise(self, rows: Any, length: Array) -> None:
        self._scale = 1 / length[self.kept]
        self._rows = sparse.csr_array(sparse.diags_array(self._scale) @ rows[self.kept])
        self._order: Indices = self.kept[:0]
        self._pivots: Array = self._scale[:0]
        if not len(self.kept):
            return
        # The nudge keeps the pivot of a dependent row off zero, where SuperLU would stop.
        normal = self._rows @ self._rows.T + 1e-14 * sparse.eye_array(len(self.kept))
        self._factors = splu(
            sparse.csc_array(normal), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
        )
        self._order = self._factors.perm_c.astype(np.intp)
        self._lower, self._pivots = self._factors.L, self._factors.U.diagonal()

    def whiten(self, c: Array) -> Array:
        ordered = np.empty((self.rank, c.shape[1]))
        ordered[self._order] = c[self.kept] * self._scale[:, None]
        if not self.rank:
            return ordered
        solved: Array = spsolve_triangular(self._lower, ordered, unit_diagonal=True)
        return solved / np.sqrt(self._pivots)[:, None]

    def lift(self, w: Array) -> Array:
        if not w.size:
            return np.zeros((self._rows.shape[1], *w.shape[1:]))
        scaled = (w.T / np.sqrt(self._pivots)).T
        solved = spsolve_triangular(self._lower.T, scaled, lower=False, unit_diagonal=True)
        lifted: Array = self._rows.T @ solved[self._order]
        return lifted

    def project(self, e: Array) -> Array:
        if not self.rank:
            return np.zeros_like(e)
        projected: Array = self._rows.T @ self._factors.solve(self._rows @ e)
        return projected

    def unseen(self, matrix: Any) -> Array:
        squares: Array = matrix.multiply(matrix).sum(1) - self.seen(matrix)
        return np.maximum(squares, 0.0)

    def seen(self, matrix: Any) -> Array:
        squares = np.zeros(matrix.shape[0])
        if not self.rank:
            return squares
        columns = sparse.csc_array(self._rows @ matrix.T)
        heavy = np.diff(columns.indptr) > _LIGHT
        light = columns[:, ~heavy][np.argsort(self._order)]
        inverse = selected_inverse(self._lower, self._pivots, abs(light) @ abs(light).T)
        squares[~heavy] = light.multiply(inverse @ light).sum(0)
        places = np.flatnonzero(heavy)
        for i in range(0, len(places), _CHUNK):
            block = columns[:, places[i : i + _CHUNK]].toarray()
            squares[places[i : i + _CHUNK]] = (block * self._factors.solve(block)).sum(0)
        return squares


def _unit_columns(matrix: Any) -> Any:
    length = np.sqrt(matrix.multiply(matrix).sum(0))
    return matrix @ sparse.diags_array(1 / np.where(length > 0, length, 1.0))
