"""What the booster makes of its columns: bins, levels, steps, lines, axes and sparse tables."""

import numpy as np
import pandas as pd
import pytest
from boosting_tables import assert_same_booster, mse
from cases import boosted, boosted_classifier, make_interaction
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.metrics import log_loss
from tables import make_table, new_rows


@pytest.mark.parametrize(("starts", "most"), [([0], 0.15), ([0, 700], 0.25)])
def test_a_small_environment_on_narrow_ranges_has_its_share_of_the_bins(starts, most):
    rng = np.random.default_rng(0)

    def make(n_rows, n_flagged):
        flag = rng.permutation(n_rows) < n_flagged
        u = rng.random(n_rows)
        x = np.where(flag, rng.choice(starts, n_rows) + u, 1000 * u)
        return np.c_[x, flag], np.where(flag, 3 * np.sin(12 * u), np.sin(x / 100)), flag

    (X, truth, flag), (new, truth_new, _) = make(15_000, 230), make(2000, 2000)
    model = boosted().fit(X, truth + 0.3 * rng.normal(size=len(X)), env=flag)
    assert 0.3**2 + mse(model.predict(new), truth_new) < most


@pytest.mark.parametrize("kind", ["effect", "slope", "class"])
def test_many_small_levels_do_about_as_well_as_text_as_they_do_as_codes(kind):
    rng = np.random.default_rng(0)
    effect, label = 2 * rng.normal(size=200), rng.integers(20, size=200)
    names = np.array([f"shop{number}x" for number in rng.permutation(200)])
    level, x = rng.permutation(12_000) % 200, rng.uniform(-1, 1, 12_000)
    y = {
        "effect": effect[level] + 10 * x + rng.normal(size=12_000),
        "slope": effect[level] * x + rng.normal(size=12_000),
        "class": np.where(rng.random(12_000) < 0.9, label[level], rng.integers(20, size=12_000)),
    }[kind]

    def loss_on(X):
        if kind == "class":
            model = boosted_classifier(robustness=0, max_rounds=60).fit(X[:6000], y[:6000])
            return log_loss(y[6000:], model.predict_proba(X[6000:]))
        model = boosted(robustness=0, max_rounds=300).fit(X[:6000], y[:6000])
        return mse(model.predict(X[6000:]), y[6000:])

    assert loss_on(pd.DataFrame({"shop": names[level], "x": x})) < 1.25 * loss_on(np.c_[level, x])


def test_it_beats_plain_boosting_on_a_table_of_steps():
    rng = np.random.default_rng(0)
    X, effects = rng.integers(12, size=(4500, 8)), rng.normal(size=(8, 12))
    y = effects[np.arange(8), X].sum(axis=1) + 0.3 * rng.normal(size=4500)
    ours, theirs = (
        mse(model.fit(X[:1500], y[:1500]).predict(X[1500:]), y[1500:])
        for model in (boosted(robustness=0), HistGradientBoostingRegressor())
    )
    assert ours < theirs


@pytest.mark.parametrize("n_rows", [200, 1500])
def test_a_linear_y_is_fitted_nearly_as_well_as_by_least_squares(n_rows):
    rng = np.random.default_rng(0)
    X, new = rng.uniform(-2, 2, (n_rows, 8)), rng.uniform(-2, 2, (3000, 8))
    y = X.sum(axis=1) + rng.normal(size=n_rows)
    ours, best = (
        1 + mse(model.fit(X, y).predict(new), new.sum(axis=1))
        for model in (boosted(robustness=0), LinearRegression())
    )
    assert ours < 1.1 * best


@pytest.mark.parametrize("step", [100, 10_000])
@pytest.mark.parametrize("is_a_flag", [True, False])
def test_one_huge_effect_does_not_spoil_the_others(step, is_a_flag):
    """The effect is that of a flag, or a step in the middle of a column of 100 values."""
    rng = np.random.default_rng(0)
    both = rng.normal(size=(2, 3000, 4))
    both[..., 3] = (
        rng.integers(2, size=(2, 3000)) if is_a_flag else rng.integers(-36, 64, (2, 3000))
    )
    y, truth = step * (both[..., 3] > 0) + both[..., 0] + np.sin(2 * both[..., 1])
    model = boosted(robustness=0).fit(both[0], y + 0.3 * rng.normal(size=len(y)))
    assert mse(model.predict(both[1]), truth) < 0.03


def test_a_true_step_stays_sharp():
    x = np.random.default_rng(0).integers(200, size=(3000, 3))
    model = boosted(robustness=0).fit(x, 10.0 * (x[:, 0] >= 77))
    assert_allclose(model.predict([[76, 9, 9], [77, 9, 9]]), [0, 10], atol=0.1)


def test_a_step_in_twenty_rows():
    x = np.linspace(0, 1, 20)[:, None]
    model = boosted().fit(x, 10.0 * (x[:, 0] > 0.5), env=np.arange(20) % 2)
    assert_allclose(model.predict([[0.1], [0.9]]), [0, 10], atol=2)


def test_oblique_axes_find_what_lies_between_correlated_features():
    rng = np.random.default_rng(0)
    common, other, difference, noise = rng.normal(size=(4, 4000))
    X = np.c_[common, other, common + 0.03 * difference]
    y = np.floor(3 * difference) % 2 + common + 0.1 * noise
    model = boosted(robustness=0).fit(X[:2000], y[:2000])
    assert max(each["n_axes"] for each in model.chains_) == 2
    assert mse(model.predict(X[2000:]), y[2000:]) < 0.5 * 0.25  # the steps' variance is 0.25
    assert model.feature_importances_[1] < 0.05
    assert_array_equal(model.predict(X)[:3], [model.predict([row])[0] for row in X[:3]])


def test_a_gap_can_be_the_signal():
    rng = np.random.default_rng(0)
    X = np.where(rng.random((1000, 2)) < 0.2, np.nan, rng.normal(size=(1000, 2)))
    model = boosted(robustness=0).fit(X, 5.0 * np.isnan(X).all(axis=1) - 1)
    rows = [[np.nan, np.nan], [np.nan, 1], [-1, np.nan], [0, 0]]
    assert_allclose(model.predict(rows), [4, -1, -1, -1], atol=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_pure_noise_gets_nearly_a_constant(seed):
    rng = np.random.default_rng(seed)
    X, y, env = rng.normal(size=(1000, 5)), rng.normal(size=1000), rng.integers(3, size=1000)
    assert np.var(boosted().fit(X, y, env=env).predict(rng.normal(size=(1000, 5)))) < 0.02


@pytest.mark.filterwarnings("ignore::maxrm.exceptions.MissingValuesWarning")
def test_predictions_stay_bounded_far_outside_the_data():
    X, y, env = make_interaction()
    predicted = boosted().fit(X, y, env=env).predict(np.r_[X * 1e300, X * np.nan])
    assert np.abs(predicted).max() < 2 * np.abs(y).max()


def test_constant_features_give_a_constant():
    X, y, env = make_interaction()
    assert np.ptp(boosted().fit(0 * X, y, env=env).predict(X)) == 0


def test_a_frame_with_text_and_gaps():
    frame, y, env = make_table()
    model = boosted().fit(frame, y, env=env)
    assert np.isfinite(model.predict(new_rows())).all()
    assert model.score(frame, y, env=env) > 0.5
    assert_array_equal(model.feature_names_in_, frame.columns)


@pytest.mark.parametrize("container", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_a_sparse_table_gives_the_model_of_the_dense_one(container, is_weighted):
    """Among the columns are one-hot ones, correlated ones and one with gaps. Many rows recur."""
    rng = np.random.default_rng(0)
    numbers = (rng.normal(size=(800, 1)) + rng.normal(size=(800, 3))) * (rng.random((800, 1)) < 0.4)
    X = np.c_[np.eye(40)[rng.integers(40, size=800)], numbers]
    y = X @ rng.normal(size=43) + rng.normal(size=800)
    X[::9, -1] = np.nan
    given = {"env": np.arange(800) % 3, "sample_weight": 1 + is_weighted * rng.random(800)}
    model, dense = (boosted(max_rounds=20).fit(each, y, **given) for each in (container(X), X))
    assert_same_booster(model, dense)
    assert_array_equal(model.predict(container(X)), dense.predict(X))


def test_a_sparse_row_may_list_its_entries_twice_and_in_any_order():
    rng = np.random.default_rng(0)
    columns = rng.integers(12, size=5000)
    X = sparse.csr_array((rng.normal(size=5000), columns, np.arange(0, 5001, 5)), (1000, 12))
    model = boosted(max_rounds=20).fit(X.toarray(), X @ rng.normal(size=12), env=columns[::5] % 2)
    assert_array_equal(model.predict(X), model.predict(X.toarray()))
    assert X.nnz == 5000
