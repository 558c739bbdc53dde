import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import ExtraTreeRegressor
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from maxrm import MaxRMForestRegressor
from maxrm.baselines import GroupDRORegressor, MaggingRegressor
from maxrm.datasets import make_gaussian_process, make_piecewise_linear
from maxrm.metrics import env_risks, max_risk

RISKS = ["mse", "nrw", "regret"]
SMALL = [
    MaggingRegressor(MaxRMForestRegressor(5, strategy="pooled", min_samples_leaf=2)),
    GroupDRORegressor((16,), learning_rate=0.05, batch_size=64, max_iter=15),
]
each_baseline = pytest.mark.parametrize("model", SMALL, ids=["magging", "group_dro"])
without_env = pytest.mark.filterwarnings("ignore:.*fitted without env")


def seeded(model, **parameters):
    return clone(model).set_params(random_state=0, **parameters)


@pytest.fixture(scope="module")
def rows():
    data = make_gaussian_process(40, n_envs=3, n_features=2, random_state=0)
    return data.X_train, data.y_train, data.env_train


def expected_failures(model):
    reason = "rows are drawn at random, so a weight is not the same as a repeat"
    return {
        "check_sample_weight_equivalence_on_dense_data": reason,
        "check_sample_weight_equivalence_on_sparse_data": reason,
    }


@without_env
@parametrize_with_checks(SMALL, expected_failed_checks=expected_failures)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@without_env
@each_baseline
def test_column_names(model):
    check_dataframe_column_names_consistency(type(model).__name__, model)


@each_baseline
def test_pipeline_routes_env(model, rows):
    X, y, env = rows
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), seeded(model)).fit(X, y, env=env)
    assert_array_equal(pipeline[-1].envs_, [0, 1, 2])


@each_baseline
def test_warns_without_env(model, rows):
    with pytest.warns(UserWarning, match="without env"):
        clone(model).fit(*rows[:2])


@each_baseline
@pytest.mark.parametrize("risk", RISKS)
def test_containers_and_weightless_rows_change_nothing(model, risk, rows):
    X, y, env = rows
    expected = seeded(model, risk=risk).fit(X, y, env=env, sample_weight=np.ones(120))
    labels = pd.Series(["a"] * 9 + [f"b{code}" for code in env], dtype="category")
    with pytest.warns(UserWarning, match="only zero weights.*'a'"):
        padded = seeded(model, risk=risk).fit(
            np.asfortranarray(np.vstack([X[:9] + 50, X])),
            [1e6] * 9 + list(y),
            env=labels,
            sample_weight=[0] * 9 + [1] * 120,
        )
    assert_allclose(pickle.loads(pickle.dumps(padded)).predict(X), expected.predict(X), atol=1e-9)
    assert_allclose(padded.env_weights_, [0, *expected.env_weights_], atol=1e-9)


@each_baseline
@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize("scale", [2.0**-40, 2.0**27])
def test_units_do_not_matter(model, risk, scale, rows):
    X, y, env = rows
    expected = seeded(model, risk=risk).fit(X, y, env=env).predict(X)
    scaled = seeded(model, risk=risk).fit(X / scale, y * scale, env=env)
    assert_allclose(scaled.predict(X / scale) / scale, expected, atol=1e-7)


@each_baseline
@pytest.mark.parametrize("risk", RISKS)
def test_constant_response_and_an_environment_of_one_row(model, risk, rows):
    X, _, env = rows
    with pytest.warns(UserWarning, match="fewer than"):
        fitted = seeded(model, risk=risk).fit(X, np.full(120, 0.1), env=[7, *env[1:]])
    assert_allclose(fitted.predict(X), 0.1, rtol=1e-12)


@pytest.mark.parametrize(
    ("model", "name", "value"),
    [
        (SMALL[0], "risk", "mae"),
        (SMALL[0], "estimator", "forest"),
        (SMALL[0], "n_jobs", 0),
        (SMALL[1], "risk", "mae"),
        (SMALL[1], "hidden_layer_sizes", (8, 0)),
        (SMALL[1], "hidden_layer_sizes", (2.5,)),
        (SMALL[1], "learning_rate", 0),
        (SMALL[1], "mixture_step", np.nan),
        (SMALL[1], "alpha", np.inf),
        (SMALL[1], "batch_size", 0),
        (SMALL[1], "max_iter", 0),
        (SMALL[1], "validation_fraction", 1),
        (SMALL[1], "n_iter_no_change", 0),
    ],
)
def test_bad_parameter_is_named_and_the_fit_stays(model, name, value, rows):
    X, y, env = rows
    fitted = seeded(model).fit(X, y, env=env)
    before = copy.deepcopy(fitted)
    with pytest.raises(ValueError, match=name):
        fitted.set_params(**{name: value}).fit(X[:, :1], -y, env=env)
    assert_array_equal(fitted.predict(X), before.predict(X))


@pytest.mark.parametrize("risk", RISKS)
def test_magging_reaches_the_optimum_of_another_solver(risk, rows):
    X, y, env = rows
    y, weight = y + 1, np.random.default_rng(0).uniform(0.2, 3, len(y))
    groups = [env == code for code in range(3)]
    lines = np.column_stack(
        [LinearRegression().fit(X[g], y[g], weight[g]).predict(X) for g in groups]
    )
    reference = {"mse": y, "nrw": 0, "regret": lines[np.arange(len(y)), env]}[risk]

    def risks(prediction):
        loss = (y - prediction) ** 2 - (y - reference) ** 2
        return np.array([np.average(loss[g], weights=weight[g]) for g in groups])

    best = minimize(
        lambda z: z[3],
        [1 / 3, 1 / 3, 1 / 3, 10],
        bounds=[(0, 1)] * 3 + [(None, None)],
        constraints=[
            {"type": "eq", "fun": lambda z: z[:3].sum() - 1},
            {"type": "ineq", "fun": lambda z: z[3] - risks(lines @ z[:3])},
        ],
        tol=1e-10,
    )
    model = MaggingRegressor(LinearRegression(), risk=risk).fit(X, y, env=env, sample_weight=weight)
    assert risks(model.predict(X)).max() == pytest.approx(best.fun, abs=1e-5)
    assert_allclose(model.estimator_weights_, best.x[:3], atol=1e-3)


def test_default_magging_is_near_the_oracle_without_a_shift_in_X():
    data = make_piecewise_linear(2000, shared_X=True, random_state=0)
    model = MaggingRegressor(random_state=0).fit(data.X_train, data.y_train, env=data.env_train)
    assert np.mean((model.predict(data.X_test) - data.oracle(data.X_test)) ** 2) < 0.05


def test_magging_seeds_nested_models_whatever_n_jobs(rows):
    X, y, env = rows
    X = np.where(X > 0.8, np.nan, X)
    model = MaggingRegressor(make_pipeline(SimpleImputer(), ExtraTreeRegressor()))
    one, two = (seeded(model, n_jobs=n_jobs).fit(X, y, env=env) for n_jobs in (1, 2))
    assert_array_equal(one.predict(X), two.predict(X))
    assert len({pipeline[-1].random_state for pipeline in one.estimators_}) == 3


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("wrap", [make_pipeline, lambda model: GridSearchCV(model, {}, cv=2)])
def test_magging_routes_weights_into_a_pipeline_or_a_search(rows, wrap, n_jobs):
    X, y, env = rows
    given = {"env": env, "sample_weight": np.linspace(0.1, 3, len(y))}
    expected = MaggingRegressor(LinearRegression()).fit(X, y, **given).predict(X)
    with sklearn.config_context(enable_metadata_routing=True):
        inner = LinearRegression().set_score_request(sample_weight=False)
        inner.set_fit_request(sample_weight=False)  # from 1.10 on, the default is to take them
        with pytest.raises(ValueError, match="set_fit_request"):
            MaggingRegressor(wrap(inner)).fit(X, y, **given)
        model = MaggingRegressor(wrap(inner.set_fit_request(sample_weight=True)), n_jobs=n_jobs)
        assert_allclose(model.fit(X, y, **given).predict(X), expected)
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        model.fit(X, y, **given)


def test_magging_explains_what_its_estimator_cannot_do(rows):
    X, y, env = rows
    model = MaggingRegressor(KNeighborsRegressor(50))
    with pytest.raises(ValueError, match="does not take sample_weight"):
        model.fit(X, y, env=env, sample_weight=np.ones(120))
    with pytest.raises(ValueError, match=r"environment 0 \(40 rows\)"):
        model.fit(X, y, env=env)


def test_default_group_dro_is_near_the_oracle():
    data = make_piecewise_linear(shared_X=True, n_test_per_env=20_000, random_state=0)
    model = GroupDRORegressor(random_state=0).fit(data.X_train, data.y_train, env=data.env_train)
    reached, oracle = (
        max_risk(data.y_test, predict(data.X_test), env=data.env_test)
        for predict in (model.predict, data.oracle)
    )
    assert reached < oracle + 1  # a pooled fit is about 8 above it


@pytest.mark.parametrize(("risk", "optimum"), [("mse", 3.5), ("nrw", 1), ("regret", 3)])
def test_group_dro_finds_each_risks_best_constant(risk, optimum):
    # With the weights, the means are 1 and 5 and the variances 0 and 4.
    y, weight = np.repeat([1, 4, 9], 20), np.repeat([1, 4, 1], 20)
    X, env = np.zeros((60, 1)), np.repeat([0, 1, 1], 20)
    model = GroupDRORegressor((), risk=risk, learning_rate=0.05, mixture_step=0.05, max_iter=200)
    model = seeded(model, validation_fraction=0).fit(X, y, env=env, sample_weight=weight)
    assert model.predict([[0]]) == pytest.approx(optimum, abs=0.12)
    assert model.env_weights_ @ [1, 5] == pytest.approx(optimum, abs=0.2)


def test_group_dro_stops_before_it_overfits():
    rng = np.random.default_rng(0)
    X, y, env = rng.normal(size=(1200, 10)), rng.normal(size=1200), np.arange(1200) % 2
    model = GroupDRORegressor((32,), validation_fraction=0.3, n_iter_no_change=100, random_state=0)
    model.fit(X[:200], y[:200], env=env[:200])
    assert model.n_iter_ <= 200
    assert max(env_risks(y[200:], model.predict(X[200:]), env=env[200:]).values()) < 1.4


def test_ctrl_c_inside_a_step_stops_group_dro(monkeypatch, rows):
    def interrupt(*args):
        raise KeyboardInterrupt

    X, y, env = rows
    monkeypatch.setattr(MLPRegressor, "_backprop", interrupt)
    model = clone(SMALL[1])
    with pytest.raises(KeyboardInterrupt):
        model.fit(X, y, env=env)
    assert vars(model) == vars(SMALL[1])
