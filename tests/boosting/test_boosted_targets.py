"""Targets that are rare, huge, skewed or very few. No fit alters y, or strays far from it."""

import numpy as np
import pytest
from boosting_tables import (
    every_loss,
    ignore_outliers,
    ignore_small_envs,
    make_amounts,
    mse,
    signal,
)
from cases import boosted, forest, make_interaction
from numpy.testing import assert_allclose, assert_array_equal

from maxrm._boosting.scaled_loss import ScaledLoss
from maxrm.exceptions import OutlierWarning
from maxrm.losses import Tweedie
from maxrm.metrics import max_risk

X, Y, ENV = make_interaction()
X_NEW, Y_NEW, ENV_NEW = make_interaction(4000, seed=1)


@ignore_outliers
@pytest.mark.parametrize("seed", range(6))
def test_twenty_events_at_uneven_exposures_get_the_plain_rates(seed):
    rng, n = np.random.default_rng(seed), 12_000
    (X, new), exposure = rng.normal(size=(2, n, 4)), rng.uniform(0.01, 1, n)
    events = rng.poisson(0.0033 * exposure * np.exp(0.3 * X[:, 0]))
    model = boosted(risk="poisson")
    model.fit(X, events / exposure, env=rng.integers(4, size=n), sample_weight=exposure)
    assert model.predict(new) @ exposure == pytest.approx(events.sum(), rel=0.1)
    assert_allclose(model.predict(new), model.plain_.predict(new), rtol=0.1)


def make_flagged(n_large, size, seed):
    """Rates near 1, but for some rows that the last column flags."""
    rng = np.random.default_rng(seed)
    X, is_large = rng.normal(size=(3000, 4)), rng.permutation(3000) < n_large
    X[:, 3] = is_large
    rate = np.where(is_large, size * rng.uniform(0.9, 1.1, 3000), np.exp(0.5 * X[:, 0]))
    return X, rate, rng.integers(3, size=3000), is_large, rng


@ignore_outliers
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("risk", ["poisson", Tweedie(1.5), "gamma"], ids=str)
@pytest.mark.parametrize(("n_large", "size"), [(3, 5e6), (5, 5e6), (600, 1e6)])
def test_flagged_rows_of_millions_leave_the_ordinary_rates_alone(n_large, size, risk, seed):
    X, rate, env, is_large, rng = make_flagged(n_large, size, seed)
    y = rng.gamma(20, rate / 20) if risk == "gamma" else rng.poisson(rate)
    predicted = boosted(risk=risk).fit(X, y, env=env).predict(X)
    assert 0.5 * size < predicted[is_large].mean() <= predicted.max() < 2 * y.max()
    assert predicted[~is_large].mean() == pytest.approx(rate[~is_large].mean(), rel=0.25)
    assert np.corrcoef(predicted[~is_large], rate[~is_large])[0, 1] > 0.8


@ignore_outliers
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("band", [(0.99, 1), (0, 0.01), (0.5, 0.51)], ids=str)
def test_a_narrow_range_of_millions_leaves_the_ordinary_rates_alone(band, seed):
    rng = np.random.default_rng(seed)
    X = rng.random((5000, 5))
    is_large = (band[0] < X[:, 4]) & (X[:, 4] < band[1])
    rate = np.where(is_large, 1e7, 2 * np.exp(X[:, 0] - X[:, 1]))
    model = boosted(risk="poisson").fit(X, rng.poisson(rate), env=rng.integers(3, size=5000))
    low, high = np.quantile(model.predict(X) / rate, [0.05, 0.95])
    assert 0.7 < low < high < 1.4


def test_counts_that_rise_smoothly_have_no_huge_rows():
    rng = np.random.default_rng(0)
    y = 1.0 * rng.poisson(np.exp(rng.normal(5, 2.5, 1500)))
    loss = ScaledLoss.of(Tweedie(1), y, np.ones(1500))
    assert loss.spans_widely
    assert loss.find_huge_rows(y) is None


@pytest.mark.parametrize("seed", range(2))
def test_three_flagged_claims_are_advised_on_but_not_capped(seed):
    X, rate, env, _, rng = make_flagged(3, 5e6, seed)
    y = rng.gamma(100, np.where(rate > 1e6, rate, 2000 * rate) / 100)
    with pytest.warns(OutlierWarning):
        model = boosted().fit(X, y, env=env)
    assert model.predict(X).sum() == pytest.approx(y.sum(), rel=0.2)
    errors = (model.oob_prediction_ - y) ** 2
    assert_allclose(model.oob_risks_, np.bincount(env, errors) / np.bincount(env), rtol=1e-6)


@ignore_outliers
def test_rare_rows_of_huge_targets_are_learned():
    is_rare = np.arange(len(Y)) % 50 == 0
    model = boosted().fit(np.c_[X, is_rare], Y + 1e4 * is_rare, env=ENV)
    assert model.predict(np.c_[X, is_rare][is_rare]).min() > 9000


@ignore_small_envs
@ignore_outliers
def test_an_environment_of_huge_values_is_learned():
    is_odd = np.arange(len(Y)) < 3
    model = boosted().fit(is_odd[:, None], np.where(is_odd, 1e5, Y), env=is_odd)
    assert model.predict([[True]])[0] > 1e4


@pytest.mark.parametrize("wild", [1e4, 1e9, 1e30])
def test_one_wild_target_does_not_spoil_the_median(wild):
    with pytest.warns(OutlierWarning):
        model = boosted(risk="mae").fit(X, np.where(np.arange(len(Y)) == 7, wild, Y), env=ENV)
    assert mse(model.predict(X_NEW), Y_NEW) < 0.05 * Y.var()


@pytest.mark.parametrize("risk", ["mse", "poisson"])
@pytest.mark.parametrize("wild", [1e9, 1e290])
def test_one_wild_target_leaves_the_mean_within_the_range(risk, wild):
    with pytest.warns(OutlierWarning):
        model = boosted(risk=risk).fit(X, np.r_[wild, np.abs(Y[1:])], env=ENV)
    assert 0 <= model.predict(X_NEW).min() <= model.predict(X_NEW).max() <= wild


@ignore_outliers
@pytest.mark.parametrize("params", [{}, {"balance": True}, {"risk": "mae"}], ids=str)
def test_if_no_target_is_negative_no_prediction_is(params):
    rng = np.random.default_rng(0)
    X, new = rng.normal(size=(2, 2000, 4))
    y = np.exp(1.1 * signal(X) + 0.5 * rng.normal(size=2000))
    model = boosted(**params).fit(X, y, env=np.arange(2000) % 3)
    for predicted in (model.predict(3 * new), model.plain_.predict(new), model.oob_prediction_):
        assert predicted.min() >= 0


@ignore_small_envs
@every_loss
@pytest.mark.parametrize("n_rows", [2, 3, 4, 7])
def test_a_handful_of_rows_stay_near_their_range(risk, n_rows):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=(n_rows, 3)), rng.uniform(1, 2, n_rows)
        model = boosted(risk=risk).fit(X, y, env=np.arange(n_rows) % 2)
        assert np.abs(model.predict(10 * X_NEW[:200, :3]) - y.mean()).max() <= 1.5 * np.ptp(y)


@ignore_small_envs
def test_one_row_is_refused_with_the_reason():
    with pytest.raises(ValueError, match="needs two rows"):
        boosted().fit(X[:1], Y[:1], env=[0])


@every_loss
def test_a_constant_target_is_predicted(risk):
    model = boosted(risk=risk).fit(X, np.full(len(Y), 7.1), env=ENV)
    assert_allclose(model.predict(X_NEW[:5]), 7.1, rtol=1e-12)
    assert model.oob_risks_.max() < 1e-12


@pytest.mark.parametrize("risk", ["mse", "nrw", "regret", "mae"])
@pytest.mark.parametrize("unit", [2.0**-900, 2.0**900])
def test_the_unit_of_y_changes_nothing(risk, unit):
    model = boosted(risk=risk, max_rounds=30)
    expected = model.fit(X, Y, env=ENV).predict(X)
    assert_array_equal(model.fit(X, Y * unit, env=ENV).predict(X), expected * unit)


@pytest.mark.parametrize("risk", ["poisson", "gamma", Tweedie(1.5), Tweedie(3)], ids=str)
@pytest.mark.parametrize("unit", [1e-200, 1e-9, 1e200])
def test_the_unit_of_y_costs_no_accuracy_under_a_log_link(risk, unit):
    (X, y, env), (new, y_new, env_new) = make_amounts(), make_amounts(4000, seed=1)
    usual, scaled = (
        max_risk(y_new, fit.predict(new) / each, env=env_new, risk=risk)
        for each in (1, unit)
        for fit in [boosted(risk=risk).fit(X, y * each, env=env)]
    )
    assert scaled == pytest.approx(usual, rel=0.1)


def test_a_large_shift_of_y_costs_no_accuracy():
    usual, shifted = (
        mse(boosted().fit(X, Y + shift, env=ENV).predict(X_NEW) - shift, Y_NEW)
        for shift in (0, 1e10)
    )
    assert shifted == pytest.approx(usual, rel=0.15)


@pytest.mark.parametrize("model", [boosted(), forest(leaf_model="linear")])
def test_a_y_whose_residuals_or_slopes_could_overflow_is_refused(model):
    with pytest.raises(ValueError, match=r"y reaches 1\.7e\+308.*Divide y"):
        model.fit(X, Y / np.abs(Y).max() * 1.7e308, env=ENV)
