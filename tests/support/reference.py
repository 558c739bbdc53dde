"""Random problems, and the right answers to them, worked out from the rows without the engine."""

import warnings
from dataclasses import dataclass, replace

import clarabel
import numpy as np
import pytest
import sklearn
from packaging.version import Version
from scipy import sparse
from sklearn.tree import DecisionTreeRegressor

from maxrm.exceptions import OutlierWarning

RISKS = ["mse", "nrw", "regret"]
STRATEGIES = ["pooled", "posthoc", "local", "global", "global-nondfs"]
SHARED_WITH_SKLEARN = ("max_depth", "min_samples_split", "min_samples_leaf", "max_leaf_nodes")


@dataclass(frozen=True)
class Rows:
    X: np.ndarray
    y: np.ndarray
    env: np.ndarray
    weight: np.ndarray

    def fit(self, model):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "These environments have fewer than")
            warnings.simplefilter("ignore", OutlierWarning)  # many problems are extreme on purpose
            return model.fit(self.X, self.y, env=self.env, sample_weight=self.weight)

    def take(self, rows):
        return Rows(self.X[rows], self.y[rows], self.env[rows], self.weight[rows])

    def in_bag(self, sample):
        rows, counts = np.unique(sample, return_counts=True)
        return replace(self.take(rows), weight=self.weight[rows] * counts)

    @property
    def variance(self):
        deviation = self.y - np.average(self.y, weights=self.weight)
        return np.average(deviation**2, weights=self.weight)


def make_rows(seed, n, n_envs=3, n_features=2, *, levels=0, missing=0.0, shift=0.0, weighted=False):
    """Environments that disagree on the slopes. X is exact in float32, as scikit-learn needs.

    ``levels`` is about the number of distinct values in a feature, and ``shift`` moves the
    environments apart in X, so that leaves lack some of them.
    """
    rng = np.random.default_rng(seed)
    env = np.append(np.arange(n_envs), rng.choice(n_envs, n - n_envs, p=_uneven(rng, n_envs)))
    X = rng.normal(size=(n, n_features)) + shift * rng.normal(size=(n_envs, n_features))[env]
    slope = rng.normal(size=n_features) + rng.normal(size=(n_envs, n_features))
    y = 1 + (np.sin(X) * slope[env]).sum(axis=1) + 0.5 * rng.normal(size=n)
    X = np.round(X * (levels / 4 if levels else 2**16))
    X[rng.random(X.shape) < missing] = np.nan
    return Rows(X, y, env, rng.lognormal(size=n) if weighted else np.ones(n))


def _uneven(rng, n):
    return rng.dirichlet(np.full(n, 4.0))


def need_exact_sklearn_tree(X):
    if np.isnan(X).any() and Version(sklearn.__version__) < Version("1.8"):
        pytest.skip("before 1.8, scikit-learn's trees split missing values otherwise")


def sklearn_tree(rows, params):
    """scikit-learn's tree for the parameters of one of ours."""
    need_exact_sklearn_tree(rows.X)
    tree = DecisionTreeRegressor(
        min_impurity_decrease=params.get("min_risk_decrease", 0.0),
        random_state=0,
        **{name: params[name] for name in SHARED_WITH_SKLEARN if name in params},
    )
    return tree.fit(rows.X, rows.y, sample_weight=rows.weight)


def nodes_of(tree):
    return tree._trees.nodes(0)


def goes_left(nodes, node, X):
    x = X[..., nodes["feature"][node]]
    return np.where(np.isnan(x), bool(nodes["missing_left"][node]), x <= nodes["threshold"][node])


def node_members(nodes, X):
    """For each node, the mask of the rows that pass through it."""
    members = np.ones((len(nodes["child"]), len(X)), bool)
    for node in np.flatnonzero(nodes["child"] >= 0):
        left, child = goes_left(nodes, node, X), nodes["child"][node]
        members[child], members[child + 1] = members[node] & left, members[node] & ~left
    return members


def leaf_means(rows, leaf):
    """For each row, the weighted mean of y in its leaf."""
    _, leaf = np.unique(leaf, return_inverse=True)
    return (np.bincount(leaf, rows.weight * rows.y) / np.bincount(leaf, rows.weight))[leaf]


class Objective:
    """What a model with these parameters minimises on these rows."""

    def __init__(self, rows, params, offset=None):
        self.rows = rows
        self.envs, self.env = np.unique(rows.env, return_inverse=True)
        total = np.bincount(self.env, rows.weight)
        self.share = total / total.sum()
        self.weight = rows.weight / total[self.env]
        self.rho = min(params.get("robustness", 1.0), 1 - 1e-6)
        self.offset = self._offset(params) if offset is None else offset

    def _offset(self, params):
        risk = params.get("risk", "mse")
        if risk == "mse":
            return np.zeros(len(self.envs))
        reference = np.zeros(len(self.env))
        if risk == "regret":
            for env in range(len(self.envs)):
                own = self.rows.take(self.env == env)
                reference[self.env == env] = sklearn_tree(own, params).predict(own.X)
        return self.mse(reference)

    def mse(self, prediction):
        return np.bincount(self.env, self.weight * (self.rows.y - prediction) ** 2)

    def risks(self, prediction):
        return self.mse(prediction) - self.offset

    def __call__(self, prediction):
        risks = self.risks(prediction)
        return self.rho * risks.max() + (1 - self.rho) * self.share @ risks

    def mixture_means(self, leaf, mixture):
        """The prediction that is best for a mixture of environments."""
        return leaf_means(replace(self.rows, weight=mixture[self.env] * self.weight), leaf)

    def best_leaf_values(self, leaf):
        _, leaf = np.unique(leaf, return_inverse=True)
        return self.best_combination(np.eye(leaf.max() + 1)[leaf])

    def best_combination(self, columns, simplex=False):
        """The prediction ``columns @ x`` from the cone program that has one line a row.

        Its variables are x, a bound u on each environment's MSE, and the worst risk z.
        """
        n, n_envs = columns.shape[1], len(self.envs)
        centre, unit = self.rows.y.mean(), np.sqrt(self.rows.variance)
        y, design = (self.rows.y - centre) / unit, (columns - centre) / unit if simplex else columns
        variable = np.eye(n + n_envs + 1)
        u, z = variable[n:-1], variable[-1]
        blocks, targets = [sparse.csr_array(u - z)], [(self.offset - self.offset.min()) / unit**2]
        cones = [clarabel.NonnegativeConeT(n_envs)]
        for env in range(n_envs):
            # |r|^2 <= u if and only if |(u - 1, 2 r)| <= u + 1.
            own = self.env == env
            root = 2 * np.sqrt(self.weight[own])
            lines = np.pad(root[:, None] * design[own], [(0, 0), (0, n_envs + 1)])
            blocks.append(sparse.csr_array(np.vstack([-u[env], -u[env], lines])))
            targets += [[1, -1], root * y[own]]
            cones.append(clarabel.SecondOrderConeT(int(own.sum()) + 2))
        if simplex:
            blocks.append(sparse.csr_array(np.vstack([variable[:n].sum(axis=0), -variable[:n]])))
            targets += [[1], np.zeros(n)]
            cones += [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(n)]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
        solver = clarabel.DefaultSolver(
            sparse.csc_array(variable.shape),
            self.rho * z + (1 - self.rho) * self.share @ u,
            sparse.vstack(blocks, "csc"),
            np.concatenate(targets),
            cones,
            settings,
        )
        x = np.array(solver.solve().x[:n])
        if simplex:
            return columns @ (x.clip(0) / x.clip(0).sum())
        return centre + unit * columns @ x
