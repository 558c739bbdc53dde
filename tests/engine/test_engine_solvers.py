"""Which solver gets which program, and what each gives, seen through the estimators."""

from dataclasses import replace

import clarabel
import numpy as np
import pytest
from breaking import make_clarabel_raise
from numpy.testing import assert_allclose, assert_array_equal
from reference import RISKS, Objective, Rows, leaf_means, make_rows
from reference_search import check_refit_splits, solve_each
from sklearn.exceptions import ConvergenceWarning

from maxrm import MaxRMForestRegressor, MaxRMTreeRegressor
from maxrm.engine.programs import dispatch

ROWS = make_rows(0, 200, 4, shift=0.5, weighted=True)
NATIVE_FAILS = {"max_iter": 0}


@pytest.fixture
def clarabel_calls(monkeypatch):
    """The number of variables of each program that CLARABEL is given."""
    calls, make_solver = [], clarabel.DefaultSolver

    def record(quadratic, linear, *rest):
        calls.append(len(linear))
        return make_solver(quadratic, linear, *rest)

    monkeypatch.setattr(clarabel, "DefaultSolver", record)
    return calls


@pytest.fixture
def clarabel_fails(monkeypatch):
    make_clarabel_raise(monkeypatch)


def fit(rows=ROWS, **params):
    return rows.fit(MaxRMTreeRegressor(**{"min_samples_leaf": 8, "random_state": 0, **params}))


def excess(tree, rows=ROWS, prediction=None):
    """How far the objective is above its optimum, relative to the variance of y."""
    objective = Objective(rows, tree.get_params())
    optimum = solve_each(objective, tree.apply(rows.X)[None]).lower[0]
    prediction = tree.predict(rows.X) if prediction is None else prediction
    return (objective(prediction) - optimum) / rows.variance


def plain_excess(tree):
    return excess(tree, prediction=leaf_means(ROWS, tree.apply(ROWS.X)))


# Each environment lists its y in the left and the right child. The answer is the two values.
TWO_LEAVES = {
    "one binds": ([([0, 8], [1, 9]), ([3], [4])], [4, 5]),
    "two bind": ([([0], [0]), ([2], [4])], [1, 2]),
    "two of three bind": ([([0], [0]), ([1], [1]), ([2], [4])], [1, 2]),
    "three bind": ([([0], [10]), ([4], [10]), ([2], [14])], [2, 11.5]),
    "third on the edge": ([([0], [10]), ([4], [10]), ([2], [12])], [2, 10]),
    "two coincide": ([([0], [0]), ([0], [0]), ([2], [4])], [1, 2]),
    "all coincide": ([([0, 2], [5, 7])] * 3, [1, 6]),
    "no risk is left": ([([1], [3])] * 3, [1, 3]),
    "unequal sizes": ([([0] * 7, [0] * 7), ([2], [4])], [1, 2]),
    "no child has both": ([([0, 4], []), ([], [7, 8])], [2, 7.5]),
    "open child": ([([0, 8], []), ([], [20]), ([], [21, 21, 21])], [4, 20.75]),
    "open child meets the maximum": ([([0, 8], []), ([], [20]), ([], [26] * 9)], [4, 24]),
    "one lacks a child": ([([0], []), ([4, 4], [9, 9]), ([], [9])], [4 * (2**0.5 - 1), 9]),
}


@pytest.mark.parametrize("n_copies", [1, 2], ids=["kkt", "dual"])
@pytest.mark.parametrize("case", TWO_LEAVES)
def test_two_leaf_programs_with_known_solutions(case, n_copies):
    envs, expected = TWO_LEAVES[case]
    table = [
        (side, value, env)
        for env, sides in enumerate(envs * n_copies)
        for side in (0, 1)
        for value in sides[side]
    ]
    x, y, env = np.array(table, float).T
    tree = fit(Rows(x[:, None], y, env, np.ones(len(y))), strategy="local", min_samples_leaf=1)
    assert_allclose(tree.predict([[0], [1]]), expected, atol=1e-5)
    assert tree.duality_gap_ < 1e-12


@pytest.mark.parametrize("risk", RISKS)
def test_kkt_solution_agrees_with_the_reference(risk):
    sizes = set()
    for seed in range(30):
        rows = make_rows(seed, 12, 3 - (seed % 4 == 0), 1, shift=seed % 3, weighted=seed % 2)
        rows = replace(rows, X=np.median(rows.X) < rows.X)
        robustness = 0.5 if seed % 5 == 0 else 1.0
        tree = fit(rows, strategy="local", risk=risk, robustness=robustness, min_samples_leaf=1)
        expected = solve_each(Objective(rows, tree.get_params()), rows.X.T.astype(int))
        assert_allclose(tree.predict(rows.X), expected.prediction[0], atol=1e-5)
        sizes.add(np.count_nonzero(tree.env_weights_ > 1e-5))
    assert sizes == {1, 2, 3}


@pytest.mark.parametrize("n_envs", [2, 3, 4, 20])
@pytest.mark.parametrize("strategy", ["posthoc", "local", "global", "global-nondfs"])
def test_default_solver_has_no_need_of_clarabel(strategy, n_envs, clarabel_calls):
    forest = MaxRMForestRegressor(5, strategy=strategy, min_samples_leaf=5, random_state=0)
    make_rows(0, 300, n_envs, shift=1.0).fit(forest)
    assert not clarabel_calls
    assert forest.duality_gap_ <= 1e-9


def test_local_does_not_call_clarabel_even_when_it_fails(clarabel_calls):
    with pytest.warns(ConvergenceWarning, match="gap"):
        fit(strategy="local", solver_options=NATIVE_FAILS)
    assert not clarabel_calls


@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize("strategy", ["global", "global-nondfs"])
def test_global_sends_its_programs_to_clarabel(strategy, risk, clarabel_calls):
    rows = make_rows(1, 50, 3)
    tree = fit(rows, strategy=strategy, risk=risk, solver="clarabel", min_samples_leaf=6)
    # One variable a leaf and one for the maximum: a program of every size on the way.
    assert set(clarabel_calls) >= set(range(2, tree.get_n_leaves() + 2))
    check_refit_splits(tree, rows, tolerance=1e-10)


@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize("solver", ["extragradient", "bcd"])
def test_iterative_solvers_improve_and_bound_their_distance(solver, risk):
    tree = fit(solver=solver, risk=risk)
    assert_array_equal(tree.apply(ROWS.X), fit(strategy="pooled").apply(ROWS.X))
    assert excess(tree) < plain_excess(tree)
    assert excess(tree) <= tree.duality_gap_ + 1e-12


@pytest.mark.parametrize("robustness", [1.0, 0.3])
@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("extragradient", {"step_size": 0.5, "max_iter": 1500, "tol": 0.0, "patience": 1500}),
        ("bcd", {"block_size": 100}),
    ],
)
def test_iterative_solvers_can_reach_the_optimum(solver, options, robustness):
    assert excess(fit(solver=solver, solver_options=options, robustness=robustness)) < 1e-6


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("extragradient", {"step_size": 1e6}),
        ("extragradient", {"max_iter": 0}),
        ("bcd", {"max_iter": 0}),
    ],
)
def test_iterative_solvers_are_never_worse_than_their_start(solver, options):
    tree = fit(solver=solver, solver_options=options)
    assert_allclose(tree.predict(ROWS.X), leaf_means(ROWS, tree.apply(ROWS.X)))
    assert tree.duality_gap_ >= excess(tree) > 0.01


def test_extragradient_steps_are_in_the_units_of_y():
    options = {"step_size": 0.1, "dual_step_size": 0.1 / 900, "tol": 1e-3 * 900}
    larger = fit(replace(ROWS, y=30 * ROWS.y), solver="extragradient", solver_options=options)
    assert_allclose(larger.predict(ROWS.X), 30 * fit(solver="extragradient").predict(ROWS.X))


@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize("strategy", ["posthoc", "global"])
def test_clarabel_takes_over_from_the_native_solver(strategy, risk, clarabel_calls):
    tree = fit(strategy=strategy, risk=risk, solver_options=NATIVE_FAILS, max_depth=3)
    assert clarabel_calls
    assert excess(tree) - 1e-12 <= tree.duality_gap_ <= 1e-9


def test_extragradient_takes_over_from_clarabel(clarabel_fails):
    with pytest.warns(ConvergenceWarning, match="gap") as caught:
        tree = fit(solver_options=NATIVE_FAILS)
    assert f"{tree.duality_gap_:.3g}" in str(caught[0].message)
    assert caught[0].filename.endswith("reference.py")
    assert excess(tree) <= tree.duality_gap_
    assert excess(tree) < plain_excess(tree) / 2


def test_plain_means_remain_when_every_stage_fails(clarabel_fails, monkeypatch):
    monkeypatch.setitem(dispatch._LAST_RESORT, "step_size", 1e9)
    forest = MaxRMForestRegressor(4, solver_options=NATIVE_FAILS, n_jobs=2, bootstrap=False)
    with pytest.warns(ConvergenceWarning, match="gap") as caught:
        ROWS.fit(forest)
    assert len(caught) == 1
    tree = forest.estimators_[0]
    assert_allclose(forest.predict(ROWS.X), leaf_means(ROWS, tree.apply(ROWS.X)))
    assert forest.duality_gap_ >= excess(tree) > 0.01


@pytest.mark.parametrize("max_iter", [1, 2, 3])
def test_gap_of_an_unfinished_solve_is_a_certificate(max_iter):
    with pytest.warns(ConvergenceWarning, match="gap"):
        tree = fit(solver="clarabel", solver_options={"max_iter": max_iter})
    assert tree.duality_gap_ >= excess(tree) > 0
