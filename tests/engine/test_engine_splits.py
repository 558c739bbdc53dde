"""The local and global strategies against a search that solves one program per candidate."""

from dataclasses import replace

import numpy as np
import pytest
from reference import RISKS, Objective, make_rows
from reference_search import check_refit_splits, solve_each

from maxrm import MaxRMForestRegressor, MaxRMTreeRegressor

REFITTING = ["local", "global", "global-nondfs"]


@pytest.mark.parametrize("n_envs", [1, 3, 6])
def test_the_two_reference_solvers_agree(n_envs):
    rows = make_rows(0, 60, n_envs, weighted=True)
    objective = Objective(rows, {"risk": "nrw"})
    leaf = np.random.default_rng(0).integers(5, size=60)
    found = solve_each(objective, leaf[None])
    assert found.upper - found.lower < 1e-13 * rows.variance
    assert objective(found.prediction[0]) == pytest.approx(found.upper[0], abs=1e-13)
    assert objective(objective.best_leaf_values(leaf)) == pytest.approx(found.upper[0], abs=1e-7)


@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize("n_envs", range(1, 7))
@pytest.mark.parametrize("strategy", REFITTING)
@pytest.mark.parametrize("kind", ["shared X", "separate X", "ties and missing values"])
def test_every_split_is_a_best_one(kind, strategy, n_envs, risk):
    seed = [len(kind), n_envs, RISKS.index(risk)]
    rng = np.random.default_rng(seed)
    shape = {
        "shared X": {},
        "separate X": {"shift": 2.0},
        "ties and missing values": {"levels": 6, "missing": 0.15, "shift": 0.5},
    }[kind]
    rows = make_rows(seed, 40, n_envs, weighted=rng.random() < 0.5, **shape)
    tree = MaxRMTreeRegressor(strategy=strategy, risk=risk, min_samples_leaf=4, random_state=0)
    rows.fit(tree.set_params(robustness=rng.choice([1.0, 1.0, 1.0, 0.9, 0.4])))
    assert tree.get_n_leaves() > 2
    check_refit_splits(tree, rows)


@pytest.mark.parametrize("strategy", REFITTING)
@pytest.mark.parametrize(
    "limits",
    [
        {"min_risk_decrease": 0.02},
        {"min_risk_decrease": 1e-5},
        {"min_risk_decrease": 0.02, "risk": "regret", "robustness": 0.7},
        {"min_risk_decrease": 100.0},
        {"max_depth": 2},
        {"min_samples_split": 18},
        {"robustness": 0.0},
    ],
    ids=str,
)
def test_limits_on_growth(limits, strategy):
    rows = make_rows(1, 50, 4, shift=1.0, weighted=True)
    tree = MaxRMTreeRegressor(strategy=strategy, min_samples_leaf=4, random_state=0, **limits)
    check_refit_splits(rows.fit(tree), rows)


@pytest.mark.parametrize("risk", RISKS)
def test_best_first_growth_stops_at_max_leaf_nodes(risk):
    rows = make_rows(2, 60, 4)
    tree = MaxRMTreeRegressor(strategy="global-nondfs", risk=risk, min_samples_leaf=2)
    rows.fit(tree.set_params(max_leaf_nodes=6, random_state=0))
    assert tree.get_n_leaves() == 6
    check_refit_splits(tree, rows)


@pytest.mark.parametrize("strategy", REFITTING)
@pytest.mark.parametrize("n_envs", [2, 3, 5])
def test_integer_responses_and_one_row_leaves(n_envs, strategy):
    rows = make_rows(n_envs, 24, n_envs, levels=4)
    rows = replace(rows, y=rows.y.round())
    tree = MaxRMTreeRegressor(strategy=strategy, min_samples_leaf=1, random_state=0)
    check_refit_splits(rows.fit(tree), rows)


@pytest.mark.parametrize("strategy", REFITTING)
@pytest.mark.parametrize("n_envs", [3, 6])
def test_nodes_of_hundreds_of_rows(n_envs, strategy):
    rows = make_rows(n_envs, 500, n_envs, shift=0.5, missing=0.05 * (n_envs == 3))
    tree = MaxRMTreeRegressor(strategy=strategy, min_samples_leaf=80, random_state=0)
    check_refit_splits(rows.fit(tree), rows)


@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize("strategy", REFITTING)
def test_forest_tree_is_the_best_tree_of_its_sample(strategy, risk):
    rows = make_rows(3, 50, 4, shift=1.0)
    rows.env[:2] = [4, 5]
    forest = MaxRMForestRegressor(3, strategy=strategy, risk=risk, min_samples_leaf=5)
    rows.fit(forest.set_params(random_state=0))
    samples = [rows.in_bag(sample) for sample in forest.estimators_samples_]
    assert min(len(np.unique(sample.env)) for sample in samples) < 6
    for tree, sample in zip(forest.estimators_, samples, strict=True):
        check_refit_splits(tree, sample)
