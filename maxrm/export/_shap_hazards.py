"""The cases in which shap's tree explainer would give wrong values, and their refusal."""

from itertools import islice
from typing import Any

import numpy as np

from maxrm._boosting.model.features import Features
from maxrm._data.read.spelling import as_number, quote
from maxrm.export._derived import name_features
from maxrm.export._model import Model, column_names
from maxrm.export._sums import SumOfTrees

# With background data, shap holds a node's index in 16 bits.
MAX_NODES = 2**15 - 1
# Without it, shap's rounding errors double with each feature on a path, and here reach 1e-4 of y.
_MAX_FEATURES_ON_A_PATH = 50

_REMEDY = "Use maxrm.export.explain(model, X), which has no such limit."


def check_raw_rows(model: Model, features: Features) -> None:
    """Refuse a model whose raw rows shap would accept, although the trees see other numbers."""
    columns = model._columns
    levels = [level for category in columns.categories.values() for level in category.levels]
    if any(as_number(level) is None for level in levels):
        return  # shap itself refuses rows with text
    names = name_features(features, column_names(model))
    coded = [position for position, each in columns.categories.items() if each.levels]
    changed = [names[position] for position in (*coded, *columns.dates)]
    if changed := changed + names[features.n_columns :]:
        raise ValueError(
            f"The trees see other numbers than X holds, in {quote(changed)}, so shap would explain "
            "raw rows wrongly. Use maxrm.export.explain(model, X). Or give shap "
            "to_numbers(model, X), and confirm that with to_shap(model, encoded=True)."
        )


def guard_explainer(parts: list[SumOfTrees], trees: list[dict[str, Any]], names: list[str]) -> None:
    """Make these trees raise a ValueError in an explainer that would get them wrong."""
    with_background = _too_deep(trees) or _moved_thresholds(parts, names)
    without_background = _long_paths(parts)
    if with_background or without_background:
        weights = trees[0]["node_sample_weight"].view(_GuardedWeights)
        weights.with_background, weights.without_background = with_background, without_background
        trees[0]["node_sample_weight"] = weights


def _too_deep(trees: list[dict[str, Any]]) -> str | None:
    if max(len(tree["values"]) for tree in trees) <= MAX_NODES:
        return None
    return (
        f"With background data shap cannot follow a tree more than {MAX_NODES // 2} levels deep, "
        "and this model has one."
    )


def _moved_thresholds(parts: list[SumOfTrees], names: list[str]) -> str | None:
    child, feature, threshold = (
        np.concatenate([part.nodes[name] for part in parts])
        for name in ("child", "feature", "threshold")
    )
    # The largest double separates the missing values from the rest, and so does infinity.
    is_split = (child >= 0) & (threshold < np.finfo(np.float64).max)
    with np.errstate(over="ignore"):
        is_moved = is_split & (threshold.astype(np.float32) != threshold)
    if not is_moved.any():
        return None
    return (
        f"With background data shap rounds thresholds to float32, which moves {is_moved.sum()} of "
        f"this model's {is_split.sum()}, in "
        f"{quote([names[at] for at in np.unique(feature[is_moved])])}. Rows next to those would be "
        "explained by the wrong leaf."
    )


def _long_paths(parts: list[SumOfTrees]) -> str | None:
    most = max(map(_count_features_on_deep_paths, parts))
    if most <= _MAX_FEATURES_ON_A_PATH:
        return None
    return (
        f"A path in this model's trees splits on {most} features. Without background data, shap's "
        f"rounding errors spoil its values on paths of more than {_MAX_FEATURES_ON_A_PATH}."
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


class _GuardedWeights(np.ndarray):
    """Node weights that tell from shap's use of them whether it has background data.

    `to_shap` cannot know that, and each fault exists in only one of the two cases. With a
    background, shap first calls ``fill`` to clear the weights. In both cases it then calls ``min``.
    """

    with_background: str | None = None
    without_background: str | None = None

    def fill(self, value: Any) -> None:
        if self.with_background:
            raise ValueError(f"{self.with_background} {_REMEDY}")
        self.without_background = None
        super().fill(value)

    def min(self, *args: Any, **kwargs: Any) -> Any:
        if self.without_background:
            raise ValueError(f"{self.without_background} {_REMEDY}")
        return np.asarray(self).min(*args, **kwargs)
