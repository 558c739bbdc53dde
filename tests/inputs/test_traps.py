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
from maxrm.baselines import GroupDRORegressor, MaggingRegressor
from maxrm.exceptions import (
    OutlierWarning,
    PooledScoreWarning,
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
        forest().fit(X, y, env=env)
    model = forest().fit(X, Y, env=ENV)
    with pytest.raises(ValueError, match="of y and env"):
        model.score(X, y, env=env)


def test_indexes_that_merely_differ_stay_silent():
    order = np.random.default_rng(0).permutation(120)
    expected = forest().fit(X, Y, env=ENV)
    for index in (order, 1.0 * order, order[::-1] + 1, order.astype(str), order // 2):
        model = forest().fit(pd.DataFrame(X, order), Y, env=pd.Series(ENV, index))
        assert_same_model(model, expected)


@pytest.mark.parametrize("split", [False, True])
def test_a_fresh_or_shifted_index_goes_by_position(split):
    y = pd.Series(Y, np.delete(np.arange(125), [7, 8, 50, 90, 91]))  # as after dropna
    rows = np.random.default_rng(0).permutation(120)[:90] if split else np.arange(120)
    tree("pooled").fit(pd.DataFrame(X).iloc[rows], y.iloc[rows])
    days = pd.date_range("2020", periods=120)
    for index in (range(120), days, days.repeat(3)[:120]):
        tree("pooled").fit(pd.DataFrame(X, index)[:-1], pd.Series(Y, index)[1:])


@pytest.mark.parametrize(
    "index", [range(120), pd.date_range("2020", periods=120), [f"r{k:03}" for k in range(120)]]
)
def test_different_rows_dropped_from_each_are_refused(index):
    frame, y = pd.DataFrame(X, index).drop(index[5]), pd.Series(Y, index).drop(index[60])
    with pytest.raises(ValueError, match=r"X and y differ and then agree again.* row 5 .*align"):
        tree("pooled").fit(frame, y)
    tree("pooled").fit(*frame.align(y, "inner", axis=0))


@pytest.mark.parametrize("label", ["nan", "<NA>", "", "None"])
def test_a_label_that_spells_a_gap_is_named(label):
    column = [label, "north"] * 60
    for name, arguments in {
        "env": {"env": pl.Series(column)},
        "cluster": {"env": ENV, "cluster": column},
    }.items():
        with pytest.warns(SuspectLabelsWarning, match=f"^{name} .*{label!r}"):
            tree().fit(X, Y, **arguments)
    with pytest.warns(SuspectLabelsWarning):
        max_risk(Y, Y, env=column)
    tree().fit(X, Y, env=["NA", "EU", "none"] * 40)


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


def test_outliers_are_found_in_every_environment():
    X, y, site = make_sites()
    with pytest.warns(OutlierWarning, match=r"and 10 more make .* 0\.") as caught:
        tree(max_depth=1).fit(X, np.where(np.arange(1500) % 50, y, 999 + y), env=site)
    assert str(caught[0].message).count("Rows ") == 3 + 1  # and "Rows are counted from 0"


@pytest.mark.parametrize(("code", "step"), [(-200, 6), (-1, 6), (9999, 50), (999, 2)])
@pytest.mark.parametrize("strategy", ["pooled", "posthoc"])
def test_a_code_for_unknown_is_named(strategy, code, step):
    X, y, site = make_sites()
    y = np.where(np.arange(1500) % step, 2 + abs(40 * y), code)
    with pytest.warns(OutlierWarning, match=f"y is exactly {code} in {1500 // step} of 1500"):
        tree(strategy, max_depth=1).fit(X, y, env=site)


def test_a_value_that_recurs_by_nature_is_no_code():
    X, y, site = make_sites()
    amounts = np.where(y > 0, 1000 + 100 * y, 0), y.clip(-2, 3), y.round(), np.sign(y)
    for target in amounts:
        tree(max_depth=1).fit(X, target, env=site)


def test_a_plain_model_warns_only_of_wild_targets():
    X, y, _ = make_sites()
    y[[3, 4, 5]] = 5e6
    with pytest.warns(OutlierWarning, match=r"^Rows 3 .*100% of the variance of y\."):
        assert tree("pooled").fit(X, y).predict(X[3:4]) == pytest.approx(5e6)
    tree("pooled", max_depth=1).fit(X, np.arange(1500) == 3)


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
    with pytest.warns(PooledScoreWarning, match="enable_metadata_routing"):
        assert_allclose(model.score(X, Y), 1 - mean_squared_error(Y, prediction) / Y.var())


def test_a_classifier_has_the_same_traps_but_no_outliers():
    X, y, site = make_sites()
    model = MaxRMForestClassifier(40, max_depth=2, oob_score=True, random_state=0)
    model.fit(X, np.arange(1500) == 17, env=site)
    with pytest.warns(PooledScoreWarning, match="env=env"):
        model.score(X, y > 0)


def test_a_plain_model_scores_in_silence():
    for model in (forest("pooled"), forest(robustness=0)):
        model.fit(X, Y, env=ENV).score(X, Y)
    forest().fit(X, Y, env=np.zeros(120)).score(X, Y)


def test_a_search_passes_env_to_score():
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(forest(), {"robustness": [1]}, cv=[(np.r_[:120:2], np.r_[1:120:2])])
        search.fit(X, Y, env=ENV)
    model = forest().fit(X[::2], Y[::2], env=ENV[::2])
    assert_allclose(search.best_score_, model.score(X[1::2], Y[1::2], env=ENV[1::2]))
