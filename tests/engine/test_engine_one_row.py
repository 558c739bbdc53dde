"""A single row goes down several trees at once. It must get what it gets among other rows."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from maxrm import MaxRMForestRegressor


@pytest.mark.parametrize("n_trees", [1, 11, 12, 13, 30])
@pytest.mark.parametrize("leaf_size", [1, 60, 200], ids=["deep", "some stumps", "one leaf"])
@pytest.mark.parametrize("offset", [0, 1e9], ids=["narrow", "wide"])
def test_one_row_gets_the_same_bits_as_in_a_batch(n_trees, leaf_size, offset):
    rng = np.random.default_rng(n_trees)
    X, new = rng.normal(size=(2, 200, 4))
    y = X[:, 0] * X[:, 1] + X[:, 2]
    X[rng.random(X.shape) < 0.1] = new[rng.random(X.shape) < 0.1] = np.nan
    forest = MaxRMForestRegressor(n_trees, min_samples_leaf=leaf_size, random_state=0)
    forest.fit(X + offset, y, env=np.arange(200) % 2)
    new = np.asfortranarray(new[:40] + offset)
    assert_array_equal([forest.predict(row[None])[0] for row in new], forest.predict(new))
