"""The MaxRM forest."""

import warnings
from collections.abc import Callable
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from maxrm._estimators.base import atomic_fit
from maxrm._estimators.tree import MaxRMTreeRegressor
from maxrm._estimators.tree_model import TreeModel
from maxrm._evaluation.held_out import env_mse
from maxrm._evaluation.out_of_bag import OutOfBagScorer, warn_of_few_trees
from maxrm._growth.config import (
    asks_for_plain_model,
    check_parameters,
    make_config,
    out_of_bag_choices,
)
from maxrm._growth.grow import seed_sequence, spawn_seeds
from maxrm._inputs.training import TrainingData, check_predict_data, check_training_data
from maxrm._steps.selection import ForestSelector, leaf_sizes
from maxrm._steps.tree_weights import fit_tree_weights, keep_back
from maxrm._utils.types import Floats
from maxrm.engine.criterion import Criterion
from maxrm.engine.sample import Bootstrap


class MaxRMForestRegressor(TreeModel):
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
    max_depth, min_samples_split, max_features, max_leaf_nodes
        As in scikit-learn's ``RandomForestRegressor``. The depth-first ``"local"`` and
        ``"global"`` refuse ``max_leaf_nodes``.
    min_samples_leaf : int, float or "auto", default=30
        The fewest distinct in-bag rows in a leaf, or that as a fraction of the rows. ``"auto"``
        grows a forest for each of a few sizes, and keeps that of the best out-of-bag objective.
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

    @atomic_fit
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        env: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Grow the forest.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_rows, n_features)
            Numbers; NaN marks a missing value.
        y : array-like of shape (n_rows,)
        env : array-like of shape (n_rows,), optional
            Each row's environment. Without it there is one, and the forest is a plain one.
        sample_weight : array-like of shape (n_rows,), optional
            Each row's weight within its environment's risk.

        Returns
        -------
        self
        """
        params = self.get_params(deep=False)
        check_parameters(params)
        warn = not asks_for_plain_model(params)
        data = check_training_data(
            self, X, y, env, sample_weight, allow_nan=True, warn_without_env=warn
        )
        for_trees, for_split = seed_sequence(self.random_state).spawn(2)
        seeds = spawn_seeds(for_trees, self.n_estimators)
        held = np.zeros(len(data.y), bool)
        if self.tree_weights == "maxrm":
            held = keep_back(data, self.validation_fraction, np.random.default_rng(for_split))
        drawable = (data.weight > 0) & ~held
        train = data if drawable.all() else data.take(drawable)

        config = make_config(params, *train.X.shape)
        is_auto = self.min_samples_leaf == "auto"
        if choices := out_of_bag_choices(params):
            purpose = " and ".join(f"{name}={params[name]!r}" for name in choices)
            warn_of_few_trees(len(seeds), len(train.y), config.n_draws, purpose)
        sizes = leaf_sizes(config, len(train.y)) if is_auto else [config.min_samples_leaf]
        rounds = ForestSelector(train, config, sizes, seeds, self.n_jobs)
        trees, config, oob_prediction = rounds.run(
            balance=self.strategy == "oob",
            out_of_bag=bool(self.oob_score),
            verbose=bool(self.verbose),
        )
        self._keep(trees, data.envs)
        self.min_samples_leaf_ = config.min_samples_leaf
        if isinstance(self.min_samples_leaf, Integral):  # the config caps it near the rows' number
            self.min_samples_leaf_ = int(self.min_samples_leaf)
        self._bootstrap = {
            "seeds": np.array(seeds, np.uint64),
            "n_draws": config.n_draws,
            "n_rows": len(drawable),
            "drawable": None if train is data else np.packbits(drawable),
        }
        self.estimator_weights_ = np.full(len(seeds), 1 / len(seeds))
        if held.any():
            self.estimator_weights_ = fit_tree_weights(
                trees, train, data.take(held), config, seeds, self.n_jobs, rounds.data.y_unit
            )
        if self.oob_score:
            assert oob_prediction is not None
            self.oob_prediction_ = np.full(len(drawable), np.nan)
            self.oob_prediction_[drawable] = oob_prediction
            self._score_out_of_bag(train, oob_prediction, rounds.scorer)
        self.__dict__.pop("_views", None)
        self._warn_of_open_gap()
        return self

    def _score_out_of_bag(
        self, train: TrainingData, prediction: Floats, scorer: OutOfBagScorer
    ) -> None:
        seen, terms, y_unit = scorer.seen, scorer.terms, scorer.data.y_unit
        if not seen.all():
            warnings.warn(
                f"{np.count_nonzero(~seen)} of {len(seen)} rows were never out of bag, and are "
                "left out of the out-of-bag figures. Raise n_estimators.",
                UserWarning,
                stacklevel=4,
            )
        risks = terms.scale * (env_mse(train, prediction, y_unit) - terms.offset)
        self.oob_risks_ = risks * y_unit * y_unit
        y, prediction, weight = train.y[seen], prediction[seen], scorer.data.weight[seen]
        if len(y) < 2:
            self.oob_score_ = np.nan
        elif callable(self.oob_score):
            self.oob_score_ = self.oob_score(y, prediction)
        else:
            self.oob_score_ = r2_score(y / y_unit, prediction / y_unit, sample_weight=weight)

    def predict(self, X: ArrayLike) -> Floats:
        """The weighted mean of the trees' predictions. It needs no labels."""
        rows = check_predict_data(self, X, allow_nan=True)
        return self._trees.predict(rows, self._tree_weights(), self.n_jobs)

    def apply(self, X: ArrayLike) -> NDArray[np.int64]:
        """The index of each row's leaf among each tree's nodes: shape (n_rows, n_estimators)."""
        rows = check_predict_data(self, X, allow_nan=True)
        return self._trees.apply(rows, self.n_jobs)

    def _tree_weights(self) -> Floats:
        return np.ascontiguousarray(self.estimator_weights_, np.float64)

    @property
    def estimators_(self) -> list[MaxRMTreeRegressor]:
        """The trees, as estimators that share the forest's arrays."""
        check_is_fitted(self)
        if "_views" not in self.__dict__:
            params = {name: getattr(self, name) for name in MaxRMTreeRegressor().get_params()}
            params["random_state"] = None
            if self.min_samples_leaf == "auto":
                params["min_samples_leaf"] = self.min_samples_leaf_
            inputs = {name: value for name, value in vars(self).items() if name.endswith("_in_")}
            views = [MaxRMTreeRegressor(**params) for _ in range(len(self._trees))]
            for index, tree in enumerate(views):
                tree.__dict__.update(inputs)
                tree._keep(self._trees.select(index), self.envs_)
            self._views = views
        return self._views

    @property
    def estimators_samples_(self) -> list[NDArray[np.int64]]:
        """The rows that each tree drew, with repeats, worked out anew from the trees' seeds."""
        check_is_fitted(self)
        bootstrap: dict[str, Any] = self._bootstrap
        rows = np.arange(bootstrap["n_rows"], dtype=np.int64)
        if bootstrap["drawable"] is not None:
            rows = rows[np.unpackbits(bootstrap["drawable"], count=len(rows)) > 0]
        return [
            np.repeat(rows, Bootstrap(len(rows)).counts(seed, bootstrap["n_draws"]))
            for seed in bootstrap["seeds"].tolist()
        ]
