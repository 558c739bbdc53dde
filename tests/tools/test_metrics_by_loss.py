"""Every loss for numbers, and its regret, in every metric and plot that takes a risk."""

from functools import partial

import numpy as np
import pytest
import sklearn
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn import metrics as theirs
from sklearn.base import BaseEstimator

from maxrm.losses import Loss, Quantile, Regret, Tweedie
from maxrm.metrics import (
    compare,
    env_report,
    env_risks,
    make_max_risk_scorer,
    max_risk,
    max_risk_permutation_test,
)
from maxrm.plot import plot_env_risks, plot_robustness

rng = np.random.default_rng(0)
X, ENV, WEIGHT = rng.normal(size=(90, 1)), np.tile(["a", "b", "c"], 30), rng.uniform(0.5, 2, 90)
Y, GUESS = rng.gamma(4, np.exp(X[:, 0]) / 4), np.exp(X[:, 0])
OFFSETS = {"a": 0.5, "b": 0.0, "c": 0.1}


class Relative(Loss):
    def row_losses(self, y, prediction):
        return np.abs(prediction / y - 1)

    def derivatives(self, y, raw):
        return np.sign(raw - y) / y, np.zeros(len(y))

    def best_constant(self, y, weight):
        return np.quantile(y, 0.5, weights=weight / y, method="inverted_cdf")


class Scaled(BaseEstimator):
    """Predicts GUESS, times 1 + robustness."""

    def __init__(self, robustness=0.0, risk="mse"):
        self.robustness, self.risk = robustness, risk

    def fit(self, X, y, **metadata):
        if isinstance(self.risk, Regret):
            self.regret_offsets_ = OFFSETS
        return self

    def predict(self, X):
        return np.exp(X[:, 0]) * (1 + self.robustness)


@pytest.mark.parametrize("is_regret", [False, True])
@pytest.mark.parametrize(
    ("loss", "metric"),
    [
        ("mse", theirs.mean_squared_error),
        ("mae", theirs.mean_absolute_error),
        ("poisson", theirs.mean_poisson_deviance),
        ("gamma", theirs.mean_gamma_deviance),
        (Quantile(0.9), partial(theirs.mean_pinball_loss, alpha=0.9)),
        (Tweedie(1.5), partial(theirs.mean_tweedie_deviance, power=1.5)),
        (Tweedie(3), partial(theirs.mean_tweedie_deviance, power=3)),
        (Relative(), theirs.mean_absolute_percentage_error),
    ],
)
def test_every_tool_matches_scikit_learn(loss, metric, is_regret):
    risk, offsets = (Regret(loss), OFFSETS) if is_regret else (loss, None)
    expected, doubled = (
        np.array(
            [metric(Y[e == ENV], each[e == ENV], sample_weight=WEIGHT[e == ENV]) for e in "abc"]
        )
        - is_regret * np.array([*OFFSETS.values()])
        for each in (GUESS, 2 * GUESS)
    )
    rows = {"env": ENV, "sample_weight": WEIGHT}
    options = rows | {"risk": risk, "offsets": offsets}
    assert_allclose([*env_risks(Y, GUESS, **options).values()], expected)
    assert_allclose(env_report(Y, GUESS, **options)["risk"], np.sort(expected)[::-1])
    comparison = compare(Y, {"a": GUESS, "b": 2 * GUESS}, **options)
    assert_allclose(comparison["b difference"][:3], doubled - expected)
    assert "object at" not in str(comparison) and ("regret" in comparison.risk) == is_regret
    test = max_risk_permutation_test(Y, GUESS, 2 * GUESS, n_resamples=1, **options)
    assert_allclose(test.statistic, expected.max() - doubled.max())

    # These have the model, and so need no offsets.
    model, (left, right) = Scaled(risk=risk).fit(X, Y), Figure().subplots(2)
    with sklearn.config_context(enable_metadata_routing=True):
        assert_allclose(make_max_risk_scorer(risk)(model, X, Y, **rows), -expected.max())
    plot_env_risks({"twice": 2 * GUESS, "model": model}, X, Y, risk=risk, ax=left, **rows)
    assert_allclose([bar.get_height() for bar in left.patches], [*doubled, *expected])
    plot_robustness(model, X, Y, robustness=[0, 1], ax=right, **rows)
    assert_allclose(right.lines[0].get_ydata(), [expected.max(), doubled.max()])
    assert right.get_xlabel() == f"pooled {left.get_ylabel()}"


def test_a_model_is_scored_by_its_own_loss_and_a_regret_by_its_own_offsets():
    model = Scaled(risk=Regret("gamma")).fit(X, Y)
    with sklearn.config_context(enable_metadata_routing=True):
        for risk, offsets in [(None, None), ("regret", OFFSETS), (Regret(Tweedie(2)), OFFSETS)]:
            expected = max_risk(Y, GUESS, env=ENV, risk="gamma", offsets=offsets)
            assert make_max_risk_scorer(risk)(model, X, Y, env=ENV) == -expected
        with pytest.raises(ValueError, match=r"under the loss 'gamma', so .* needs offsets"):
            make_max_risk_scorer(Regret("mse"))(model, X, Y, env=ENV)
        with pytest.raises(ValueError, match="A regret needs offsets"):
            make_max_risk_scorer("regret")(Scaled(), X, Y, env=ENV)


@pytest.mark.parametrize(("other", "name"), [("poisson", "Poisson deviance"), ("mae", "MSE")])
def test_models_are_plotted_under_the_loss_that_they_share(other, name):
    models = {"a": Scaled(risk="poisson"), "b": Scaled(risk=other)}
    assert plot_env_risks(models, X, Y, env=ENV, ax=Figure().subplots()).get_ylabel() == name


@pytest.mark.parametrize(
    ("risk", "y", "y_pred", "message"),
    [
        ("poisson", -1, 1, "y_true is out of the range.*down to -1"),
        ("gamma", 0, 1, "y_true is out of the range.*0 or negative"),
        (Tweedie(1.5), -2, 1, "y_true is out of the range.*down to -2"),
        ("poisson", 1, 0, "predictions above 0, but y_pred goes down to 0"),
    ],
)
def test_what_is_out_of_range_is_refused_unless_it_has_no_weight(risk, y, y_pred, message):
    with pytest.raises(ValueError, match=message):
        max_risk([y, 1], [y_pred, 1], env=[0, 0], risk=risk)
    assert max_risk([y, 1], [y_pred, 1], env=[0, 0], risk=risk, sample_weight=[0, 1]) == 0


@pytest.mark.parametrize(
    ("losses", "message"),
    [(1.0, "a loss for each of 90 rows"), (Y * np.nan, "returned nan"), (-Y, "0 or more")],
)
def test_a_faulty_loss_is_named(losses, message):
    class Faulty(Relative):
        def row_losses(self, y, prediction):
            return losses

    with pytest.raises(ValueError, match=f"Faulty.row_losses .*{message}"):
        max_risk(Y, GUESS, env=ENV, risk=Faulty())


@pytest.mark.parametrize("risk", [Quantile, Regret("rmse"), ["mse"], theirs.mean_squared_error])
def test_what_is_no_risk_is_refused(risk):
    with pytest.raises(ValueError, match="risk must be one of"):
        max_risk(Y, GUESS, env=ENV, risk=risk)
