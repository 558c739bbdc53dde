"""Rows cut into Dask's partitions, and the check of a forest that was fitted on them."""

from itertools import pairwise

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
from numpy.testing import assert_allclose
from reference import Objective
from reference_classes import RowProgram

import maxrm.dask


def as_arrays(sizes, *arrays):
    """Dask arrays whose chunks have so many rows."""
    return [da.from_array(each, (tuple(sizes), *each.shape[1:])) for each in arrays]


def as_frame(*pieces):
    """A Dask frame of exactly these pandas frames."""
    with dask.config.set({"dataframe.convert-string": False}):
        delayed = [dask.delayed(piece) for piece in pieces]
        return dd.from_delayed(delayed, meta=pieces[0][:0], verify_meta=False)


def cut(frame, *ends):
    return as_frame(*(frame[start:end] for start, end in pairwise([0, *ends, len(frame)])))


def fit_rows(model, rows, sizes=None, **options):
    """Fit on `reference.Rows`."""
    sizes = sizes or [len(rows.y)]
    X, y, env, weight = as_arrays(sizes, rows.X, rows.y, rows.env, rows.weight)
    return maxrm.dask.fit(model, X, y, env=env, sample_weight=weight, **options)


def assert_optimal_leaves(model, rows, samples=None):
    """Each tree has what another solver finds on all of its in-bag rows."""
    params = model.get_params()
    if model.strategy == "pooled":
        params["robustness"] = 0
    for tree, sample in zip(model.estimators_, samples or model.estimators_samples_, strict=True):
        drawn = rows.in_bag(sample)
        leaf = tree.apply(drawn.X)
        nodes = tree._trees.nodes(0)
        assert_allclose(
            np.bincount(leaf, drawn.weight / drawn.weight.sum(), len(nodes["child"])),
            np.where(nodes["child"] < 0, nodes["weight"], 0),
        )
        assert np.bincount(leaf)[np.unique(leaf)].min() >= model.min_samples_leaf
        if hasattr(model, "classes_"):
            y = np.searchsorted(model.classes_, drawn.y)
            env = drawn.env * model.n_classes_ + y if model.by_class else drawn.env
            program = RowProgram(leaf, y, env, drawn.weight, model.loss, params["robustness"])
            floor = tree._trees.arrays["floor"]
            found = program.objective((tree.predict_proba(drawn.X) - floor) / (1 - floor.sum()))
            assert_allclose(found, program.objective(program.solve()), rtol=1e-5)
        else:
            objective = Objective(drawn, params)
            best = objective(objective.best_leaf_values(leaf))
            assert_allclose(objective(tree.predict(drawn.X)), best, rtol=1e-6)
    assert model.duality_gap_ <= 1e-6
