"""Sums by group, against NumPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from maxrm._utils.sums import sum_by


@pytest.mark.parametrize("group_type", [np.uint8, np.uint16, np.int32, np.intp, ">i4"])
@pytest.mark.parametrize("term_type", [np.float32, np.float64, np.int64])
@pytest.mark.parametrize(("n_rows", "n_groups"), [(0, 1), (3, 2), (1001, 256), (1001, 257)])
def test_the_sums_are_those_of_bincount(group_type, term_type, n_rows, n_groups):
    rng = np.random.default_rng(0)
    group = rng.integers(n_groups, size=2 * n_rows).astype(group_type)[::2]
    terms = rng.normal(0, 9, n_rows).astype(term_type)
    expected = np.bincount(group, terms, n_groups)
    assert_allclose(sum_by(group, terms, n_groups), expected)
    assert_allclose(sum_by(group, terms, n_groups // 2), expected[: n_groups // 2])
    assert_allclose(sum_by(group, terms), np.bincount(group, terms))


@pytest.mark.parametrize("group", [[0.0, 1.0], [0], [[0, 1]]])
def test_groups_that_do_not_fit_are_refused(group):
    with pytest.raises(ValueError, match="needs a group"):
        sum_by(group, [1.0, 2.0])
