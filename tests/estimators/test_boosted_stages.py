"""The boosted regressor without chains: its stages of forests, and what it reports of them."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from cases import boosted, forest, make_interaction
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression

from maxrm._boosting.blend import fit_blend
from maxrm.metrics import max_risk

X, Y, ENV = make_interaction()
X_NEW, Y_NEW, ENV_NEW = make_interaction(6000, seed=1)
KINDS = ["auto", "constant", "linear"]
stages = partial(boosted, max_rounds=0)


def by_env(values, env):
    return pd.Series(values).groupby(env).mean().to_numpy()


def worst_on_new_rows(model):
    return max_risk(Y_NEW, model.predict(X_NEW), env=ENV_NEW)


@pytest.mark.parametrize("leaf_model", KINDS)
def test_it_beats_one_forest_on_a_strong_signal(leaf_model):
    single = forest("oob", min_samples_leaf="auto").fit(X, Y, env=ENV)
    model = stages(n_estimators=30, leaf_model=leaf_model).fit(X, Y, env=ENV)
    assert model.n_stages_ > 1
    assert worst_on_new_rows(model) < 0.9 * worst_on_new_rows(single)
    chosen = {kind for stage in model.stages_ for kind in stage["leaf_model"].split("+")}
    assert chosen <= ({"constant", "linear"} if leaf_model == "auto" else {leaf_model})


@pytest.mark.parametrize("seed", range(5))
def test_pure_noise_gets_one_stage(seed):
    rng = np.random.default_rng(seed)
    X, y, env = rng.normal(size=(1000, 5)), rng.normal(size=1000), rng.integers(3, size=1000)
    model = stages(n_estimators=50).fit(X, y, env=env)
    assert model.n_stages_ == len(model.stages_) == 1
    assert np.mean(model.predict(rng.normal(size=(1000, 5))) ** 2) < 0.03


def walk(arrays, row):
    """One row through a forest's saved arrays, as docs/saving.md describes them."""
    predictions, leaf_of = [], np.cumsum(arrays["child"] < 0) - 1
    for root in arrays["root"][:-1]:
        node = root
        while arrays["child"][node] >= 0:
            goes_right = row[arrays["feature"][node]] > arrays["threshold"][node]
            node = root + arrays["child"][node] + goes_right
        predictions.append(arrays["value"][node])
        if "coefficients" in arrays:
            z = row[arrays["regressor_features"]] / arrays["regressor_size"]
            z = (z - arrays["regressor_centre"]) / arrays["regressor_spread"]
            terms = np.r_[1, np.clip(z, *arrays["limits"][leaf_of[node]])]
            predictions[-1] = terms @ arrays["coefficients"][leaf_of[node]]
    return np.mean(predictions)


def test_the_prediction_is_the_weighted_sum_of_the_stages():
    model = stages().fit(X, Y, env=ENV)
    whole = model.__getstate__()["_model"]
    saved = whole["stages"]
    assert X.shape[1] in saved["forests"][1][-1]["regressor_features"]
    weights = [weight for stage in model.stages_ for weight in stage["weight"].values()]
    for row in X_NEW[:10]:
        so_far, by_forest = 0, []
        for stage in saved["forests"]:
            by_forest += [walk(arrays, np.r_[row, so_far]) for arrays in stage]
            so_far += np.mean(by_forest[-len(stage) :])
        assert_allclose(model.predict([row]), whole["intercept"] + np.dot(weights, by_forest))


def test_the_forests_weights_are_the_best_that_are_not_negative():
    rng = np.random.default_rng(0)
    columns, weight = rng.normal(size=(200, 4)), rng.random(200)
    y = 3 + columns @ [1.2, -1, 0.3, 0] + rng.normal(size=200)
    expected = LinearRegression(positive=True).fit(columns, y, weight)
    blend = fit_blend(list(columns.T), y, weight)
    assert_allclose(blend.weights, expected.coef_, atol=1e-10)
    assert_allclose(blend.predict(list(columns.T)), expected.predict(columns))


def test_what_it_reports():
    X, y, env = make_interaction(3000)
    model = stages(n_estimators=50).fit(X, y, env=env)
    assert (np.diff([stage["oob_risks"].max() for stage in model.stages_]) < 0).all()
    assert model.env_weights_.sum() == pytest.approx(1)
    assert model.env_weights_[2] > 0.3  # a tenth of the rows, and the only ones with their slope
    assert model.feature_importances_.sum() == pytest.approx(1)
    assert model.feature_importances_.shape == (5,)
    assert model.feature_importances_.argmax() == 0
    assert len(pd.DataFrame(model.stages_)) == model.n_stages_


def test_a_lower_limit_on_the_stages_gives_the_same_first_ones():
    short, long = (stages(max_stages=limit).fit(X, Y, env=ENV) for limit in (2, 10**12))
    assert short.n_stages_ == 2 < long.n_stages_
    assert_array_equal(short.stages_[1]["oob_risks"], long.stages_[1]["oob_risks"])


def test_the_offsets_belong_to_the_original_y():
    mse, nrw, regret = (
        stages(n_estimators=40, risk=risk, robustness=0).fit(X, Y, env=ENV)
        for risk in ("mse", "nrw", "regret")
    )
    assert mse.n_stages_ > 1
    assert_allclose(mse.oob_risks_ - nrw.oob_risks_, by_env(Y**2, ENV))
    alone = forest(
        "pooled", n_estimators=40, min_samples_leaf="auto", max_features=2, oob_score=True
    )
    offsets = [alone.fit(X[e == ENV], Y[e == ENV]).oob_risks_[0] for e in range(3)]
    assert_allclose(mse.oob_risks_ - regret.oob_risks_, offsets, rtol=0.25)
