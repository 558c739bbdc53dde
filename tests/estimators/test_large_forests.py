"""What only large forests do, with the limits lowered so that small ones do it too."""

from functools import partial

import pytest
from cases import assert_same_model, classifier, forest, make_classes
from numpy.testing import assert_array_equal


@pytest.mark.parametrize("least_cells", [1, 500])
@pytest.mark.parametrize("make", [forest, partial(forest, leaf_model="linear"), classifier])
def test_runs_of_trees_and_blocks_of_rows_change_nothing(make, least_cells, monkeypatch):
    X, y, env = make_classes(600)
    expected = make("oob", oob_score=True).fit(X, y, env=env)
    monkeypatch.setattr("maxrm._forest.leaves.base._LEAST_CELLS", least_cells)
    monkeypatch.setattr("maxrm._forest.leaves.base._LEAST_LEAVES_TO_RETURN", 1)
    monkeypatch.setattr("maxrm._forest.leaves.visits._LEAST_VISITS", 1)
    monkeypatch.setattr("maxrm._forest.leaves.visits._MOST_ROWS", 70)
    model = make("oob", oob_score=True, n_jobs=3).fit(X, y, env=env)
    assert_same_model(model, expected)
    assert_array_equal(model.oob_risks_, expected.oob_risks_)
