"""The first sort of a feature, against NumPy's."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from maxrm.engine.common import sort_feature

COLUMNS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "one exponent": lambda rng, n: 1 + rng.random(n),
    "every exponent": lambda rng, n: np.ldexp(rng.uniform(-1, 1, n), rng.integers(-1074, 1024, n)),
    "neighbouring doubles": lambda rng, n: 1 + np.finfo(float).eps * rng.integers(-50, 50, n),
    "whole numbers": lambda rng, n: rng.integers(-300, 300, n).astype(float),
    "both zeros and gaps": lambda rng, n: rng.choice([-0.0, 0.0, np.nan, 5e-324, -1.0], n),
    "constant": lambda rng, n: np.full(n, 0.1),
    "all missing": lambda rng, n: np.full(n, np.nan),
}


@pytest.mark.parametrize("n", [1, 20, 300, 20_000])
@pytest.mark.parametrize("kind", COLUMNS)
def test_orders_ranks_and_summary(kind, n):
    column = COLUMNS[kind](np.random.default_rng(n), n)
    _, ranks, ties = np.unique(column, return_inverse=True, return_counts=True)
    out, scratch = np.empty(n, np.uint32), np.empty(3 * n, np.uint64)
    for as_ranks, expected in ((False, column.argsort(kind="stable")), (True, ranks)):
        summary = sort_feature(column, as_ranks, out, scratch)
        assert_array_equal(out, expected)
        assert summary == (np.isnan(column).sum(), ties.max(), len(ties))
