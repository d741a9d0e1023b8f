"""The readings of one heat with their errors."""

from typing import Any

import numpy as np
from scipy import sparse

from trueheat.estimation.solving.condensing import condenser_of
from trueheat.model.balances import Balances
from trueheat.model.compiled import Array, Indices


class Whitening:
    """Readings y with sigmas: zero means exact, and infinity means not measured.

    The measured variables are x = y + root · e, where e is white with unit variance.
    """

    def __init__(self, balances: Balances, y: Array, sigma: Array) -> None:
        self.y, self.sigma = y, sigma
        self.exact = sigma == 0
        free = np.isinf(sigma)
        self.measured: Indices = np.flatnonzero(~(free | self.exact))
        self.unmeasured: Indices = np.flatnonzero(free)
        self.readings, self.scale = y[self.measured], sigma[self.measured]
        self.pivots: tuple[Indices, Indices] | None = None
        self.condenser = condenser_of(balances) if balances.sparse else None
        self._sparse = balances.sparse and not self.condenser
        self._places: Indices = self.measured[:0]
        self._factor: Any = np.empty((0, 0))
        if len(balances.correlated):
            present = np.isin(balances.correlated, self.measured)
            self._places = np.searchsorted(self.measured, balances.correlated[present])
            self._factor = np.linalg.cholesky(balances.correlation[np.ix_(present, present)])
        self.root = self._matrix(self.scale, self.scale[self._places, None] * self._factor)

    def scorer(self) -> Any:
        """The matrix diag(sigma) · root⁻ᵀ, whose row i is the effect on e of a bias on i."""
        block = np.linalg.inv(self._factor).T if len(self._places) else self._factor
        return self._matrix(np.ones(len(self.measured)), block)

    def _matrix(self, diagonal: Array, block: Array) -> Any:
        if self._sparse:
            matrix: Any = sparse.diags_array(diagonal, format="lil" if block.size else "csr")
        else:
            matrix = np.diag(diagonal)
        if block.size:
            matrix[np.ix_(self._places, self._places)] = block
        return matrix.tocsr() if self._sparse else matrix
