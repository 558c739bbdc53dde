"""Small levels are learned from, and yet give away nothing of their own rows' targets."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import assert_same_model, boosted, forest, tree
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression

from maxrm import MaxRMForestClassifier, MaxRMForestRegressor
from maxrm._data.encode.level_values import N_FOLDS, LevelSums, place_levels, score_classes
from maxrm.baselines import MaggingRegressor
from maxrm.export import to_numbers

pytestmark = pytest.mark.filterwarnings("ignore::maxrm.exceptions.IdentifierWarning")


def text(codes):
    return np.char.add("level ", np.asarray(codes).astype(str))


def worst_mse(model, X, y, env):
    return pd.Series((model.predict(X) - y) ** 2).groupby(np.asarray(env)).mean().max()


def encoded(X, y, rows=None, sample_weight=None, cluster=None):
    """What the trees see in training, and the same rows at predict."""
    model = MaxRMForestRegressor(strategy="pooled")
    data = model._read_training_data(X, y, None, sample_weight, cluster)
    model._order_categories(data, np.ones(len(y), bool) if rows is None else rows)
    model.envs_ = data.envs
    return data.X, model._read_rows(X)


def two_sites(seed, times=1):
    """A big site of 10 wards, and a small one with 16 of its own, of 15 rows each."""
    rng = np.random.default_rng(seed)
    ward = np.repeat(np.arange(26), times * np.repeat([300, 15], [10, 16]))
    y = np.where(ward % 2, 3.0, -3.0) + rng.normal(size=len(ward))
    return pd.DataFrame({"x": rng.normal(size=len(ward)), "ward": text(ward)}), y, ward >= 10


@pytest.mark.parametrize(
    "model",
    [
        MaxRMForestRegressor(20, random_state=0),
        MaxRMForestRegressor(20, tree_weights="maxrm", random_state=0),
        MaxRMForestRegressor(20, leaf_model="linear", random_state=0),
        tree(min_samples_leaf=50),
        boosted(),
    ],
)
def test_a_small_site_keeps_its_wards(model):
    X, y, site = two_sites(0)
    assert worst_mse(model.fit(X, y, env=site), *two_sites(1, times=10)) < 1.3


def test_a_small_site_keeps_its_wards_among_classes():
    X, y, site = two_sites(0)
    model = MaxRMForestClassifier(20, random_state=0).fit(X, np.digitize(y, [0, 3]), env=site)
    X, y, site = two_sites(1)
    assert np.mean((model.predict(X[site]) > 0) == (y[site] > 0)) > 0.98


@pytest.mark.parametrize(("n_special", "span"), [(2, 4), (2, 2), (12, 2), (12, 4)])
def test_levels_that_span_few_clusters_are_learned(n_special, span):
    rng, cluster = np.random.default_rng(0), np.arange(4000) % 100
    region = np.minimum(cluster // span, n_special)
    effect = np.where(region == n_special, 0, np.where(region % 2, 5, -5))
    X = pd.DataFrame({"x": rng.normal(size=4000), "region": text(region)})
    y, model = effect + rng.normal(size=4000), MaxRMForestRegressor(20, random_state=0)
    # Some trees draw none of a region's clusters, and so even the true effects leave an error.
    errors = [
        worst_mse(model.fit(table, y, env=region, cluster=cluster), table, effect, region)
        for table in (X, X.assign(region=effect))
    ]
    assert errors[0] < errors[1] + 0.3


@pytest.mark.parametrize("is_sorted", [False, True])
@pytest.mark.parametrize(("n_columns", "n_levels"), [(5, 160), (12, 50), (3, 1200)])
def test_meaningless_levels_do_not_predict_coin_flips(n_columns, n_levels, is_sorted):
    rng = np.random.default_rng(0)
    X, y = text(rng.integers(n_levels, size=(4000, n_columns))), rng.integers(2, size=4000)
    model = MaxRMForestClassifier(30, strategy="pooled", oob_score=True, random_state=0)
    assert model.fit(X, np.sort(y) if is_sorted else y).oob_score_ == pytest.approx(0.5, abs=0.03)


def test_meaningless_levels_do_not_hide_a_real_signal():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(text(rng.integers(160, size=(12_000, 5))), columns=[*"abcde"])
    X["x"] = rng.normal(size=12_000)
    y = rng.random(12_000) < 1 / (1 + np.exp(-X["x"].to_numpy() / 2))

    def log_loss(X):
        model = MaxRMForestClassifier(30, strategy="pooled", random_state=0).fit(X[:4000], y[:4000])
        return -np.log(model.predict_proba(X[4000:])[np.arange(8000), 1 * y[4000:]]).mean()

    assert log_loss(X) < log_loss(X[["x"]]) + 0.01


def test_a_level_does_not_carry_its_clusters_targets_out_of_bag():
    rng, cluster = np.random.default_rng(0), np.arange(4000) % 200
    X = text(rng.integers(50, size=(200, 3)))[cluster]
    y = rng.normal(size=200)[cluster] + rng.normal(0, 0.1, 4000)
    model = forest("pooled", n_estimators=40, min_samples_leaf=200, oob_score=True)
    assert model.fit(X, y, cluster=cluster).oob_score_ < 0.03


@pytest.mark.parametrize("sizes", [[30, 30], [1000, 1000, 1000, 40], [60] * 12])
def test_levels_that_only_change_a_slope_stay_apart(sizes):
    rng, level = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    y = np.where(level % 2, 1, -1) * rng.normal(size=len(level))
    in_training, at_predict = encoded(text(level)[:, None], y)
    assert_array_equal(in_training, at_predict)
    assert len(np.unique(in_training)) == len(sizes)


@pytest.mark.parametrize("kind", ["effect", "slope", "both", "class"])
def test_a_forest_is_not_much_worse_on_text_than_on_arbitrary_codes(kind):
    rng, level = np.random.default_rng(0), np.arange(12_000) % 200
    x, noise, effect = rng.normal(size=12_000), rng.normal(size=12_000), rng.normal(size=200)[level]
    y = {
        "effect": effect + 10 * x + noise,
        "slope": 2 * effect * x + noise,
        "both": 2 * effect + np.roll(effect, 1) * x + noise,
    }.get(kind)
    make = MaxRMForestClassifier if y is None else MaxRMForestRegressor
    y = np.where(noise < 1.3, level % 20, rng.integers(20, size=12_000)) if y is None else y
    codes = rng.permutation(200)[level]

    def loss(column):
        X = pd.DataFrame({"x": x, "level": column})
        model = make(20, strategy="pooled", min_samples_leaf=5, random_state=0).fit(
            X[:6000], y[:6000]
        )
        if kind == "class":
            return -np.log(model.predict_proba(X[6000:])[np.arange(6000), y[6000:]] + 1e-4).mean()
        return np.mean((model.predict(X[6000:]) - y[6000:]) ** 2)

    assert loss(text(level)) < 1.25 * loss(codes)


@pytest.mark.parametrize("n_columns", [1, 4])
def test_weak_levels_of_thirty_rows_hardly_flatter_the_out_of_bag_risk(n_columns):
    rng = np.random.default_rng(0)
    level = rng.integers(200, size=(30_000, n_columns))
    y = rng.normal(0, 0.3, 200)[level].sum(axis=1) + rng.normal(size=30_000)
    model = forest("pooled", n_estimators=60, min_samples_leaf=5, oob_score=True)
    model.fit(text(level[:6000]), y[:6000])
    risk = np.mean((model.predict(text(level[6000:])) - y[6000:]) ** 2)
    assert model.oob_risks_[0] == pytest.approx(risk, rel=0.07)


def test_one_large_level_that_stands_out_keeps_its_end_of_the_order():
    rng, level = np.random.default_rng(0), np.arange(12_000) % 200
    y = rng.normal(size=len(level)) + 0.8 * (level == 17)
    assert tree("pooled").fit(text(level)[:, None], y)._columns.levels(0)[-1] == "level 17"


def test_places_are_those_of_a_direct_calculation():
    rng, n_levels, n_rows = np.random.default_rng(0), 40, 10
    y = rng.normal(0, 0.5, (n_levels, 1)) + rng.normal(size=(n_levels, n_rows))
    level, fold = np.indices(y.shape)
    fold %= N_FOLDS
    parts = [
        LevelSums.gather(level[:, k], fold[:, k], y[:, k], np.full(n_levels, 0.3), n_levels)
        for k in range(n_rows)
    ]
    places = place_levels(LevelSums(*np.sum(parts, axis=0)), np.ones(n_levels, bool), blur=0)

    within = y.var(axis=1, ddof=1).mean()
    prior = within / (y.mean(axis=1).var(ddof=1) - within / n_rows)
    values = (y - y.mean()).sum(axis=1) / (n_rows + prior)
    assert 1 < prior < 50
    assert_array_equal(places.order, np.argsort(values))
    for k in range(N_FOLDS):
        without = (y - y.mean())[:, fold[0] != k].sum(axis=1) / (n_rows - 2 + prior)
        nearest = np.abs(without[:, None] - np.sort(values)).argmin(axis=1)
        assert_array_equal(places.in_training[:, k], nearest)


def test_classes_are_scored_by_the_first_principal_component():
    table = np.random.default_rng(0).multinomial(30, [0.4, 0.3, 0.2, 0.1], size=50).astype(float)
    axis = np.linalg.svd(table - table.mean(axis=0))[2][0]
    assert_allclose(score_classes(table, np.full(50, 30.0)), axis * np.sign(axis[-1]))


def small_levels(n_rows=600):
    rng = np.random.default_rng(0)
    level = rng.integers(100, size=n_rows)
    return text(level)[:, None], rng.normal(size=100)[level] + rng.normal(size=n_rows)


def test_a_level_of_one_row_is_missing_in_training_too():
    X, y = small_levels()
    is_alone = pd.Series(X[:, 0]).groupby(X[:, 0]).transform("size") == 1
    assert is_alone.any()
    in_training, at_predict = encoded(X, y)
    assert_array_equal(np.isnan(in_training[:, 0]), is_alone)
    assert_array_equal(at_predict[:, 0] % 1 != 0, is_alone)


def test_rows_kept_back_get_the_codes_of_predict_and_change_no_others():
    (X, y), used = small_levels(), np.arange(600) % 4 > 0
    in_training, at_predict = encoded(X, y, used)
    assert_array_equal(in_training[~used], at_predict[~used])
    assert np.mean(in_training[used] != at_predict[used]) > 0.5
    assert_array_equal(in_training[used], encoded(X[used], y[used])[0])
    assert_array_equal(in_training, encoded(X, y, sample_weight=1.0 * used)[0])


def test_a_cluster_for_each_row_changes_nothing():
    X, y = small_levels()
    assert_array_equal(encoded(X, y, cluster=np.arange(600))[0], encoded(X, y)[0])


def test_rows_of_next_to_no_weight_do_not_make_a_level_large():
    rng, level = np.random.default_rng(0), np.arange(6000) % 100
    weight = np.where(np.arange(6000) < 400, 1, 1e-30)
    X, y = text(np.column_stack([level, rng.permutation(level)])), rng.normal(size=6000)
    in_training = encoded(X, y, sample_weight=weight)[0]
    assert abs(np.corrcoef(in_training[:400, 0], y[:400])[0, 1]) < 0.15


@pytest.mark.parametrize("cluster", [None, np.arange(2400) // 6])
def test_the_order_of_first_appearance_does_not_show(cluster):
    X, y = small_levels(2400)
    backwards = pd.DataFrame(pd.Categorical(X[:, 0], sorted(set(X[:, 0]), reverse=True)))
    expected = forest("pooled").fit(X, y.round(), cluster=cluster)
    for table in (backwards, pl.DataFrame({"level": X[:, 0]})):
        assert_same_model(forest("pooled").fit(table, y.round(), cluster=cluster), expected)


def test_at_predict_a_level_has_one_place():
    X, y = small_levels()
    model = forest("pooled").fit(X, y)
    levels = model._columns.levels(0)
    assert_array_equal(to_numbers(model, np.array(levels)[:, None])[:, 0], np.arange(len(levels)))


def test_a_model_that_takes_no_gaps_gets_none():
    X, y = small_levels()
    model = MaggingRegressor(LinearRegression()).fit(X, y, env=np.arange(600) % 2)
    assert np.corrcoef(model.predict(X), y)[0, 1] > 0.6


def test_copies_are_found_though_they_fall_in_different_folds():
    X, y = small_levels()
    rows = np.tile(np.arange(600), 2)
    X = pd.DataFrame({"level": X[rows, 0], "x": np.random.default_rng(1).normal(size=600)[rows]})
    found, expected = (forest("pooled").fit(X, y[rows], cluster=each) for each in (None, rows))
    assert_array_equal(found.predict(X), expected.predict(X))
