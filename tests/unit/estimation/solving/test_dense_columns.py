import numpy as np
import pytest
from scipy import sparse

from trueheat.estimation.solving.dense_columns import BorderedRows, factorised


@pytest.mark.parametrize("seed", range(4))
def test_rows_with_dense_columns_agree_with_the_pseudo_inverse(seed):
    rng = np.random.default_rng(seed)
    rows = np.zeros((90, 200))
    for i in range(90):
        rows[i, rng.integers(3, 200, 3)] = rng.normal(size=3) * 10.0 ** -rng.integers(3)
    rows[:, :3] = rng.normal(size=(90, 3))
    # Rows that only the dense columns tell apart, then some that nothing does.
    rows[1, 3:], rows[2 : 2 + seed, 3:] = rows[0, 3:], 0.0
    rows[10 : 10 + seed] = rows[20 : 20 + seed] - rows[30 : 30 + seed]
    found, inverse = factorised(sparse.csr_array(rows)), np.linalg.pinv(rows, 1e-10)
    assert isinstance(found, BorderedRows)
    assert found.rank == np.linalg.matrix_rank(rows, 1e-9)
    e, matrix = rng.normal(size=(200, 2)), sparse.random_array((40, 200), density=0.05, rng=rng)
    white, shortest = found.whiten(rows @ e), inverse @ rows @ e
    assert len(white) == found.rank
    assert np.square(white).sum(0) == pytest.approx(np.square(shortest).sum(0))
    for computed in (found.lift(white), found.project(e)):
        assert computed == pytest.approx(shortest, abs=1e-6)
    seen = np.square(matrix @ inverse @ rows).sum(1)
    assert found.seen(matrix.tocsr()) == pytest.approx(seen, abs=1e-7)
