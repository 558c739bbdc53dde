"""Balance and monotone effects hold exactly, for the whole model."""

import numpy as np
import pandas as pd
import pytest
from boosting_tables import LOSSES, ignore_outliers, make_amounts, mse, read_real
from cases import boosted, boosted_classifier, make_classes
from huber_loss import Huber
from numpy.testing import assert_allclose, assert_array_equal
from places import needs_data

from maxrm.losses import Regret, Tweedie

X, Y, ENV = make_amounts()
WEIGHTS = {
    "equal": np.ones(len(Y)),
    "uneven": np.random.default_rng(0).exponential(size=len(Y)) * (np.arange(len(Y)) % 5 > 0),
    "huge": np.where(np.arange(len(Y)) < 3, 1e4, 1),
}
every_weight = pytest.mark.parametrize("weight", WEIGHTS.values(), ids=WEIGHTS)


@ignore_outliers
@every_weight
@pytest.mark.parametrize(
    "risk", ["mse", "poisson", "gamma", Tweedie(1.5), Regret("poisson")], ids=str
)
def test_the_predictions_add_up_to_y(risk, weight):
    y = Y * (1 + (ENV == 2))  # so that the tilt would like to raise the level
    model = boosted(risk=risk, balance=True if risk == "mse" else "auto", max_rounds=30)
    model.fit(X, y, env=ENV, sample_weight=weight)
    for each in (model, model.plain_):
        assert weight @ each.predict(X) == pytest.approx(weight @ y, rel=1e-9)


@pytest.mark.parametrize(("risk", "balance"), [("mse", "auto"), ("poisson", False)])
def test_without_balance_the_level_moves_toward_the_worst_environment(risk, balance):
    y = Y * (1 + (ENV == 2))
    assert boosted(risk=risk, balance=balance).fit(X, y, env=ENV).predict(X).mean() > 1.1 * y.mean()


@ignore_outliers
def test_balance_is_solved_with_the_floor():
    y = np.maximum(Y - 5 + 10 * X[:, 2], 0)
    predicted = boosted(balance=True, max_rounds=3).fit(X, y, env=ENV).predict(X)
    assert np.mean(predicted == 0) > 0.02
    assert predicted.sum() == pytest.approx(y.sum(), rel=1e-9)


@every_weight
@pytest.mark.parametrize("n_classes", [2, 4])
def test_each_classs_probabilities_add_up_to_its_weight(n_classes, weight):
    y = np.digitize(Y, [7, 9, 11][: n_classes - 1])
    model = boosted_classifier(balance=True, max_rounds=30).fit(X, y, env=ENV, sample_weight=weight)
    assert_allclose(weight @ model.predict_proba(X), np.bincount(y, weight), rtol=1e-8)


@pytest.mark.parametrize("risk", ["mse", "poisson"])
def test_balance_holds_for_predict_when_small_levels_are_cross_fitted(risk):
    rng = np.random.default_rng(0)
    level = rng.integers(150, size=len(Y))
    frame = pd.DataFrame({"x": X[:, 0], "shop": [f"shop{each}x" for each in level]})
    y = Y * rng.lognormal(sigma=0.5, size=150)[level]
    model = boosted(risk=risk, balance=True, max_rounds=60).fit(frame, y, env=ENV)
    assert model.predict(frame).sum() == pytest.approx(y.sum(), rel=1e-9)


@needs_data
@ignore_outliers
def test_a_tariff_for_the_belgian_claims_balances_and_rises_with_the_bonus_malus_level():
    X, claims, env = read_real(
        "belgian_claims.csv", "nclaims", "province", skiprows=lambda i: i % 4
    )
    exposure = X.pop("expo").to_numpy()
    model = boosted(risk="poisson", monotonic_cst={"bm": 1})
    model.fit(X, claims / exposure, env=env, sample_weight=exposure)
    assert exposure @ model.predict(X) == pytest.approx(claims.sum(), rel=1e-9)
    premiums = np.array([model.predict(X[::100].assign(bm=level)) for level in range(23)])
    assert np.diff(premiums, axis=0).min() >= 0
    assert premiums[-1].mean() > 1.5 * premiums[0].mean()


def make_wavy():
    """Columns 0 and 1 mostly raise and lower y, but for waves that the environments disagree on.

    All columns are correlated, which calls for axes, and have gaps.
    """
    rng = np.random.default_rng(0)
    X, env = rng.normal(size=(1500, 4)) + rng.normal(size=(1500, 1)), ENV[np.arange(1500) % 1200]
    wave = np.sin(3 * X[:, 0]) + np.sin(3 * X[:, 1]) + np.sign(X[:, 2])
    effect = X[:, 0] - X[:, 1] + np.where(env == 2, 2, -0.5) * wave
    y = rng.gamma(20, np.exp(0.25 * effect))
    return np.where(rng.random(X.shape) < 0.1, np.nan, X), y, env


def along(predict, X, column):
    """The predictions for some rows, as that column runs over a grid that passes its range."""
    grid = np.r_[-1e9, np.linspace(-5, 5, 150), 1e9]
    rows = np.repeat(X[:80], len(grid), axis=0)
    rows[:, column] = np.tile(grid, 80)
    return predict(rows).reshape(80, -1)


@ignore_outliers
@pytest.mark.parametrize("risk", [*LOSSES, "regret", Huber(3), "classes"], ids=str)
def test_effects_are_monotone_with_gaps_and_the_tilt(risk):
    (X, y, env), params = make_wavy(), {"monotonic_cst": [1, -1, 0, 0], "robustness": 1}
    if risk == "classes":
        model = boosted_classifier(**params).fit(X, y > 20, env=env)
    else:
        model = boosted(risk=risk, **params).fit(X, y, env=env)
    assert model.chains_[-1]["kind"] == "tilted"
    assert model.chains_[-1]["weight"] > 0
    for each in (model, model.plain_):
        predict = each.predict if risk != "classes" else lambda X, m=each: m.predict_proba(X)[:, 1]
        for column, sign in enumerate([1, -1]):
            steps = sign * np.diff(along(predict, X, column))
            assert steps.min() >= 0
            assert steps.max() > 0


def test_a_constraint_against_the_data_gives_no_effect():
    model = boosted(monotonic_cst=[-1, 0, 0], robustness=0).fit(X, 3 * X[:, 0] + X[:, 1])
    assert np.ptp(along(model.predict, X, 0).mean(axis=0)) < 0.1


@pytest.mark.parametrize(
    "effect",
    [
        lambda a, b: np.floor(3 * a) * (1.5 + b),
        lambda a, b: 4 * np.maximum(a, 0) + np.sin(3 * b),
        lambda a, b: 3 * (a > 0.3) + b,
        lambda a, b: 2 * a + b,
    ],
    ids=["stairs", "a hinge", "a step", "a line"],
)
def test_a_true_constraint_costs_little_accuracy(effect):
    both = np.random.default_rng(0).uniform(-1, 1, (2, 1500, 3))
    y, truth = effect(both[..., 0], both[..., 1])
    y = y + np.random.default_rng(1).normal(size=1500)
    held, free = (
        mse(boosted(monotonic_cst=each, robustness=0).fit(both[0], y).predict(both[1]), truth)
        for each in ([1, 0, 0], None)
    )
    assert held < 1.1 * free + 0.002  # the noise has a variance of 1


@pytest.mark.parametrize("kind", ["ordered", "date"])
def test_an_ordered_categorical_or_a_date_can_be_monotone(kind):
    rng, names = np.random.default_rng(0), [f"grade {each}" for each in "qwertyuiopasdfghjklzxcvb"]
    values = pd.Categorical(names, names, ordered=True)
    values = values if kind == "ordered" else pd.date_range("2020-01-01", periods=24)
    place = rng.integers(24, size=400)
    y = place / 4 + 2 * (place % 7 == 0) + rng.normal(size=400)
    model = boosted(monotonic_cst={"x": 1}, robustness=0)
    model.fit(pd.DataFrame({"x": values[place], "other": rng.normal(size=400)}), y)
    predicted = model.predict(pd.DataFrame({"x": values, "other": 0.0}))
    assert np.diff(predicted).min() >= 0
    assert predicted[-1] > predicted[0] + 3


def test_a_dict_by_name_is_the_list_by_position():
    frame = pd.DataFrame(X, columns=["a", "b", "c"])
    by_name, by_position = (
        boosted(monotonic_cst=each, max_rounds=10).fit(frame, Y, env=ENV).predict(frame)
        for each in ({"b": -1}, np.array([0, -1, 0]))
    )
    assert_array_equal(by_name, by_position)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ([1], "each of the 2 columns"),
        ([2, 0], "must be -1, 0 or 1"),
        ({"x": "up"}, "must be -1, 0 or 1"),
        (1, "each of the 2 columns"),
        ({"z": 1}, r"X lacks: \['z'\]"),
        ({"ward": 1}, "'ward'.*levels have no order"),
    ],
    ids=str,
)
def test_a_wrong_constraint_is_named(constraints, message):
    frame = pd.DataFrame({"x": X[:, 0], "ward": np.array(["eye", "heart", "lung"])[ENV]})
    with pytest.raises(ValueError, match=message):
        boosted(monotonic_cst=constraints).fit(frame, Y, env=ENV)


def test_constraints_by_name_need_names_and_any_need_two_classes():
    X, y, env = make_classes()
    with pytest.raises(ValueError, match="no column names"):
        boosted(monotonic_cst={"a": 1}).fit(X, y, env=env)
    with pytest.raises(ValueError, match="two classes at most"):
        boosted_classifier(monotonic_cst=[1, 0, 0]).fit(X, y, env=env)
