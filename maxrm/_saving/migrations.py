"""The steps that bring a state saved in an older format up to the present one.

They run once, at load, on plain data, so no other code needs to know of older formats. Each step
changes the state in place, and must also suit a model that was saved before it was fitted. The
boosted models' trees have their own steps in boosted_migrations.py.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

State = dict[str, Any]
Step = Callable[[State], None]


def migrate(kind: type, state: State, version: int) -> None:
    """Apply the steps for this class that are newer than the state's format version."""
    names = {base.__name__ for base in kind.__mro__ if base.__module__.startswith("maxrm")}
    for since, classes, step in _STEPS:
        if version < since and names & classes:
            step(state)


def _add_parameters(**values: Any) -> Step:
    """A step that adds new parameters, with the values that give the behaviour from before."""
    return lambda state: state.update(values | state)


def _add_numeric_columns(state: State) -> None:
    if "n_features_in_" in state:
        state.setdefault("_columns", {"categories": [], "labels": None})


def _add_column_counts(state: State) -> None:
    """A count of 0 rows says that the share of gaps in ``fit`` is not known."""
    if isinstance(state.get("_columns"), dict):
        state["_columns"] = {"n_rows": 0, "n_missing": [], "n_novel": []} | state["_columns"]


def _add_dates_and_gap_places(state: State) -> None:
    """A model that takes no NaN had its gaps in the middle of the levels."""
    if not isinstance(columns := state.get("_columns"), dict):
        return
    categories = [dict(each) for each in columns.get("categories", ())]
    for category in categories:
        if category.pop("fills_gaps", False):
            category["gap_place"] = len(category["levels"]) // 2 - 0.5
    state["_columns"] = {"dates": []} | columns | {"categories": categories}


def _add_bootstrap_clusters(state: State) -> None:
    if isinstance(state.get("_bootstrap"), dict):
        state["_bootstrap"] = state["_bootstrap"] | {"cluster": None}


def _add_reach(state: State) -> None:
    """Linear leaves gained a limit on each covariate's size, in which 0 means no limit."""
    forests = [state.get("_trees")]
    stages = state.get("_stages")
    if isinstance(stages, dict) and isinstance(stages.get("forests"), list):
        forests += [
            each for stage in stages["forests"] if isinstance(stage, list) for each in stage
        ]
    for arrays in forests:
        if isinstance(arrays, dict) and "regressor_features" in arrays:
            arrays.setdefault("regressor_reach", np.zeros(np.shape(arrays["regressor_features"])))


def _add_forest_clusters(state: State) -> None:
    """The bootstrap lists the clusters of the rows that it could draw. Any other stands alone."""
    if "oob_score_" not in state or not isinstance(saved := state.get("_bootstrap"), dict):
        return
    state["cluster_"] = drawn = saved.get("cluster")
    if drawn is not None and saved.get("drawable") is not None:
        is_drawable = np.unpackbits(saved["drawable"], count=saved["n_rows"]) > 0
        state["cluster_"] = (drawn.max() + np.cumsum(~is_drawable)).astype(np.int32)
        state["cluster_"][is_drawable] = drawn


def _add_borrowed_thresholds(state: State) -> None:
    """The latest scores stand for those of ``fit``, and lend no threshold to a tiny environment."""
    if "_calibration" not in state:
        return
    state["_thresholds"] = {
        "fitted": {"by_env": state.pop("_calibration"), "pooled": None},
        "new_levels": [],
        "fresh": None,
        "place_in_fit": np.arange(np.size(state.get("envs_", ())), dtype=np.int32),
    }
    state["_fitted_envs"] = state.get("envs_") if state.get("_has_labels") else None
    state["_seen"] = {"keys": np.empty(0, np.uint64), "recurring": 0.0}
    state["_reads_X"] = False
    if "classes_" in state:
        state["_holds_likeliest"] = False


def _add_interval_shape(state: State) -> None:
    """Intervals were symmetric, and stopped at 0 only around a model of counts."""
    if isinstance(scale := state.get("_scale"), dict):
        shape = {"knots": np.zeros(1), "reach": np.full((1, 2), scale.get("unit"))}
        state["_scale"] = {name: scale[name] for name in scale.keys() - {"unit"}} | {"shape": shape}
        state["_reads_X"] = bool(scale.get("n_features"))
        state["_lower_limit"] = 0.0 if _predicts_counts(state.get("estimator_")) else -np.inf


def _predicts_counts(model: Any) -> bool:
    if isinstance(model, Pipeline):
        return _predicts_counts(model[-1])
    if isinstance(model, FrozenEstimator):
        return _predicts_counts(model.estimator)
    if hasattr(model, "best_estimator_"):
        return _predicts_counts(model.best_estimator_)
    losses = [getattr(model, name, None) for name in ("risk", "loss", "criterion", "objective")]
    if any(isinstance(loss, str) and loss.endswith("poisson") for loss in losses):
        return True
    return hasattr(model, "__sklearn_tags__") and get_tags(model).target_tags.positive_only


# Saved files name the public classes, so these names never change.
_FORESTS = {"MaxRMForestRegressor", "MaxRMForestClassifier"}
_TREES = {"MaxRMTreeRegressor", "MaxRMTreeClassifier"}
_TREE_REGRESSORS = {"MaxRMForestRegressor", "MaxRMTreeRegressor"}
_BOOSTED = {"MaxRMBoostedForestRegressor", "MaxRMBoostedForestClassifier"}
_BASELINES = {"MaggingRegressor", "GroupDRORegressor"}
_CONFORMAL = {"IntervalRegressor", "SetClassifier"}
_MODELS = _FORESTS | _TREES | _BOOSTED | _BASELINES

# In order: the format that brought a change, the classes that it concerns, and its step.
_STEPS: list[tuple[int, set[str], Step]] = [
    (2, _MODELS, _add_parameters(categorical_features=None)),
    (2, _MODELS, _add_numeric_columns),
    (2, _TREE_REGRESSORS, _add_parameters(leaf_model="constant", leaf_alpha=1.0)),
    (2, _FORESTS, _add_bootstrap_clusters),
    (3, _MODELS, _add_column_counts),
    (3, _MODELS, _add_reach),
    (4, _MODELS | _CONFORMAL, _add_dates_and_gap_places),
    (4, _FORESTS, _add_forest_clusters),
    (4, _CONFORMAL, _add_parameters(overlap=False)),
    (4, _CONFORMAL, _add_borrowed_thresholds),
    (4, {"IntervalRegressor"}, _add_interval_shape),
]
