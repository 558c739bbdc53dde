"""The saved state of an estimator. docs/saving.md describes the format."""

from numbers import Integral
from typing import Any

import numpy as np

from maxrm._inputs.arrays import MAX_FEATURES
from maxrm._model.trees import Trees
from maxrm.engine.criterion import Criterion

# Raise this whenever the saved state changes, a new parameter included. Then have unpack_state
# migrate the older versions, and add a model of the new one to tests/saved/.
FORMAT_VERSION = 1


def pack_state(attributes: dict[str, Any]) -> dict[str, Any]:
    """An estimator's attributes, with the package's own objects turned into plain data."""
    state: dict[str, Any] = dict(attributes, _format_version=FORMAT_VERSION)
    state.pop("_views", None)
    if "_trees" in state:
        state["_trees"] = dict(state["_trees"].arrays)
    if _is_pickled_by_engine(state.get("criterion")):
        criterion = state.pop("criterion")
        state["_criterion"] = (type(criterion), dict(getattr(criterion, "__dict__", {})))
    return state


def unpack_state(state: dict[str, Any], *, has_trees: bool) -> dict[str, Any]:
    """The inverse of `pack_state`. Raises ValueError for a newer or a damaged state."""
    state = dict(state)
    version = state.pop("_format_version", None)
    if type(version) is not int or version < 1:
        raise ValueError(f"The saved model is damaged: its format version is {version!r}.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This model was saved in format version {version}, but this release of maxrm "
            f"reads versions up to {FORMAT_VERSION}. Upgrade maxrm to load it."
        )
    try:
        if has_trees and ("_trees" in state or "envs_" in state):
            state["_trees"] = _load_trees(state, is_forest="n_estimators" in state)
        if "_criterion" in state:
            state["criterion"] = _load_criterion(*state.pop("_criterion"))
    except ValueError as error:
        raise ValueError(f"The saved model is damaged: {error}.") from error
    return state


def _is_pickled_by_engine(criterion: Any) -> bool:
    """Whether its pickle would name a function that Cython generated for a built-in class.

    No release can promise to keep such a name, and skops cannot load the state that goes with it.
    """
    if not isinstance(criterion, Criterion):
        return False
    rebuild = criterion.__reduce_ex__(2)[0]
    generated = getattr(rebuild, "__name__", "").startswith("__pyx_unpickle")
    return generated and rebuild.__module__ == Criterion.__module__


def _load_criterion(kind: Any, attributes: dict[str, Any]) -> Criterion:
    if not (isinstance(kind, type) and issubclass(kind, Criterion)):
        raise ValueError(f"{kind!r} is not a criterion")
    criterion = kind.__new__(kind)
    if attributes:
        vars(criterion).update(attributes)
    return criterion


def _load_trees(state: dict[str, Any], *, is_forest: bool) -> Trees:
    """The saved trees, checked in themselves and against what else prediction reads."""
    arrays, n_features = state.get("_trees"), state.get("n_features_in_")
    if not isinstance(arrays, dict):
        raise ValueError("it has no trees")
    if not isinstance(n_features, Integral) or not 0 < int(n_features) <= MAX_FEATURES:
        raise ValueError(f"its number of features is {n_features!r}")
    trees = Trees(arrays, int(n_features))
    trees.check_parents()
    if np.shape(state.get("envs_", 0)) != trees.arrays["mixture"].shape[1:]:
        raise ValueError("envs_ does not match the trees")
    weights = np.asarray(state.get("estimator_weights_") if is_forest else [1.0])
    if weights.shape != (len(trees),) or weights.dtype.kind != "f":
        raise ValueError("it does not have one weight for each tree")
    if not np.isfinite(weights).all():
        raise ValueError("the weight of a tree is not finite")
    return trees
