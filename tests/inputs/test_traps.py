"""Habits that would silently undo the robustness get a warning, and their harmless kin get none."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from cases import assert_same_model, boosted, forest, make_data, tree
from numpy.testing import assert_allclose
from sklearn.metrics import mean_squared_error
from sklearn.model_selection import GridSearchCV

from maxrm import MaxRMForestClassifier
from maxrm._data.checks.repeats import warn_of_repeats
from maxrm._data.training import TrainingData
from maxrm.baselines import GroupDRORegressor, MaggingRegressor
from maxrm.exceptions import (
    OutlierWarning,
    PooledScoreWarning,
    RepeatedRowsWarning,
    SuspectLabelsWarning,
)
from maxrm.metrics import max_risk

X, Y, ENV = make_data()
BASELINES = [MaggingRegressor(forest("pooled")), GroupDRORegressor(max_iter=50, random_state=0)]


def make_sites(seed=0):
    rng = np.random.default_rng(seed)
    site = np.repeat([0, 1, 2], [750, 600, 150])
    X = rng.uniform(-2, 2, (1500, 3))
    return X, np.array([-2, -1.5, 1])[site] * X[:, 0] + X[:, 1] + rng.normal(size=1500), site


OVERSAMPLED = np.r_[:1500, np.random.default_rng(0).integers(1350, 1500, 700)]


@pytest.mark.parametrize("argument", ["y", "env", "sample_weight", "cluster"])
@pytest.mark.parametrize("index", [range(120), [f"r{k // 2}" for k in range(120)], ["a", 1] * 60])
def test_the_same_index_in_another_order(argument, index):
    frame = pd.DataFrame(X, index).sample(frac=1, random_state=0)
    arguments = {"y": Y, "env": ENV, argument: pd.Series(ENV + 1, index)}
    with pytest.raises(ValueError, match=f"indexes of X and {argument} "):
        forest().fit(frame, **arguments)


def test_indexes_are_compared_without_a_frame_and_in_score():
    y, env = pd.Series(Y)[::-1], pd.Series(ENV)
    with pytest.raises(ValueError, match="of y and env"):
        model = forest().fit(X, y, env=env)
    with pytest.raises(ValueError, match="of y and env"):
        model.score(X, y, env=env)


def test_indexes_that_merely_differ_stay_silent():
    order = np.random.default_rng(0).permutation(120)
    expected = forest().fit(X, Y, env=ENV)
    for index in (order, 1.0 * order, order[::-1] + 1, order.astype(str), order // 2):
        model = forest().fit(pd.DataFrame(X, order), Y, env=pd.Series(ENV, index))
        assert_same_model(model, expected)


@pytest.mark.parametrize(
    "labels",
    [
        ["north", "north "],
        ["North", "north"],
        ["new york", "new\u00a0york"],
        ["\ufeffnorth", "north"],
        ["Zu\u0308rich", "Zürich"],
        ["north\u200b", "north"],
        ["nan", "north"],
        ["<NA>", "north"],
    ],
)
def test_suspect_labels_are_named(labels):
    column = labels * 60
    for name, arguments in {
        "env": {"X": X, "env": pl.Series(column)},
        "cluster": {"X": X, "env": ENV, "cluster": column},
        "Column 'site'": {"X": pd.DataFrame({"site": column}), "env": ENV},
    }.items():
        with pytest.warns(SuspectLabelsWarning, match=name) as caught:
            tree().fit(y=Y, **arguments)
        assert repr(labels[0]) in str(caught[0].message)


@pytest.mark.parametrize("labels", [["m", "M"], ["", "a"], ["None", "a"], [(1, "a"), (1, "a ")]])
def test_environments_are_held_to_more(labels):
    with pytest.warns(SuspectLabelsWarning):
        tree().fit(X, Y, env=labels * 60)
    tree().fit(X, Y, env=["NA", "EU", "none"] * 40)


def test_the_metrics_name_suspect_labels_too():
    with pytest.warns(SuspectLabelsWarning, match="'north', 'north '"):
        max_risk(Y, Y, env=["north", "north "] * 60)


@pytest.mark.parametrize("value", [100, -1e6, 1e200])
@pytest.mark.parametrize("model", [tree(max_depth=1), BASELINES[1]])
def test_an_outlier_is_named(model, value):
    X, y, site = make_sites()
    y[17] = value
    with pytest.warns(OutlierWarning, match=r"^Row 17 .* environment 'big'\. One row"):
        model.fit(X, y, env=np.array(["big", "mid", "small"])[site])


@pytest.mark.parametrize("values", [[100, 100], [100, -90, 80], [-1e6, 100], [1e200] * 2])
def test_outliers_do_not_hide_each_other(values):
    X, y, site = make_sites()
    y[: len(values)] = values
    with pytest.warns(OutlierWarning, match=r"^Rows 0 .* environment 0\. ") as caught:
        tree(max_depth=1).fit(X, y, env=site)
    named = re.findall(r"(\d+) \(y = ", str(caught[0].message))
    assert named == [str(row) for row in range(len(values))]


def test_a_code_for_unknown_is_found_in_every_environment():
    X, y, site = make_sites()
    with pytest.warns(OutlierWarning, match=r"and 10 more make .* 0\.") as caught:
        tree(max_depth=1).fit(X, np.where(np.arange(1500) % 50, y, 999), env=site)
    assert str(caught[0].message).count("Rows ") == 3 + 1  # and "Rows are counted from 0"


def test_rare_events_and_long_tails_are_no_outliers():
    X, y, site = make_sites()
    is_event = np.arange(1500) % 50 == 0
    for target in (is_event, is_event * (5 + y), np.exp(y / 4)):
        tree(max_depth=1).fit(X, target, env=site)


def test_what_is_no_outlier():
    X, y, site = make_sites()
    y[17] = 100
    tree("pooled", max_depth=1).fit(X, y, env=site)
    tree(max_depth=1).fit(X, y, env=site, sample_weight=y < 100)
    tree(max_depth=1).fit(X, y, env=np.where(np.arange(1500) < 20, 3, site))
    tree(max_depth=1).fit(X, np.where(site == 0, y == 100, y > 0), env=site)


@pytest.mark.parametrize(
    "params", [{"strategy": "oob"}, {"min_samples_leaf": "auto"}, {"oob_score": True}]
)
def test_copies_get_a_warning_when_out_of_bag_rows_are_used(params):
    rows = np.r_[:120, np.flatnonzero(ENV == 2)]
    model = forest(**params, n_estimators=40)
    with pytest.warns(RepeatedRowsWarning, match=r"40 rows .*\(s\) 2 .*cluster.*sample_weight"):
        model.fit(X[rows], Y[rows], env=ENV[rows])
    model.fit(X[rows], Y[rows], env=ENV[rows], cluster=rows)
    model.fit(X[rows], Y[rows], env=ENV[rows], sample_weight=np.arange(160) < 120)
    forest().fit(X[rows], Y[rows], env=ENV[rows])


def look_for_repeats(X, y, env, n_classes=0):
    weight = np.ones(len(y))
    warn_of_repeats(TrainingData(X, 1.0 * y, env, np.unique(env), weight, None, n_classes))


@pytest.mark.parametrize("kind", ["gaps", "coarse X", "coarse y", "classes"])
def test_copies_are_told_from_chance(kind):
    X, y, site = make_sites()
    X = {"gaps": np.where(X > 1, np.nan, X), "coarse X": X.round()}.get(kind, X)
    y = {"coarse y": y.round(), "classes": y > 0}.get(kind, y)
    n_classes = 2 * (kind == "classes")
    look_for_repeats(X, y, site, n_classes)
    with pytest.warns(RepeatedRowsWarning, match=r"700 rows in the environment\(s\) 2 "):
        look_for_repeats(X[OVERSAMPLED], y[OVERSAMPLED], site[OVERSAMPLED], n_classes)


def test_copies_may_cross_environments():
    with pytest.warns(RepeatedRowsWarning, match="120 of 240 rows"):
        look_for_repeats(np.tile(X, (2, 1)), np.tile(Y, 2), np.repeat([0, 1], 120))


@pytest.mark.parametrize("steps", [1, 2, 4])
def test_coarse_data_repeats_by_chance(steps):
    X, y, site = make_sites()
    X = (steps * X).round()
    for target in (y.round(), y.round(1), np.maximum(y, 0), X.sum(axis=1), 0 * y):
        look_for_repeats(X, target, site)
    look_for_repeats(X, y > 0, site, 2)
    look_for_repeats(X, X[:, 0] > 0, site, 2)


def test_clusters_keep_an_oversampled_forest_robust_and_honest():
    X, y, site = (each[OVERSAMPLED] for each in make_sites())
    model = forest("oob", n_estimators=50, min_samples_leaf="auto", oob_score=True)
    model.fit(X, y, env=site, cluster=OVERSAMPLED)
    X, y, site = make_sites(seed=1)
    worst = max_risk(y, model.predict(X), env=site)
    assert worst < 5  # without the clusters it is about 9, and the estimate about 2
    assert_allclose(model.oob_risks_.max(), worst, rtol=0.25)


@pytest.mark.parametrize("model", [forest(), boosted(), tree(min_samples_leaf=9), *BASELINES])
def test_score_is_that_of_the_worst_environment(model):
    prediction = model.fit(X, Y, env=ENV).predict(X)
    worst = max(mean_squared_error(Y[k == ENV], prediction[k == ENV]) for k in range(3))
    assert_allclose(model.score(X, Y, env=ENV), 1 - worst / Y.var())
    counts = np.arange(120) % 4 * (ENV > 0)
    rows = np.repeat(np.arange(120), counts)
    assert_allclose(
        model.score(X, Y, counts, env=ENV), model.score(X[rows], Y[rows], env=ENV[rows])
    )
    assert model.score(X, np.full(120, 0.1), env=ENV) == 0
    with pytest.warns(PooledScoreWarning, match="make_max_risk_scorer"):
        assert_allclose(model.score(X, Y), 1 - mean_squared_error(Y, prediction) / Y.var())


def test_a_classifier_has_the_same_traps_but_no_outliers():
    X, y, site = make_sites()
    model = MaxRMForestClassifier(40, max_depth=2, oob_score=True, random_state=0)
    model.fit(X, np.arange(1500) == 17, env=site)
    with pytest.warns(RepeatedRowsWarning, match=r"700 rows in the environment\(s\) 2 "):
        model.fit(X[OVERSAMPLED], y[OVERSAMPLED] > 0, env=site[OVERSAMPLED])
    with pytest.warns(PooledScoreWarning, match=r"make_max_risk_scorer\(.+\)"):
        model.score(X, y > 0)


def test_a_plain_model_scores_in_silence():
    for model in (forest("pooled"), forest(robustness=0)):
        model.fit(X, Y, env=ENV).score(X, Y)
    forest().fit(X, Y, env=np.zeros(120)).score(X, Y)


def test_a_search_warns_until_it_is_told_to_pass_env():
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(forest(), {"robustness": [0, 1]}, cv=2)
        with pytest.warns(PooledScoreWarning):
            assert search.fit(X, Y, env=ENV).best_params_ == {"robustness": 0}
        search.estimator.set_score_request(env=True)
        search.fit(X, Y, env=ENV)
