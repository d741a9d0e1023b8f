"""Linear algebra of a small plant's balances, by singular value decomposition."""

import numpy as np
from scipy.linalg import lapack

from trueheat.model.compiled import Array, Mask

# All on rows scaled to unit length.
RANK = 1e-10
STIFF = 1e-6


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The full decomposition, straight from LAPACK: numpy's wrapper costs more than it does."""
    if not matrix.size:
        return np.eye(matrix.shape[0]), np.empty(0), np.eye(matrix.shape[1])
    u, s, vt, failed = lapack.dgesvd(matrix)
    if failed:
        raise np.linalg.LinAlgError
    return u, s, vt


def eliminate(free: Array, rest: Array) -> tuple[Array, Array, Mask]:
    """Take u out of free · u + rest · w = 0.

    Returns `reduced` with reduced · w = 0, `recover` with u = recover · w, and which u these
    leave undetermined.
    """
    if not free.shape[1]:
        return rest, rest[:0], np.zeros(0, bool)
    length = np.sqrt((free * free).sum(0))
    length[length == 0] = 1.0
    u, s, vt = svd(free / length)
    rank = np.count_nonzero(s > RANK)
    turned = u.T @ rest
    recover = (vt[:rank].T / s[:rank] / -length[:, None]) @ turned[:rank]
    return turned[rank:], recover, np.abs(vt[rank:]).max(0, initial=0.0) > 1e-7


class DenseRows:
    """The shortest e with rows · e + c = 0 is -lift(whiten(c)), and |e| = |whiten(c)|.

    A combination of rows that holds no reading binds the parameters alone. It is kept, as a
    very precise observation of them. One that holds neither is a dependent equation.
    """

    def __init__(self, rows: Array, coupling: Array) -> None:
        u, s, vt = svd(rows)
        self.rank = np.count_nonzero(s > RANK)
        self._basis = vt[: self.rank]
        self._whiten = u[:, : self.rank].T / s[: self.rank, None]
        self.dependent = len(rows) > self.rank
        if self.dependent and coupling.size:
            left, strength, _ = svd(u[:, self.rank :].T @ coupling)
            binding = np.count_nonzero(strength > 1e3 * RANK)
            extra = (u[:, self.rank :] @ left[:, :binding] / (STIFF * strength[:binding])).T
            self._whiten = np.vstack([self._whiten, extra])
            self._basis = np.vstack([self._basis, np.zeros((binding, rows.shape[1]))])
            self.rank += binding

    def whiten(self, c: Array) -> Array:
        return self._whiten @ c

    def lift(self, w: Array) -> Array:
        return self._basis.T @ w

    def project(self, e: Array) -> Array:
        """Π · e, where Π projects on what the rows can see of e."""
        return self._basis.T @ (self._basis @ e)

    def unseen(self, matrix: Array) -> Array:
        """The diagonal of matrix · (I - Π) · matrixᵀ."""
        squares: Array = np.square(matrix - (matrix @ self._basis.T) @ self._basis).sum(1)
        return squares

    def seen(self, matrix: Array) -> Array:
        """The diagonal of matrix · Π · matrixᵀ."""
        squares: Array = np.square(matrix @ self._basis.T).sum(1)
        return squares
