"""Which threshold a row gets, and what is said when there is none."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import classifier, forest, make_classes, make_data
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression

from maxrm.conformal import IntervalRegressor, SetClassifier
from maxrm.exceptions import (
    CoverageWarning,
    MissingEnvWarning,
)

X, AMOUNTS, CODES = make_data(300)
CLASSES, ENV = make_classes(300)[1], np.array(["a", "b", "c"])[CODES]
OLD, NEW = slice(150), slice(150, None)


class Intervals:
    y = AMOUNTS

    def __init__(self, **params):
        self.model = IntervalRegressor(forest(n_estimators=20), random_state=0, **params)
        self.regions = self.model.predict_interval

    def size(self, **options):
        return np.ptp(self.regions(X, **options), axis=1)


class Sets:
    y = CLASSES

    def __init__(self, **params):
        self.model = SetClassifier(classifier(n_estimators=20), random_state=0, **params)
        self.regions = self.model.predict_set

    def size(self, **options):
        return self.regions(X, **options).sum(axis=1)


@pytest.fixture(params=[Intervals, Sets])
def unfitted(request):
    return request.param()


@pytest.fixture
def case(unfitted):
    unfitted.model.fit(X[OLD], unfitted.y[OLD], env=ENV[OLD])
    return unfitted


def test_sets_are_those_of_the_out_of_bag_scores():
    model = Sets().model.fit(X, CLASSES, env=ENV)
    alone = classifier(n_estimators=20, oob_score=True).fit(X, CLASSES, env=ENV)
    scores = 1 - alone.oob_decision_function_[np.arange(300), CLASSES]
    expected = np.array([np.sort(scores[label == ENV])[90] for label in "abc"])  # the 91st of 100
    assert_array_equal(model.thresholds_, expected)
    found, likeliest = 1 - alone.predict_proba(X), np.eye(3, dtype=bool)[alone.predict(X)]
    assert_array_equal(model.predict_set(X), likeliest | (found <= expected.max() + 1e-13))
    own = found <= expected[CODES, None] + 1e-13
    assert_array_equal(model.predict_set(X, env=ENV), likeliest | own)


def test_without_env_a_row_gets_the_union_of_all_environments_regions(case):
    each = [case.size(env=[label] * 300) for label in "abc"]
    assert_array_equal(case.size(), np.max(each, axis=0))
    assert_array_equal(case.size(env=ENV), np.choose(CODES, each))
    assert case.size(env=ENV).mean() < case.size().mean()


def test_an_unknown_label_gets_the_largest_and_a_warning(case):
    with pytest.warns(CoverageWarning, match=r"unknown: 'z'.*no coverage is promised.*'a', 'b'"):
        found = case.size(env=np.where(ENV == "a", "z", ENV))
    assert_array_equal(found, np.where(ENV == "a", case.size(), case.size(env=ENV)))
    with pytest.warns(CoverageWarning, match="unknown: 0, 1, 2"):
        assert_array_equal(case.size(env=CODES), case.size())


def test_the_coverage_can_change_after_fit(case):
    low, usual, high = (case.size(coverage=coverage) for coverage in (0.5, 0.9, 0.97))
    assert (low <= usual).all() and (usual <= high).all() and low.sum() < usual.sum() < high.sum()
    assert_array_equal(case.size(), usual)
    case.model.set_params(coverage=0.5)
    assert_array_equal(case.size(), low)


@pytest.mark.parametrize("coverage", [0, 1, 1.0, -0.1, 90, np.nan, True, "0.9", [0.9]])
def test_a_coverage_outside_0_and_1_is_refused(case, coverage):
    message = r"coverage must be a float in \(0, 1\)"
    with pytest.raises(ValueError, match=message):
        case.regions(X, coverage=coverage)
    with pytest.raises(ValueError, match=message):
        case.model.set_params(coverage=coverage).fit(X, case.y, env=ENV)


def test_a_coverage_that_no_environment_has_the_rows_for_is_refused(case):
    before, message = case.regions(X), r"coverage=0.995 needs an environment of at least 199 rows"
    for env in (None, ENV):
        with pytest.raises(ValueError, match=message):
            case.regions(X, coverage=0.995, env=env)
    with pytest.raises(ValueError, match="at least 9 rows, but the largest has n_samples=8"):
        case.model.calibrate(X[:16], case.y[:16], env=["a", "b"] * 8)
    with pytest.raises(ValueError, match=message):
        case.model.set_params(coverage=0.995).fit(X, case.y, env=ENV)
    assert_array_equal(case.regions(X, coverage=0.9), before)


def test_a_float32_coverage_is_read_as_typed(case):
    case.model.set_params(coverage=0.8).calibrate(X[-12:], case.y[-12:], env=["a", "b", "c"] * 4)
    assert_array_equal(case.regions(X, coverage=np.float32(0.8)), case.regions(X))


def test_an_environment_that_calibrate_lacks_keeps_its_threshold(case):
    before, kept = case.model.thresholds_, case.size(env=["a"] * 300)
    case.model.calibrate(X[NEW], case.y[NEW], env=np.repeat(["b", "c"], 75))
    assert_array_equal(case.model.thresholds_ == before, [True, False, False])
    assert_array_equal(case.size(env=["a"] * 300), kept)
    assert (case.size() >= kept).all()


@pytest.mark.parametrize("label", ["a", "new"])
def test_an_environment_of_eight_rows_gets_at_least_its_largest_error(label):
    model = Intervals().model.fit(X[OLD], AMOUNTS[OLD], env=ENV[OLD])
    before, env = model.thresholds_[0], np.repeat([label, "b", "c"], [8, 67, 75])
    wild = AMOUNTS[NEW] + 20 * (env == label)
    model.calibrate(X[NEW], wild, env=env)
    for labels in (None, env[:8]):
        assert (model.predict_interval(X[NEW][:8], env=labels)[:, 1] >= wild[:8]).all()
    exact = np.where(env == label, model.predict(X[NEW]), AMOUNTS[NEW])
    thresholds = model.calibrate(X[NEW], exact, env=env).thresholds_
    assert thresholds[model.envs_ == label] == (before if label == "a" else thresholds[1:3].max())


def test_tiny_environments_of_fit_widen_the_intervals_only_if_they_are_harder():
    rng, x = np.random.default_rng(0), np.zeros((1300, 1))
    env, y = np.append(np.zeros(1000), 1 + np.arange(300) // 6), rng.normal(size=1300)
    model = IntervalRegressor(DummyRegressor(), random_state=0)
    assert_allclose(model.fit(x, y, env=env).predict_interval(x[:1]), [[-1.645, 1.645]], atol=0.2)
    y[-6:] *= 20
    lower, upper = model.fit(x, y, env=env).predict_interval(x[:1])[0]
    assert lower < 0.9 * y[-6:].min() and upper > 0.9 * y[-6:].max()


@pytest.mark.parametrize("rows", [OLD, slice(40), slice(120, None)], ids=["all", "some", "mixed"])
def test_calibrate_refuses_the_rows_of_fit(case, rows):
    before = case.model.thresholds_
    with pytest.raises(ValueError, match=r"has not seen, but (150|40|30) of these \d+ were in fit"):
        case.model.calibrate(X[rows][::-1].tolist(), case.y[rows][::-1], env=ENV[rows][::-1])
    assert_array_equal(case.model.thresholds_, before)


@pytest.mark.parametrize("n_values", [2, 6, 12])
def test_rows_that_recur_by_nature_are_not_taken_for_those_of_fit(n_values):
    rng = np.random.default_rng(0)
    x, env = rng.integers(n_values, size=(3000, 3)), rng.integers(2, size=3000)
    y = x[:, 0] + rng.normal(size=3000) > n_values / 2
    model = SetClassifier(LogisticRegression(), random_state=0)
    before = model.fit(x[:2000], y[:2000], env=env[:2000]).thresholds_
    assert (model.calibrate(x[2000:], y[2000:], env=env[2000:]).thresholds_ != before).any()
    if n_values == 12:
        with pytest.raises(ValueError, match="were in fit"):
            model.calibrate(x[:1000], y[:1000], env=env[:1000])


def test_labels_match_in_any_spelling(case):
    case.model.fit(X[OLD], case.y[OLD], env=np.char.add("Site ", ENV[OLD]))
    usual, other = np.char.add("Site ", ENV), np.char.add(" SITE ", np.char.upper(ENV))
    assert_array_equal(case.size(env=other), case.size(env=usual))
    case.model.calibrate(X[NEW], case.y[NEW], env=other[NEW])
    assert case.model.envs_.tolist() == ["Site a", "Site b", "Site c"]


def test_calibrate_changes_only_the_thresholds():
    model = Intervals().model.fit(X[OLD], AMOUNTS[OLD], env=ENV[OLD])
    prediction, widths = model.predict(X), np.ptp(model.predict_interval(X), axis=1)
    before = model.thresholds_.max()
    assert model.calibrate(X[NEW], 3 * AMOUNTS[NEW], env=ENV[NEW]) is model
    assert_array_equal(model.predict(X), prediction)
    growth = model.thresholds_.max() / before
    assert growth > 2
    assert_allclose(np.ptp(model.predict_interval(X), axis=1), widths * growth)


def test_calibrate_takes_a_new_environment_until_the_next_call(case):
    fitted = case.model.thresholds_
    expected = case.model.calibrate(X[NEW], case.y[NEW], env=ENV[NEW]).thresholds_
    case.model.calibrate(X[NEW], case.y[NEW], env=np.where(ENV[NEW] == "c", "ab", ENV[NEW]))
    assert case.model.envs_.tolist() == ["a", "ab", "b", "c"]
    assert_array_equal(case.model.thresholds_, [*expected[[0, 2, 1]], fitted[2]])
    assert case.model.calibrate(X[NEW], case.y[NEW], env=ENV[NEW]).envs_.tolist() == list("abc")
    with pytest.raises(ValueError, match="labels such as 0, but those of fit are of another type"):
        case.model.calibrate(X[NEW], case.y[NEW], env=CODES[NEW])


def test_without_labels_the_rows_are_pooled(case):
    with pytest.raises(ValueError, match="calibrate needs env, because fit had it"):
        case.model.calibrate(X[NEW], case.y[NEW])
    with pytest.warns(MissingEnvWarning, match="fitted without env"):
        case.model.fit(X[OLD], case.y[OLD])
    with pytest.warns(CoverageWarning, match="were given no labels"):
        assert_array_equal(case.size(env=np.zeros(300, int)), case.size())
    assert len(case.model.calibrate(X[NEW], case.y[NEW]).envs_) == 1
    assert case.model.calibrate(X[NEW], case.y[NEW], env=ENV[NEW]).envs_.tolist() == list("abc")


@pytest.mark.parametrize(
    ("at_fit", "later"),
    [
        (pd.Categorical(ENV, list("cba")), pl.Series(ENV)),
        (CODES, CODES.astype(float)),
        (CODES.astype("M8[D]"), [dt.date(1970, 1, 1 + code) for code in CODES]),
        (pd.DataFrame({"site": ENV, "year": 7}), [(label, 7) for label in ENV.tolist()]),
        ([(label, 7) for label in ENV.tolist()], pl.DataFrame({"site": ENV, "year": 7})),
    ],
    ids=["categorical", "float", "date", "table", "tuples"],
)
def test_labels_match_across_containers(unfitted, at_fit, later):
    model, y = unfitted.model, unfitted.y
    model.fit(X, y, env=ENV)
    expected = [unfitted.regions(X, env=ENV), model.calibrate(-X, y, env=ENV).thresholds_]
    model.fit(X, y, env=at_fit)
    assert_array_equal(unfitted.regions(X, env=later), expected[0])
    assert_array_equal(model.calibrate(-X, y, env=later).thresholds_, expected[1])


def test_a_class_that_fit_never_saw_counts_as_missed():
    model, y, env = Sets().model.fit(X, CLASSES, env=ENV), CLASSES[:57].copy(), list("abc") * 19
    y[[0, 1, 4]] = 7  # once in "a", which may miss one of its 19 rows, and twice in "b"
    with pytest.warns(CoverageWarning, match="not fitted on these classes of y: 7"):
        model.calibrate(-X[:57], y, env=env)
    assert_array_equal(np.isinf(model.thresholds_), [False, True, False])
    assert model.predict_set(X).all()


def test_misuse_is_named(unfitted):
    model, y = unfitted.model, unfitted.y
    for call in (lambda: model.calibrate(X, y, env=ENV), lambda: unfitted.regions(X)):
        with pytest.raises(NotFittedError):
            call()
    model.fit(X, y, env=ENV)
    with pytest.raises(ValueError, match="env has 299 labels, but there are 300 rows"):
        unfitted.regions(X, env=ENV[1:])
    with pytest.raises(ValueError, match="X has 2 features"):
        model.calibrate(X[:, :2], y, env=ENV)
    with pytest.raises(ValueError, match=r"y contains NaN|y has 1 missing label"):
        model.calibrate(X, np.append(y[1:], np.nan), env=ENV)
    with pytest.raises(ValueError, match="another order"):
        unfitted.regions(pd.DataFrame(X), env=pd.Series(ENV)[::-1])
