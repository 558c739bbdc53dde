"""``cluster``: rows that belong together are drawn, held out and judged together."""

import numpy as np
import polars as pl
import pytest
import sklearn
from cases import assert_same_model, classifier, every_strategy, forest, make_data
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline

from maxrm._data.splits import deal_folds
from maxrm._data.training import TrainingData
from maxrm._forest.tuning.tree_weights import keep_back
from maxrm.exceptions import SmallEnvironmentWarning
from maxrm.metrics import env_risks, make_max_risk_scorer


def make_visits(n_patients=150, seed=0, *, crossing=False):
    """Two to eight visits each. The features give the patient away, and most noise is theirs."""
    rng = np.random.default_rng(seed)
    patient = rng.permutation(np.repeat(np.arange(n_patients), rng.integers(2, 9, n_patients)))
    X = rng.normal(size=(n_patients, 3))[patient] + rng.normal(0, 0.01, (len(patient), 3))
    env = rng.integers(2, size=len(patient)) if crossing else patient % 2
    y = X[:, 0] * (1 + env) + 2 * rng.normal(size=n_patients)[patient]
    return X, y + rng.normal(0, 0.1, len(y)), env, patient


X, Y, ENV, PATIENT = make_visits()
either_way = pytest.mark.parametrize("crossing", [False, True])


def draws_of(model):
    """How often each tree drew each row."""
    return np.array([np.bincount(rows, minlength=len(Y)) for rows in model.estimators_samples_])


@every_strategy
@either_way
def test_out_of_bag_rows_are_those_of_the_clusters_not_drawn(strategy, crossing):
    X, y, env, patient = make_visits(crossing=crossing)
    model = forest(strategy, n_estimators=30, max_depth=3, oob_score=True)
    draws = draws_of(model.fit(X, y, env=env, cluster=patient))
    by_patient = draws[:, np.unique(patient, return_index=True)[1]]
    assert_array_equal(draws, by_patient[:, patient])
    assert set(by_patient.sum(axis=1)) == {150}
    each = np.array([tree.predict(X) for tree in model.estimators_])
    expected = np.average(each, axis=0, weights=draws == 0)
    assert_allclose(model.oob_prediction_, expected)
    assert_allclose(model.oob_risks_, [*env_risks(y, expected, env=env).values()])


@pytest.mark.parametrize("max_samples", [None, 0.5, 40])
def test_the_samples_are_the_rows_that_the_trees_were_grown_on(max_samples):
    weight = (PATIENT >= 10) * np.random.default_rng(0).integers(3, size=len(Y))
    model = forest("pooled", max_samples=max_samples)
    model.fit(X, Y, env=ENV, sample_weight=weight, cluster=PATIENT)
    for tree, rows in zip(model.estimators_, model.estimators_samples_, strict=True):
        assert weight[rows].all()
        leaf = np.unique(tree.apply(X[rows]), return_inverse=True)[1]
        means = np.bincount(leaf, weight[rows] * Y[rows]) / np.bincount(leaf, weight[rows])
        assert_allclose(tree.predict(X[rows]), means[leaf])
    patients, first = np.unique(PATIENT[weight > 0], return_index=True)
    n_draws = {None: len(patients), 0.5: len(patients) // 2, 40: 40}[max_samples]
    assert set(draws_of(model)[:, weight > 0][:, first].sum(axis=1)) == {n_draws}


def test_clusters_of_one_row_change_nothing():
    model = forest("oob", "regret", min_samples_leaf="auto")
    expected = sklearn.clone(model).fit(X, Y, env=ENV)
    assert_same_model(model.fit(X, Y, env=ENV, cluster=np.arange(len(Y))), expected)


@either_way
@pytest.mark.parametrize("strategy", ["posthoc", "oob"])
@pytest.mark.parametrize("classifies", [False, True])
def test_out_of_bag_risks_are_those_of_new_patients(classifies, strategy, crossing):
    X, y, env, patient = make_visits(500, crossing=crossing)
    X_new, y_new, env_new, _ = make_visits(2000, seed=1, crossing=crossing)
    model = (classifier if classifies else forest)(strategy)
    model.set_params(n_estimators=30, min_samples_leaf="auto", oob_score=True)
    if classifies:
        y, y_new = y > 0, y_new > 0

    def claimed_and_true(cluster):
        model.fit(X, y, env=env, cluster=cluster)
        y_pred = model.predict_proba(X_new) if classifies else model.predict(X_new)
        risks = env_risks(y_new, y_pred, env=env_new, risk="log_loss" if classifies else "mse")
        return model.oob_risks_.max(), max(risks.values())

    claimed, true = claimed_and_true(patient)
    assert claimed == pytest.approx(true, rel=0.2)
    fooled, overfitted = claimed_and_true(None)
    assert fooled < 0.5 * overfitted
    assert true < 0.9 * overfitted


@either_way
def test_the_regret_is_against_forests_that_draw_clusters_too(crossing):
    X, y, env, patient = make_visits(crossing=crossing)
    options = {"n_estimators": 30, "min_samples_leaf": 2, "oob_score": True}
    model = forest(risk="regret", **options).fit(X, y, env=env, cluster=patient)
    own = [
        forest("pooled", **options).fit(X[rows], y[rows], cluster=patient[rows]).oob_risks_[0]
        for rows in (env == 0, env == 1)
    ]
    losses = [*env_risks(y, model.oob_prediction_, env=env).values()]
    assert_allclose(losses - model.oob_risks_, own)
    assert min(own) > 3  # the patients' own noise has a variance of 4, and rows would hide it


@either_way
def test_tree_weights_are_the_best_on_whole_clusters_that_no_tree_saw(crossing):
    X, y, env, patient = make_visits(crossing=crossing)
    model = forest(n_estimators=25, min_samples_leaf=2, tree_weights="maxrm")
    held = ~draws_of(model.fit(X, y, env=env, cluster=patient)).any(axis=0)
    assert not set(patient[held]) & set(patient[~held])
    assert len(set(patient[held])) == pytest.approx(0.3 * 150, abs=1)
    each = np.array([tree.predict(X[held]) for tree in model.estimators_])

    def worst(weights):
        return max(env_risks(y[held], weights @ each, env=env[held]).values())

    best = model.estimator_weights_
    assert all(worst(best) <= worst(0.95 * best + 0.05 * corner) + 1e-5 for corner in np.eye(25))


@pytest.mark.filterwarnings("ignore::maxrm.exceptions.SmallEnvironmentWarning")
@pytest.mark.parametrize("seed", range(20))
def test_no_split_parts_a_cluster_or_takes_a_whole_environment(seed):
    rng = np.random.default_rng(seed)
    env, cluster = (
        np.unique(rng.geometric(rate, 40), return_inverse=True)[1].astype(np.int32)
        for rate in (0.5, 0.2)
    )
    ones = np.ones(40)
    data = TrainingData(ones[:, None], ones, env, np.unique(env), ones, cluster)
    held = keep_back(data, 0.5, rng)
    assert set(env[~held]) == set(env)
    for part in (held, deal_folds(rng.permutation(40), env, cluster, 3)):
        assert len(set(zip(cluster, part, strict=True))) == len(set(cluster))


def test_an_environment_of_one_cluster_is_named_where_out_of_bag_rows_count():
    cluster = np.where(ENV == 1, -1, PATIENT)
    with pytest.warns(SmallEnvironmentWarning, match="one cluster each: 1. "):
        forest("oob").fit(X, Y, env=ENV, cluster=cluster)
    forest().fit(X, Y, env=ENV, cluster=cluster)


def test_clusters_take_any_labels_without_a_limit():
    X, y, env = make_data(6000)
    codes = np.arange(6000) // 2
    expected = forest(max_depth=2).fit(X, y, env=env, cluster=codes)
    names, dates = [f"p{code:04}" for code in codes], pl.Series(codes).cast(pl.Date)
    for labels in (3 * codes + 0.5, names, dates, zip(codes // 7, codes % 7, strict=True)):
        assert_same_model(forest(max_depth=2).fit(X, y, env=env, cluster=labels), expected)


@pytest.mark.parametrize(
    ("cluster", "message"),
    [
        (PATIENT[1:], f"cluster has {len(Y) - 1} labels"),
        (["a", *PATIENT[1:]], "cluster has labels of mixed types"),
        ([None, *PATIENT[1:]], "cluster has 1 missing"),
        ("patient", r"Pass the column itself, as in frame\['patient'\]"),
    ],
)
def test_bad_labels(cluster, message):
    with pytest.raises(ValueError, match=message):
        forest().fit(X, Y, env=ENV, cluster=cluster)


def test_clusters_are_routed_beside_the_splitters_groups():
    with sklearn.config_context(enable_metadata_routing=True):
        scorer, folds = make_max_risk_scorer(), GroupKFold(2)
        search = GridSearchCV(make_pipeline(forest()), {}, scoring=scorer, cv=folds)
        search.fit(X, Y, env=ENV, cluster=PATIENT, groups=PATIENT)
    assert_same_model(search.best_estimator_[0], forest().fit(X, Y, env=ENV, cluster=PATIENT))
    risks = []
    for train, test in folds.split(X, groups=PATIENT):
        model = forest().fit(X[train], Y[train], env=ENV[train], cluster=PATIENT[train])
        risks.append(max(env_risks(Y[test], model.predict(X[test]), env=ENV[test]).values()))
    assert search.best_score_ == pytest.approx(-np.mean(risks))
