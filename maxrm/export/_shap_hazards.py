"""The ways in which shap would explain a model wrongly, and the warnings of them."""

from itertools import islice
from typing import Any

import numpy as np

from maxrm._data.read.spelling import as_number, quote
from maxrm._forest.estimators.tree_model import TreeEnsemble
from maxrm._utils.warn import warn
from maxrm.exceptions import ShapWarning
from maxrm.export._model import SumOfTrees, column_names

# With background data, shap holds a node's index in 16 bits.
MAX_NODES = 2**15 - 1
# Without, its rounding errors double with each feature on a path, and here reach 1e-4 of y.
_MAX_FEATURES_ON_A_PATH = 50


def warn_of_codes(model: TreeEnsemble) -> None:
    categories = model._columns.categories
    levels = [level for category in categories.values() for level in category.levels]
    if levels and all(as_number(level) is not None for level in levels):
        names = column_names(model)
        warn(
            f"The numbers in {quote([names[at] for at in categories])} are levels, which the trees "
            "see under other codes, so shap would explain raw rows wrongly. Give it "
            "to_numbers(model, X), and confirm that with to_shap(model, encoded=True).",
            ShapWarning,
        )


def arm_warnings(model: TreeEnsemble, parts: list[SumOfTrees], trees: list[dict[str, Any]]) -> None:
    """Make these trees warn when an explainer is made that would get them wrong."""
    with_background = _too_deep(trees) or _moved_thresholds(model, parts)
    without = _long_paths(model, parts)
    if with_background:
        with_background += "" if without else " Leaving the background out works too."
    if without:
        without += (
            ""
            if with_background
            else " Passing a background works too: shap.TreeExplainer(..., rows)."
        )
    if with_background or without:
        weights = trees[0]["node_sample_weight"].view(_WeightsThatWarn)
        weights.with_background, weights.without_background = with_background, without
        trees[0]["node_sample_weight"] = weights


def _too_deep(trees: list[dict[str, Any]]) -> str | None:
    if max(len(tree["values"]) for tree in trees) <= MAX_NODES:
        return None
    return (
        f"With background data shap cannot follow a tree more than {MAX_NODES // 2} levels deep, "
        "and this model has one. Limit max_depth, and fit again."
    )


def _moved_thresholds(model: TreeEnsemble, parts: list[SumOfTrees]) -> str | None:
    child, feature, threshold = (
        np.concatenate([part.nodes[name] for part in parts])
        for name in ("child", "feature", "threshold")
    )
    # The greatest double parts the missing values from the rest, as infinity does too.
    is_split = (child >= 0) & (threshold < np.finfo(np.float64).max)
    with np.errstate(over="ignore"):
        is_moved = is_split & (threshold.astype(np.float32) != threshold)
    if not is_moved.any():
        return None
    names = column_names(model)
    return (
        f"With background data shap rounds thresholds to float32, which moves {is_moved.sum()} of "
        f"this model's {is_split.sum()}, in "
        f"{quote([names[at] for at in np.unique(feature[is_moved])])}. Rows next to those are "
        "explained by the wrong leaf. Fit again; if a column is large beside its steps, as "
        "timestamps are, first subtract its minimum."
    )


def _long_paths(model: TreeEnsemble, parts: list[SumOfTrees]) -> str | None:
    most = max(map(_count_features_on_deep_paths, parts))
    if most <= _MAX_FEATURES_ON_A_PATH:
        return None
    limit = f", or with max_depth={_MAX_FEATURES_ON_A_PATH}" if hasattr(model, "max_depth") else ""
    return (
        f"A path in this model's trees asks about {most} features, and past "
        f"{_MAX_FEATURES_ON_A_PATH} shap's values without background data drown in rounding "
        f"errors. Fit again with text columns in place of dummies{limit}."
    )


def _count_features_on_deep_paths(part: SumOfTrees) -> int:
    """The most distinct features on one path, among those that are long enough to have too many."""
    deep = list(islice(part.shape.levels(), _MAX_FEATURES_ON_A_PATH + 1, None))
    if not deep:
        return 0
    nodes = np.concatenate(deep)
    paths = part.shape.prune(nodes[part.shape.left[nodes] < 0])
    left, features = paths.left.tolist(), part.nodes["feature"][paths.source].tolist()
    most, stack = 0, [(root, 0) for root in paths.roots.tolist()]
    while stack:
        node, asked = stack.pop()  # a bit for each feature
        if left[node] < 0:
            most = max(most, asked.bit_count())
        else:
            stack += [(left[node] + side, asked | 1 << features[node]) for side in (0, 1)]
    return most


class _WeightsThatWarn(np.ndarray):
    """Node weights that learn from shap's use of them whether it has background data.

    `to_shap` cannot know that, and either warning would be a false alarm in the other case. Only
    with a background does shap clear the weights, to count those rows in their place. After that,
    it always looks for the least of them.
    """

    with_background: str | None = None
    without_background: str | None = None

    def fill(self, value: Any) -> None:
        self.without_background = None
        if self.with_background:
            warn(self.with_background, ShapWarning)
        super().fill(value)

    def min(self, *args: Any, **kwargs: Any) -> Any:
        if self.without_background:
            warn(self.without_background, ShapWarning)
        return np.asarray(self).min(*args, **kwargs)
