"""What the tree and the forest share: their fitted trees."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from maxrm._estimators.base import EnvRegressor
from maxrm._model.trees import Trees
from maxrm._utils.types import Floats
from maxrm.solvers.dispatch import GAP_TOLERANCE

# The gaps that call for a warning. The paper's two algorithms stop early by design.
_OPEN_GAP = {"auto": GAP_TOLERANCE, "clarabel": 1e-6}


class TreeModel(EnvRegressor):
    """An estimator whose fit ends in a call of `_keep`."""

    solver: str
    n_features_in_: int
    _has_trees = True

    def _keep(self, trees: Trees, envs: NDArray[Any]) -> None:
        self._trees = trees
        self.envs_ = envs
        self.env_weights_ = trees.arrays["mixture"].mean(axis=0)
        self.duality_gap_ = float(trees.arrays["gap"].max())

    def _warn_of_open_gap(self) -> None:
        if self.solver in _OPEN_GAP and not self.duality_gap_ <= _OPEN_GAP[self.solver]:
            warnings.warn(
                f"solver={self.solver!r} left a duality gap of {self.duality_gap_:.3g} times the "
                "variance of y, so the objective may be that far above its optimum.",
                ConvergenceWarning,
                stacklevel=4,
            )

    def _tree_weights(self) -> Floats:
        return np.ones(1)

    @property
    def feature_importances_(self) -> Floats:
        """Each feature's share of the decrease of the pooled MSE, over the trees."""
        check_is_fitted(self)
        return self._trees.importances(self._tree_weights())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
