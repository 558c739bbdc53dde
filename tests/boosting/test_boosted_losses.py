"""Fits under each loss, built in or the user's own, against the known best prediction."""

import pickle
import runpy
from dataclasses import dataclass

import numpy as np
import pytest
from boosting_tables import every_loss, ignore_outliers, make_amounts, mse
from cases import boosted
from huber_loss import Huber
from numpy.testing import assert_allclose, assert_array_equal
from places import ROOT
from scipy import stats
from sklearn.base import clone

from maxrm._risk.named import number_loss
from maxrm.losses import Loss, Quantile, Regret, Tweedie
from maxrm.metrics import max_risk

X, Y, ENV = make_amounts()
X_NEW, Y_NEW, ENV_NEW = make_amounts(6000, seed=1)


def make_skewed(n_rows, seed):
    """Gamma amounts of shape 2, with their scale. Their mean is a fifth above their median."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, (n_rows, 3))
    scale = np.exp(X[:, 0] + 0.5 * np.sign(X[:, 1]))
    return X, rng.gamma(2, scale), scale


@every_loss
def test_it_comes_near_the_best_prediction_under_its_loss(risk):
    (X, y, _), (new, y_new, scale), loss = (
        make_skewed(3000, 0),
        make_skewed(9000, 1),
        number_loss(risk),
    )
    best = scale * (2 if loss.predicts_mean else stats.gamma(2).ppf(loss.level))
    predicted = boosted(risk=risk, robustness=0).fit(X, y).predict(new)
    assert np.mean(predicted / best) == pytest.approx(1, abs=0.07)
    assert loss.row_losses(y_new, predicted).mean() < 1.03 * loss.row_losses(y_new, best).mean()


@pytest.mark.parametrize("level", [0.02, 0.1, 0.5, 0.9, 0.98])
def test_a_quantile_covers_its_level_among_small_and_large_amounts(level):
    (X, y, _), (new, y_new, scale) = make_skewed(4000, 0), make_skewed(9000, 1)
    is_below = y_new < boosted(risk=Quantile(level), robustness=0).fit(X, y).predict(new)
    slack = 0.1 * np.sqrt(level * (1 - level))
    assert is_below[scale < 1].mean() == pytest.approx(level, abs=slack)
    assert is_below[scale >= 1].mean() == pytest.approx(level, abs=slack)


def test_a_quantile_of_counts_that_are_mostly_zero():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (3000, 2))
    y = 10.0 * (rng.random(3000) < np.where(X[:, 0] > 0.5, 0.7, 0.1))
    model = boosted(risk="mae", robustness=0).fit(X, y)
    assert_allclose(model.predict([[-0.5, 0], [0.8, 0]]), [0, 10], atol=0.5)


@every_loss
def test_the_tilt_lowers_the_worst_risk_under_each_loss(risk):
    model = boosted(risk=risk).fit(X, Y, env=ENV)
    robust, plain = (
        max_risk(Y_NEW, each.predict(X_NEW), env=ENV_NEW, risk=risk)
        for each in (model, model.plain_)
    )
    assert robust < 0.8 * plain


def test_counts_come_near_their_true_rate():
    rng = np.random.default_rng(0)
    X, exposure = rng.uniform(-1, 1, (10_000, 4)), rng.uniform(0.1, 2, 10_000)
    rate = np.exp(2 * X[:, 0] + np.sign(X[:, 1]))
    y, model = rng.poisson(rate * exposure) / exposure, boosted(risk="poisson")
    model.fit(X[:2000], y[:2000], env=X[:2000, 3] > 0, sample_weight=exposure[:2000])
    found, best = (
        (exposure * Tweedie(1).row_losses(y, each))[2000:].sum()
        for each in (model.predict(X), rate)
    )
    assert found < 1.12 * best
    assert model.predict(1e6 * X).min() > 0


@pytest.mark.parametrize("risk", ["poisson", Tweedie(1.5)], ids=str)
def test_an_environment_whose_targets_are_all_zero(risk):
    model = boosted(risk=risk).fit(X, Y * (X[:, 0] > 0), env=X[:, 0] > 0)
    assert 0 < model.predict([[-0.9, 0, 0]])[0] < 0.5


@ignore_outliers
@pytest.mark.parametrize(
    ("risk", "y", "cause"),
    [
        ("poisson", np.r_[-2, Y[1:]], "'poisson'.*y is negative in 1 of 1200 rows, down to -2"),
        (Regret("poisson"), -Y, "y is negative in"),
        ("poisson", 0 * Y, "y is 0 in every row"),
        (Tweedie(1.5), -Y, r"Tweedie\(power=1.5\).*y is negative"),
        ("gamma", np.r_[0, Y[1:]], "'gamma'.*y is 0 or negative.*takes zeros"),
    ],
)
def test_targets_outside_the_range_are_refused(risk, y, cause):
    with pytest.raises(ValueError, match=cause):
        boosted(risk=risk).fit(X, y, env=ENV)


@dataclass(frozen=True)
class InPython(Loss):
    """A built-in loss as a user would write it: without its kernel or its best constant."""

    inner: Loss

    @property
    def link_name(self):
        return self.inner.link_name

    @property
    def predicts_mean(self):
        return self.inner.predicts_mean

    def row_losses(self, y, prediction):
        return self.inner.row_losses(y, prediction)

    def derivatives(self, y, raw):
        return self.inner.derivatives(y, raw)


@every_loss
@pytest.mark.parametrize("unit", [1, 1e12])
def test_a_loss_in_python_does_as_well_as_its_kernel(risk, unit):
    """These have either link, and the quantiles have no curvature."""
    own, built_in = (
        max_risk(Y_NEW, fit.predict(X_NEW) / unit, env=ENV_NEW, risk=risk)
        for each in (InPython(number_loss(risk)), risk)
        for fit in [boosted(risk=each).fit(X, unit * Y, env=ENV)]
    )
    assert own == pytest.approx(built_in, rel=0.07)


def test_a_subclass_of_a_built_in_loss_does_not_get_its_kernel():
    class Mirrored(Quantile):
        def row_losses(self, y, prediction):
            return super().row_losses(prediction, y)

        def derivatives(self, y, raw):
            return self.level * (raw > y) - (1 - self.level) * (raw < y), 0

    predicted = boosted(risk=Mirrored(0.8), robustness=0).fit(X, Y).predict(X_NEW)
    assert np.mean(predicted > Y_NEW) == pytest.approx(0.2, abs=0.05)


def test_a_users_loss_works_with_threads_cloning_pickling_and_the_regret():
    model = boosted(risk=Regret(Huber(2.0)), max_rounds=20).fit(X, Y, env=ENV)
    threaded = clone(model).set_params(n_jobs=2).fit(X, Y, env=ENV)
    assert_array_equal(pickle.loads(pickle.dumps(threaded)).predict(X_NEW), model.predict(X_NEW))
    assert mse(model.predict(X_NEW), Y_NEW) < Y.var()


def test_the_example_of_a_users_loss_withstands_wild_targets(capsys):
    runpy.run_path(str(ROOT / "examples" / "huber_loss.py"), run_name="__main__")
    squared, huber = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()[1:])
    assert huber < 0.03 * squared


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"row_losses": lambda self, y, p: y - p}, "loss that is 0 or more"),
        ({"row_losses": lambda self, y, p: np.nan * y}, "loss that is 0 or more"),
        ({"row_losses": lambda self, y, p: np.mean((y - p) ** 2)}, "each row a loss"),
        ({"derivatives": lambda self, y, raw: (np.nan * y, 1)}, "finite gradient"),
        ({"derivatives": lambda self, y, raw: (1.0, 1.0)}, "each row a finite gradient"),
        ({"derivatives": lambda self, y, raw: raw - y}, "gradient and curvature"),
        ({"link_name": "logit"}, "link_name must be"),
    ],
)
def test_a_faulty_loss_is_named(members, message):
    with pytest.raises(ValueError, match=message):
        boosted(risk=type("Faulty", (Huber,), members)()).fit(X, Y, env=ENV)


def test_a_users_log_link_refuses_targets_that_have_no_logarithm():
    with pytest.raises(ValueError, match=r"negative|positive"):
        boosted(risk=type("OnLogs", (Huber,), {"link_name": "log"})()).fit(X, -Y, env=ENV)
