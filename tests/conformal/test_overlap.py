"""Environments that overlap: each value of each column of ``env`` is covered."""

import math
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import forest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline

from maxrm import MaxRMBoostedForestRegressor
from maxrm.conformal import IntervalRegressor, SetClassifier
from maxrm.exceptions import CoverageWarning

RNG = np.random.default_rng(0)
X = RNG.normal(size=(6000, 2))
ENV = pd.DataFrame({"site": RNG.choice([*"abc"], 6000), "old": RNG.random(6000) < 0.3})
Y = X[:, 0] + (1 + 2 * (ENV["site"] == "a") + ENV["old"]).to_numpy() * RNG.normal(size=6000)
LABELS = [("site", "a"), ("site", "b"), ("site", "c"), ("old", False), ("old", True)]
MEMBERS = np.array([ENV[column] == value for column, value in LABELS])
OLD, NEW = slice(2000), slice(2000, None)


def fit(estimator, env=ENV):
    model = IntervalRegressor(estimator, overlap=True, random_state=0)
    return model.fit(X[OLD], Y[OLD], env=env[OLD])


def test_thresholds_and_sets_by_hand():
    label, fitted = (Y > 0) * 1, LogisticRegression().fit(X[:100], Y[:100] > 0)
    model = SetClassifier(FrozenEstimator(fitted), overlap=True)
    model.fit(X[OLD], label[OLD] > 0, env=ENV[OLD]).calibrate(X[NEW], label[NEW] > 0, env=ENV[NEW])
    scores = 1 - fitted.predict_proba(X)
    own = [np.sort(scores[np.arange(6000), label][NEW][rows[NEW]]) for rows in MEMBERS]
    expected = np.array([each[math.ceil(0.9 * (len(each) + 1)) - 1] for each in own])
    assert model.envs_.tolist() == LABELS
    assert_allclose(model.thresholds_, expected)
    largest = (MEMBERS * expected[:, None]).max(axis=0)
    assert_array_equal(model.predict_set(X, env=ENV), scores <= largest[:, None] + 1e-13)


@pytest.mark.parametrize("estimator", [Ridge(), forest(n_estimators=40)], ids=["ridge", "forest"])
def test_each_value_of_each_column_is_covered(estimator):
    model = pickle.loads(pickle.dumps(fit(estimator)))
    for env in (None, ENV[NEW]):
        lower, upper = model.predict_interval(X[NEW], env=env).T
        hits = (lower <= Y[NEW]) & (Y[NEW] <= upper)
        assert 0.86 < min(hits[rows[NEW]].mean() for rows in MEMBERS) < 0.93


def test_a_boosted_estimator_protects_the_same_environments():
    quick = MaxRMBoostedForestRegressor(max_rounds=5)
    assert fit(quick).estimator_.envs_.tolist() == LABELS
    assert fit(make_pipeline(quick)).estimator_[-1].envs_.tolist() == LABELS
    assert not quick.overlap
    crossed = IntervalRegressor(quick.set_params(overlap=True)).fit(X, Y, env=ENV)
    assert crossed.estimator_.envs_.tolist() == LABELS and len(crossed.envs_) == 6


def test_columns_match_by_name_or_else_by_position():
    model = fit(Ridge())
    expected = model.predict_interval(X, env=ENV)
    for env in (ENV[["old", "site"]], ENV.to_numpy(), pl.DataFrame(ENV.to_dict("list"))):
        assert_array_equal(model.predict_interval(X, env=env), expected)
    for env in (ENV[["site"]], ENV["site"], ENV.rename(columns={"old": "age"})):
        with pytest.raises(ValueError, match=r"columns that it had in fit: \['site', 'old'\]"):
            model.predict_interval(X, env=env)


def test_a_new_value_is_unknown_until_calibrate_sees_it():
    model, env = fit(Ridge()), ENV.replace({"site": {"b": "z"}})
    with pytest.warns(CoverageWarning, match=r"unknown: \('site', 'z'\)"):
        found = model.predict_interval(X, env=env)
    assert_array_equal(found[MEMBERS[1]], model.predict_interval(X)[MEMBERS[1]])
    before = model.thresholds_
    assert model.calibrate(X[NEW], Y[NEW], env=env[NEW]).envs_.tolist() == [*LABELS, ("site", "z")]
    assert model.thresholds_[1] == before[1]
