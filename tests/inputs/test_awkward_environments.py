import datetime as dt
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import assert_same_model, every_risk, every_strategy, forest, make_data, tree
from numpy.testing import assert_allclose
from places import DATA

from maxrm._data.read.labels import MAX_ENVS

X, Y, ENV = make_data()
CRIME = DATA / "communities_crime.csv"


@every_strategy
@every_risk
def test_every_kind_of_label_gives_the_same_model(strategy, risk):
    X, y, env = make_data(n_envs=2)
    words = np.array(["north", "south"])[env]
    expected = forest(strategy, risk).fit(X, y, env=env)
    for labels in (
        words,
        words.tolist(),
        1000 * env - 7,
        env > 0,
        [dt.date(2020 + code, 1, 1) for code in env],
        pd.Series(pd.to_datetime(env, unit="D")),
        [("site", code) for code in env],
        pd.Categorical(words, categories=["unused", "south", "north"]),
        pd.DataFrame({"env": words}),
        pl.Series(words),
    ):
        model = forest(strategy, risk).fit(X, y, env=labels)
        assert_same_model(model, expected)
        assert model.envs_.shape == (2,)


@pytest.mark.parametrize("make", [forest, tree])
@pytest.mark.parametrize(
    ("env", "message"),
    [
        ([*ENV[:-2], None, pd.NA], "2 missing .* row 118"),
        ([*ENV[:-1], "a"], "mixed types"),
        (ENV[1:], "119 labels, but there are 120 rows"),
    ],
)
def test_bad_labels(make, env, message):
    with pytest.raises(ValueError, match=message):
        make().fit(X, Y, env=env)


@every_strategy
@every_risk
def test_an_environment_of_one_row(strategy, risk):
    X, y, _ = make_data(1001)
    model = forest(strategy, risk, min_samples_leaf=100)
    with pytest.warns(UserWarning, match="noise may decide.*'lone'") as caught:
        model.fit(X, y, env=np.repeat(["a", "b", "lone"], [500, 500, 1]))
    assert len(caught) == 1
    assert model.duality_gap_ <= 1e-9
    assert y.min() < model.predict(X).min() < model.predict(X).max() < y.max()


@every_strategy
@every_risk
@pytest.mark.parametrize("tree_weights", ["uniform", "maxrm"])
def test_an_environment_without_weight_takes_no_part(strategy, risk, tree_weights):
    kept, model = ENV != 1, forest(strategy, risk, tree_weights=tree_weights)
    expected = model.fit(X[kept], Y[kept], env=ENV[kept]).predict(X)
    with pytest.warns(UserWarning, match="only zero weights.*: 1") as caught:
        model.fit(X, Y, env=ENV, sample_weight=kept)
    assert len(caught) == 1
    assert model.env_weights_[1] == 0
    assert_allclose(model.predict(X), expected, atol=1e-6)


@every_strategy
@every_risk
def test_an_environment_too_small_to_split_stays_with_the_trees(strategy, risk):
    model = forest(
        strategy, risk, tree_weights="maxrm", max_samples=10.0 if strategy != "oob" else None
    )
    with (
        pytest.warns(UserWarning, match="noise may decide"),
        pytest.warns(UserWarning, match="stay with the trees: 9"),
    ):
        model.fit(X, Y, env=np.r_[9, ENV[1:]])
    assert 0 in np.concatenate(model.estimators_samples_)
    assert_allclose(model.estimator_weights_.sum(), 1)


@every_strategy
def test_a_thousand_environments(strategy):
    sizes = []
    for n_rows in (5000, 10_000):
        X, y, env = make_data(n_rows, n_envs=1000, n_features=1)
        model = forest(strategy, max_depth=1, min_samples_leaf=0.3)
        if strategy != "oob":
            model.set_params(n_estimators=1)
        model.fit(X.round(), y, env=env)
        assert model.duality_gap_ <= 1e-9
        assert_allclose(model.env_weights_.sum(), 1)
        sizes.append(len(pickle.dumps(model)))
    assert sizes[0] == sizes[1] < 8 * 1000 * (model.n_estimators + 4)


@pytest.mark.parametrize("make", [forest, tree])
def test_a_continuous_column_is_refused_as_labels(make):
    X, y, _ = make_data(MAX_ENVS + 1)
    assert MAX_ENVS >= 2000
    with pytest.raises(ValueError, match=f"more than {MAX_ENVS}.*continuous"):
        make().fit(X, y, env=X[:, 0])


@pytest.mark.skipif(not CRIME.exists(), reason="the communities and crime data are not here")
@every_strategy
@every_risk
def test_communities_and_crime_fits_as_it_is(strategy, risk):
    table = pd.read_csv(CRIME, na_values="?")
    y, env = table.pop("ViolentCrimesPerPop"), table.pop("state")
    X = table.drop(columns=["county", "community", "communityname", "fold"])
    assert (X.isna().mean() > 0.5).sum() == 22
    model = forest(strategy, risk, min_samples_leaf=60, max_features=0.2)
    with pytest.warns(UserWarning, match="noise may decide") as caught:
        model.fit(X, y, env=env)
    assert len(caught) == 1
    assert model.duality_gap_ <= 1e-9
    assert np.corrcoef(model.predict(X), y)[0, 1] > 0.5
