"""Overlapping environments and sparse X in the checked rows, and the score that goes with them."""

import numpy as np
import pandas as pd
import pytest
from cases import boosted, boosted_classifier
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import metrics

from maxrm._data.training import Expectations, read_training_data
from maxrm.exceptions import OutlierWarning, SmallEnvironmentWarning
from maxrm.losses import Quantile, Regret, Tweedie

RNG = np.random.default_rng(0)
X = RNG.normal(size=(300, 2))
Y, WEIGHT = RNG.gamma(2, np.exp(X[:, 0] / 2)), RNG.integers(1, 4, 300)
GROUPS = pd.DataFrame({"sex": RNG.choice(["f", "m"], 300), "band": RNG.integers(3, size=300)})
MEMBERS = {(name, v): (GROUPS[name] == v).to_numpy() for name in GROUPS for v in set(GROUPS[name])}


def read(X=X, y=Y, env=None, **expected):
    return read_training_data(Expectations("model", **expected), X, y, env, None, None).data


def members(data):
    envs = data.environments
    return {label: (envs.by_grouping() == at).any(axis=0) for at, label in enumerate(envs.labels)}


def test_overlapping_environments_hold_their_rows_also_after_some_are_taken():
    data = read(env=GROUPS, overlap=True)
    assert len(data.envs) == 6
    for rows in (slice(None), X[:, 0] > 0):
        expected = {label: mask[rows] for label, mask in MEMBERS.items()}
        np.testing.assert_equal(members(data.take(rows)), expected)


def test_by_class_splits_each_overlapping_environment():
    y = Y > 2
    data = read(y=y, env=GROUPS, overlap=True, has_classes=True, by_class=True)
    expected = {(env, k): mask & (y == k) for env, mask in MEMBERS.items() for k in (False, True)}
    np.testing.assert_equal(members(data), expected)


def test_advice_is_on_environments_and_not_on_cells():
    read(env=GROUPS.assign(day=np.arange(300) % 30), overlap=True)
    with pytest.warns(SmallEnvironmentWarning, match=r": \('rare', True\)\."):
        read(env=GROUPS.assign(rare=np.arange(300) < 2), overlap=True)
    with pytest.warns(OutlierWarning, match=r"^Row 7 .* environment \('"):
        read(y=np.where(np.arange(300) == 7, 90, Y), env=GROUPS, overlap=True, needs_env=True)


@pytest.mark.parametrize("make", [sparse.csr_matrix, sparse.coo_array, sparse.lil_array])
def test_a_sparse_matrix_stays_sparse_if_asked(make):
    dense = np.where(X > 1, np.nan, X * (X > 0))
    data = read(make(dense), keep_sparse=True)
    assert type(data.X) is sparse.csc_array
    assert_array_equal(data.X.toarray(), dense)
    assert_array_equal(read(make(dense)).X, dense)
    with pytest.raises(ValueError, match=r"infinity .* column 1"):
        read(make(np.c_[X[:, 0], np.full(300, np.inf)]), keep_sparse=True)


@pytest.mark.parametrize(
    ("risk", "reference", "options"),
    [
        ("mse", metrics.r2_score, {}),
        ("mae", metrics.d2_absolute_error_score, {}),
        (Quantile(0.8), metrics.d2_pinball_score, {"alpha": 0.8}),
        ("gamma", metrics.d2_tweedie_score, {"power": 2}),
        (Regret("poisson"), metrics.d2_tweedie_score, {"power": 1}),
        (Tweedie(1.5), metrics.d2_tweedie_score, {"power": 1.5}),
    ],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
def test_score_is_the_d2_of_the_own_loss(risk, reference, options):
    model = boosted(risk=risk, robustness=0, max_rounds=20).fit(X, Y)
    expected = reference(Y, model.predict(X), sample_weight=WEIGHT, **options)
    assert_allclose(model.score(X, Y, WEIGHT), expected, atol=1e-4)


def test_score_follows_the_overlap_of_the_estimator():
    model = boosted(overlap=True, max_rounds=20).fit(X, Y, env=GROUPS)
    losses = (Y - model.predict(X)) ** 2
    worst = max(losses[mask].mean() for mask in MEMBERS.values())
    assert_allclose(model.score(X, Y, env=GROUPS), 1 - worst / Y.var())
    model = boosted_classifier(overlap=True, max_rounds=20).fit(X, Y > 2, env=GROUPS)
    is_right = model.predict(X) == (Y > 2)
    assert_allclose(
        model.score(X, Y > 2, env=GROUPS), min(is_right[mask].mean() for mask in MEMBERS.values())
    )
