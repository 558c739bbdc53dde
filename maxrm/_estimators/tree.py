"""One MaxRM tree."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.validation import check_is_fitted

from maxrm._estimators.base import atomic_fit
from maxrm._estimators.tree_model import TreeModel
from maxrm._growth.config import asks_for_plain_model, check_parameters, make_config
from maxrm._growth.grow import seed_sequence, spawn_seeds
from maxrm._growth.presort import sort_data
from maxrm._inputs.training import check_predict_data, check_training_data
from maxrm._model.trees import Trees
from maxrm._utils.types import Floats
from maxrm.engine.criterion import Criterion
from maxrm.engine.grower import Grower


class MaxRMTreeRegressor(TreeModel):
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
        self.max_depth = max_depth
        self.min_samples_split = min_samples_split
        self.min_samples_leaf = min_samples_leaf
        self.max_features = max_features
        self.max_leaf_nodes = max_leaf_nodes
        self.min_risk_decrease = min_risk_decrease
        self.random_state = random_state

    @atomic_fit
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        env: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Grow the tree. The arguments are those of `MaxRMForestRegressor.fit`."""
        params = self.get_params(deep=False)
        check_parameters(params)
        warn = not asks_for_plain_model(params)
        data = check_training_data(
            self, X, y, env, sample_weight, allow_nan=True, warn_without_env=warn
        )
        if not data.weight.all():
            data = data.take(data.weight > 0)
        config = make_config(params, *data.X.shape)
        (seed,) = spawn_seeds(seed_sequence(self.random_state), 1)
        tree = Grower(sort_data(data, config.max_features, 1), config).grow(seed)
        self._keep(Trees.join([tree], self.n_features_in_), data.envs)
        self._warn_of_open_gap()
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """The value of each row's leaf."""
        rows = check_predict_data(self, X, allow_nan=True)
        return self._trees.predict(rows, self._tree_weights())

    def apply(self, X: ArrayLike) -> NDArray[np.int64]:
        """The index of each row's leaf among the tree's nodes."""
        rows = check_predict_data(self, X, allow_nan=True)
        return self._trees.apply(rows)[:, 0]

    def get_n_leaves(self) -> int:
        """The number of leaves."""
        check_is_fitted(self)
        return int(np.count_nonzero(self._trees.arrays["child"] < 0))

    def get_depth(self) -> int:
        """The most splits between the root and a leaf."""
        check_is_fitted(self)
        child = self._trees.arrays["child"].tolist()
        depth = [0] * len(child)
        for node, left in enumerate(child):
            if left >= 0:
                depth[left] = depth[left + 1] = depth[node] + 1
        return max(depth)
