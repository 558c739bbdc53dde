import datetime as dt
import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy.stats import permutation_test
from sklearn.linear_model import Ridge
from sklearn.metrics import mean_squared_error
from sklearn.model_selection import GridSearchCV, KFold, LeaveOneGroupOut, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from maxrm._risk.objective import env_means, objective, rho_of
from maxrm.metrics import env_risks, make_max_risk_scorer, max_risk, max_risk_permutation_test

rng = np.random.default_rng(0)
X = rng.normal(size=(60, 2))
Y = X[:, 0] + rng.normal(size=60)
A, B = X[:, 0], X[:, 1]
WEIGHT = rng.uniform(size=60)
ENV = np.tile(["c", "a", "b"], 20)
OFFSETS = {"a": 0.1, "b": 2.0, "c": -0.3}


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


@pytest.mark.parametrize("risk", ["mse", "nrw", "regret"])
def test_risks_match_scikit_learn(risk):
    expected = {}
    for label in "abc":
        y, a, weight = (column[label == ENV] for column in (Y, A, WEIGHT))
        offset = {"mse": 0, "nrw": np.average(y**2, weights=weight), "regret": OFFSETS[label]}
        expected[label] = mean_squared_error(y, a, sample_weight=weight) - offset[risk]
    options = {"env": ENV, "risk": risk, "sample_weight": WEIGHT}
    options["offsets"] = OFFSETS if risk == "regret" else None
    assert env_risks(Y, A, **options) == pytest.approx(expected)
    assert list(env_risks(Y, A, **options)) == ["a", "b", "c"]
    assert max_risk(Y, A, **options) == pytest.approx(max(expected.values()))


def test_an_environment_without_weight_is_left_out():
    options = {"env": [1, 2, 3], "sample_weight": [1, 0, 1], "offsets": {1: 0, 3: 1}}
    assert env_risks([0, 0, 0], [1, 9, 2], risk="regret", **options) == {1: 1, 3: 3}


def test_a_reference_model_has_no_regret_with_date_labels():
    env = np.tile(np.array(["2020", "2021"], "M8[ns]"), 30)
    regrets = env_risks(Y, A, env=env, risk="regret", offsets=env_risks(Y, A, env=env))
    assert regrets == {dt.datetime(2020, 1, 1): 0, dt.datetime(2021, 1, 1): 0}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"risk": "rmse"}, "risk must be one of"),
        ({"risk": "regret"}, "needs offsets"),
        ({"risk": "regret", "offsets": {"a": 1}}, "no entry for 'b', 'c'"),
        ({"risk": "regret", "offsets": OFFSETS | {"a": np.inf}}, "finite"),
        ({"risk": "nrw", "offsets": OFFSETS}, "offsets do not apply"),
        ({"y_pred": A[1:]}, "y_pred has 59"),
        ({"y_pred": A * np.nan}, "y_pred contains NaN"),
        ({"env": None}, "env must hold one label per row"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        max_risk(**{"y_true": Y, "y_pred": A, "env": ENV} | options)


def test_labels_in_another_order_than_the_truth_get_a_warning():
    with pytest.raises(ValueError, match=r"y_true.*env"):
        max_risk(pd.Series(Y)[::-1], A[::-1], env=pd.Series(ENV))
    with pytest.raises(ValueError, match=r"y_true.*y_pred"):
        max_risk(pd.Series(Y), pd.Series(A)[::-1], env=ENV)


def test_array_helpers():
    means = env_means(np.array([1, 4, np.nan]), np.array([0, 0, 1]), np.array([2.0, 1, 0]), 3)
    np.testing.assert_allclose(means, [2, np.nan, np.nan])
    assert objective(np.array([4, np.nan, 8]), np.array([0.75, 0, 0.25]), 0.5) == 6.5
    assert (rho_of(0.3), rho_of(1)) == (0.3, 1 - 1e-6)


def test_the_scorer_says_how_to_turn_routing_on():
    with pytest.raises(RuntimeError, match=r"set_config\(enable_metadata_routing=True\)"):
        make_max_risk_scorer()


def test_a_pickled_scorer_cross_validates_a_pipeline(routing):
    scorer = pickle.loads(pickle.dumps(make_max_risk_scorer("regret", offsets=OFFSETS)))
    model = make_pipeline(StandardScaler(), Ridge())
    params = {"env": ENV, "groups": ENV}
    scores = cross_validate(model, X, Y, scoring=scorer, cv=LeaveOneGroupOut(), params=params)
    for label, score in zip("abc", scores["test_score"], strict=True):
        test = label == ENV
        error = mean_squared_error(Y[test], model.fit(X[~test], Y[~test]).predict(X[test]))
        assert score == pytest.approx(OFFSETS[label] - error)


def test_a_search_gives_the_scorer_env_and_weights(routing):
    model = Ridge().set_fit_request(sample_weight=False)
    search = GridSearchCV(model, {"alpha": [1e6, 1]}, scoring=make_max_risk_scorer(), cv=KFold(2))
    search.fit(X, Y, env=ENV, sample_weight=WEIGHT)
    predicted = Ridge().fit(X[30:], Y[30:]).predict(X[:30])
    expected = max_risk(Y[:30], predicted, env=ENV[:30], sample_weight=WEIGHT[:30])
    assert search.cv_results_["split0_test_score"][1] == pytest.approx(-expected)
    assert search.best_params_ == {"alpha": 1}


@pytest.mark.parametrize("alternative", ["less", "greater", "two-sided"])
@pytest.mark.parametrize("risk", ["mse", "nrw"])
def test_permutation_test_matches_the_exact_one(alternative, risk):
    y, a, b, env, weight = (column[:9] for column in (Y, A, B, ENV, WEIGHT))
    average = np.array([weight * (env == e) / weight[env == e].sum() for e in "abc"]).T

    def difference(a, b, axis):
        worst = [(((y - p) ** 2 - (risk == "nrw") * y**2) @ average).max(axis) for p in (a, b)]
        return worst[0] - worst[1]

    exact = permutation_test(
        (a, b), difference, permutation_type="samples", alternative=alternative
    )
    options = {"env": env, "risk": risk, "sample_weight": weight, "alternative": alternative}
    result = max_risk_permutation_test(y, a, b, n_resamples=200_000, random_state=0, **options)
    assert result.statistic == pytest.approx(exact.statistic)
    assert result.pvalue == pytest.approx(exact.pvalue, abs=0.004)


def test_permutation_test_edges():
    assert max_risk_permutation_test(Y, A, A, env=ENV, n_resamples=50) == (0, 1)
    first, second = (max_risk_permutation_test(Y, B, -B, env=ENV, random_state=1) for _ in "12")
    assert first == second
    for name, bad in [("alternative", "better"), ("n_resamples", 0)]:
        with pytest.raises(ValueError, match=name):
            max_risk_permutation_test(Y, A, B, env=ENV, **{name: bad})
