"""Sparse rows in which a few columns are dense, as when one density stands in every balance.

Such a column would fill rows · rowsᵀ. So only the rest S is factorised, with the orthonormal
basis V, and the dense columns D enter as an update of low rank. With whiten(D) = P Σ Qᵀ,

    Π = Π_S - Y Yᵀ + Z Zᵀ        Y = Vᵀ P        Z = (Y + Q Σ) / sqrt(1 + Σ²)

Rows that only the dense columns make independent add at most as many further directions.
"""

from typing import Any

import numpy as np
from scipy import sparse

from trueheat.estimation.solving.dense import RANK
from trueheat.estimation.solving.sparse import SparseRows
from trueheat.model.compiled import Array, Indices

# A column is dense from so many entries on. The densest few are taken out.
_DENSE, _MOST = 64, 200
# On rows scaled to unit length, as the pivots of `SparseRows` are judged.
_INDEPENDENT = 3e-5


def factorised(rows: Any) -> "SparseRows | BorderedRows":
    rows = sparse.csr_array(rows)
    counts = np.bincount(rows.indices, minlength=rows.shape[1])
    dense = np.argsort(-counts, kind="stable")[: min(_MOST, np.count_nonzero(counts >= _DENSE))]
    return BorderedRows(rows, dense) if len(dense) else SparseRows(rows)


class BorderedRows:
    """As `dense.DenseRows`."""

    def __init__(self, rows: Any, dense: Indices) -> None:
        picked = np.zeros((rows.shape[1], len(dense)))
        picked[dense, np.arange(len(dense))] = 1.0
        rest = rows @ sparse.diags_array(1 - picked.sum(1))
        rest.eliminate_zeros()
        self._rest = inner = SparseRows(rest)
        self._p, strength, qt = np.linalg.svd(inner.whiten(rows @ picked), full_matrices=False)
        self._shrink = 1 / np.hypot(1, strength)
        self._y = inner.lift(self._p)
        self._z = (self._y + picked @ qt.T * strength) * self._shrink

        self._weak = np.setdiff1d(np.arange(rows.shape[0]), inner.kept)
        length = np.sqrt(rows.multiply(rows).sum(1))[self._weak]
        self._scale = np.where(length > RANK, 1 / np.maximum(length, RANK), 0.0)
        self._weak_rows = sparse.diags_array(self._scale) @ rows[self._weak]
        basis = np.linalg.qr(picked - self._z @ (self._z.T @ picked))[0]
        u, s, vt = np.linalg.svd(self._weak_rows @ basis, full_matrices=False)
        count = np.count_nonzero(s > _INDEPENDENT)
        self._further, self._whiten = basis @ vt[:count].T, u[:, :count].T / s[:count, None]
        self.rank = inner.rank + count
        self.dependent = rows.shape[0] > self.rank

    def whiten(self, c: Array) -> Array:
        w = self._rest.whiten(c)
        w = w + self._p * (self._shrink - 1) @ (self._p.T @ w)
        if not len(self._whiten):
            return np.asarray(w)
        left = c[self._weak] * self._scale[:, None] - self._weak_rows @ self._lift(w)
        return np.vstack([w, self._whiten @ left])

    def _lift(self, w: Array) -> Array:
        lifted: Array = self._rest.lift(w) + (self._z - self._y) @ (self._p.T @ w)
        return lifted

    def lift(self, w: Array) -> Array:
        count = self._rest.rank
        return np.asarray(self._lift(w[:count]) + self._further @ w[count:])

    def project(self, e: Array) -> Array:
        y, z, further = (it @ (it.T @ e) for it in (self._y, self._z, self._further))
        return np.asarray(self._rest.project(e) - y + z + further)

    def seen(self, matrix: Any) -> Array:
        y, z, further = (np.square(matrix @ it).sum(1) for it in (self._y, self._z, self._further))
        return np.asarray(np.maximum(self._rest.seen(matrix) - y + z + further, 0.0))

    def unseen(self, matrix: Any) -> Array:
        squares: Array = matrix.multiply(matrix).sum(1) - self.seen(matrix)
        return np.maximum(squares, 0.0)
