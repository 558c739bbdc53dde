"""Binning a column to bytes, against a search among its edges."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from maxrm._boosting.model.edges import Edges
from maxrm._boosting.prepare.binning import Binner
from maxrm._data.environments import Environments
from maxrm.engine.chains import encode_bytes


@pytest.mark.parametrize(
    "column",
    [
        np.random.default_rng(0).lognormal(size=5000, sigma=3),
        np.r_[np.zeros(4000), np.arange(1000)],
        np.arange(255.0),
        np.arange(256.0),
        1 + np.arange(300) * 2.0**-52,
        np.r_[-1.7e308, 1.7e308, np.linspace(-1, 1, 400), -0.0, np.nan, 5e-324],
        np.full(5, np.nan),
    ],
)
@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array])
def test_a_code_is_the_place_among_the_edges(column, container):
    known = np.sort(column[~np.isnan(column)])
    one_env = Environments.disjoint(np.zeros(len(column), np.int32), np.array(["all"]))
    edges = Edges.of([Binner.of(one_env, 1).bin(column, 255).edges] * 2)
    codes = edges.room_for(len(column))
    edges.encode([container(np.c_[column, column])], codes)
    expected = np.where(np.isnan(column), 0, edges.by_feature()[0].searchsorted(column) + 1)
    assert_array_equal(codes[:, : len(column)], [expected, expected])
    n_values = len(np.unique(known))
    assert len(np.unique(expected[expected > 0])) >= (n_values if n_values < 256 else 245)


@pytest.mark.parametrize(
    ("first_edge", "shape"),
    [
        ([0, 3], (1, 4)),
        ([0, 3], (2, 5)),
        ([0, 0], (1, 5)),
        ([0, 256], (1, 5)),
        ([299, 301], (1, 5)),
    ],
)
def test_edges_or_codes_that_do_not_fit_are_refused(first_edge, shape):
    with pytest.raises(ValueError, match="do not fit"):
        encode_bytes(
            np.ones((5, 1)), np.arange(300.0), np.array(first_edge), np.zeros(shape, np.uint8)
        )
