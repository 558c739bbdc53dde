"""The chains in the boosted regressor: what they add, what is reported, and awkward input."""

import pickle
from functools import partial

import cases
import numpy as np
import pandas as pd
import pytest
from cases import make_interaction
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize_scalar
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import mean_poisson_deviance

from maxrm._boosting import chains as recipe
from maxrm._boosting import forests
from maxrm._boosting.learners.cross_fit import Folds
from maxrm._data.training import TrainingData
from maxrm._forest.evaluation.risk import RiskMeasure
from maxrm._risk.losses.classes import LogLoss
from maxrm._risk.scale import Scale
from maxrm.exceptions import OutlierWarning
from maxrm.metrics import env_risks

X, Y, ENV = make_interaction(1500)
X_NEW, Y_NEW, ENV_NEW = make_interaction(6000, seed=1)
# These data have so little noise that chains and stages would go on for long.
boosted = partial(cases.boosted, max_rounds=100, max_stages=2)
poisson = partial(boosted, risk="poisson")


def mse(model, X=X_NEW, y=Y_NEW):
    return np.mean((model.predict(X) - y) ** 2)


def make_counts(n_rows, seed):
    rng = np.random.default_rng(seed)
    X, exposure = rng.uniform(-1, 1, (n_rows, 4)), rng.uniform(0.1, 2, n_rows)
    rate = np.exp(2 * X[:, 0] + np.sign(X[:, 1]))
    return X, rng.poisson(rate * exposure) / exposure, exposure, rate


def test_it_beats_plain_boosting_on_a_table_of_steps():
    def make(n_rows, seed):
        rng = np.random.default_rng(seed)
        X = rng.integers(12, size=(n_rows, 8))
        effects = np.random.default_rng(0).normal(size=(8, 12))
        return X, effects[np.arange(8), X].sum(axis=1) + 0.3 * rng.normal(size=n_rows)

    (X, y), new, env = make(1500, 1), make(3000, 2), np.arange(1500) % 3
    model, alone = (boosted(max_rounds=limit).fit(X, y, env=env) for limit in (300, 0))
    assert mse(model, *new) < 0.8 * mse(alone, *new)
    assert mse(model, *new) < mse(HistGradientBoostingRegressor(max_iter=100).fit(X, y), *new)


@pytest.mark.parametrize("n_rows", [200, 1500])
def test_a_linear_y_loses_nothing_to_the_chains(n_rows):
    rng = np.random.default_rng(0)
    X, new = rng.normal(size=(n_rows, 8)), rng.normal(size=(3000, 8))
    y, env = X.sum(axis=1) + rng.normal(size=n_rows), np.arange(n_rows) % 2
    both, alone = (boosted(n_estimators=30, max_rounds=n).fit(X, y, env=env) for n in (2000, 0))
    assert 1 + mse(both, new, new.sum(axis=1)) < 1.05 * (1 + mse(alone, new, new.sum(axis=1)))


@pytest.mark.parametrize("step", [100, 10_000])
def test_one_huge_effect_does_not_spoil_the_others(step, monkeypatch):
    monkeypatch.setattr(forests.StagedForests, "fit", lambda *_: None)
    monkeypatch.setattr(forests.StagedForests, "describe", lambda *_: [])
    rng = np.random.default_rng(0)
    X, new = rng.normal(size=(2, 3000, 4))
    X[:, 3], new[:, 3] = X[:, 3] > 0, new[:, 3] > 0
    y, truth = (step * x[:, 3] + x[:, 0] + np.sin(2 * x[:, 1]) for x in (X, new))
    model = boosted(max_rounds=400, robustness=0).fit(X, y + 0.3 * rng.normal(size=len(y)))
    assert mse(model, new, truth) < 0.03


@pytest.mark.filterwarnings("ignore::maxrm.exceptions.OutlierWarning")
def test_rare_rows_of_huge_targets_are_learned():
    is_rare = np.arange(len(Y)) < 12
    model = boosted().fit(np.c_[X, is_rare], Y + 1e4 * is_rare, env=ENV)
    assert model.predict(np.c_[X, is_rare][:12]).min() > 9000


def make_twins(n_rows, seed):
    """y steps with the small difference between two features."""
    rng = np.random.default_rng(seed)
    common, difference = rng.normal(size=(2, n_rows))
    X = np.column_stack([common, rng.normal(size=n_rows), common + 0.03 * difference])
    return X, np.floor(3 * difference) % 2 + common + 0.1 * rng.normal(size=n_rows)


def test_oblique_axes_find_what_lies_between_correlated_features():
    (X, y), new = make_twins(2000, 0), make_twins(2000, 1)
    model, plain = (
        boosted(leaf_model=kind).fit(X, y, env=X[:, 1] > 0) for kind in ("auto", "constant")
    )
    assert (model.chains_[0]["n_axes"], plain.chains_[0]["n_axes"]) == (2, 0)
    assert mse(model, *new) < 0.5 * mse(plain, *new)
    assert model.feature_importances_[1] < 0.05
    assert_array_equal(model.predict(new[0])[:3], [model.predict([row])[0] for row in new[0][:3]])


@pytest.mark.parametrize("risk", ["mse", "poisson"])
@pytest.mark.parametrize("robustness", [0, 0.3, 1])
def test_without_a_feature_it_is_the_best_constant(risk, robustness):
    y, env = np.repeat([2.0, 12], [900, 100]), np.arange(1000) >= 900

    def objective(constant):
        risks = env_risks(y, np.full(1000, constant), env=env, risk=risk)
        risks = np.array(list(risks.values()))
        return robustness * risks.max() + (1 - robustness) * risks @ [0.9, 0.1]

    best = minimize_scalar(objective, bounds=(2, 12)).x
    model = boosted(risk=risk, robustness=robustness).fit(np.zeros((1000, 1)), y, env=env)
    assert model.predict([[0]])[0] == pytest.approx(best, abs=0.05)


@pytest.mark.parametrize("risk", ["mse", "nrw", "poisson"])
def test_the_out_of_bag_risks_are_those_of_the_out_of_bag_predictions(risk):
    weight, y = np.arange(len(Y)) % 4, np.abs(Y)
    model = boosted(risk=risk, n_estimators=40).fit(X, y, env=ENV, sample_weight=weight)
    assert_array_equal(np.isnan(model.oob_prediction_), weight == 0)
    kept = weight > 0
    risks = env_risks(
        y[kept], model.oob_prediction_[kept], env=ENV[kept], risk=risk, sample_weight=weight[kept]
    )
    assert_allclose(model.oob_risks_, list(risks.values()))


@pytest.mark.parametrize("risk", ["mse", "poisson"])
@pytest.mark.parametrize("afresh", [False, True])
def test_the_saved_parts_add_up_as_those_that_were_judged(risk, afresh, monkeypatch):
    """Short chains leave work for the stages, and an environment apart moves the intercepts."""
    monkeypatch.setattr(forests.StagedForests, "_starts_afresh", lambda *_: afresh)
    y = 30 + Y + 3 * (ENV == 2)
    model = boosted(risk=risk, n_estimators=30, max_rounds=3).fit(X, y, env=ENV)
    assert sum(model.stages_[0]["weight"].values()) > 0
    fitted = model.predict(X)
    assert np.mean(fitted - model.oob_prediction_) == pytest.approx(0, abs=0.03 * Y.std())
    assert fitted.std() == pytest.approx(model.oob_prediction_.std(), rel=0.05)


def test_what_it_reports():
    model = boosted(max_rounds=25).fit(X, Y, env=ENV)
    chains = pd.DataFrame(model.chains_)
    assert chains["kind"].tolist() == ["pooled", "pooled", "tilted"]
    assert chains["rounds_grown"].max() == 25
    assert (chains["rounds_kept"] <= chains["rounds_grown"]).all()
    assert_array_equal(chains["rounds_kept"] > 0, chains["weight"] > 0)
    assert model.env_weights_.sum() == pytest.approx(1)
    assert model.feature_importances_.sum() == pytest.approx(1)
    assert model.feature_importances_.argmax() == 0
    assert [each["kind"] for each in boosted(robustness=0).fit(X, Y).chains_] == ["pooled"] * 2
    assert boosted(max_rounds=0).fit(X, Y, env=ENV).chains_ == []


@pytest.mark.parametrize("seed", range(4))
def test_pure_noise_gets_nearly_a_constant_and_no_forest(seed):
    rng = np.random.default_rng(seed)
    X, y, env = rng.normal(size=(1000, 5)), rng.normal(size=1000), rng.integers(3, size=1000)
    model = boosted(n_estimators=50, max_rounds=2000).fit(X, y, env=env)
    assert np.var(model.predict(rng.normal(size=(1000, 5)))) < 0.02
    (stage,) = model.stages_
    assert stage.keys() == boosted(max_rounds=0).fit(X, y, env=env).stages_[0].keys()
    assert not any(stage["weight"].values())
    assert len(pickle.dumps(model)) < 200_000


def test_folds_share_out_environments_and_classes_and_keep_clusters():
    rng = np.random.default_rng(0)
    env, y = (rng.integers(n, size=600).astype(np.int32) for n in (3, 4))

    def folds(cluster):
        rows = TrainingData(X[:600], 1.0 * y, env, np.arange(3), np.ones(600), cluster, 4)
        return Folds(RiskMeasure(rows, LogLoss(np.zeros(4)), Scale(), 1.0), 5, rng).held

    counts = [np.bincount(4 * env[held] + y[held]) for held in folds(None)]
    assert np.ptp(counts, axis=0).max() == 1
    cluster = np.arange(600, dtype=np.int32) % 40
    assert sum(len(set(cluster[held])) for held in folds(cluster)) == 40


@pytest.mark.parametrize("n_clusters", [1, 2, 4])
@pytest.mark.filterwarnings("ignore::maxrm.exceptions.SmallEnvironmentWarning")
def test_fewer_clusters_than_folds(n_clusters):
    model = boosted(n_estimators=30).fit(X, Y, env=ENV, cluster=np.arange(len(Y)) % n_clusters)
    assert {each["n_folds"] for each in model.chains_} == {n_clusters} - {1}
    assert mse(model) < (0.5 if n_clusters == 1 else 0.05) * Y.var()


@pytest.mark.filterwarnings("ignore::maxrm.exceptions.SmallEnvironmentWarning")
def test_an_environment_that_most_folds_lack():
    model = boosted().fit(X, Y, env=np.where(np.arange(len(Y)) < 2, 3, ENV))
    assert np.isfinite(model.oob_risks_).all()
    assert mse(model) < 0.05 * Y.var()


def test_twenty_rows():
    x = np.linspace(0, 1, 20)[:, None]
    model = boosted(n_estimators=50).fit(x, 10.0 * (x[:, 0] > 0.5), env=np.arange(20) % 2)
    assert_allclose(model.predict([[0.1], [0.9]]), [0, 10], atol=2)


@pytest.mark.parametrize("risk", ["mse", "poisson"])
@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_the_size_of_y_costs_no_accuracy(risk, size):
    y, y_new = Y - Y.min(), Y_NEW - Y.min()
    plain, scaled = (boosted(risk=risk).fit(X, y * each, env=ENV) for each in (1, size))
    expected = mse(plain, y=y_new)
    assert mse(scaled, y=y_new * size) / size**2 == pytest.approx(expected, rel=0.2)


@pytest.mark.parametrize("risk", ["mse", "poisson"])
@pytest.mark.parametrize("wild", [1e4, 1e9, 1e290])
def test_one_huge_outlier_spoils_nothing(risk, wild):
    y = np.where(np.arange(len(Y)) == 7, wild, Y - Y.min())
    with pytest.warns(OutlierWarning) as caught:
        model = boosted(risk=risk).fit(X, y, env=ENV)
    assert any("in the rows [7]" in str(each.message) for each in caught)
    assert mse(model, y=Y_NEW - Y.min()) < 0.05 * Y.var()


@pytest.mark.filterwarnings("ignore::maxrm.exceptions.SmallEnvironmentWarning")
def test_an_environment_of_huge_values_is_no_outlier():
    is_odd = np.arange(len(Y)) < 3
    model = boosted().fit(is_odd[:, None], np.where(is_odd, 1e5, Y), env=is_odd)
    assert model.predict([[True]])[0] > 1e4


@pytest.mark.parametrize("kind", ["spread", "one row", "one environment"])
def test_weights_over_twelve_orders_of_magnitude(kind):
    weight = {
        "spread": 10 ** np.random.default_rng(0).uniform(-6, 6, len(Y)),
        "one row": np.where(np.arange(len(Y)) == 3, 1e12, 1),
        "one environment": np.where(ENV == 0, 1e-12, 1),
    }[kind]
    model = boosted().fit(X, Y, env=ENV, sample_weight=weight)
    assert mse(model) < 0.15 * Y.var()


def test_many_rows_get_fewer_folds_and_no_stages(monkeypatch):
    for module in (recipe, forests):
        monkeypatch.setattr(module, "MANY_ROWS", 1000)
    model = boosted().fit(X, Y, env=ENV)
    assert {each["n_folds"] for each in model.chains_} == {4}
    assert model.stages_[0]["weight"] == {"constant": 0, "linear": 0}
    assert mse(model) < 0.05 * Y.var()


@pytest.mark.parametrize(("n_rows", "sees_all"), [(19_999, False), (20_000, True)])
def test_on_enough_rows_no_node_misses_the_feature_that_matters(n_rows, sees_all):
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(n_rows, 8)).astype(float)
    model = boosted(max_rounds=3, n_estimators=12).fit(X, X[:, 5], env=X[:, 0])
    trees = model._model.chains.trees
    first_splits = np.cumsum(trees.n_splits, dtype=int) - trees.n_splits
    assert (trees.feature[first_splits] == 5).all() == sees_all


@pytest.mark.parametrize("max_rounds", [300, 0])
def test_counts_come_near_their_true_rate(max_rounds):
    (X, y, exposure, _), (new, y_new, weight, rate) = make_counts(2000, 0), make_counts(8000, 1)
    model = poisson(n_estimators=30, max_rounds=max_rounds, max_stages=5).fit(
        X, y, env=X[:, 3] > 0, sample_weight=exposure
    )
    found, best = (
        mean_poisson_deviance(y_new, each, sample_weight=weight)
        for each in (model.predict(new), rate)
    )
    assert found < 1.12 * best
    assert model.predict(1e6 * new).min() > 0


@pytest.mark.filterwarnings("ignore::maxrm.exceptions.OutlierWarning")
def test_a_claim_at_a_tiny_exposure_changes_little():
    (X, y, exposure, _), (new, *_) = make_counts(1000, 0), make_counts(1000, 1)
    before = poisson().fit(X, y, env=X[:, 3] > 0, sample_weight=exposure).predict(new)
    y[0], exposure[0] = 1e8, 1e-8
    after = poisson().fit(X, y, env=X[:, 3] > 0, sample_weight=exposure).predict(new)
    assert np.mean(np.abs(np.log(after / before))) < 0.1


def test_counts_that_are_all_zero_in_an_environment():
    X, y, *_ = make_counts(500, 0)
    model = poisson().fit(X, y * (X[:, 0] > 0), env=X[:, 0] > 0)
    assert 0 < model.predict([[-0.9, 0, 0, 0]])[0] < 0.5


@pytest.mark.parametrize(("y", "cause"), [(Y, "y is negative in"), (0 * Y, "y is 0 in every row")])
def test_what_cannot_be_counts_is_refused(y, cause):
    with pytest.raises(ValueError, match=cause):
        poisson().fit(X, y, env=ENV)


def test_damaged_chains_are_refused():
    model = boosted(max_rounds=20).fit(*make_twins(300, 0), env=np.arange(300) % 2)
    state = model.__getstate__()
    saved, chains = state["_model"], state["_model"]["chains"]
    assert "axis_loadings" in chains
    damages = [{name: None} for name in chains]
    damages += [{name: array[1:]} for name, array in chains.items()]
    damages += [{name: np.zeros(array.shape, np.int8)} for name, array in chains.items()]
    damages += [{name: np.nan * x} for name, x in chains.items() if x.dtype.kind == "f"]
    damages += [{name: x + 100} for name, x in chains.items() if x.dtype.kind in "iu"]
    damages += [{"cut": 0 * chains["cut"]}, {"edge": chains["edge"][::-1]}]
    damages += [{"share": 0 * chains["share"]}, {"axis_high": chains["axis_low"]}]
    wholes = [saved | {"chains": chains | damage} for damage in damages]
    wholes += [{k: v for k, v in saved.items() if k != name} for name in saved]
    wholes += [saved | {name: value} for name in saved for value in ([], {}, "softmax", np.nan)]
    for whole in wholes:
        with pytest.raises(ValueError, match="damaged"):
            type(model)().__setstate__(state | {"_model": whole})
