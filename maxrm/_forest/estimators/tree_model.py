"""What all models made of trees share: their parameters' checks, and their fitted trees."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from maxrm._estimators.base import EnvEstimator
from maxrm._forest.growth.checks import Settings
from maxrm._forest.growth.settings import TreeSettings
from maxrm._forest.model.trees import Trees
from maxrm._saving.format import State, read_n_features
from maxrm._utils.types import Floats
from maxrm._utils.warn import warn
from maxrm.engine.programs.dispatch import GAP_TOLERANCE

# The gaps that call for a warning. The paper's two algorithms stop early by design.
_OPEN_GAP = {"auto": GAP_TOLERANCE, "clarabel": 1e-6}

Metric = Callable[[Any, Any], float]


class TreeModel(EnvEstimator):
    """A single tree or a forest.

    A public class joins two kinds of subclass: one says how many trees there are (`BaseTree`,
    `BaseForest`), and one what they predict (`RegressionTrees`, `ClassificationTrees`).
    """

    # These trees see a level only by its place, so they lose more if cross-fitting blurs that.
    _large_level = 20
    n_features_in_: int
    solver: str
    random_state: int | np.random.RandomState | None

    # Left to the subclass that says what the trees predict:

    _out_of_bag_name: ClassVar[str]  # of the attribute that holds the out-of-bag predictions

    def _checked_settings(self, kind: type[Settings]) -> Settings:
        raise NotImplementedError

    def _rate(self, y: Floats, prediction: Floats, weight: Floats, metric: Metric | None) -> float:
        """The ``oob_score_`` of these predictions, by the user's metric or the usual one."""
        raise NotImplementedError

    # Left to the subclass that says how many trees there are:

    _settings_class: ClassVar[type[TreeSettings]]

    def _tree_weights(self) -> Floats:
        raise NotImplementedError

    @property
    def feature_importances_(self) -> Floats:
        """Each feature's share of the decrease of the pooled impurity, over the trees."""
        check_is_fitted(self)
        total = self._trees.gains(self._tree_weights())
        return np.asarray(total / (np.sum(total) or 1.0))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _is_robust(self) -> bool:
        return self._settings_class.from_params(vars(self)).is_robust

    def _keep(self, trees: Trees, envs: NDArray[Any]) -> None:
        self._trees = trees
        self.envs_ = envs
        self.env_weights_ = trees.arrays["mixture"].mean(axis=0)
        self.duality_gap_ = float(trees.arrays["gap"].max())

    def _as_output(self, mean: Floats) -> Floats:
        """From the trees' mean to what the user is given."""
        return mean

    def _sum_trees(self, X: Any) -> Floats:
        rows = self._read_rows(X)
        return self._trees.predict(rows, self._tree_weights(), getattr(self, "n_jobs", 1))

    def _warn_of_open_gap(self) -> None:
        if self.solver in _OPEN_GAP and not self.duality_gap_ <= _OPEN_GAP[self.solver]:
            warn(
                f"solver={self.solver!r} left a duality gap of {self.duality_gap_:.3g} times the "
                "variance of y (for classes, its Gini impurity), so the "
                "objective may be that far above its optimum.",
                ConvergenceWarning,
            )

    def _pack(self, state: State) -> None:
        super()._pack(state)
        if "_trees" in state:
            state["_trees"] = dict(state["_trees"].arrays)

    def _unpack(self, state: State) -> None:
        super()._unpack(state)
        if "_trees" in state or "envs_" in state:
            state["_trees"] = load_trees(state.get("_trees"), state)


def load_trees(arrays: Any, state: State, n_extra_features: int = 0) -> Trees:
    """Saved trees, checked in themselves and against what else of the state prediction reads."""
    if not isinstance(arrays, dict):
        raise ValueError("it has no trees")
    trees = Trees(arrays, read_n_features(state) + n_extra_features)
    trees.check_parents()
    if np.shape(state.get("envs_", 0)) != trees.arrays["mixture"].shape[1:]:
        raise ValueError("envs_ does not match the trees")
    return trees
