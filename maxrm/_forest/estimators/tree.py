"""What every single tree does, whether it predicts numbers or classes."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.validation import check_is_fitted

from maxrm._estimators.base import atomic_fit
from maxrm._forest.estimators.tree_model import TreeModel
from maxrm._forest.fitting import fit_tree
from maxrm._forest.growth.config import configure
from maxrm._forest.growth.few_splits import warn_of_few_splits
from maxrm._forest.growth.settings import TreeSettings
from maxrm._utils.seeds import seed_sequence, spawn_seeds
from maxrm._utils.types import Floats


class BaseTree(TreeModel):
    """One tree, which uses every row once."""

    _settings_class = TreeSettings

    @atomic_fit
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        env: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
    ) -> Self:
        """Grow the tree. The arguments are those of `MaxRMForestRegressor.fit`."""
        settings = self._checked_settings(TreeSettings)
        data = self._read_training_data(X, y, env, sample_weight, cluster)
        data = self._rows_to_fit(data, data.weight > 0)
        config = configure(settings, data)
        (seed,) = spawn_seeds(seed_sequence(self.random_state), 1)
        self._keep(fit_tree(data, config, seed), data.envs)
        warn_of_few_splits(self._trees, config, data)
        self._warn_of_open_gap()
        return self

    def apply(self, X: ArrayLike) -> NDArray[np.int64]:
        """The index of each row's leaf among the tree's nodes."""
        rows = self._read_rows(X)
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

    def _tree_weights(self) -> Floats:
        return np.ones(1)
