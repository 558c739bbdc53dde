"""What the tests of custom criteria share: data, spies on hooks, and references from the rows."""

import warnings
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

from maxrm import MaxRMForestRegressor
from maxrm.criterion import Criterion, GlobalCriterion, LocalCriterion, PosthocCriterion

BASES = {
    "pooled": Criterion,
    "posthoc": PosthocCriterion,
    "local": LocalCriterion,
    "global": GlobalCriterion,
    "global-nondfs": GlobalCriterion,
}
N_ENVS, ABSENT = 5, 2
SPLIT_STATISTICS = [
    f"{side}_{name}" for side in ("left", "right") for name in ("weight", "mean", "scatter")
]


class Data(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    env: np.ndarray
    weight: np.ndarray


def awkward_data(n_rows=160, seed=0):
    """Weighted rows with ties and NaN. Environment ABSENT weighs nothing, and 0 lies to one side.

    y is far from mean 0 and variance 1, so that a statistic in the engine's own units would show.
    """
    rng = np.random.default_rng(seed)
    env = rng.integers(N_ENVS, size=n_rows)
    X = rng.normal(size=(n_rows, 3))
    X[env == 0, 0] += 2
    X[:, 1] = X[:, 1].round()
    y = 300 + 40 * (X[:, 0] * np.cos(env) + X[:, 1] + X[:, 2] + rng.normal(size=n_rows))
    X[rng.random(n_rows) < 0.2, 2] = np.nan
    weight = rng.uniform(1, 9, n_rows) * (env != ABSENT) * (rng.random(n_rows) < 0.95)
    return Data(X, y, env, weight)


def fit(data, criterion=None, **params):
    params = {"n_estimators": 1, "min_samples_leaf": 6, "random_state": 0} | params
    forest = MaxRMForestRegressor(criterion=criterion, **params)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "These environments")
        return forest.fit(data.X, data.y, env=data.env, sample_weight=data.weight)


def overriding(base, **hooks):
    """An instance of a new subclass. Its hooks leave out `self`."""
    return type("Custom", (base,), {name: staticmethod(hook) for name, hook in hooks.items()})()


def spy(base, hook):
    """A criterion whose hook does as the base's, and the list of what the hook was given."""
    seen = []

    def record(view):
        seen.append(copy(view))
        return getattr(base(), hook)(view)

    return overriding(base, **{hook: record}), seen


def in_bag(data, forest):
    """The rows that the first tree drew, with their counts in their weights."""
    counts = np.bincount(forest.estimators_samples_[0], minlength=len(data.y))
    return take(data._replace(weight=data.weight * counts), counts > 0)


def take(data, rows):
    return Data(*(column[rows] for column in data))


def node_rows(forest, X):
    """The first tree's left children, and a mask of the rows of X in each node."""
    child = forest._trees.nodes(0)["child"]
    masks = forest.apply(X)[:, 0] == np.arange(len(child))[:, None]
    for node in np.flatnonzero(child >= 0)[::-1]:
        masks[node] = masks[child[node]] | masks[child[node] + 1]
    return child, masks


def leaves_in_order(child, node=0):
    if child[node] < 0:
        return [node]
    return leaves_in_order(child, child[node]) + leaves_in_order(child, child[node] + 1)


def shares(data):
    return np.bincount(data.env, data.weight, N_ENVS) / data.weight.sum()


def moments(data, rows):
    """By environment: its part of its weight that is in the rows, their mean, and their scatter."""
    table = np.zeros((3, N_ENVS))
    for env in np.unique(data.env[rows]):
        own = data.env == env
        y, weight = data.y[rows & own], data.weight[rows & own] / data.weight[own].sum()
        mean = np.average(y, weights=weight)
        table[:, env] = weight.sum(), mean, weight @ (y - mean) ** 2
    return table


def candidates(data, rows, least):
    """The rows that go left, for every split of `rows` that leaves `least` on each side."""
    for column in data.X.T:
        missing = rows & np.isnan(column)
        for value in np.unique(column[rows & ~missing]):
            lower = rows & (column <= value)
            for left in [lower, lower | missing] if missing.any() else [lower]:
                if least <= left.sum() <= rows.sum() - least:
                    yield left


def blended_risks(data, prediction, robustness, offset=0.0, scale=1.0):
    """Those of the environments with rows. The objective is their maximum."""
    share = shares(data)
    squares = np.bincount(data.env, data.weight * (data.y - prediction) ** 2, N_ENVS)
    risk = scale * (squares / data.weight.sum() / np.where(share > 0, share, 1) - offset)
    return (robustness * risk + (1 - robustness) * share @ risk)[share > 0]


def refit(data, prediction, leaves, robustness, **terms):
    """The predictions after SLSQP has given the leaves, which are masks, their best values."""
    design, spread = np.transpose(leaves) * data.y.std(), data.y.var()
    spread *= np.mean(terms.get("scale", 1.0))
    start = np.where(design.any(axis=1), data.y.mean(), prediction)

    def slack(x):
        return x[0] - blended_risks(data, start + design @ x[1:], robustness, **terms) / spread

    first = np.eye(len(leaves) + 1)[0]
    result = minimize(
        lambda x: x[0],
        10 * first,
        jac=lambda x: first,
        method="SLSQP",
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-13, "maxiter": 300},
    )
    return start + design @ result.x[1:]


def assert_same_trees(first, second, rtol=1e-9):
    ours, theirs = first._trees.arrays, second._trees.arrays
    assert np.count_nonzero(ours["child"] >= 0) > 2
    for name in ("root", "child", "feature", "threshold", "missing_left"):
        assert_array_equal(ours[name], theirs[name], err_msg=name)
    assert_allclose(ours["value"], theirs["value"], rtol=rtol)
