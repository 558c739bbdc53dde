"""Tables on which a plain conformal recipe covers far less often than it says."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cases import forest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeRegressor

from maxrm import MaxRMBoostedForestRegressor
from maxrm.conformal import IntervalRegressor, SetClassifier
from maxrm.losses import Loss, Quantile, Tweedie

pytestmark = pytest.mark.slow
# The estimators give advice about ids and new levels, which is not what is tested here.
with_ids = pytest.mark.filterwarnings("ignore::maxrm.exceptions.MaxRMWarning")


def intervals(estimator=None, **params):
    return IntervalRegressor(estimator, random_state=0, **params)


def hits(model, X, y, **options):
    lower, upper = model.predict_interval(X, **options).T
    return np.asarray((lower <= y) & (y <= upper))


def mean_width(model, X, **options):
    return np.ptp(model.predict_interval(X, **options), axis=1).mean()


def by_fifth(model, X, y):
    order = np.argsort(model.predict(X))
    return hits(model, X, y)[order].reshape(5, -1).mean(axis=1)


def make_visits(n_patients, n_visits, spell, seed=0):
    """The first visits of the first patients train. Their later visits and all others test."""
    rng, n_all = np.random.default_rng(seed), n_patients + 400
    patient = np.concatenate([np.repeat(np.arange(n_patients), n_visits), np.arange(4000) % n_all])
    ids = rng.permutation(n_all)[patient].tolist()
    X = pd.DataFrame({"x": rng.normal(size=len(patient)), "id": [*map(spell, ids)]})
    y = X["x"].to_numpy() + 2 * rng.normal(size=n_all)[patient] + 0.5 * rng.normal(size=len(X))
    is_train = np.arange(len(X)) < n_patients * n_visits
    return X, y, patient % 2, is_train, ~is_train & (patient < n_patients), patient >= n_patients


def one_hot(last, handle_unknown="ignore"):
    encoder = OneHotEncoder(handle_unknown=handle_unknown)
    return make_pipeline(make_column_transformer((encoder, ["id"]), remainder="passthrough"), last)


@with_ids
@pytest.mark.parametrize(
    ("estimator", "n_visits", "spell"),
    [
        (None, 8, "P{}".format),
        (None, 30, "P{}".format),
        (None, 30, int),
        (forest("pooled", n_estimators=30, min_samples_leaf=3), 8, "P{}".format),
        (one_hot(Ridge()), 8, "P{}".format),
    ],
    ids=["8 visits", "30 visits", "whole numbers", "forest", "pipeline"],
)
def test_new_patients_are_covered_and_known_ones_keep_narrow_intervals(estimator, n_visits, spell):
    X, y, env, train, known, new = make_visits(150 if n_visits == 8 else 80, n_visits, spell)
    model = intervals(estimator).fit(X[train], y[train], env=env[train])
    assert 0.87 < hits(model, X[new], y[new]).mean() < 0.985
    assert 0.86 < hits(model, X[known], y[known]).mean() < 0.96
    assert mean_width(model, X[known]) < 0.6 * mean_width(model, X[new])
    loaded = pickle.loads(pickle.dumps(model)).calibrate(X[known], y[known], env=env[known])
    assert_allclose(mean_width(loaded, X[new]), mean_width(model, X[new]))


@with_ids
def test_sets_cover_new_patients():
    """With 150 patients one table's coverage varies by about 0.025, so several are averaged."""
    coverages = []
    for seed in range(6):
        X, y, env, train, _, new = make_visits(150, 12, "P{}".format, seed)
        label = np.digitize(y, [-1, 1])
        model = SetClassifier(random_state=0).fit(X[train], label[train], env=env[train])
        coverages.append(model.predict_set(X[new])[np.arange(new.sum()), label[new]].mean())
    assert 0.875 < np.mean(coverages) < 0.93


def test_a_new_level_among_few_is_covered():
    X, y, env, train, _, new = make_visits(8, 100, "P{}".format)
    y = y - X["x"].to_numpy()
    model = intervals(one_hot(Ridge())).fit(X[train], y[train], env=env[train] * 0)
    assert hits(model, X[new], y[new]).mean() > 0.75 > hits(model, X[train][:1], y[new]).mean()


def test_an_estimator_that_refuses_new_levels_still_fits():
    X, y, env, train, known, _ = make_visits(40, 30, "P{}".format)
    model = intervals(one_hot(Ridge(), "error")).fit(X[train], y[train], env=env[train])
    assert 0.85 < hits(model, X[known], y[known]).mean() < 0.96


def test_an_ordinary_column_of_whole_numbers_is_no_identifier():
    rng = np.random.default_rng(0)
    age = 2 * rng.integers(10, 45, (2000, 1))
    model = intervals(Ridge()).fit(age, age[:, 0] + rng.normal(size=2000), env=age[:, 0] * 0)
    assert_allclose(mean_width(model, age + 1), mean_width(model, age), rtol=0.02)


@pytest.mark.parametrize("is_numbered", [False, True])
@pytest.mark.parametrize(
    "estimator",
    [None, forest("pooled", n_estimators=30, min_samples_leaf=1), DecisionTreeRegressor()],
    ids=["boosted", "forest", "other"],
)
def test_every_row_twice(estimator, is_numbered):
    rng = np.random.default_rng(0)
    X, env = rng.normal(size=(2500, 3)), np.arange(2500) % 2
    y, twice = X[:, 0] + rng.normal(size=2500), rng.permutation(1000) // 2
    train, test = X[twice], X[500:]
    if is_numbered:
        train, test = np.c_[train, np.arange(1000)], np.c_[test, rng.integers(1000, size=2000)]
    model = intervals(estimator).fit(train, y[twice], env=env[twice])
    assert 0.86 < hits(model, test, y[500:]).mean() < 0.96


def test_five_clusters_to_an_environment():
    """The mean over many tables, as one table's coverage depends much on its few clusters."""
    rng, cluster = np.random.default_rng(0), np.arange(600) // 40
    x, env, found = np.zeros((600, 1)), cluster % 3, []
    for _ in range(20):
        y = rng.normal(size=15)[cluster] + 0.5 * rng.normal(size=600)
        model = intervals(DummyRegressor()).fit(x, y, env=env, cluster=cluster)
        found.append(hits(model, x, rng.normal(0, np.sqrt(1.25), 600), env=env).mean())
    assert 0.89 < np.mean(found) < 0.98


def test_very_uneven_weights():
    rng, env, found = np.random.default_rng(0), np.arange(600) % 2, []
    for _ in range(20):
        X, weight = rng.normal(size=(1200, 2)), np.exp(3 * rng.normal(size=600))
        y = X[:, 0] + rng.normal(size=1200)
        model = intervals(Ridge()).fit(X[:600], y[:600], env=env, sample_weight=weight)
        found.append(hits(model, X[600:], y[600:], env=env).mean())
    assert np.mean(found) > 0.89


@pytest.mark.parametrize("base", [0, 1e6])
@pytest.mark.parametrize(
    "estimator",
    [None, forest(n_estimators=40), KNeighborsRegressor(3)],
    ids=["boosted", "forest", "other"],
)
def test_an_exact_tariff(estimator, base):
    rng = np.random.default_rng(0)
    X, env = rng.integers(3, size=(6000, 3)), rng.integers(2, size=6000)
    y = base + 199.99 * 1.17 ** X[:, 0] * 0.93 ** X[:, 1] + 12.3 * X[:, 2]
    model = intervals(estimator).fit(X[:1500], y[:1500], env=env[:1500])
    assert hits(model, X[1500:], y[1500:], env=env[1500:]).mean() > 0.89
    assert mean_width(model, X) < 0.2 * y.std()


def test_a_set_is_never_empty():
    rng = np.random.default_rng(0)
    X, env = rng.normal(size=(1000, 2)), np.arange(1000) % 2
    model = SetClassifier(LogisticRegression()).fit(X[:500], X[:500, 0] > 0, env=env[:500])
    assert (1 - model.predict_proba(X).max(axis=1) > model.thresholds_.max()).mean() > 0.05
    assert_array_equal(model.predict_set(X), model.predict(X)[:, None] == model.classes_)


@pytest.mark.parametrize("noise", ["normal", "log-normal"])
def test_prices_are_covered_in_every_fifth(noise):
    rng = np.random.default_rng(0)
    X, env, z = rng.normal(size=(24_000, 3)), np.arange(24_000) % 3, rng.normal(size=24_000)
    y = np.exp(12 + 0.7 * X[:, 0]) * (1 + 0.15 * z if noise == "normal" else np.exp(z))
    model = intervals().fit(X[:4000], y[:4000], env=env[:4000])
    assert by_fifth(model, X[4000:], y[4000:]).min() >= 0.85
    assert model.predict_interval(X).min() >= 0


class LogCosh(Loss):
    def row_losses(self, y, prediction):
        return np.logaddexp(prediction - y, y - prediction) - np.log(2)

    def derivatives(self, y, raw):
        return np.tanh(raw - y), np.ones(len(y))

    def best_constant(self, y, weight):
        return np.average(y, weights=weight)


@pytest.mark.parametrize(
    "risk",
    ["gamma", Tweedie(1.5), Quantile(0.9), "mae", LogCosh()],
    ids=["gamma", "Tweedie", "quantile", "mae", "own"],
)
def test_amounts_are_covered_under_every_loss(risk):
    rng = np.random.default_rng(0)
    X, env = rng.normal(size=(13_000, 2)), np.arange(13_000) % 2
    y = np.exp(0.6 * X[:, 0]) * rng.gamma(3, size=13_000)
    model = intervals(MaxRMBoostedForestRegressor(risk=risk)).fit(
        X[:3000], y[:3000], env=env[:3000]
    )
    assert by_fifth(model, X[3000:], y[3000:]).min() >= 0.85
    assert hits(model, X[3000:], y[3000:]).mean() < 0.93
    assert model.predict_interval(X).min() >= 0
    assert model.score(X, y, env=env) == model.estimator_.score(X, y, env=env)


@pytest.mark.parametrize(
    "estimator",
    [
        None,
        make_pipeline(MaxRMBoostedForestRegressor(max_rounds=100)),
        forest("pooled", n_estimators=40, min_samples_leaf=15),
    ],
    ids=["boosted", "pipeline", "forest"],
)
def test_a_forecast_whose_errors_are_shared_by_each_day(estimator):
    """The mean over several series, as trees give the whole future the luck of the last days."""
    rng, day, found = np.random.default_rng(0), np.arange(4000) // 10, []
    for _ in range(4):
        X = pd.DataFrame({"date": day.astype("M8[D]"), "weather": rng.normal(size=400)[day]})
        y = X["weather"].to_numpy() + rng.normal(size=400)[day] + 0.3 * rng.normal(size=4000)
        model = intervals(estimator).fit(X[:2000], y[:2000], env=np.arange(2000) % 2)
        found.append(hits(model, X[2000:], y[2000:]).mean())
    assert 0.85 < np.mean(found) < 0.97


def test_a_forecast_survives_a_small_drift_of_its_quietest_rows():
    """A plant idles half the time. Later its idle level rises by a trifle of the usual error."""
    rng, day = np.random.default_rng(0), np.arange(8000) // 10
    is_busy = rng.random(8000) < 0.5
    X = pd.DataFrame({"date": day.astype("M8[D]"), "busy": is_busy})
    y = np.where(is_busy, rng.normal(60, 10, 8000), rng.normal(3 + (day >= 400), 0.1))
    model = intervals().fit(X[:4000], y[:4000], env=day[:4000] * 0, cluster=day[:4000])
    assert hits(model, X[4000:], y[4000:]).mean() > 0.87


def test_a_calm_last_month_does_not_narrow_the_future():
    rng, day = np.random.default_rng(0), np.arange(8000) // 10
    X = pd.DataFrame({"date": day.astype("M8[D]"), "x": rng.normal(size=8000)})
    y = rng.normal(size=8000) * np.where((day >= 340) & (day < 400), 0.2, 1)
    model = intervals(DummyRegressor()).fit(
        X[:4000], y[:4000], env=day[:4000] * 0, cluster=day[:4000]
    )
    assert hits(model, X[4000:], y[4000:]).mean() > 0.85


def test_skewed_errors_get_lopsided_intervals_near_the_shortest():
    """The shortest interval of an exponential starts at its lowest value, and has length ln 10."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4000, 1))
    model = intervals(Ridge()).fit(X, X[:, 0] - rng.exponential(size=4000), env=X[:, 0] * 0)
    assert_allclose((model.predict_interval(X) - X).mean(axis=0), [-np.log(10), 0], atol=0.12)


def test_a_model_of_a_high_quantile_gets_no_wider_intervals():
    y, x = np.random.default_rng(0).normal(size=4000), np.zeros((4000, 1))
    model = intervals(DummyRegressor(strategy="quantile", quantile=0.9)).fit(x, y, env=x[:, 0])
    assert_allclose(mean_width(model, x[:1]), 2 * 1.645, rtol=0.06)


def test_a_table_larger_than_the_sample_that_fits_the_scale():
    rng = np.random.default_rng(0)
    X, env = rng.random((70_000, 1)), np.arange(70_000) % 100 == 0
    y = (0.2 + X[:, 0]) * np.where(env, 2, 1) * rng.normal(size=70_000)
    model = intervals(Ridge()).fit(X[:50_000], y[:50_000], env=env[:50_000])
    assert_allclose(hits(model, X[50_000:], y[50_000:], env=env[50_000:]).mean(), 0.9, atol=0.01)
    assert mean_width(model, [[0.95]]) > 2 * mean_width(model, [[0.05]])
