"""``risk="poisson"`` in every metric and plot that takes a risk."""

import numpy as np
import pytest
import sklearn
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator
from sklearn.linear_model import PoissonRegressor
from sklearn.metrics import mean_poisson_deviance

from maxrm.metrics import (
    env_report,
    env_risks,
    make_max_risk_scorer,
    max_risk,
    max_risk_permutation_test,
)
from maxrm.plot import plot_env_risks, plot_robustness

rng = np.random.default_rng(0)
X, ENV, EXPOSURE = rng.normal(size=(90, 1)), np.tile(["a", "b", "c"], 30), rng.uniform(0.5, 2, 90)
Y = rng.poisson(np.exp(X[:, 0]) * EXPOSURE) / EXPOSURE
MODEL = PoissonRegressor(alpha=0).fit(X, Y, sample_weight=EXPOSURE)
RATE = MODEL.predict(X)
OPTIONS = {"env": ENV, "risk": "poisson", "sample_weight": EXPOSURE}


def by_scikit_learn(rate):
    groups = [label == ENV for label in "abc"]
    return np.array(
        [mean_poisson_deviance(Y[g], rate[g], sample_weight=EXPOSURE[g]) for g in groups]
    )


class Constant(BaseEstimator):
    def __init__(self, robustness=1.0, risk="poisson"):
        self.robustness, self.risk = robustness, risk

    def fit(self, X, y, **metadata):
        return self

    def predict(self, X):
        return np.full(len(X), 1 + self.robustness)


def test_the_metrics_match_scikit_learn():
    expected, flat = by_scikit_learn(RATE), np.ones(90)
    assert (Y == 0).any()
    assert_allclose(list(env_risks(Y, RATE, **OPTIONS).values()), expected)
    report = env_report(Y, RATE, **OPTIONS)
    assert_allclose(report["risk"], np.sort(expected)[::-1])
    assert report["low"][0] < report["risk"][0] < report["high"][0] and "poisson" in repr(report)
    regret = max_risk(Y, flat, offsets=env_risks(Y, RATE, **OPTIONS), **OPTIONS)
    assert_allclose(regret, (by_scikit_learn(flat) - expected).max())
    test = max_risk_permutation_test(Y, RATE, flat, n_resamples=199, random_state=0, **OPTIONS)
    assert_allclose(test.statistic, expected.max() - by_scikit_learn(flat).max())
    assert test.pvalue < 0.05
    with sklearn.config_context(enable_metadata_routing=True):
        score = make_max_risk_scorer("poisson")(MODEL, X, Y, env=ENV, sample_weight=EXPOSURE)
    assert_allclose(score, -expected.max())


def test_the_plots_match_scikit_learn():
    left, right = Figure().subplots(2)
    plot_env_risks({"model": MODEL}, X, Y, ax=left, **OPTIONS)
    assert_allclose([bar.get_height() for bar in left.patches], by_scikit_learn(RATE))
    plot_robustness(Constant(), X, Y, env=ENV, sample_weight=EXPOSURE, robustness=[0, 1], ax=right)
    worst = [by_scikit_learn(np.full(90, rate)).max() for rate in (1, 2)]
    assert_allclose(right.lines[0].get_ydata(), worst)
    assert left.get_ylabel() == "Poisson deviance" and "Poisson" in right.get_ylabel()


def test_what_has_no_deviance_is_refused_unless_it_has_no_weight():
    for y, rate, message in [
        ([-1, 1], [1, 1], "y_true is out of the range.*down to -1"),
        ([1, 1], [0, 1], "predictions above 0, but y_pred goes down to 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            max_risk(y, rate, env=[0, 0], risk="poisson")
        assert max_risk(y, rate, env=[0, 0], risk="poisson", sample_weight=[0, 1]) == 0
