import numpy as np
import pytest
from numpy.testing import assert_allclose

from maxrm._utils.linalg import compress_rows, solve_consistent


@pytest.mark.parametrize(("n_rows", "rank"), [(1500, 9), (1500, 4), (1500, 0), (5, 5)])
def test_compressed_rows_keep_all_lengths(n_rows, rank):
    rng = np.random.default_rng(0)
    units = 10.0 ** np.linspace(-200, 200, 9)
    matrix = rng.normal(size=(n_rows, rank)) @ rng.normal(size=(rank, 9))
    factor = compress_rows(matrix * units) / units
    assert len(factor) == max(rank, 1)
    assert_allclose(factor.T @ factor, matrix.T @ matrix, rtol=0, atol=1e-12 * n_rows)


@pytest.mark.parametrize("rank", [12, 7, 0])
def test_a_consistent_system_is_solved(rank):
    rng = np.random.default_rng(0)
    system = rng.normal(size=(12, rank)) @ rng.normal(size=(rank, 12))
    target = system @ rng.normal(size=12)
    x = solve_consistent(system, target)
    assert_allclose(system @ x, target, atol=1e-11)
    assert np.count_nonzero(x) == rank
