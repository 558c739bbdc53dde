"""The compiled passes over the rows, against plain Python."""

import math
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from maxrm._data.checks.copies import hash_rows
from maxrm._data.checks.outliers import EndValues
from maxrm._data.checks.pools import Pools, condense
from maxrm._data.passes.finite import are_finite
from maxrm._data.passes.hashing import mark_repeats, number_distinct


def hash_of(row):
    key = 0
    for value in row:
        key ^= int.from_bytes(struct.pack(">d", math.nan if value != value else value + 0.0))
        for _ in range(2):
            key = (key ^ key >> 32) * 0x9E3779B97F4A7C15 % 2**64
    return key


@pytest.mark.parametrize("order", "CF")
def test_rows_have_the_hashes_that_saved_models_hold(order):
    values = [0.0, -0.0, np.nan, -np.nan, 1.5, -1e300, 5e-324]
    X = np.asarray(np.random.default_rng(0).choice(values, (1300, 3)), order=order)[::-1]
    assert hash_rows(X.T).tolist() == [hash_of(row) for row in X.tolist()]


@pytest.mark.parametrize("dtype", ["?", "u1", ">i2", "f4", "i8", "M8[s]", "S5", "S11", "U5", "U9"])
@pytest.mark.parametrize("n_values", [1, 300, 20_000])
def test_values_are_numbered_as_they_first_occur(dtype, n_values):
    values = np.random.default_rng(0).integers(n_values, size=60_000).astype(dtype)[::2]
    first = {}
    for row, value in enumerate(values.tolist()):
        first.setdefault(value, row)
    numbers, first_rows = number_distinct(values)
    assert first_rows.tolist() == [*first.values()]
    assert_array_equal(values[first_rows][numbers], values)
    assert_array_equal(np.flatnonzero(~mark_repeats(hash_rows([numbers]))), first_rows)


def test_pools_keep_each_environments_moments_and_set_a_far_row_apart():
    rng = np.random.default_rng(0)
    env, y, weight = rng.integers(4, size=2000), rng.normal(size=2000), rng.integers(3, size=2000)
    y[7], weight[7] = 1e4, 1
    pools = condense(Pools.of_rows(env, 0 * env, y, 1.0 * weight))
    assert 7 in pools.first_row[pools.n_rows == 1]
    assert len(pools.env) < 400
    assert_array_equal(np.bincount(pools.env, pools.n_rows), np.bincount(env))
    for by_pool, by_row in [(1, 1), (pools.mean, y), (pools.mean**2 + pools.spread**2, y**2)]:
        expected = np.bincount(env, weight * by_row)
        assert_allclose(np.bincount(pools.env, pools.weight * by_pool), expected)


def test_the_end_values_are_those_of_all_rows():
    y = np.random.default_rng(0).normal(size=5000).round(1)
    values, counts = np.unique(y, return_counts=True)
    assert_array_equal(EndValues.of(y), np.stack([values, counts])[:, np.r_[:11, -11:0]])


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("view", [np.s_[:], np.s_[::-2, 1:], np.s_[:, 2], np.s_[:1], np.s_[:, :1]])
@pytest.mark.parametrize("order", "CF")
def test_a_value_that_is_not_finite_is_found_wherever_it_is(bad, view, order):
    for place in np.ndindex(5, 4):
        X = np.full((5, 4), -np.finfo(float).max, order=order)
        X[place] = bad
        assert are_finite(X[view]) == np.isfinite(X[view]).all()
