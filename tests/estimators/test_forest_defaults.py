"""What a forest does when it is given no advice, and what it leaves to the boosted estimators."""

import numpy as np
import pytest
from cases import assert_same_model, classifier, forest, make_classes, make_data
from numpy.testing import assert_array_equal

from maxrm import (
    MaxRMForestClassifier,
    MaxRMForestRegressor,
    MaxRMTreeClassifier,
    MaxRMTreeRegressor,
)
from maxrm.losses import Quantile, Regret, Tweedie
from maxrm.metrics import max_risk

pytestmark = pytest.mark.filterwarnings("error::maxrm.exceptions.FewSplitsWarning")

KINDS = [MaxRMForestRegressor, MaxRMForestClassifier, MaxRMTreeRegressor, MaxRMTreeClassifier]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n_rows", "size"), [(12, 1), (55, 5), (150, 15), (400, 30)])
def test_the_default_leaf_size_is_a_tenth_of_the_rows_up_to_30(kind, n_rows, size):
    X, y, env = make_classes(n_rows, n_envs=2)
    default, given = (kind(min_samples_leaf=each, random_state=0) for each in (None, size))
    assert kind().min_samples_leaf is None
    assert_same_model(default.fit(X, y, env=env), given.fit(X, y, env=env))


@pytest.mark.parametrize("params", [{"tree_weights": "maxrm"}, {"risk": "regret"}])
def test_it_is_worked_out_once_from_all_rows_that_have_weight(params):
    X, y, env = make_data(200)
    rows = {"env": env, "sample_weight": np.arange(200) < 160}
    default, given = (forest(min_samples_leaf=each, **params) for each in (None, 16))
    assert_same_model(default.fit(X, y, **rows), given.fit(X, y, **rows))
    assert default.min_samples_leaf_ == default.estimators_[0].min_samples_leaf == 16


def test_the_default_forest_learns_from_80_rows():
    x = np.random.default_rng(0).uniform(-1, 1, (1080, 1))
    model = MaxRMForestRegressor(random_state=0).fit(x[:80], x[:80, 0], env=np.arange(80) % 2)
    assert np.mean((model.predict(x[80:]) - x[80:, 0]) ** 2) < 0.1 * x.var()


@pytest.mark.parametrize("strategy", ["pooled", "posthoc", "oob"])
@pytest.mark.parametrize(("n_rows", "share"), [(3000, 0.02), (6000, 0.02), (5000, 0.005)])
def test_auto_goes_on_while_leaves_are_larger_than_an_environment(strategy, n_rows, share):
    def draw(n_rows, seed):
        rng = np.random.default_rng(seed)
        env = rng.choice(3, n_rows, p=[1 - 2 * share, share, share])
        X = np.column_stack([env, rng.normal(size=(n_rows, 2))])
        return X, np.array([0, -4, 4])[env] + rng.normal(size=n_rows), env

    (X, y, env), (X_test, y_test, env_test) = draw(n_rows, 0), draw(20_000, 1)
    model = forest(strategy, n_estimators=24, min_samples_leaf="auto").fit(X, y, env=env)
    assert max_risk(y_test, model.predict(X_test), env=env_test) < 1.5  # the noise has variance 1


@pytest.mark.parametrize("make", [forest, classifier])
def test_cluster_says_which_rows_were_drawn_together(make):
    X, y, env = make_classes()
    model = make(n_estimators=40, oob_score=True)
    assert model.fit(X, y, env=env).cluster_ is None
    model.fit(X, y, env=env, cluster=[f"patient {row // 3}" for row in range(len(y))])
    codes = model.cluster_.reshape(-1, 3)
    assert (codes == codes[:, :1]).all() and len(set(model.cluster_)) == len(codes)
    counts = np.bincount(model.estimators_samples_[0], minlength=len(y)).reshape(-1, 3)
    assert_array_equal(counts, counts[:, :1].repeat(3, axis=1))


@pytest.mark.parametrize("kind", [MaxRMForestRegressor, MaxRMTreeRegressor])
@pytest.mark.parametrize(
    "risk", ["mae", "poisson", "gamma", Quantile(0.9), Tweedie(1.5), Regret("poisson")]
)
def test_another_loss_is_referred_to_the_boosted_regressor(kind, risk):
    X, y, env = make_data()
    with pytest.raises(ValueError, match="needs MaxRMBoostedForestRegressor"):
        kind(risk=risk).fit(X, y, env=env)


@pytest.mark.parametrize(("make", "loss"), [(forest, "mse"), (classifier, "log_loss")])
def test_the_regret_under_the_forests_own_loss_is_its_regret(make, loss):
    X, y, env = make_classes()
    assert_same_model(*(make(risk=risk).fit(X, y, env=env) for risk in (Regret(loss), "regret")))


@pytest.mark.parametrize("kind", KINDS)
def test_overlap_is_refused_by_name(kind):
    with pytest.raises(TypeError, match="overlap"):
        kind(overlap=True)
    with pytest.raises(ValueError, match="overlap"):
        kind().set_params(overlap=True)


def test_the_trees_cannot_be_edited_since_that_would_not_change_the_model():
    X, y, env = make_data()
    model = forest().fit(X, y, env=env)
    with pytest.raises(TypeError):
        model.estimators_[0] = model.estimators_[1]
    with pytest.raises(AttributeError):
        model.estimators_ += model.estimators_


def test_a_subclass_may_fix_some_parameters():
    class Regretful(MaxRMForestRegressor):
        def __init__(self, random_state=0):
            super().__init__(4, risk="regret", min_samples_leaf=8, random_state=random_state)

    X, y, env = make_data()
    assert_same_model(Regretful().fit(X, y, env=env), forest(risk="regret").fit(X, y, env=env))
