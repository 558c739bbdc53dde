"""predict, env_report and sample, against the same work in memory."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from cases import boosted, classifier, forest, make_classes, make_data
from numpy.testing import assert_allclose, assert_array_equal
from partitions import as_arrays, as_frame, cut
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import maxrm.dask
from maxrm.conformal import IntervalRegressor
from maxrm.metrics import env_report

X, Y, ENV = make_data(300)
LABELS = np.array([*"pqr"])[make_classes(300)[1]]
TABLE = pd.DataFrame(X, 1000 - np.arange(300), [*"abc"])
SIZES = [1, 0, 180, 119]


@pytest.fixture(autouse=True)
def local_scheduler():
    with dask.config.set(scheduler="sync"):
        yield


@pytest.mark.parametrize(
    ("model", "y", "method", "columns"),
    [
        (forest(), Y, "predict", None),
        (classifier(), LABELS, "predict", None),
        (classifier(), LABELS, "predict_proba", [*"pqr"]),
        (IntervalRegressor(forest(n_estimators=40)), Y, "predict_interval", ["low", "high"]),
    ],
)
def test_predictions_are_those_in_memory(model, y, method, columns):
    expected = getattr(model.fit(X, y, env=ENV), method)(X)
    from_array = maxrm.dask.predict(model, *as_arrays(SIZES, X), method=method)
    assert (from_array.shape, from_array.chunks[0]) == (expected.shape, tuple(SIZES))
    model.fit(TABLE[::-1], y[::-1], env=ENV[::-1])  # which must not change the lazy result
    assert_array_equal(from_array.compute(), expected, strict=True)
    found = maxrm.dask.predict(model, cut(TABLE, 1, 1, 180), method=method).compute()
    assert_array_equal(found.to_numpy(), getattr(model, method)(TABLE))
    assert found.index.equals(TABLE.index)
    assert columns is None or found.columns.tolist() == columns


def test_predict_refuses_at_once():
    with pytest.raises(NotFittedError):
        maxrm.dask.predict(forest(), cut(TABLE))
    model = forest().fit(TABLE, Y, env=ENV)
    with pytest.raises(ValueError, match=r"one of \['predict'\]"):
        maxrm.dask.predict(model, cut(TABLE), method="predict_proba")
    with pytest.raises(ValueError, match="same order"):
        maxrm.dask.predict(model, cut(TABLE[[*"cba"]]))
    with pytest.raises(ValueError, match="X has 2 features"):
        maxrm.dask.predict(model.fit(X, Y, env=ENV), *as_arrays([300], X[:, :2]))


PROBABILITIES = np.random.default_rng(0).dirichlet([1, 1, 1], 300)


@pytest.mark.parametrize(
    ("y_true", "y_pred", "options"),
    [
        (Y, X[:, 0], {}),
        (Y * 1e100, X[:, 0], {}),
        (Y + 1e4, X[:, 0], {"risk": "nrw"}),
        (Y, X[:, 0], {"risk": "regret", "offsets": {0: 1.0, 1: 5.0, 2: 0.0, 7: 0.0}}),
        (Y**2, np.exp(X[:, 0]), {"risk": "poisson"}),
        (np.sort(LABELS), PROBABILITIES, {"risk": "log_loss"}),
        (LABELS, PROBABILITIES, {"risk": "brier", "classes": [*"rpq"]}),
        (LABELS, LABELS[::-1], {"risk": "error"}),
        (np.ones(300, bool), PROBABILITIES[:, 0], {"risk": "error"}),
    ],
)
def test_the_report_is_that_in_memory(y_true, y_pred, options):
    env, weight = np.append(7, np.sort(ENV[1:])), np.random.default_rng(1).lognormal(size=300)
    weight[5:181:3] = weight[181:200] = 0
    expected = env_report(y_true, y_pred, env=env, sample_weight=weight, **options)
    *lazy, env, weight = as_arrays([1, 0, 130, 50, 19, 100], y_true, y_pred, env, weight)
    found = maxrm.dask.env_report(*lazy, env=env, sample_weight=weight, **options)
    assert found.keys() == expected.keys() and repr(found) == repr(expected)
    for name in expected:
        assert_allclose(found[name], expected[name], rtol=1e-9, err_msg=name)


def test_the_report_refuses():
    y, env = as_arrays(SIZES, Y, ENV)
    with pytest.raises(ValueError, match="do not line up"):
        maxrm.dask.env_report(y, y.rechunk(75), env=env)
    with pytest.raises(ValueError, match="at least one non-zero"):
        maxrm.dask.env_report(y, y, env=env, sample_weight=0 * y)
    with pytest.raises(ValueError, match="offsets has no entry"):
        maxrm.dask.env_report(y, y, env=env, risk="regret", offsets={0: 0.0})


def test_a_sample_keeps_small_environments_and_the_pooled_shares():
    env, row = np.repeat([2, 0, 3, 1], [200, 7, 3, 90]), np.arange(300)
    weight = np.where((row < 20) | (env == 3), 0, 1 + row % 3)
    lazy_X, lazy_row, lazy_env, lazy_weight = as_arrays(SIZES, X, row, env, weight)

    def draw(n_rows, seed=0):
        options = {"sample_weight": lazy_weight, "random_state": seed}
        return maxrm.dask.sample(lazy_X, lazy_row, env=lazy_env, n_rows=n_rows, **options)

    drawn_X, rows, drawn_env, drawn_weight = draw(68)
    assert np.bincount(drawn_env).tolist() == [7, 30, 31]
    assert (np.diff(rows) > 0).all() and weight[rows].all()
    assert_array_equal(drawn_X, X[rows])
    assert_array_equal(drawn_env, env[rows])
    assert_allclose(np.bincount(drawn_env, drawn_weight), np.bincount(env, weight)[:3])
    assert len(np.unique((drawn_weight / weight[rows]).round(9))) == 3
    assert_array_equal(draw(68)[1], rows)
    assert not np.array_equal(draw(68, seed=1)[1], rows)
    assert_array_equal(draw(1000)[3], weight[weight > 0])
    with pytest.raises(ValueError, match="each of the 3 environments"):
        draw(2)
    with pytest.raises(ValueError, match="n_rows must be"):
        draw(0.5)


def test_a_sample_is_even_over_uneven_partitions():
    (row,) = as_arrays([100, 9000, 900], np.arange(10_000))
    rows = maxrm.dask.sample(row[:, None], row, env=None, n_rows=2000, random_state=0)[1]
    assert_allclose(
        np.histogram(rows, [0, 100, 5000, 9100, 10_000])[0], [20, 980, 820, 180], 0.1, 9
    )


def test_a_sample_of_a_frame_keeps_its_types_and_fits_a_boosted_model():
    frame = TABLE.assign(y=Y, env=ENV, code=np.repeat([5, 3, 4], 100)).set_axis([0] * 300)
    pieces = [piece.astype({"code": "category"}) for piece in (frame[:100], frame[100:])]
    data = as_frame(*pieces)
    X, y, env, weight = maxrm.dask.sample(
        data[["a", "code"]], data["y"], env=data["env"], n_rows=90
    )
    assert X["code"].cat.categories.tolist() == [5, 3, 4] and X["a"].dtype == float
    assert_array_equal(frame.set_index("y").loc[y, "code"], X["code"])
    assert boosted().fit(X, y, env=env, sample_weight=weight).envs_.tolist() == [0, 1, 2]


@pytest.mark.parametrize("kind", ["csv", "parquet", "parquet with divisions"])
def test_predictions_can_be_a_column_of_their_frame(tmp_path, kind):
    """Without divisions, each file's index counts from 0."""
    model, has_index = forest().fit(TABLE[["a"]], Y, env=ENV), "divisions" in kind
    written = dd.from_pandas(TABLE, npartitions=3)
    if kind == "csv":
        data = dd.read_csv(written.to_csv(tmp_path / "*.csv", index=False))
    else:
        written.to_parquet(tmp_path, write_index=has_index)
        data = dd.read_parquet(tmp_path, calculate_divisions=has_index)
    both = data.assign(prediction=maxrm.dask.predict(model, data[["a"]]))
    assert "Shuffle" not in both.optimize().tree_repr()
    found = both.compute()
    assert_array_equal(found["prediction"], model.predict(found[["a"]]))
    assert len(found) == 300


def test_a_lazy_prediction_keeps_a_pipeline_as_it_was():
    pipeline = make_pipeline(StandardScaler(), forest("pooled")).fit(X, Y)
    expected, lazy = pipeline.predict(X), maxrm.dask.predict(pipeline, *as_arrays(SIZES, X))
    pipeline.fit(X + 5, -Y)
    assert_array_equal(lazy.compute(), expected)


@pytest.mark.parametrize("layout", [sparse.csr_matrix, sparse.csc_array, sparse.coo_matrix])
def test_a_sample_of_sparse_chunks(layout):
    dense = np.where(X > 0.5, X, 0)
    lazy_X, row = as_arrays([100, 200], dense, np.arange(300))
    drawn, rows, _, _ = maxrm.dask.sample(lazy_X.map_blocks(layout), row, env=None, n_rows=50)
    assert_array_equal(drawn.toarray(), dense[rows])


def test_after_a_merge_the_arguments_have_the_same_rows_or_are_refused():
    key = np.arange(300) % 40
    left = dd.from_pandas(TABLE.assign(key=key, y=TABLE["a"]), npartitions=4)
    merged = left.merge(dd.from_pandas(pd.DataFrame({"key": range(40)}), npartitions=4), on="key")
    both = merged[["a", "y"]].values
    for features, target in [(merged[["a"]], merged["y"]), (both, both[:, 1])]:
        drawn, y, _, _ = maxrm.dask.sample(features, target, env=None, n_rows=300)
        assert_array_equal(np.asarray(drawn)[:, 0], y)
    for features, target in [
        (merged[["a"]], merged["y"].values),
        (merged[["a"]].values, merged["y"].values),
        (merged[["a"]].optimize(), merged["y"]),
    ]:
        with pytest.raises(ValueError, match=r"may be in different orders.*\.values"):
            maxrm.dask.fit(forest(), features, target, env=None)
