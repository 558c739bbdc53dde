"""The parameters and documentation of the regression tree and forest."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maxrm._forest.estimators.forest import BaseForest
from maxrm._forest.estimators.regression import RegressionTrees
from maxrm._forest.estimators.tree import BaseTree
from maxrm._utils.types import Floats
from maxrm.engine.criterion import Criterion


class MaxRMTreeRegressor(RegressionTrees, BaseTree):
    """A regression tree that minimises the worst environment's risk.

    It uses every row once. Its parameters are those of `MaxRMForestRegressor` that apply to one
    tree; ``strategy="oob"`` and ``min_samples_leaf="auto"`` need a forest.

    Attributes
    ----------
    envs_ : ndarray of shape (n_envs,)
        The sorted labels.
    env_weights_ : ndarray of shape (n_envs,)
        The mixture of environments for which the leaf values are weighted means.
    duality_gap_ : float
        How far the objective may be above its optimum, relative to the variance of y.
    feature_importances_ : ndarray of shape (n_features,)
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from maxrm import MaxRMTreeRegressor
    >>> X, y, env = [[0]] * 15, [0] * 10 + [6] * 5, ["a"] * 10 + ["b"] * 5
    >>> MaxRMTreeRegressor().fit(X, y, env=env).predict([[0]]).round(3)
    array([3.])
    """

    def __init__(
        self,
        *,
        strategy: str = "posthoc",
        risk: str = "mse",
        robustness: float = 1.0,
        solver: str = "auto",
        solver_options: dict[str, Any] | None = None,
        criterion: Criterion | None = None,
        leaf_model: str = "constant",
        leaf_alpha: float = 1.0,
        categorical_features: ArrayLike | None = None,
        max_depth: int | None = None,
        min_samples_split: int | float = 2,
        min_samples_leaf: int | float | None = None,
        max_features: int | float | str | None = 1.0,
        max_leaf_nodes: int | None = None,
        min_risk_decrease: float = 0.0,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.strategy = strategy
        self.risk = risk
        self.robustness = robustness
        self.solver = solver
        self.solver_options = solver_options
        self.criterion = criterion
        self.leaf_model = leaf_model
        self.leaf_alpha = leaf_alpha
        self.categorical_features = categorical_features
        self.max_depth = max_depth
        self.min_samples_split = min_samples_split
        self.min_samples_leaf = min_samples_leaf
        self.max_features = max_features
        self.max_leaf_nodes = max_leaf_nodes
        self.min_risk_decrease = min_risk_decrease
        self.random_state = random_state


class MaxRMForestRegressor(RegressionTrees, BaseForest):
    """A random forest that minimises the worst environment's risk.

    Parameters
    ----------
    n_estimators : int, default=100
        The number of trees.
    strategy : {"posthoc", "pooled", "local", "global", "global-nondfs", "oob"}, default="posthoc"
        ``"pooled"`` is a plain forest, and ``"posthoc"`` refits each plain tree's leaves.
        ``"local"`` and ``"global"`` choose each split by refitting its two children or all leaves,
        depth first; ``"global-nondfs"`` takes the best split of any leaf. ``"oob"`` gives all
        trees the one mixture of environments that is best out of bag. See docs/strategies.md.
    risk : {"mse", "nrw", "regret"}, default="mse"
        An environment's MSE; that less its mean of y squared (the negative reward); or that less
        the MSE of a plain model of that environment alone.
    robustness : float, default=1.0
        The weight of the worst risk in the objective. The pooled risk has the rest.
    solver : {"auto", "clarabel", "extragradient", "bcd"}, default="auto"
        For the leaf values. ``"clarabel"`` goes with the post-hoc and global strategies, and the
        last two with ``"posthoc"`` alone.
    solver_options : dict, optional
        See docs/solvers.md.
    tree_weights : {"uniform", "maxrm"}, default="uniform"
        With ``"maxrm"``, the trees' weights minimise the objective on rows kept back from them.
    validation_fraction : float, default=0.3
        The part of each environment that ``tree_weights="maxrm"`` keeps back.
    criterion : maxrm.criterion.Criterion, optional
        Replaces the strategy's own. The strategy still decides the order of growth. With
        ``"oob"`` it may change the risks and the scores of splits, but not the leaf values.
    leaf_model : {"constant", "linear"}, default="constant"
        With ``"linear"``, a leaf predicts by a ridge regression on the ten most important features,
        each held to its range in that leaf. For ``"pooled"``, ``"posthoc"`` and ``"oob"``.
    leaf_alpha : float, default=1.0
        The penalty on the squares of a linear leaf's slopes, beside the sum of its rows' squared
        errors. The features are standardised, and the rows' weights scaled to a mean of 1.
    categorical_features : list of str or int, optional
        The names or positions of numeric columns that hold codes and not amounts. Text, and
        categoricals of text, need not be listed.
    max_depth, min_samples_split, max_features, max_leaf_nodes
        As in scikit-learn's ``RandomForestRegressor``. The depth-first ``"local"`` and
        ``"global"`` refuse ``max_leaf_nodes``.
    min_samples_leaf : int, float, "auto" or None, default=None
        The fewest distinct in-bag rows in a leaf, or that as a fraction of the rows. None means a
        tenth of the training rows, but at least 1 and at most 30. ``"auto"`` tries a few sizes,
        and keeps the one with the best out-of-bag objective.
    min_risk_decrease : float, default=0.0
        The least decrease of the objective for which a leaf splits, in units of y squared.
    bootstrap, max_samples, oob_score, n_jobs, random_state
        As in scikit-learn, except that the bootstrap draws uniformly from the rows of positive
        weight, ``max_samples`` counts those rows, and the weights multiply the counts.
        The model does not depend on ``n_jobs``.
    verbose : int, default=0
        With 1 or more, a progress bar counts the trees, of all rounds if there are several.

    Attributes
    ----------
    estimators_ : tuple of MaxRMTreeRegressor
    estimators_samples_ : list of ndarray
        The rows that each tree drew, with repeats.
    estimator_weights_ : ndarray of shape (n_estimators,)
    envs_ : ndarray of shape (n_envs,)
        The sorted labels. Every array by environment follows them.
    env_weights_ : ndarray of shape (n_envs,)
        The trees' mean mixture of environments, which shows those that bind.
    duality_gap_ : float
        The most by which a tree's objective may be above its optimum, relative to the variance
        of y. For ``"local"`` it is that of the two-leaf programs. It is 0 for ``"pooled"`` and
        ``"oob"``, which solve no program.
    min_samples_leaf_ : int
        The leaf size in rows, as given or as chosen.
    feature_importances_ : ndarray of shape (n_features,)
    oob_prediction_, oob_score_, oob_risks_
        With ``oob_score``: each row's mean over the trees that did not draw it, their weighted R²,
        and their risk by environment. Rows without such a tree, of zero weight, or kept back for
        the tree weights have NaN and are left out. ``"oob"`` and ``"auto"`` choose on the same
        rows, after which these figures are slightly optimistic.
    cluster_ : ndarray of shape (n_rows,) or None
        With ``oob_score``: the code of the cluster that each row was drawn with, whether you gave
        the clusters or they are copies of a row. None if the rows were drawn one by one.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    References
    ----------
    Freni, Fries, Kühne, Reichstein and Peters, "Maximum Risk Minimization with Random Forests",
    arXiv:2512.10445.

    Examples
    --------
    >>> from maxrm import MaxRMForestRegressor
    >>> from maxrm.datasets import make_piecewise_linear
    >>> from maxrm.metrics import max_risk
    >>> data = make_piecewise_linear(random_state=0)
    >>> forest = MaxRMForestRegressor(random_state=0)
    >>> forest = forest.fit(data.X_train, data.y_train, env=data.env_train)
    >>> max_risk(data.y_test, forest.predict(data.X_test), env=data.env_test) < 20
    True
    """

    _tree_class = MaxRMTreeRegressor

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        strategy: str = "posthoc",
        risk: str = "mse",
        robustness: float = 1.0,
        solver: str = "auto",
        solver_options: dict[str, Any] | None = None,
        tree_weights: str = "uniform",
        validation_fraction: float = 0.3,
        criterion: Criterion | None = None,
        leaf_model: str = "constant",
        leaf_alpha: float = 1.0,
        categorical_features: ArrayLike | None = None,
        max_depth: int | None = None,
        min_samples_split: int | float = 2,
        min_samples_leaf: int | float | str | None = None,
        max_features: int | float | str | None = 1.0,
        max_leaf_nodes: int | None = None,
        min_risk_decrease: float = 0.0,
        bootstrap: bool = True,
        max_samples: int | float | None = None,
        oob_score: bool | Callable[[Floats, Floats], float] = False,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_estimators = n_estimators
        self.strategy = strategy
        self.risk = risk
        self.robustness = robustness
        self.solver = solver
        self.solver_options = solver_options
        self.tree_weights = tree_weights
        self.validation_fraction = validation_fraction
        self.criterion = criterion
        self.leaf_model = leaf_model
        self.leaf_alpha = leaf_alpha
        self.categorical_features = categorical_features
        self.max_depth = max_depth
        self.min_samples_split = min_samples_split
        self.min_samples_leaf = min_samples_leaf
        self.max_features = max_features
        self.max_leaf_nodes = max_leaf_nodes
        self.min_risk_decrease = min_risk_decrease
        self.bootstrap = bootstrap
        self.max_samples = max_samples
        self.oob_score = oob_score
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
