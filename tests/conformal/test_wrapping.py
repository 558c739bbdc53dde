"""How the wrapped estimator is fitted and judged, and what becomes of the widths."""

import math
from typing import ClassVar

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from cases import classifier, forest, make_classes, make_data, tree
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeRegressor

from maxrm import MaxRMBoostedForestClassifier, MaxRMBoostedForestRegressor
from maxrm.conformal import IntervalRegressor, SetClassifier
from maxrm.metrics import coverage_report

X, Y, ENV = make_data(150)
CLASSES, WEIGHT = make_classes(150)[1], 1.0 + np.arange(150) % 4


def intervals(estimator, **params):
    return IntervalRegressor(estimator, **{"random_state": 0} | params)


def widths(model, X):
    return np.ptp(model.predict_interval(X), axis=1)


class Spy(RegressorMixin, BaseEstimator):
    """Notes the arguments of each fit. X is the row's number."""

    fits: ClassVar[list] = []

    def fit(self, X, y, env=None, sample_weight=None, cluster=None):
        self.rows_ = X[:, 0].astype(int)
        self.fits.append((self.rows_, env, sample_weight, cluster))
        return self

    def predict(self, X):
        assert not np.isin(X[:, 0], self.rows_).any()
        return np.zeros(len(X))


def test_folds_keep_clusters_whole_and_share_out_the_environments():
    rows, Spy.fits = np.arange(150), []
    cluster, env = rows // 5, np.where(rows < 25, "small", "large")
    intervals(Spy()).fit(rows[:, None], Y, env=env, sample_weight=WEIGHT, cluster=cluster)
    whole, *folds = (fit[0] for fit in Spy.fits)
    assert_array_equal(whole, rows)
    assert_array_equal(np.bincount(np.concatenate(folds)), np.full(150, 4))
    for seen, *metadata in Spy.fits:
        assert set(np.bincount(cluster[seen])) <= {0, 5}
        for found, given in zip(metadata, (env, WEIGHT, cluster), strict=True):
            assert_array_equal(found, given[seen])
    assert [np.count_nonzero(seen < 25) for seen in folds] == [20] * 5


@pytest.mark.parametrize(
    "estimator",
    [
        forest("pooled", n_estimators=30, min_samples_leaf=1),
        forest("pooled", min_samples_leaf=1, bootstrap=False),
        forest("pooled", min_samples_leaf=1, tree_weights="maxrm"),
        tree("pooled"),
        KNeighborsRegressor(1),
    ],
    ids=["out of bag", "no bootstrap", "tree weights", "tree", "neighbour"],
)
def test_a_model_that_memorises_its_clusters_still_covers_new_ones(estimator):
    (X, y, env), twins = make_data(4000), np.repeat(np.arange(1000), 2)
    model = intervals(estimator).fit(X[twins], y[twins], env=env[twins], cluster=twins)
    report = coverage_report(y[1000:], model.predict_interval(X[1000:]), env=env[1000:])
    assert 0.85 < report["coverage"][0] < 0.96


@pytest.mark.parametrize(
    ("kind", "default", "y"),
    [
        (IntervalRegressor, MaxRMBoostedForestRegressor, Y),
        (SetClassifier, MaxRMBoostedForestClassifier, CLASSES),
    ],
)
def test_the_default_is_the_boosted_forest_fitted_once(monkeypatch, kind, default, y):
    monkeypatch.delattr("maxrm.conformal._held_out.predict_out_of_fold")
    model = kind(n_jobs=2, random_state=3).fit(X, y, env=ENV)
    assert model.estimator_.get_params() == default(n_jobs=2, random_state=3).get_params()
    assert_array_equal(model.predict(X), default(random_state=3).fit(X, y, env=ENV).predict(X))


def test_a_forest_is_fitted_once_and_as_it_would_be_alone(monkeypatch):
    monkeypatch.delattr("maxrm.conformal._held_out.predict_out_of_fold")
    given, metadata = forest(n_estimators=20), {"env": ENV, "sample_weight": WEIGHT}
    model = intervals(given, random_state=5).fit(X, Y, **metadata)
    assert not hasattr(given, "envs_") and not given.oob_score
    assert_array_equal(model.predict(X), given.fit(X, Y, **metadata).predict(X))
    assert model.score(X, Y, env=ENV) == given.score(X, Y, env=ENV)


@pytest.mark.parametrize("routing", [False, True])
def test_metadata_reaches_a_forest_in_a_pipeline(routing):
    metadata = {"env": ENV, "sample_weight": WEIGHT, "cluster": np.arange(150) // 2}
    expected = forest().fit(StandardScaler().fit_transform(X), Y, **metadata)
    with sklearn.config_context(enable_metadata_routing=routing):
        scaler, inner = StandardScaler(), forest()
        if routing:
            scaler.set_fit_request(sample_weight=False)
            inner.set_fit_request(sample_weight=True)
        model = intervals(make_pipeline(scaler, inner)).fit(X, Y, **metadata)
    assert_array_equal(model.predict(X), expected.predict(scaler.fit_transform(X)))


def test_the_seed_reaches_an_estimator_that_has_none():
    model = intervals(make_pipeline(RandomForestRegressor(2)))
    first, second = (clone(model).fit(X, Y, env=ENV).predict_interval(X) for _ in range(2))
    assert_array_equal(first, second)


def test_a_frozen_model_is_judged_on_all_the_rows():
    fitted = LogisticRegression().fit(X[:50], CLASSES[:50])
    model = SetClassifier(FrozenEstimator(fitted), random_state=0)
    after_fit = model.fit(X[50:], CLASSES[50:], env=ENV[50:]).thresholds_
    assert_array_equal(model.predict_proba(X), fitted.predict_proba(X))
    scores = 1 - fitted.predict_proba(X)[np.arange(150), CLASSES]
    for env, threshold in enumerate(after_fit):
        own = np.sort(scores[50:][ENV[50:] == env])
        assert_allclose(threshold, own[math.ceil(0.9 * (len(own) + 1)) - 1])


def test_a_class_that_a_fold_lacks_has_no_probability_there():
    x, y = np.repeat([0.0, 1, 2], [1, 10, 10])[:, None], np.repeat(list("abc"), [1, 10, 10])
    model = SetClassifier(KNeighborsClassifier(1), random_state=0).fit(x, y, env=np.zeros(21))
    assert_array_equal(model.predict_set(x), y[:, None] == model.classes_)
    assert model.predict_set(x, coverage=0.95).all()


@pytest.mark.parametrize("estimator", [forest(n_estimators=20), Ridge()], ids=["forest", "ridge"])
def test_rows_without_weight_change_nothing(estimator):
    weight = np.where(np.arange(150) < 120, WEIGHT, 0)
    found = intervals(estimator).fit(X, np.where(weight, Y, 1e6), env=ENV, sample_weight=weight)
    expected = clone(found).fit(X[:120], Y[:120], env=ENV[:120], sample_weight=weight[:120])
    assert_allclose(found.predict_interval(X), expected.predict_interval(X), rtol=1e-6)


def test_coverage_is_a_share_of_the_weight():
    rng, is_heavy = np.random.default_rng(0), np.arange(3000) % 10 == 0
    X, y = np.zeros((3000, 1)), np.where(is_heavy, 10, 1) * rng.uniform(-1, 1, 3000)
    zero = DummyRegressor(strategy="constant", constant=0)
    model = intervals(zero).fit(X, y, env=X[:, 0], sample_weight=np.where(is_heavy, 9, 1))
    assert_allclose(model.predict_interval(X[:1]), [[-8, 8]], atol=0.5)  # 0.5 + 0.5 * 0.8 = 0.9


@pytest.mark.parametrize(
    "estimator",
    [
        MaxRMBoostedForestRegressor(risk="poisson"),
        PoissonRegressor(),
        make_pipeline(StandardScaler(), PoissonRegressor()),
        GridSearchCV(DecisionTreeRegressor(criterion="poisson"), {"max_depth": [2]}, cv=2),
    ],
    ids=["boosted", "linear", "pipeline", "search"],
)
def test_intervals_for_counts_stop_at_zero(estimator):
    counts = np.random.default_rng(0).poisson(np.exp(X[:, 0] / 2))
    model = intervals(estimator).fit(X, counts, env=ENV)
    assert model.predict_interval(X).min() == 0


def test_bounds_are_negative_only_once_a_target_is():
    counts = np.random.default_rng(0).poisson(np.exp(X[:, 0] / 2))
    model = intervals(Ridge()).fit(X, counts, env=ENV)
    assert model.predict(-9 * np.abs(X)).min() < 0 == model.predict_interval(-9 * np.abs(X)).min()
    assert model.calibrate(X, counts - 1, env=ENV).predict_interval(X).min() < 0
    assert model.fit(X, counts - 0.01, env=ENV).predict_interval(X).min() < 0


def test_widths_approach_the_narrowest_that_cover_every_environment():
    """X shows where the noisy environment may be, but most rows there are calm. So a scale fitted
    to the pooled errors is too low there, and its largest threshold widens all other rows."""
    rng = np.random.default_rng(0)
    X = rng.random((4000, 2))
    is_noisy = (X[:, 0] > 0.7) & (rng.random(4000) < 0.2)
    y = np.where(is_noisy, 6, 1) * rng.normal(size=4000)
    found = widths(intervals(Ridge()).fit(X, y, env=is_noisy), X) / (2 * 1.645)
    assert_allclose(found[X[:, 0] > 0.75].mean(), 6, rtol=0.2)
    assert found[X[:, 0] < 0.65].mean() < 1.4  # 1 is what they need; the first round gives over 3


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_widths_follow_a_text_column_that_does_not_move_the_mean(frame):
    rng, ward = np.random.default_rng(0), np.arange(1200) % 6
    table = frame({"age": np.where(ward, rng.random(1200), np.nan), "ward": [*"uvwxyz"] * 200})
    y = np.where(ward % 2, 5, 1) * rng.normal(size=1200)
    model = intervals(forest(n_estimators=20)).fit(table, y, env=np.arange(1200) < 600)
    found = widths(model, table)
    assert found[1::2].mean() > 2.5 * found[::2].mean()
    assert model.feature_names_in_.tolist() == ["age", "ward"]


@pytest.mark.parametrize("unit", [2.0**-100, 2.0**100])
def test_the_unit_of_y_does_not_matter(unit):
    model = intervals(KNeighborsRegressor())
    expected = model.fit(X, Y, env=ENV).predict_interval(X)
    assert_array_equal(model.fit(X, Y * unit, env=ENV).predict_interval(X), expected * unit)


def test_a_wild_value_widens_nothing():
    model = intervals(DummyRegressor(strategy="constant", constant=0))
    expected = widths(model.fit(X, Y, env=ENV), X)
    found = widths(model.fit(X, np.append(Y[:-1], 1e12), env=ENV), X)
    assert found.max() < 2 * expected.max()


def test_without_errors_the_intervals_are_points():
    model = intervals(DummyRegressor()).fit(X, np.full(150, 2.0), env=ENV)
    assert_allclose(model.predict_interval(X), 2.0, rtol=1e-13)
    assert 1 < widths(model.calibrate(X, Y, env=ENV), X).min() < 30


@pytest.mark.parametrize("n_trees", [20, 70, 100])
def test_rounding_in_the_sum_of_trees_drops_no_exact_prediction(n_trees):
    x, y = (CLASSES[:, None] > 0) * 1.0, np.where(CLASSES > 0, 3.0, 7.0)
    bounds = intervals(forest(n_estimators=n_trees)).fit(x, y, env=ENV).predict_interval(x)
    assert coverage_report(y, bounds, env=ENV)["coverage"] == [1, 1, 1]
    model = SetClassifier(classifier(loss="brier", n_estimators=n_trees)).fit(x, y, env=ENV)
    assert_array_equal(model.predict_set(x), y[:, None] == model.classes_)


class Noting(RegressorMixin, BaseEstimator):
    """Predicts a mean, and keeps the arguments of its fit."""

    def fit(self, X, y, env=None, sample_weight=None, cluster=None):
        self.mean_, self.given_ = np.mean(y), (env, sample_weight, cluster)
        return self

    def predict(self, X):
        return np.full(len(X), self.mean_)


class NotingFolds(GroupKFold):
    groups: ClassVar[list] = []

    def split(self, X, y=None, groups=None):
        self.groups.append(groups)
        return super().split(X, y, groups)


METADATA = {"env": ENV, "sample_weight": WEIGHT, "cluster": np.arange(150) // 3}


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("kind", ["search", "target", "search of target in pipeline"])
def test_metadata_reaches_a_regressor_inside_others(kind, routing):
    NotingFolds.groups = []
    with sklearn.config_context(enable_metadata_routing=routing):
        model = Noting()
        if routing:
            model.set_fit_request(**dict.fromkeys(METADATA, True))
            model.set_score_request(sample_weight=True)
        if "target" in kind:
            model = TransformedTargetRegressor(model, func=np.arcsinh, inverse_func=np.sinh)
            if routing:
                model.set_score_request(sample_weight=True)
        if "search" in kind:
            model = GridSearchCV(model, {}, cv=NotingFolds(2))
        if "pipeline" in kind:
            model = make_pipeline(model)
        inner = intervals(model).fit(X, Y, **METADATA).estimator_
    inner = inner[-1] if "pipeline" in kind else inner
    inner = getattr(inner, "best_estimator_", inner)
    assert_array_equal(getattr(inner, "regressor_", inner).given_, [*METADATA.values()])
    if "search" in kind:
        assert_array_equal(NotingFolds.groups[0], METADATA["cluster"])
        assert [*map(len, NotingFolds.groups)] == [150] + [120] * 5


@pytest.mark.parametrize("routing", [False, True])
def test_metadata_reaches_a_calibrated_classifier_and_its_folds(routing):
    NotingFolds.groups = []
    with sklearn.config_context(enable_metadata_routing=routing):
        inner = classifier().set_fit_request(sample_weight=True) if routing else classifier()
        model = SetClassifier(CalibratedClassifierCV(inner, cv=NotingFolds(2)), random_state=0)
        model.fit(X, CLASSES, **METADATA)
    assert_array_equal(NotingFolds.groups[0], METADATA["cluster"])
    assert model.estimator_.calibrated_classifiers_[0].estimator.envs_.tolist() == [0, 1, 2]


def test_too_many_rows_are_refused_at_once():
    many = np.broadcast_to(0.0, (2**40, 1))
    for model in (IntervalRegressor(), SetClassifier()):
        with pytest.raises(ValueError, match="more than the limit"):
            model.fit(many, many[:, 0], env=many[:, 0])


def test_what_only_the_estimator_can_read():
    texts = [" ".join(["good"] * count + ["film"]) for count in np.arange(150) % 5]
    days = pd.DataFrame({"x": X[:, 0], "day": pd.period_range("2020", periods=150).to_timestamp()})
    days["list"] = [[1]] * 150
    numeric = make_column_transformer(("passthrough", ["x"]))
    for given, first in (texts, CountVectorizer()), (days, numeric):
        with pytest.warns(UserWarning, match="widths will depend on the prediction alone"):
            model = intervals(make_pipeline(first, Ridge())).fit(given, Y, env=ENV)
        assert coverage_report(Y, model.predict_interval(given), env=ENV)["coverage"][0] > 0.85
        with pytest.raises(ValueError, match="were in fit"):
            model.calibrate(given, Y, env=ENV)
    wide = sparse.eye_array(150, 2**22, format="coo")
    assert np.isfinite(widths(intervals(DummyRegressor()).fit(wide, Y, env=ENV), wide)).all()


@pytest.mark.parametrize(
    ("model", "metadata", "message"),
    [
        (intervals(classifier()), {}, "use SetClassifier"),
        (intervals(LinearRegression), {}, "must be a regressor, or None"),
        (intervals("forest"), {}, "must be a regressor, or None"),
        (SetClassifier(LinearSVC()), {}, "classifier with predict_proba"),
        (intervals(Ridge(), overlap="yes"), {}, "overlap must be"),
        (intervals(GridSearchCV(Ridge(), {}, cv=GroupKFold())), {}, "Pass them to fit as cluster"),
        (intervals(Ridge(), n_jobs=0), {}, "n_jobs must be"),
        (intervals(KNeighborsRegressor()), {"sample_weight": WEIGHT}, "does not take it"),
        (intervals(Ridge()), {"cluster": np.zeros(150)}, "in different clusters"),
        (intervals(Ridge()), {"cluster": np.zeros(15)}, "cluster has 15 labels"),
    ],
)
def test_what_cannot_work_is_refused(model, metadata, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, CLASSES, env=ENV, **metadata)
    assert not hasattr(model, "estimator_")
