"""Models and rows for shap's tree explainer."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from maxrm._boosting.estimators import Boosted
from maxrm._boosting.model.features import Features
from maxrm._utils.types import Floats
from maxrm.export._additive import features_of, read_features, refusal, sums_of_model
from maxrm.export._derived import name_features
from maxrm.export._model import Model, column_names, read_model
from maxrm.export._shap_hazards import MAX_NODES, check_raw_rows, guard_explainer
from maxrm.export._sums import Shape, SumOfTrees

# shap pads every tree to the size of the largest, so one far above the mean is cut in pieces.
_MAX_TIMES_THE_MEAN = 8
_NODES_NEVER_CUT = 1024


def to_shap(model: Model, *, encoded: bool = False) -> dict[str, Any]:
    """Describe a fitted model in the form that ``shap.TreeExplainer`` takes.

    For SHAP values by the columns of X, use :func:`explain`. This function is for shap's other
    options, such as interaction values, and describes the model by the features that its trees see.

    Parameters
    ----------
    model : MaxRM tree, forest or boosted model
        A tree or forest must have constant leaves. The trees add up to the same output as in
        :func:`explain`.
    encoded : bool, default=False
        Confirms that the explainer will get its rows from :func:`to_numbers`. It is required
        where shap would accept the raw rows and misread them: if the model has levels that are
        numbers, dates, or features that it derives from the columns.

    Returns
    -------
    dict
        Copies of the trees, with the tree weights multiplied into their values and their means
        moved to ``base_offset``, and the ``feature_names``. An explainer that is given background
        data overwrites the node weights, so call this function once for each explainer.

    Notes
    -----
    With background data shap rounds the thresholds to float32, and without it shap loses digits on
    paths of many features. Where either would give wrong values, making the explainer raises a
    ValueError; :func:`explain` has neither limit. A very large tree is exported as several trees
    that add up to it.

    Examples
    --------
    >>> from maxrm import MaxRMForestRegressor
    >>> from maxrm.export import to_shap
    >>> X, y, env = [[0], [1]] * 50, [0, 4] * 50, ["a"] * 50 + ["b"] * 50
    >>> forest = MaxRMForestRegressor(3, bootstrap=False).fit(X, y, env=env)
    >>> len(to_shap(forest)["trees"])  # for shap.TreeExplainer(to_shap(forest))
    3
    """
    model = read_model(model, "to_shap")
    parts, features = sums_of_model(model, "to_shap"), _described_features(model)
    if features.n_features < features_of(model).n_features:
        raise refusal(model, "to_shap", "splits on sums of features")
    if not encoded:
        check_raw_rows(model, features)
    names = name_features(features, column_names(model))
    mean_size = sum(len(p.shape.left) for p in parts) // sum(len(p.shape.roots) for p in parts)
    size = max(_MAX_TIMES_THE_MEAN * mean_size, _NODES_NEVER_CUT)
    trees, base = [], np.sum([part.base for part in parts], axis=0)
    for part in parts:
        for tree, values, mean in _centred_trees(part):
            trees += [_describe(part, *piece) for piece in _small_pieces(tree, values, size)]
            base += mean
    guard_explainer(parts, trees, names)
    return {
        "trees": trees,
        "base_offset": base if len(base) > 1 else float(base[0]),
        "feature_names": names,
        "input_dtype": np.float64,
        "internal_dtype": np.float64,
        **_name_output(model),
    }


def to_numbers(model: Model, X: Any) -> Any:
    """Turn rows into the numbers that the model's trees see, which is what shap needs.

    Parameters
    ----------
    model : MaxRM tree, forest or boosted model
    X : array-like or frame of shape (n_rows, n_features)
        As for ``predict``.

    Returns
    -------
    ndarray or pandas.DataFrame of shape (n_rows, n_features)
        First come the columns of X. A level becomes its place in the model's order of that column's
        levels, and a date or a duration becomes a number of days. After them come the features
        that a boosted model derives: level numbers, the cycles of dates, and axes. A pandas frame
        stays a frame, with the ``feature_names`` of :func:`to_shap`, for shap's plots to show.

    Examples
    --------
    >>> from maxrm import MaxRMTreeRegressor
    >>> from maxrm.export import to_numbers
    >>> X, y, env = [["large"], ["small"]] * 50, [9, 1] * 50, ["a"] * 50 + ["b"] * 50
    >>> tree = MaxRMTreeRegressor().fit(X, y, env=env)
    >>> to_numbers(tree, [["small"], ["large"]]).ravel().tolist()
    [0.0, 1.0]
    """
    model = read_model(model, "to_numbers")
    features = _described_features(model)
    numbers = read_features(model, X, features)
    if not hasattr(X, "iloc"):
        return numbers
    derived = name_features(features, column_names(model))[features.n_columns :]
    return type(X)(numbers, index=X.index, columns=[*X.columns, *derived] if derived else X.columns)


def _described_features(model: Model) -> Features:
    """A boosted model that was saved in format 3, without a ``plain_``, shows only its columns."""
    return features_of(model) if hasattr(model, "plain_") else Features(model.n_features_in_)


def _name_output(model: Model) -> dict[str, str]:
    """What the trees add up to. shap needs that for its ``model_output`` of other scales."""
    if isinstance(model, Boosted) and model._model.link != "identity":
        if model._model.link == "logit":
            return {"objective": "binary_crossentropy", "tree_output": "log_odds"}
        return {"tree_output": "raw_value"}
    if is_classifier(model):
        return {"tree_output": "probability"}
    return {"objective": "squared_error", "tree_output": "raw_value"}


def _centred_trees(part: SumOfTrees) -> Iterator[tuple[Shape, Floats, Floats]]:
    """Each tree, its centred values, and their mean. Centred values lose less in float32."""
    for first, end in pairwise(part.nodes["root"]):
        child, values = part.nodes["child"][first:end], part.values[first:end].toarray()
        mean = np.average(values[child < 0], 0, part.nodes["weight"][first:end][child < 0])
        values[child < 0] -= mean
        tree = Shape(np.zeros(1, np.intp), child.astype(np.intp), np.arange(first, end))
        yield tree, values, mean


def _small_pieces(tree: Shape, values: Floats, size: int) -> Iterator[tuple[Shape, Floats]]:
    """Trees that add up to this one: each predicts 0 outside its own share of the leaves."""
    if len(tree.left) <= min(size, MAX_NODES):
        yield tree, values
        return
    # A piece needs two nodes for each level of its longest path, whatever else is cut away.
    size, shares = min(max(size, 4 * tree.depth()), MAX_NODES), [np.flatnonzero(tree.left < 0)]
    while shares:
        share = shares.pop()
        piece = tree.prune(share)
        if len(piece.left) <= size or 2 * piece.depth() >= size:
            place = piece.source - tree.source[0]
            yield piece, values[place] * np.isin(place, share)[:, None]
        else:
            shares += np.array_split(share, 2)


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
