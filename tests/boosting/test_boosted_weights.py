"""Weights that are uneven, zero, or counts of rows; and clusters."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from boosting_tables import (
    assert_same_booster,
    by_env,
    draw_classes,
    ignore_outliers,
    ignore_small_envs,
    make_coin_flips,
    mse,
)
from cases import boosted, boosted_classifier, make_interaction
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, softmax
from sklearn.metrics import log_loss

from maxrm._boosting.prepare.counts import repeat_counted_rows
from maxrm._data.training import TrainingData

X, Y, ENV = make_interaction(900)
X_NEW, Y_NEW, _ = make_interaction(4000, seed=1)


@pytest.mark.parametrize("seed", range(3))
def test_three_very_heavy_rows_do_not_decide_the_model(seed):
    rng = np.random.default_rng(seed)
    (X, y), (new, y_new) = make_coin_flips(3000, rng), make_coin_flips(5000, rng)
    heavy, even = (
        log_loss(y_new, fit.predict_proba(new))
        for weight in (np.where(np.arange(3000) < 3, 1e4, 1), None)
        for fit in [boosted_classifier().fit(X, y, env=np.arange(3000) % 3, sample_weight=weight)]
    )
    assert heavy < even + 0.02


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("n_levels", [(4, 4, 5), (2, 2, 3)], ids=str)
@pytest.mark.parametrize("unit", [1, 1 / 20_000], ids=["counts", "shares"])
def test_outcomes_collapsed_to_counts_are_learned_as_well_as_the_rows(n_levels, as_text, unit):
    rng = np.random.default_rng(0)
    codes = rng.integers(n_levels, size=(20_000, 3))
    effects = [
        0.6 * rng.normal(size=n)[column] for n, column in zip(n_levels, codes.T, strict=True)
    ]
    chance = expit(sum(effects) + 0.5 * (codes[:, 0] == 1) * (codes[:, 1] > 0))
    y, y_new = rng.random((2, 20_000)) < chance
    cells, counts = np.unique(np.c_[codes, y], axis=0, return_counts=True)

    def table(codes):
        words = np.array(["ash", "elm", "fir", "oak", "yew"])
        return pd.DataFrame(words[codes], columns=["a", "b", "c"]) if as_text else codes

    model = boosted_classifier(robustness=0)
    model.fit(table(cells[:, :3]), cells[:, 3], sample_weight=unit * counts)
    assert log_loss(y_new, model.predict_proba(table(codes))) < log_loss(y_new, chance) + 0.01


@pytest.mark.parametrize(("shape", "n_trials"), [((5,), 400), ((6, 5), 700), ((3, 2), 10**7)])
@pytest.mark.parametrize("spell", [int, "level {}".format], ids=["numbers", "text"])
def test_each_cell_of_a_table_of_counts_gets_its_own_rate(shape, n_trials, spell):
    rng = np.random.default_rng(0)
    cells = pd.DataFrame(np.ndindex(shape)).map(spell)
    events = rng.binomial(n_trials, rng.uniform(0.1, 0.9, len(cells)))
    events[0] = 0
    X, y = pd.concat([cells, cells], ignore_index=True), np.repeat([1, 0], len(cells))
    model = boosted_classifier(robustness=0).fit(X, y, sample_weight=[*events, *n_trials - events])
    assert_allclose(model.predict_proba(cells)[:, 1], events / n_trials, atol=0.03)
    out_of_fold = model.oob_decision_function_[:, 1]
    assert np.isnan(out_of_fold[0])
    assert_allclose(out_of_fold[1:], np.tile(events / n_trials, 2)[1:], atol=0.03)


def test_whole_weights_of_distinct_rows_are_not_taken_for_counts():
    """If they were, the model would memorise this noise and think well of itself."""
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(600, 3)), np.arange(600) % 2
    X[1:40:2] = X[:40:2]
    model = boosted_classifier(robustness=0).fit(X, y, sample_weight=rng.integers(10, 30, 600))
    assert model.oob_risks_[0] > 0.68


@pytest.mark.parametrize("keeps_y", [False, True])
@pytest.mark.parametrize("keeps_weight", [False, True])
@pytest.mark.parametrize("by_year", [False, True])
def test_a_panel_with_survey_weights_is_not_taken_for_counts(keeps_y, keeps_weight, by_year):
    rng = np.random.default_rng(0)
    X, year = np.tile(rng.integers(25, size=(300, 5)), (2, 1)), np.repeat([2019, 2020], 300)
    y = np.resize(rng.integers(2, size=300 if keeps_y else 600), 600)
    weight = np.resize(rng.integers(50, 150, 300 if keeps_weight else 600), 600)
    model = boosted_classifier(robustness=0)
    model.fit(X, y, env=year if by_year else None, sample_weight=weight)
    assert model.oob_risks_.min() > 0.67


def test_a_few_pairs_whose_outcomes_differ_by_chance_are_not_taken_for_counts():
    rng = np.random.default_rng(0)
    X, y = np.tile(rng.normal(size=(30, 4)), (2, 1)), rng.integers(15, size=30)
    y = np.append(y, (y + rng.integers(1, 3, 30)) % 15)
    model = boosted(robustness=0).fit(X, y, sample_weight=rng.integers(50, 150, 60))
    assert model.oob_risks_[0] > 0.5 * y.var()


@pytest.mark.parametrize("kind", ["amounts", "soft labels"])
def test_outcomes_listed_for_units_with_measurements_are_not_taken_for_counts(kind):
    rng = np.random.default_rng(0)
    X, y = np.tile(rng.normal(size=(300, 4)), (2, 1)), np.repeat([0, 1], 300)
    first = rng.integers(1, 100, 300)
    weight = np.append(first, 100 - first if kind == "soft labels" else rng.integers(1, 100, 300))
    assert boosted_classifier(robustness=0).fit(X, y, sample_weight=weight).oob_risks_[0] > 0.68


@pytest.mark.parametrize(("n_envs", "level"), [(10, -3), (50, 0)])
def test_counts_of_which_many_are_left_out_as_zeros(n_envs, level):
    rng = np.random.default_rng(0)
    codes, env = rng.integers(10, size=(20_000, 2)), rng.integers(n_envs, size=20_000)
    chance = expit(level + 2 * rng.normal(size=(10, 10)))[*codes.T]
    y, y_new = rng.random((2, 20_000)) < chance
    cells, counts = np.unique(np.c_[codes, env, y], axis=0, return_counts=True)
    model = boosted_classifier(robustness=0)
    model.fit(cells[:, :2], cells[:, 3], env=cells[:, 2], sample_weight=counts)
    assert log_loss(y_new, model.predict_proba(codes)) < log_loss(y_new, chance) + 0.01


def test_counts_by_day_are_judged_in_blocks_of_time():
    rng = np.random.default_rng(0)
    day, group = np.divmod(np.arange(1200), 3)
    walk = np.cumsum(rng.normal(size=400)) / 4
    events = rng.binomial(60, 1 / (1 + np.exp(walk.mean() - walk[day] - 0.3 * group)))
    cells = pd.DataFrame({"day": pd.Timestamp("2020") + pd.to_timedelta(day, "D"), "group": group})
    X, y = pd.concat([cells, cells], ignore_index=True), np.repeat([1, 0], 1200)
    model = boosted_classifier(robustness=0, max_rounds=10)
    assert model.fit(X, y, sample_weight=[*events, *60 - events]).time_column_ == "day"


@pytest.mark.parametrize("n_features", [8, 100, 2000])
def test_repeating_a_wide_table_of_counts_takes_little_memory(n_features):
    rng = np.random.default_rng(0)
    X, y = (
        np.tile(1.0 * rng.integers(20, size=(1500, n_features)), (2, 1)),
        np.repeat([0.0, 1.0], 1500),
    )
    weight = rng.integers(500, 1000, 3000).astype(float)
    table = TrainingData(X, y, np.zeros(3000, np.int32), np.zeros(1), weight, n_classes=2)
    repeated = repeat_counted_rows(table, SimpleNamespace(dates={}))
    assert (repeated is None) == (n_features == 2000)
    assert repeated is None or repeated[0].X.nbytes < 80e6


@pytest.mark.parametrize("seed", range(3))
def test_three_classes_collapsed_to_counts_in_each_environment(seed):
    rng = np.random.default_rng(seed)
    codes = rng.integers(4, size=(20_000, 3))
    effect = 0.5 * rng.normal(size=(3, 4))[[0, 1, 2], codes].sum(axis=1)
    chance = softmax(np.outer(effect, [1, 0, -1]), axis=1)
    y, y_new, env = draw_classes(chance, rng), draw_classes(chance, rng), np.arange(20_000) % 3
    cells, counts = np.unique(np.c_[codes, env, y], axis=0, return_counts=True)
    model = boosted_classifier()
    model.fit(cells[:, :3], cells[:, 4], env=cells[:, 3], sample_weight=counts)
    assert log_loss(y_new, model.predict_proba(codes)) < log_loss(y_new, chance) + 0.01


@ignore_outliers
@pytest.mark.parametrize("kind", ["spread", "one row", "one environment"])
def test_weights_over_twelve_orders_of_magnitude(kind):
    weight = {
        "spread": 10 ** np.random.default_rng(0).uniform(-6, 6, len(Y)),
        "one row": np.where(np.arange(len(Y)) == 3, 1e12, 1),
        "one environment": np.where(ENV == 0, 1e-12, 1),
    }[kind]
    model = boosted().fit(X, Y, env=ENV, sample_weight=weight)
    assert mse(model.predict(X_NEW), Y_NEW) < 0.15 * Y.var()


@pytest.mark.parametrize("unit", [2.0**-1000, 2.0**1000])
def test_the_unit_of_the_weights_changes_nothing(unit):
    weight = 1.0 + np.arange(len(Y)) % 4
    fits = (
        boosted(max_rounds=30, balance=True).fit(X, Y, env=ENV, sample_weight=weight * each)
        for each in (1, unit)
    )
    assert_same_booster(*fits)


def test_rows_without_weight_take_no_part():
    kept = np.arange(len(Y)) % 3 > 0
    weight = np.where(kept, 1.0 + np.arange(len(Y)) % 4, 0)
    model = boosted(max_rounds=30).fit(X, np.where(kept, Y, 1e6), env=ENV, sample_weight=weight)
    alone = boosted(max_rounds=30).fit(X[kept], Y[kept], env=ENV[kept], sample_weight=weight[kept])
    assert_same_booster(model, alone)
    assert_array_equal(np.isnan(model.oob_prediction_), ~kept)


def test_weights_decide_between_rows_that_disagree():
    is_heavy = np.random.default_rng(0).permutation(len(Y)) % 2 == 0
    model = boosted(robustness=0).fit(X, 10.0 * is_heavy, sample_weight=1 + 8 * is_heavy)
    assert model.predict(X_NEW).mean() == pytest.approx(9, abs=0.3)


@ignore_outliers
def test_a_claim_at_a_tiny_exposure_changes_little():
    rng = np.random.default_rng(0)
    exposure = rng.uniform(0.1, 2, len(X))
    y = rng.poisson(np.exp(2 * X[:, 0] + np.sign(X[:, 1])) * exposure) / exposure
    before = boosted(risk="poisson").fit(X, y, env=ENV, sample_weight=exposure).predict(X_NEW)
    y[0], exposure[0] = 1e8, 1e-8
    after = boosted(risk="poisson").fit(X, y, env=ENV, sample_weight=exposure).predict(X_NEW)
    assert np.mean(np.abs(np.log(after / before))) < 0.1


@pytest.mark.parametrize("is_given", [True, False])
def test_copies_of_noise_do_not_look_like_signal(is_given):
    rng, copies = np.random.default_rng(0), np.repeat(np.arange(300), 4)
    X, y = rng.normal(size=(300, 4))[copies], rng.normal(size=300)[copies]
    model = boosted().fit(X, y, env=copies % 2, cluster=copies if is_given else None)
    assert_allclose(model.oob_risks_, by_env(y**2, copies % 2), rtol=0.1)
    assert len(set(model.cluster_)) == len(set(zip(model.cluster_, copies, strict=True))) == 300


@ignore_small_envs
@pytest.mark.parametrize("n_clusters", [1, 2, 4])
def test_fewer_clusters_than_folds(n_clusters):
    model = boosted().fit(X, Y, env=ENV, cluster=np.arange(len(Y)) % n_clusters)
    assert n_clusters == 1 or {each["n_folds"] for each in model.chains_} <= {
        *range(n_clusters + 1)
    }
    assert mse(model.predict(X_NEW), Y_NEW) < 0.05 * Y.var()


@ignore_small_envs
def test_an_environment_that_most_folds_lack():
    model = boosted().fit(X, Y, env=np.where(np.arange(len(Y)) < 2, 3, ENV))
    assert np.isfinite(model.oob_risks_).all()
    assert mse(model.predict(X_NEW), Y_NEW) < 0.05 * Y.var()
