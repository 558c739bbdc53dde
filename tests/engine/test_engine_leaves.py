"""Post-hoc leaf values against the cone program on the rows."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import (
    RISKS,
    STRATEGIES,
    Objective,
    Rows,
    leaf_means,
    make_rows,
    node_members,
    nodes_of,
    sklearn_tree,
)

from maxrm import MaxRMForestRegressor, MaxRMTreeRegressor
from maxrm.engine.programs import dispatch

SOLVERS = ["auto", "clarabel"]


@pytest.fixture(autouse=True)
def native_solver_stands_alone(monkeypatch):
    """The fallback would hide a native solver that does not converge."""
    solve = dispatch.solve_program

    def refuse_fallback(solver, *args):
        assert solver != "auto", "the native solver did not close its gap"
        return solve(solver, *args)

    monkeypatch.setattr(dispatch, "solve_program", refuse_fallback)


def check_leaf_values(tree, rows):
    objective = Objective(rows, tree.get_params())
    leaf, prediction = tree.apply(rows.X), tree.predict(rows.X)
    excess = objective(prediction) - objective(objective.best_leaf_values(leaf))
    assert abs(excess) <= 1e-6 * rows.variance

    present = np.isin(tree.envs_, rows.env)
    mixture = tree.env_weights_[present]
    assert not tree.env_weights_[~present].any()
    assert mixture.sum() == pytest.approx(1, abs=1e-12)
    assert (mixture >= (1 - objective.rho) * objective.share * (1 - 1e-9)).all()
    best_for_mixture = objective.mixture_means(leaf, mixture)
    gap = objective(prediction) - mixture @ objective.risks(best_for_mixture)
    assert gap <= (1e-9 if tree.solver == "auto" else 1e-6) * rows.variance
    if tree.solver == "auto":
        assert_allclose(prediction, best_for_mixture, atol=1e-6 * np.sqrt(rows.variance))
    return gap


def with_duplicate_envs(rows):
    twice = rows.take(np.tile(np.arange(len(rows.y)), 2))
    return replace(twice, env=np.append(rows.env, rows.env + rows.env.max() + 1))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("risk", RISKS)
@settings(max_examples=20, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(
    seed=st.integers(0, 10**6),
    n_envs=st.integers(1, 12),
    leaf_size=st.sampled_from([1, 3, 8, 25]),
    robustness=st.sampled_from([1.0, 1.0, 0.9, 0.3, 1e-4, 0.0]),
    shift=st.sampled_from([0.0, 1.0, 4.0]),
    flags=st.tuples(st.booleans(), st.booleans(), st.booleans()),
)
def test_leaf_values_are_optimal(risk, solver, seed, n_envs, leaf_size, robustness, shift, flags):
    weighted, duplicated, bootstrap = flags
    rows = make_rows(seed, 80, n_envs, shift=shift, weighted=weighted)
    rows = with_duplicate_envs(rows) if duplicated else rows
    forest = MaxRMForestRegressor(1, risk=risk, solver=solver, robustness=robustness)
    rows.fit(forest.set_params(min_samples_leaf=leaf_size, bootstrap=bootstrap, random_state=seed))
    gap = check_leaf_values(forest.estimators_[0], rows.in_bag(forest.estimators_samples_[0]))
    assert forest.duality_gap_ == pytest.approx(gap / rows.variance, abs=1e-12)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize(("n_envs", "leaf_size"), [(25, 4), (70, 100), (200, 3), (200, 25)])
def test_many_environments(n_envs, leaf_size, risk, solver):
    rows = make_rows(n_envs, 600, n_envs, shift=1.0, weighted=leaf_size < 10)
    forest = MaxRMForestRegressor(1, risk=risk, solver=solver, min_samples_leaf=leaf_size)
    rows.fit(forest.set_params(random_state=0))
    in_bag = rows.in_bag(forest.estimators_samples_[0])
    if n_envs == 200:
        assert len(np.unique(in_bag.env)) < 200
    check_leaf_values(forest.estimators_[0], in_bag)


@pytest.mark.parametrize(
    "limits",
    [
        {"max_depth": 2},
        {"max_leaf_nodes": 5},
        {"min_samples_split": 40},
        {"min_risk_decrease": 0.03},
    ],
    ids=str,
)
def test_limits_shape_the_plain_partition_and_the_regret(limits):
    rows = make_rows(0, 300, weighted=True, missing=0.1)
    tree = rows.fit(MaxRMTreeRegressor(risk="regret", min_samples_leaf=4, **limits))
    plain = sklearn_tree(rows, tree.get_params())
    assert_allclose(leaf_means(rows, tree.apply(rows.X)), plain.predict(rows.X))
    check_leaf_values(tree, rows)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("risk", "robustness", "value", "mixture"),
    [
        ("mse", 1.0, 4.0, [1 / 2, 1 / 2]),
        ("regret", 1.0, 4.0, [1 / 2, 1 / 2]),
        ("nrw", 1.0, 1.0, [1, 0]),
        ("mse", 0.1, 3.4, [0.6, 0.4]),
        ("mse", 0.0, 3.0, [2 / 3, 1 / 3]),
    ],
)
def test_one_leaf_with_a_known_optimum(risk, robustness, value, mixture, solver):
    tree = MaxRMTreeRegressor(risk=risk, robustness=robustness, solver=solver)
    tree.fit(np.zeros((15, 1)), [7, 1, 1] * 5, env=["b", "a", "a"] * 5)
    assert tree.predict([[0]]) == pytest.approx(value, abs=1e-4)
    assert_allclose(tree.env_weights_, mixture, atol=1e-4)


def with_calm_region(seed):
    """Three noisy environments, and far from them three calm ones that can never be the worst."""
    noisy, calm = make_rows(seed, 300), make_rows(seed + 100, 300, weighted=True)
    return Rows(
        np.vstack([noisy.X, calm.X + 2**21]),
        np.append(noisy.y + 3 * np.random.default_rng(seed).normal(size=300), calm.y / 4 + 9),
        np.append(noisy.env, calm.env + 3),
        np.append(noisy.weight, calm.weight),
    )


@pytest.mark.parametrize("strategy", ["posthoc", "local", "global", "global-nondfs"])
@pytest.mark.parametrize("seed", range(5))
def test_where_no_environment_binds_the_tree_is_a_plain_one(seed, strategy):
    rows = with_calm_region(seed)
    tree = rows.fit(MaxRMTreeRegressor(strategy=strategy, min_samples_leaf=12, random_state=0))
    assert tree.env_weights_[3:].sum() < 1e-6
    members = node_members(nodes_of(tree), rows.X)
    calm = rows.take(max(members[~members[:, rows.env < 3].any(axis=1)], key=np.sum))
    expected = sklearn_tree(calm, tree.get_params())
    assert expected.get_n_leaves() > 8
    tolerance = 1e-5 * np.sqrt(rows.variance)
    assert_allclose(tree.predict(calm.X), expected.predict(calm.X), rtol=0, atol=tolerance)


@pytest.mark.filterwarnings("ignore::maxrm.exceptions.OutlierWarning")  # a heavy row among sixty
@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize("seed", range(4))
def test_indeterminate_leaves_keep_their_plain_means(seed, risk):
    rows = make_rows(seed, 1500, 25, shift=3.0, weighted=seed % 2)
    tree = rows.fit(MaxRMTreeRegressor(risk=risk, min_samples_leaf=10))
    leaf, prediction = tree.apply(rows.X), tree.predict(rows.X)
    risks = Objective(rows, tree.get_params()).risks(prediction)
    binding = risks > risks.max() - 1e-6 * rows.variance
    free = ~np.isin(leaf, leaf[binding[rows.env]])
    assert free.any()
    moved = np.abs(prediction - leaf_means(rows, leaf)) / np.sqrt(rows.variance)
    assert moved[free].max() <= 1e-5


@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_model_does_not_depend_on_n_jobs(strategy, risk):
    rows = make_rows(0, 300, 5, 4, shift=1.0, missing=0.05, weighted=True)
    forest = MaxRMForestRegressor(30, strategy=strategy, risk=risk, max_features=2, random_state=0)
    forest.set_params(min_samples_leaf=15, oob_score=True)
    X = np.tile(rows.X, (25, 1))  # enough for predict to use its threads
    names = [
        "env_weights_",
        "duality_gap_",
        "feature_importances_",
        "oob_prediction_",
        "oob_risks_",
    ]
    results = []
    for n_jobs in (1, 3):
        rows.fit(forest.set_params(n_jobs=n_jobs))
        results.append([forest.predict(X), forest.apply(X), *(getattr(forest, n) for n in names)])
    for first, second in zip(*results, strict=True):
        assert_array_equal(first, second)
