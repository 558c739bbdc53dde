"""Random forests and boosted trees that minimise the worst environment's risk."""

# This file holds the estimators' parameters and their documentation; what the estimators do is in
# `_estimators`. They are defined here because saved models, and skops' lists of trusted types, name
# them by this module.

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maxrm import criterion, datasets, exceptions, export, losses, metrics
from maxrm._boosting.estimators import BoostedClassifier, BoostedRegressor
from maxrm._forest.estimators.classification import ClassificationTrees
from maxrm._forest.estimators.forest import BaseForest
from maxrm._forest.estimators.regression import RegressionTrees
from maxrm._forest.estimators.tree import BaseTree
from maxrm._utils.types import Floats
from maxrm.engine.criterion import Criterion

__version__ = "0.3.0"

__all__ = [
    "MaxRMBoostedForestClassifier",
    "MaxRMBoostedForestRegressor",
    "MaxRMForestClassifier",
    "MaxRMForestRegressor",
    "MaxRMTreeClassifier",
    "MaxRMTreeRegressor",
    "criterion",
    "datasets",
    "exceptions",
    "export",
    "losses",
    "metrics",
]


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
        min_samples_leaf: int | float = 30,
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
    min_samples_leaf : int, float or "auto", default=30
        The fewest distinct in-bag rows in a leaf, or that as a fraction of the rows. ``"auto"``
        tries a few sizes, and keeps that of the best out-of-bag objective.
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
    estimators_ : list of MaxRMTreeRegressor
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
        min_samples_leaf: int | float | str = 30,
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


class MaxRMBoostedForestRegressor(BoostedRegressor):
    """Boosted trees and forests that minimise the worst environment's risk, with nothing to tune.

    Chains of small trees, each grown without one fold of the rows, learn what the environments
    share, and then lean toward the hard ones. Stages of forests are fitted to what they leave.
    Every choice is made on rows that a part did not see, so none are set aside. See
    docs/boosting.md.

    Parameters
    ----------
    n_estimators : int, default=100
        The number of trees in each forest. A stage has a forest for each kind of leaf that it uses.
        From 200,000 rows up, the chains are used alone.
    max_rounds : int, default=2000
        The most trees in a chain, which stops by itself once it gains no more. 0 gives the forests
        alone.
    max_stages : int, default=5
        The fit stops sooner once a stage lowers the worst risk by less than 0.5% of the worst loss.
    leaf_model : {"auto", "constant", "linear"}, default="auto"
        For the forests; ``"auto"`` tries both kinds in every stage. Unless it is ``"constant"``,
        which ``to_shap`` needs, chains may also split on sums of correlated features.
    risk : {"mse", "nrw", "regret", "poisson"}, default="mse"
        The first three are as in `MaxRMForestRegressor`. ``"poisson"`` is the mean Poisson
        deviance, under a log link: y is a count or a rate, ``sample_weight`` a rate's exposure,
        and the predictions are positive.
    robustness, categorical_features, n_jobs, random_state, verbose
        As in `MaxRMForestRegressor`.

    Attributes
    ----------
    chains_ : list of dict
        The chains that were grown: their ``"kind"`` (``"pooled"`` or ``"tilted"``),
        ``"max_leaves"``, ``"n_axes"`` (the sums of features that they could split on),
        ``"n_folds"``, ``"rounds_grown"``, ``"rounds_kept"``, and ``"weight"`` in the model's sum.
    stages_ : list of dict
        What each stage chose. ``"leaf_model"`` is ``"constant"``, ``"linear"`` or
        ``"constant+linear"``. ``"weight"`` (in the model's sum), ``"min_samples_leaf"`` and
        ``"max_features"`` are dicts by kind of leaf; ``"leaf_alpha"`` is that of linear leaves.
        ``"env_weights"`` is the stage's mixture of environments, and ``"oob_risks"`` are the risks
        when it was added, before the last blend. If no stage was kept, the first has weight 0.
    n_stages_ : int
    envs_ : ndarray of shape (n_envs,)
        The sorted labels. Every array by environment follows them.
    env_weights_ : ndarray of shape (n_envs,)
        The mixture at which the fit ended, which is highest for the environments that are hardest
        to serve.
    oob_prediction_ : ndarray of shape (n_rows,)
        Each row's prediction by the chains and trees that did not see it. It is NaN for a row of
        zero weight, or one that all of a forest's trees drew.
    oob_risks_ : ndarray of shape (n_envs,)
        The risks of those predictions. The same rows made every choice, so these can be
        optimistic; docs/boosting.md says by how much.
    feature_importances_ : ndarray of shape (n_features,)
        Each feature's share of the gains of all splits. The slopes of linear leaves do not count.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from maxrm import MaxRMBoostedForestRegressor
    >>> from maxrm.datasets import make_piecewise_linear
    >>> from maxrm.metrics import max_risk
    >>> data = make_piecewise_linear(random_state=0)
    >>> model = MaxRMBoostedForestRegressor(random_state=0)
    >>> model = model.fit(data.X_train, data.y_train, env=data.env_train)
    >>> max_risk(data.y_test, model.predict(data.X_test), env=data.env_test) < 20
    True
    """

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        max_rounds: int = 2000,
        max_stages: int = 5,
        leaf_model: str = "auto",
        risk: str = "mse",
        robustness: float = 1.0,
        categorical_features: ArrayLike | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_estimators = n_estimators
        self.max_rounds = max_rounds
        self.max_stages = max_stages
        self.leaf_model = leaf_model
        self.risk = risk
        self.robustness = robustness
        self.categorical_features = categorical_features
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose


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
        min_samples_leaf: int | float = 30,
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
    estimators_ : list of MaxRMTreeClassifier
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
        min_samples_leaf: int | float | str = 30,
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


class MaxRMBoostedForestClassifier(BoostedClassifier):
    """Boosted trees and a forest that minimise the worst environment's log loss, without tuning.

    Its chains are those of `MaxRMBoostedForestRegressor`. Their logits are blended with those of
    an ``"oob"`` forest, if that gains enough to pay for its size. See docs/boosting.md.

    Parameters
    ----------
    n_estimators : int, default=100
        The number of trees in the forest. 0 gives the chains alone, which ``to_shap`` needs; so
        do 200,000 rows or more.
    max_rounds : int, default=2000
        The most rounds of a chain; with more than two classes a round has a tree for each. 0 gives
        the forest alone, and so do more than 32 classes.
    risk, by_class, robustness, categorical_features, n_jobs, random_state, verbose
        As in `MaxRMForestClassifier`.

    Attributes
    ----------
    classes_, n_classes_, envs_
        As in `MaxRMForestClassifier`.
    chains_, env_weights_, oob_risks_, feature_importances_
        As in `MaxRMBoostedForestRegressor`.
    forest_weight_ : float
        The weight of the forest's logits in the model's sum; 0 if it was not kept.
    oob_decision_function_ : ndarray of shape (n_rows, n_classes)
        Each row's probabilities by the chains and trees that did not see it. They are NaN for a row
        of zero weight, or one that all of the forest's trees drew.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> import numpy as np
    >>> from maxrm import MaxRMBoostedForestClassifier
    >>> X = np.random.default_rng(0).normal(size=(1000, 2))
    >>> env = np.repeat(["large", "small"], [900, 100])
    >>> y = np.where(env == "large", X[:, 0], X[:, 0] + X[:, 1]) > 0
    >>> model = MaxRMBoostedForestClassifier(random_state=0).fit(X, y, env=env)
    >>> model.predict([[2, 1], [-2, -1]])
    array([ True, False])
    """

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        max_rounds: int = 2000,
        risk: str = "loss",
        by_class: bool = False,
        robustness: float = 1.0,
        categorical_features: ArrayLike | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_estimators = n_estimators
        self.max_rounds = max_rounds
        self.risk = risk
        self.by_class = by_class
        self.robustness = robustness
        self.categorical_features = categorical_features
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
