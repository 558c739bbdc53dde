"""What the tree and the forest share: their fitted trees, and how those are saved."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from maxrm._estimator import EnvRegressor
from maxrm._model import Trees
from maxrm.engine.views import Floats
from maxrm.solvers.dispatch import GAP_TOLERANCE

# Raise this whenever the saved state changes, and have __setstate__ migrate the older ones.
FORMAT_VERSION = 1

# The gaps that call for a warning. The paper's two algorithms stop early by design.
_OPEN_GAP = {"auto": GAP_TOLERANCE, "clarabel": 1e-6}


class TreeModel(EnvRegressor):
    """An estimator whose fit ends in a call of `_keep`."""

    solver: str
    n_features_in_: int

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

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__(), _format_version=FORMAT_VERSION)
        state.pop("_views", None)
        if "_trees" in state:
            state["_trees"] = dict(self._trees.arrays)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version", None)
        if version != FORMAT_VERSION:
            raise ValueError(
                f"This model was saved in format version {version}, but this release of maxrm "
                f"reads versions up to {FORMAT_VERSION}. Upgrade maxrm to load it."
            )
        if "_trees" in state:
            try:
                state["_trees"] = Trees(state["_trees"], state["n_features_in_"])
            except ValueError as error:
                raise ValueError(f"The saved model is damaged: {error}.") from error
        super().__setstate__(state)
