import inspect
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.exceptions import DataConversionWarning, NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from maxrm._data.read.arrays import MAX_FEATURES, MAX_ROWS
from maxrm._data.read.features import read_features
from maxrm._data.training import Expectations, read_training_data
from maxrm._estimators.base import EnvRegressor, atomic_fit

X = np.arange(36.0).reshape(12, 3) % 7
Y = np.arange(12.0)
ENV = np.arange(12) % 2


class Line(EnvRegressor):
    """Least squares behind the shared checks."""

    def __init__(self, warn=False):
        self.warn = warn

    _takes_nan = False

    def _is_robust(self):
        return self.warn

    @atomic_fit
    def fit(self, X, y, *, env=None, sample_weight=None):
        data = self._read_training_data(X, y, env, sample_weight, None)
        root = np.sqrt(data.weight)
        self.coef_ = np.linalg.lstsq(root[:, None] * data.X, root * data.y)[0]
        self.envs_ = data.envs
        return self

    def predict(self, X):
        return read_features(self, X, allow_nan=False) @ self.coef_


def check(X=X, y=Y, env=None, sample_weight=None, allow_nan=True):
    expected = Expectations("Line", allow_nan=allow_nan)
    return read_training_data(expected, X, y, env, sample_weight, None).data


def with_value(array, value):
    array = array.astype(type(value))
    array.flat[4] = value
    return array


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


@parametrize_with_checks([Line()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_column_names():
    check_dataframe_column_names_consistency("Line", Line())
    with pytest.warns(UserWarning, match="does not have valid feature names"):
        Line().fit(pl.DataFrame(X), Y).predict(X)


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        unaligned,
        *(lambda X, dtype=dtype: X.astype(dtype) for dtype in ("f4", "i1", ">f8", object)),
        pd.DataFrame,
        lambda X: pd.DataFrame(X).astype({0: "Int64", 1: "Float32", 2: "category"}),
        lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 3.0)),
        pl.DataFrame,
        sparse.csr_array,
        sparse.coo_matrix,
    ],
)
def test_containers_give_the_float64_array(convert):
    model = Line().fit(convert(X), Y)
    for got in (check(convert(X)).X, read_features(model, convert(X), allow_nan=False)):
        assert type(got) is np.ndarray
        assert got.flags.aligned
        assert_array_equal(got, X, strict=True)


@pytest.mark.parametrize(
    "table",
    [
        [[1, None], [None, 0]],
        np.ma.array([[1, 5], [5, 0]], mask=[[0, 1], [1, 0]]),
        pd.DataFrame({"a": pd.array([1, None]), "b": pd.array([None, False])}),
        pl.DataFrame({"a": [1, None], "b": [None, False]}),
    ],
)
def test_missing_values_become_nan(table):
    assert_array_equal(check(table, [0, 1]).X, [[1, np.nan], [np.nan, 0]])
    with pytest.raises(ValueError, match="X contains NaN"):
        check(table, [0, 1], allow_nan=False)


def test_float64_is_neither_copied_nor_shadowed_by_a_temporary(tmp_path):
    big = np.zeros((2000, 1000))
    big[0, 0] = np.nan
    np.save(tmp_path / "X.npy", big)
    for view in (big.T, big[::2, ::-1], np.load(tmp_path / "X.npy", mmap_mode="r")):
        tracemalloc.start()
        data = check(view, np.zeros(len(view)))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert np.may_share_memory(data.X, view)
        assert peak < view.size / 2


def test_huge_finite_values_pass():
    huge = np.full((12, 3), np.finfo(float).max)
    assert_array_equal(check(huge, allow_nan=False).X, huge)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": with_value(X, -np.inf)}, "X contains infinity"),
        ({"X": [[np.nan, np.inf]]}, "X contains infinity"),
        ({"X": [[1, 2], [3]]}, "X is not a rectangular"),
        ({"X": np.array([[1, "a"]])}, "Column 0 .*numbers saved as text"),
        ({"X": pd.DataFrame({"n": [1], "zip": ["01234"]})}, "Column 'zip' .*text"),
        ({"X": pd.DataFrame({"n": [np.inf], "city": ["a"]})}, "X contains infinity"),
        ({"X": pl.DataFrame({"n": [[1, 2]]})}, "Column 'n' .*lists"),
        ({"X": pd.Series(["a", "b"])}, "X must be a 2D table"),
        ({"X": {"a": [1, 2]}}, "X must be a 2D table"),
        ({"X": pl.LazyFrame({"n": [1]})}, "collect"),
        ({"X": pd.DataFrame({"city": ["a"]})[:0]}, "0 sample"),
        ({"X": np.broadcast_to(np.int8(0), (MAX_ROWS + 1, 1000))}, "rows, more than the limit"),
        ({"X": np.broadcast_to(0.0, (10**6, MAX_FEATURES + 1))}, "features, more than the limit"),
        ({"X": sparse.coo_array((10**6, 10**6))}, "too large to make dense"),
        ({"y": with_value(Y, np.nan)}, "y contains NaN"),
        ({"y": with_value(Y, np.inf)}, "y contains infinity"),
        ({"y": pd.array([None, *range(11)], dtype="Int64")}, "y contains NaN"),
        ({"y": ["a"] * 12}, "y must hold real numbers"),
        ({"y": Y[1:]}, "y has 11 values"),
        ({"y": X}, "y should be a 1d array"),
        ({"sample_weight": Y - 1}, "Negative values in sample_weight"),
        ({"sample_weight": 0 * Y}, "sample_weight .*non-zero"),
        ({"sample_weight": with_value(Y, np.nan)}, "sample_weight contains NaN"),
        ({"sample_weight": 1e308}, "sample_weight overflows"),
        ({"sample_weight": Y[1:]}, "sample_weight has 11 values"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        check(**arguments)


def test_predict_checks_ready_arrays_too():
    with pytest.raises(NotFittedError):
        Line().predict(X)
    model = Line().fit(X, Y)
    holed = with_value(X, np.nan)
    assert read_features(model, holed, allow_nan=True) is holed
    for bad, message in [(with_value(X, np.inf), "inf"), (X[:0], "0 sample"), (X.T, "12 features")]:
        with pytest.raises(ValueError, match=message):
            read_features(model, bad, allow_nan=True)


def test_column_vector_y():
    with pytest.warns(DataConversionWarning, match="column-vector y"):
        assert_array_equal(check(y=Y[:, None]).y, Y, strict=True)


def test_take_keeps_the_codes_and_labels():
    part = check(env=ENV + 10, sample_weight=Y + 1).take(np.array([3, 1]))
    assert_array_equal(part.X, X[[3, 1]])
    assert_array_equal(
        [part.y, part.env, part.weight, part.envs], [[3, 1], [1, 1], [4, 2], [10, 11]]
    )


def test_without_env_one_warning_points_at_the_caller():
    with pytest.warns(UserWarning, match="without env") as caught:
        model = Line(warn=True).fit(X[:2], Y[:2])
    assert [warning.filename for warning in caught] == [__file__]
    assert model.envs_.tolist() == [0]


def test_one_warning_names_the_small_environments():
    env = ["big"] * 5 + ["thin"] * 5 + ["void"] * 2
    with pytest.warns(UserWarning, match="noise.*'thin'.*zero weights.*'void'") as caught:
        check(env=env, sample_weight=[1] * 9 + [0] * 3)
    assert len(caught) == 1
    assert "big" not in str(caught[0].message)


@pytest.mark.parametrize("failure", [ValueError, KeyboardInterrupt])
def test_a_failed_fit_leaves_the_estimator_as_it_was(monkeypatch, failure):
    def fail(*args):
        raise failure

    models = [Line(), Line().fit(pd.DataFrame(X, columns=list("abc")), Y)]
    monkeypatch.setattr(np.linalg, "lstsq", fail)
    for model in models:
        before = {name: id(value) for name, value in vars(model).items()}
        with pytest.raises(failure):
            model.fit(X[:, :2], Y)
        assert {name: id(value) for name, value in vars(model).items()} == before


def test_a_refit_drops_stale_attributes_only():
    model = Line()
    model.stale_, model._private_ = 1, 2
    model.fit(X, Y)
    assert not hasattr(model, "stale_")
    assert model._private_ == 2


def test_env_is_keyword_only_and_routed_by_default():
    assert inspect.signature(Line.fit).parameters["env"].kind is inspect.Parameter.KEYWORD_ONLY
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), Line()).fit(X, Y, env=ENV)
    assert pipeline[-1].envs_.tolist() == [0, 1]
