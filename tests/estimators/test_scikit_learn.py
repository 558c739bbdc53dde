import numpy as np
import pytest
import sklearn
from cases import assert_same_model, every_strategy, forest, make_data, tree
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.inspection import partial_dependence, permutation_importance
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut, StratifiedKFold, cross_validate
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from maxrm import MaxRMForestRegressor
from maxrm.metrics import make_max_risk_scorer

X, Y, ENV = make_data()
WEIGHT = 1.0 + np.arange(len(Y)) % 4

# The checks know nothing of env.
without_env = pytest.mark.filterwarnings("ignore:.* was fitted without env")


def expected_failures(estimator):
    """Those of RandomForestRegressor."""
    if not isinstance(estimator, MaxRMForestRegressor):
        return {}
    reason = "a bootstrap of weighted rows is not one of repeated rows"
    return {
        f"check_sample_weight_equivalence_on_{kind}_data": reason for kind in ("dense", "sparse")
    }


@without_env
@parametrize_with_checks(
    [
        forest(min_samples_leaf=3),
        forest("oob", min_samples_leaf=3),
        forest("global-nondfs", "regret", min_samples_leaf=3),
        tree(),
        tree("local", "nrw"),
    ],
    expected_failed_checks=expected_failures,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@without_env
@pytest.mark.parametrize("make", [forest, tree])
def test_column_names(make):
    check_dataframe_column_names_consistency(type(make()).__name__, make())


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


def worst_mse(model, rows, weight):
    errors = (Y - model.predict(X)) ** 2
    groups = [rows[ENV[rows] == label] for label in np.unique(ENV[rows])]
    return max(np.average(errors[group], weights=weight[group]) for group in groups)


def scores_by_hand(model, folds, weight):
    fits = [
        clone(model).fit(X[rows], Y[rows], env=ENV[rows], sample_weight=weight[rows])
        for rows, _ in folds
    ]
    return [-worst_mse(fit, test, weight) for fit, (_, test) in zip(fits, folds, strict=True)]


@pytest.mark.parametrize("make", [forest, tree])
def test_a_pipeline_passes_env_on(make):
    expected = make().fit(StandardScaler().fit_transform(X), Y, env=ENV)
    pipeline = Pipeline([("scale", StandardScaler()), ("model", make())])
    assert_same_model(clone(pipeline).fit(X, Y, model__env=ENV)[-1], expected)
    with sklearn.config_context(enable_metadata_routing=True):
        assert_same_model(pipeline.fit(X, Y, env=ENV)[-1], expected)


@every_strategy
def test_leaving_one_environment_out(routing, strategy):
    result = cross_validate(
        forest(strategy),
        X,
        Y,
        cv=LeaveOneGroupOut(),
        scoring=make_max_risk_scorer(),
        params={"env": ENV, "groups": ENV},
    )
    folds = list(LeaveOneGroupOut().split(X, groups=ENV))
    assert_allclose(result["test_score"], scores_by_hand(forest(strategy), folds, np.ones(len(Y))))


@pytest.mark.parametrize("make", [forest, tree])
def test_a_search_over_a_pipeline_with_weights(routing, make):
    folds, sizes = list(StratifiedKFold(3).split(X, ENV)), [3, 15]
    pipeline = Pipeline([("model", make().set_fit_request(sample_weight=True))])
    search = GridSearchCV(
        pipeline, {"model__min_samples_leaf": sizes}, cv=folds, scoring=make_max_risk_scorer()
    ).fit(X, Y, env=ENV, sample_weight=WEIGHT)
    expected = [np.mean(scores_by_hand(make(min_samples_leaf=n), folds, WEIGHT)) for n in sizes]
    assert_allclose(search.cv_results_["mean_test_score"], expected)
    best = make(min_samples_leaf=sizes[np.argmax(expected)])
    assert_same_model(search.best_estimator_[-1], best.fit(X, Y, env=ENV, sample_weight=WEIGHT))


@pytest.mark.parametrize("make", [forest, tree])
@pytest.mark.filterwarnings("ignore::maxrm.exceptions.PooledScoreWarning")
def test_a_search_without_routing_still_fits_with_env(make):
    search = GridSearchCV(make(), {"max_depth": [2]}, cv=2).fit(X, Y, env=ENV)
    assert_same_model(search.best_estimator_, make(max_depth=2).fit(X, Y, env=ENV))


@pytest.mark.filterwarnings("ignore::maxrm.exceptions.PooledScoreWarning")
def test_inspection_tools_find_the_unused_feature():
    model = forest(min_samples_leaf=3).fit(X, 5 * X[:, 0], env=ENV)
    importances = permutation_importance(model, X, 5 * X[:, 0], random_state=0).importances_mean
    assert importances[0] > 100 * abs(importances[1])
    curve = partial_dependence(model, X, [0], grid_resolution=5)
    expected = [model.predict(np.c_[0 * Y + x, X[:, 1:]]).mean() for x in curve["grid_values"][0]]
    assert_allclose(curve["average"][0], expected)
