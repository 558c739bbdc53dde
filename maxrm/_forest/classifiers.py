"""The parameters and documentation of the classification tree and forest."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maxrm._forest.estimators.classification import ClassificationTrees
from maxrm._forest.estimators.forest import BaseForest
from maxrm._forest.estimators.tree import BaseTree


class MaxRMTreeClassifier(ClassificationTrees, BaseTree):
    """A classification tree that minimises the worst environment's log loss or Brier score.

    It uses every row once. Its parameters are those of `MaxRMForestClassifier` that apply to one
    tree, but by default each split considers all features.

    Attributes
    ----------
    classes_, n_classes_, envs_, env_weights_, duality_gap_, feature_importances_
        As in `MaxRMForestClassifier`.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from maxrm import MaxRMTreeClassifier
    >>> X, y = [[0]] * 100, ["well"] * 90 + ["ill"] * 10
    >>> MaxRMTreeClassifier(loss="brier", by_class=True).fit(X, y).predict_proba([[0]]).round(3)
    array([[0.5, 0.5]])
    """

    def __init__(
        self,
        *,
        strategy: str = "posthoc",
        loss: str = "log_loss",
        risk: str = "loss",
        by_class: bool = False,
        robustness: float = 1.0,
        solver: str = "auto",
        solver_options: dict[str, Any] | None = None,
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
        self.loss = loss
        self.risk = risk
        self.by_class = by_class
        self.robustness = robustness
        self.solver = solver
        self.solver_options = solver_options
        self.categorical_features = categorical_features
        self.max_depth = max_depth
        self.min_samples_split = min_samples_split
        self.min_samples_leaf = min_samples_leaf
        self.max_features = max_features
        self.max_leaf_nodes = max_leaf_nodes
        self.min_risk_decrease = min_risk_decrease
        self.random_state = random_state


class MaxRMForestClassifier(ClassificationTrees, BaseForest):
    """A random forest that minimises the worst environment's log loss or Brier score.

    Parameters
    ----------
    n_estimators : int, default=100
        The number of trees.
    strategy : {"posthoc", "pooled", "oob", "local", "global", "global-nondfs"}, default="posthoc"
        As in `MaxRMForestRegressor`, with splits by the Gini gain. The last three need
        ``loss="brier"`` and two classes.
    loss : {"log_loss", "brier"}, default="log_loss"
        Minus the logarithm of the true class's probability, or the sum over the classes of the
        probabilities' squared errors.
    risk : {"loss", "regret"}, default="loss"
        An environment's mean loss, or that less the loss of a plain model of that environment
        alone. The plain loss is highest wherever the classes are most even.
    by_class : bool, default=False
        Whether each pair of environment and class is an environment. Without ``env``, this protects
        the worst class. The probabilities are then no longer the classes' frequencies.
    solver : {"auto", "clarabel"}, default="auto"
        For the leaves' probabilities.
    tree_weights : {"uniform", "maxrm"}, default="uniform"
        As in `MaxRMForestRegressor`. ``"maxrm"`` needs ``loss="brier"``.
    max_features : int, float, {"sqrt", "log2"} or None, default="sqrt"
        How many features each split considers.
    min_risk_decrease : float, default=0.0
        The least decrease of the Gini impurity or Brier score for which a leaf splits.
    robustness, solver_options, validation_fraction, categorical_features
        As in `MaxRMForestRegressor`.
    max_depth, min_samples_split, min_samples_leaf, max_leaf_nodes
        As in `MaxRMForestRegressor`.
    bootstrap, max_samples, oob_score, n_jobs, random_state, verbose
        As in `MaxRMForestRegressor`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The sorted labels of y, of which there may be 1,000.
    n_classes_ : int
    estimators_ : tuple of MaxRMTreeClassifier
    envs_ : ndarray of shape (n_envs,)
        The sorted labels; with ``by_class``, the pairs, or without ``env`` the classes.
    duality_gap_ : float
        The most by which a tree's objective may be above its optimum, relative to the Gini
        impurity of y.
    oob_decision_function_, oob_score_, oob_risks_
        With ``oob_score``: each row's probabilities from the trees that did not draw it, their
        accuracy, and their risk by environment.
    env_weights_, estimators_samples_, estimator_weights_, min_samples_leaf_, feature_importances_
        As in `MaxRMForestRegressor`.
    cluster_
        As in `MaxRMForestRegressor`.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from maxrm import MaxRMForestClassifier
    >>> X = [[0], [1]] * 100
    >>> y, env = ["no", "yes"] * 80 + ["yes"] * 40, ["large"] * 160 + ["small"] * 40
    >>> forest = MaxRMForestClassifier(random_state=0).fit(X, y, env=env)
    >>> forest.predict_proba([[0], [1]]).round(1)  # a plain forest gives the first 0.8 and 0.2
    array([[0.5, 0.5],
           [0. , 1. ]])
    """

    _tree_class = MaxRMTreeClassifier

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        strategy: str = "posthoc",
        loss: str = "log_loss",
        risk: str = "loss",
        by_class: bool = False,
        robustness: float = 1.0,
        solver: str = "auto",
        solver_options: dict[str, Any] | None = None,
        tree_weights: str = "uniform",
        validation_fraction: float = 0.3,
        categorical_features: ArrayLike | None = None,
        max_depth: int | None = None,
        min_samples_split: int | float = 2,
        min_samples_leaf: int | float | str | None = None,
        max_features: int | float | str | None = "sqrt",
        max_leaf_nodes: int | None = None,
        min_risk_decrease: float = 0.0,
        bootstrap: bool = True,
        max_samples: int | float | None = None,
        oob_score: bool | Callable[[Any, Any], float] = False,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_estimators = n_estimators
        self.strategy = strategy
        self.loss = loss
        self.risk = risk
        self.by_class = by_class
        self.robustness = robustness
        self.solver = solver
        self.solver_options = solver_options
        self.tree_weights = tree_weights
        self.validation_fraction = validation_fraction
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
