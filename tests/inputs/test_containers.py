import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import assert_same_model, every_risk, every_strategy, forest, make_data, tree
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from maxrm._forest.growth.config import STRATEGIES

X, Y, ENV = make_data()
X, Y = np.round(3 * X) + 0.0, np.round(3 * Y)  # whole numbers, which every dtype holds exactly
WEIGHT = 1.0 + np.arange(len(Y)) % 3


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def strided(array):
    return np.repeat(array[::-1], 2, axis=-1)[::-1][..., ::2]


def assert_fits_alike(model, expected, X, rows, y=Y, env=ENV, weight=WEIGHT):
    model.fit(rows, y, env=env, sample_weight=weight)
    assert_same_model(model, expected)
    assert_array_equal(model.predict(rows), expected.predict(X))
    assert_array_equal(model.apply(rows), expected.apply(X))


@pytest.mark.parametrize(
    ("make", "strategy"), [(tree, "posthoc"), *((forest, name) for name in STRATEGIES)]
)
@every_risk
def test_every_container_gives_the_same_model(make, strategy, risk, tmp_path):
    def mapped(array):
        path = tmp_path / f"{id(array)}.npy"
        np.save(path, array)
        return np.load(path, mmap_mode="r")

    model = make(strategy, risk)
    expected = make(strategy, risk).fit(X, Y, env=ENV, sample_weight=WEIGHT)
    casts = [lambda array, kind=kind: array.astype(kind) for kind in ("f4", "i2", ">f8")]
    for convert in (read_only, mapped, np.asfortranarray, strided, np.ndarray.tolist, *casts):
        assert_fits_alike(model, expected, X, *map(convert, (X, Y, ENV, WEIGHT)))
    # An index plays no part: rows are matched by position.
    shuffled = [pd.Series(each, index=np.argsort(Y) + 1) for each in (Y, ENV, WEIGHT)]
    assert_fits_alike(model, expected, X, pd.DataFrame(X).convert_dtypes(), *shuffled)
    assert_fits_alike(model, expected, X, pl.DataFrame(X), *map(pl.Series, (Y, ENV, WEIGHT)))
    for convert in (sparse.csr_array, sparse.csc_matrix):
        assert_fits_alike(model, expected, X, convert(X))

    expected.fit(1.0 * (X > 0), Y, env=ENV, sample_weight=WEIGHT)
    assert_fits_alike(model, expected, 1.0 * (X > 0), X > 0)


@every_strategy
@every_risk
def test_the_input_is_never_changed(strategy, risk):
    inputs = [*make_data(missing=0.1), WEIGHT.copy()]
    inputs[2] = inputs[2].astype(np.int32)
    before = [array.tobytes() for array in inputs]
    X, y, env, weight = inputs
    for params in ({}, {"tree_weights": "maxrm"}, {"oob_score": True, "n_estimators": 30}):
        forest(strategy, risk, **params).fit(X, y, env=env, sample_weight=weight).predict(X)
    assert [array.tobytes() for array in inputs] == before


@pytest.mark.parametrize("make", [forest, tree])
def test_unusable_features_are_refused(make):
    with pytest.raises(ValueError, match="too large to make dense"):
        make().fit(sparse.coo_array((10**6, 10**5)), np.zeros(10**6))
    with pytest.raises(ValueError, match="X contains infinity"):
        make().fit(X, Y, env=ENV).predict(np.full_like(X, np.inf))


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("names", ["abz", "cba", "ab"])
def test_changed_columns_are_refused(library, names):
    frame = library.DataFrame(dict(zip("abc", X.T, strict=True)))
    changed = library.DataFrame(dict(zip(names, X.T, strict=False)))
    fitted = forest().fit(frame, Y, env=ENV)
    for model in (fitted, fitted.estimators_[0], tree().fit(frame, Y, env=ENV)):
        for method in (model.predict, model.apply):
            with pytest.raises(ValueError, match="feature names should match"):
                method(changed)


@every_strategy
@every_risk
@pytest.mark.parametrize("n_features", [1, 3])
def test_too_few_rows_give_one_leaf(strategy, risk, n_features):
    X, y, env = make_data(15, n_features=n_features)
    model = forest(strategy, risk, min_samples_leaf=8).fit(X, y, env=env)
    assert {each.get_n_leaves() for each in model.estimators_} == {1}
    assert y.min() < model.predict(X)[0] < y.max()


@pytest.mark.parametrize("strategy", [name for name in STRATEGIES if name != "oob"])
@every_risk
@pytest.mark.parametrize("make", [forest, tree])
def test_one_row(strategy, risk, make):
    model = make(strategy, risk).fit([[1.0]], [7.5], env=["a"])
    assert_allclose(model.predict([[0], [np.nan]]), 7.5)


@pytest.mark.parametrize(
    ("params", "names"),
    [
        ({"strategy": "local", "solver": "bcd"}, ["strategy", "solver"]),
        ({"strategy": "pooled", "solver": "clarabel"}, ["strategy", "solver"]),
        ({"strategy": "global", "solver": "extragradient"}, ["strategy", "solver"]),
        ({"strategy": "global", "max_leaf_nodes": 8}, ["strategy", "max_leaf_nodes"]),
        ({"strategy": "local", "max_leaf_nodes": 8}, ["strategy", "max_leaf_nodes"]),
        ({"solver": "bcd", "solver_options": {"step_size": 1}}, ["bcd", "step_size"]),
        ({"strategy": "oob", "bootstrap": False}, ["strategy", "bootstrap"]),
        ({"oob_score": True, "bootstrap": False}, ["oob_score", "bootstrap"]),
        ({"max_samples": 0.5, "bootstrap": False}, ["max_samples", "bootstrap"]),
    ],
)
def test_parameters_that_conflict_are_both_named(params, names):
    models = [forest(**params)] + ([] if "bootstrap" in params else [tree(**params)])
    for model in models:
        with pytest.raises(ValueError, match="".join(f"(?=.*{name})" for name in names)):
            model.fit(X, Y, env=ENV)
