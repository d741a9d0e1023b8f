"""Chosen entries of a sparse matrix's inverse, at about the cost of its factorisation."""

from typing import Any

import numpy as np
from scipy import sparse

from trueheat.model.compiled import Array, Indices


def selected_inverse(lower: Any, pivots: Array, wanted: Any) -> Any:
    """Z = (L D Lᵀ)⁻¹ on the pattern of `wanted` and of L, by Takahashi's recurrence.

    With r the rows below the diagonal in column j,

        Z[r, j] = -Z[r, r] · L[r, j]        Z[j, j] = 1 / D[j] - L[r, j] · Z[r, j]

    Z[r, r] lies within the dense block of j's parent in the elimination tree, so the columns
    go from last to first, and a block is dropped once its last child has read it.
    """
    size = len(pivots)
    below = sparse.tril(lower, -1, format="csc")
    patterns = _filled(sparse.tril(abs(wanted) + abs(lower), -1, format="csc"))
    children = np.bincount([rows[1] for rows in patterns if len(rows) > 1], minlength=size).tolist()
    blocks: dict[int, Array] = {}
    values: list[Array] = []
    for j in reversed(range(size)):
        rows = patterns[j][1:]
        block = np.empty((len(rows) + 1,) * 2)
        block[0, 0] = 1 / pivots[j]
        if len(rows):
            parent = int(rows[0])
            places = patterns[parent].searchsorted(rows)
            block[1:, 1:] = blocks[parent].take(places, 0).take(places, 1)
            children[parent] -= 1
            if not children[parent]:
                del blocks[parent]
            span = slice(below.indptr[j], below.indptr[j + 1])
            entries = np.zeros(len(rows))
            entries[rows.searchsorted(below.indices[span])] = below.data[span]
            block[0, 1:] = block[1:, 0] = -(block[1:, 1:] @ entries)
            block[0, 0] -= entries @ block[0, 1:]
        if children[j]:
            blocks[j] = block
        values.append(block[0].copy())
    starts = np.cumsum([0, *map(len, patterns)])
    half = sparse.csc_array((np.concatenate(values[::-1]), np.concatenate(patterns), starts))
    return half + sparse.tril(half, -1).T


def _filled(below: Any) -> list[Indices]:
    """Per column: itself, then the rows that elimination can make nonzero below it."""
    starts, indices = below.indptr.tolist(), below.indices.tolist()
    inherited: dict[int, set[int]] = {}
    patterns = []
    for j in range(below.shape[0]):
        rows = sorted(inherited.pop(j, set()).union(indices[starts[j] : starts[j + 1]]))
        if rows:
            inherited.setdefault(rows[0], set()).update(rows[1:])
        patterns.append(np.array([j, *rows], dtype=np.intp))
    return patterns
