"""Models and rows for shap's tree explainer."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from maxrm._estimators.tree_model import TreeEnsemble
from maxrm._inputs.columns import columns_of
from maxrm._inputs.spelling import as_number, quote
from maxrm._utils.types import Floats
from maxrm._utils.warn import warn
from maxrm.exceptions import ShapWarning
from maxrm.export._model import Shape, SumOfTrees, check_model, column_names, sum_of_trees

# With background data, shap holds a node's index in 16 bits.
_MAX_NODES = 2**15 - 1


def to_shap(model: TreeEnsemble, *, encoded: bool = False) -> dict[str, Any]:
    """Describe a fitted model in the form that ``shap.TreeExplainer`` takes.

    Parameters
    ----------
    model : MaxRM tree, forest or boosted forest
        With constant leaves. Of a classifier, the probabilities are explained.
    encoded : bool, default=False
        Confirms that the explainer will get its rows from :func:`to_numbers`, as it must if the
        model has categorical columns. Where the levels are numbers, shap would take the raw
        rows without complaint and explain the wrong leaves, so such a model warns without this.

    Returns
    -------
    dict
        Copies of the trees, with the tree weights multiplied into their values and their means
        moved to ``base_offset``. An explainer that is given background data overwrites its node
        weights, so make one per explainer.

    Notes
    -----
    Without background data, shap averages over each tree's in-bag rows, pooled over the
    environments, and is exact. With it, shap rounds to float32. The thresholds are chosen to
    survive that; if one cannot, because it parts two values that float32 takes for equal, making
    the explainer gives a `maxrm.exceptions.ShapWarning`. A tree with more nodes than shap can
    count is exported as several that add up to it.

    Examples
    --------
    >>> from maxrm import MaxRMForestRegressor
    >>> from maxrm.export import to_shap
    >>> X, y, env = [[0], [1]] * 50, [0, 4] * 50, ["a"] * 50 + ["b"] * 50
    >>> forest = MaxRMForestRegressor(3, bootstrap=False).fit(X, y, env=env)
    >>> len(to_shap(forest)["trees"])  # for shap.TreeExplainer(to_shap(forest))
    3
    """
    other_way = "use shap.KernelExplainer(model.predict, background), which takes any model"
    summed = sum_of_trees(model, "to_shap", other_way)
    if not encoded:
        _warn_of_codes(model)
    trees, base = [], summed.base.copy()
    for first, end in zip(summed.nodes["root"][:-1], summed.nodes["root"][1:], strict=True):
        child, values = summed.nodes["child"][first:end], summed.values[first:end].toarray()
        # Centred, so that float32 spends its digits on how the leaves differ.
        mean = np.average(values[child < 0], 0, summed.nodes["weight"][first:end][child < 0])
        values[child < 0] -= mean
        base += mean
        whole = Shape(np.zeros(1, np.intp), child.astype(np.intp), np.arange(first, end))
        trees += [_describe(summed, *piece) for piece in _small_pieces(whole, values)]
    if message := _trouble_with_background(model, summed, trees):
        trees[0]["node_sample_weight"] = _WeightsThatWarn(trees[0]["node_sample_weight"], message)
    output = {"objective": "squared_error", "tree_output": "raw_value"}
    return {
        "trees": trees,
        "base_offset": base if len(base) > 1 else float(base[0]),
        "input_dtype": np.float64,
        "internal_dtype": np.float64,
        **({"tree_output": "probability"} if is_classifier(model) else output),
    }


def to_numbers(model: TreeEnsemble, X: Any) -> Any:
    """Turn rows into the numbers that the model's trees see, which is what shap needs.

    Parameters
    ----------
    model : MaxRM tree, forest or boosted forest
    X : array-like or frame of shape (n_rows, n_features)
        As for ``predict``.

    Returns
    -------
    ndarray or pandas.DataFrame of shape (n_rows, n_features)
        A pandas frame stays one, so that shap's plots have its names. A level becomes its place
        in the model's order of that column's levels, and a missing, rare or unseen one NaN.

    Examples
    --------
    >>> from maxrm import MaxRMTreeRegressor
    >>> from maxrm.export import to_numbers
    >>> X, y, env = [["large"], ["small"]] * 50, [9, 1] * 50, ["a"] * 50 + ["b"] * 50
    >>> tree = MaxRMTreeRegressor().fit(X, y, env=env)
    >>> to_numbers(tree, [["small"], ["large"], ["huge"]]).ravel().tolist()
    [0.0, 1.0, nan]
    """
    check_model(model, "to_numbers")
    numbers = np.array(model._read_rows(X))
    return type(X)(numbers, index=X.index, columns=X.columns) if hasattr(X, "iloc") else numbers


def _small_pieces(tree: Shape, values: Floats) -> Iterator[tuple[Shape, Floats]]:
    """Trees that add up to this one: each predicts 0 outside its own share of the leaves."""
    if len(tree.left) <= _MAX_NODES:
        yield tree, values
        return
    shares = [np.flatnonzero(tree.left < 0)]
    while shares:
        share, wanted = shares.pop(), np.zeros(len(tree.left), bool)
        wanted[share] = True
        piece = tree.prune(wanted)
        # A path that is too long by itself is not helped by halving.
        if len(piece.left) <= _MAX_NODES or 2 * _depth(piece) >= _MAX_NODES:
            place = piece.source - tree.source[0]
            yield piece, values[place] * wanted[place, None]
        else:
            shares += np.array_split(share, 2)


def _depth(tree: Shape) -> int:
    depth, level = 0, tree.roots
    while len(left := tree.left[level][tree.left[level] >= 0]):
        depth, level = depth + 1, np.concatenate([left, left + 1])
    return depth


def _describe(summed: SumOfTrees, tree: Shape, values: Floats) -> dict[str, Any]:
    left, nodes = tree.left.astype(np.int32), summed.nodes
    right = np.where(left < 0, left, left + 1)
    return {
        "children_left": left,
        "children_right": right,
        "children_default": np.where(nodes["missing_left"][tree.source], left, right),
        "features": nodes["feature"][tree.source],
        "thresholds": nodes["threshold"][tree.source],
        "values": values,
        "node_sample_weight": nodes["weight"][tree.source],
    }


def _warn_of_codes(model: TreeEnsemble) -> None:
    categories = columns_of(model).categories
    levels = [level for category in categories.values() for level in category.levels]
    if levels and all(as_number(level) is not None for level in levels):
        names = column_names(model)
        warn(
            f"The numbers in {quote([names[at] for at in categories])} are levels, which the trees "
            "see under other codes, so shap would explain raw rows wrongly. Give it "
            "to_numbers(model, X), and confirm that with to_shap(model, encoded=True).",
            ShapWarning,
        )


def _trouble_with_background(
    model: TreeEnsemble, summed: SumOfTrees, trees: list[dict[str, Any]]
) -> str | None:
    """Why shap would be wrong if it were given background data."""
    if max(len(tree["values"]) for tree in trees) > _MAX_NODES:
        return (
            f"With background data shap cannot follow a tree more than {_MAX_NODES // 2} levels "
            "deep, and this model has one. Leave the background out, or limit max_depth."
        )
    nodes = summed.nodes
    # The greatest double parts the missing values from the rest, as infinity does too.
    is_split = (nodes["child"] >= 0) & (nodes["threshold"] < np.finfo(np.float64).max)
    with np.errstate(over="ignore"):
        is_moved = is_split & (nodes["threshold"].astype(np.float32) != nodes["threshold"])
    if not is_moved.any():
        return None
    names = column_names(model)
    return (
        f"With background data shap rounds thresholds to float32, which moves {is_moved.sum()} of "
        f"this model's {is_split.sum()}, in "
        f"{quote([names[at] for at in np.unique(nodes['feature'][is_moved])])}. Rows next to those "
        "are explained by the wrong leaf. Leave the background out, or fit again; if a column is "
        "large beside its steps, as timestamps are, first subtract its minimum."
    )


class _WeightsThatWarn(np.ndarray):
    """Node weights that warn when they are cleared.

    shap clears them only when it is given background data, to count those rows in their place.
    `to_shap` cannot know of the background, and without one the warning would be a false alarm.
    """

    message: str | None = None

    def __new__(cls, weights: Floats, message: str) -> "_WeightsThatWarn":
        self = weights.view(cls)
        self.message = message
        return self

    def fill(self, value: Any) -> None:
        if self.message:
            warn(self.message, ShapWarning)
        super().fill(value)
