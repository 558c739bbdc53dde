"""Draws and leaves that are given to the engine, as a fit on Dask gives them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import Objective, make_rows

from maxrm._data.training import TrainingData
from maxrm._forest.growth.config import make_config
from maxrm._forest.growth.presort import sort_data
from maxrm._forest.growth.settings import ForestSettings
from maxrm.engine.common import Bootstrap
from maxrm.engine.given_leaves import fit_given_leaves
from maxrm.engine.grower import Grower
from maxrm.engine.records import Targets

ROWS = make_rows(0, 300, weighted=True, shift=3.0)


def sorted_data(X, y, env, weight):
    return sort_data(TrainingData(X, y, env.astype(np.int32), np.arange(3), weight), X.shape[1], 1)


def test_given_counts_take_the_place_of_the_draw():
    data = sorted_data(ROWS.X, ROWS.y, ROWS.env, ROWS.weight)
    grower = Grower(data, make_config(ForestSettings(min_samples_leaf=10), *ROWS.X.shape))
    expected, found = grower.grow(1), grower.grow(2, Bootstrap(300).counts(1, 300))
    for name in ("threshold", "value", "weight"):
        assert_array_equal(found.nodes[name], expected.nodes[name])
    for counts in (np.ones(299, np.uint32), np.zeros(300, np.uint32)):
        with pytest.raises(ValueError, match="counts needs"):
            grower.grow(0, counts)


@pytest.mark.parametrize("risk", ["mse", "nrw"])
def test_cells_as_rows_have_the_optimum_of_the_rows(risk):
    leaf = np.digitize(ROWS.X[:, 0], np.quantile(ROWS.X[:, 0], [0.2, 0.5, 0.7]))
    keys, cell = np.unique(3 * leaf + ROWS.env, return_inverse=True)
    weight = np.bincount(cell, ROWS.weight)
    mean = np.bincount(cell, ROWS.weight * ROWS.y) / weight
    objective = Objective(ROWS, {"risk": risk})
    env = (keys % 3).astype(np.int32)
    data = Targets(y=mean, weight=weight / weight.max(), env=env, n_envs=3, variance=ROWS.y.var())
    config = make_config(ForestSettings(risk=risk), len(keys), 1)
    first_row = np.searchsorted(keys // 3, np.arange(5))
    scatter = objective.mse(mean[cell])
    value = fit_given_leaves(data, config, first_row, scatter).nodes["value"]
    assert_allclose(objective(value[leaf]), objective(objective.best_leaf_values(leaf)), 1e-7)
    with pytest.raises(ValueError, match="do not fit"):
        fit_given_leaves(data, config, first_row[:-1], scatter)
