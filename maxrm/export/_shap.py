"""Models and rows for shap's tree explainer."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier

from maxrm._boosting.estimators import Boosted
from maxrm._forest.estimators.tree_model import TreeEnsemble
from maxrm._forest.model.leaves import LinearLeaves
from maxrm._utils.arrays import Arrays
from maxrm._utils.types import Floats
from maxrm.export._model import Shape, SumOfTrees, check_model, sum_of_chains, sum_of_forest
from maxrm.export._shap_hazards import MAX_NODES, arm_warnings, warn_of_codes

# shap pads every tree to the size of the largest, so one far above the mean is cut in pieces.
_MAX_TIMES_THE_MEAN = 8
_NODES_NEVER_CUT = 1024


def to_shap(model: TreeEnsemble, *, encoded: bool = False) -> dict[str, Any]:
    """Describe a fitted model in the form that ``shap.TreeExplainer`` takes.

    Parameters
    ----------
    model : MaxRM tree, forest or boosted forest
        With ``leaf_model="constant"``; a boosted classifier with ``n_estimators=0``. Of a tree or
        forest for classes, the probabilities are explained. A boosted model is explained on the
        scale of its link: the logarithm of a Poisson prediction, the log-odds of the second of two
        classes, or each class's score before the softmax.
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
    environments, and loses digits on paths of many features. With it, shap rounds to float32. The
    thresholds are chosen to survive that, but one that parts two values that float32 takes for
    equal cannot. Where either would matter, making the explainer gives a
    `maxrm.exceptions.ShapWarning`. A very large tree is exported as several that add up to it.

    Examples
    --------
    >>> from maxrm import MaxRMForestRegressor
    >>> from maxrm.export import to_shap
    >>> X, y, env = [[0], [1]] * 50, [0, 4] * 50, ["a"] * 50 + ["b"] * 50
    >>> forest = MaxRMForestRegressor(3, bootstrap=False).fit(X, y, env=env)
    >>> len(to_shap(forest)["trees"])  # for shap.TreeExplainer(to_shap(forest))
    3
    """
    check_model(model, "to_shap")
    parts = _sums_of_trees(model)
    if not encoded:
        warn_of_codes(model)
    mean_size = sum(len(p.shape.left) for p in parts) // sum(len(p.shape.roots) for p in parts)
    size = max(_MAX_TIMES_THE_MEAN * mean_size, _NODES_NEVER_CUT)
    trees, base = [], np.sum([part.base for part in parts], axis=0)
    for part in parts:
        for tree, values, mean in _centred_trees(part):
            trees += [_describe(part, *piece) for piece in _small_pieces(tree, values, size)]
            base += mean
    arm_warnings(model, parts, trees)
    return {
        "trees": trees,
        "base_offset": base if len(base) > 1 else float(base[0]),
        "input_dtype": np.float64,
        "internal_dtype": np.float64,
        **_name_output(model),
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
        in the model's order of that column's levels, and one that is missing, or that ``fit`` saw
        once or never, NaN.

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


def _sums_of_trees(model: TreeEnsemble) -> list[SumOfTrees]:
    """Parts that add up to the model's prediction, or for a boosted one to the link of that."""
    forests = model._weighted_trees()
    if any(isinstance(trees.leaves, LinearLeaves) for trees, _ in forests):
        raise _refusal("linear leaves", "leaf_model='constant'")
    parts = []
    if isinstance(model, Boosted):
        if model._model.class_forest is not None:
            remedy = "n_estimators=0, which leaves the forest out"
            raise _refusal("the logarithm of a forest's probabilities", remedy, "predict_proba")
        if (chains := model._model.chains) is not None:
            if chains.axes is not None:
                raise _refusal("splits on sums of features", "leaf_model='constant'")
            parts.append(sum_of_chains(chains))
        parts.append(_one_leaf(model._model.intercept))
    return parts + [sum_of_forest(*forest) for forest in forests]


def _refusal(what: str, remedy: str, method: str = "predict") -> ValueError:
    return ValueError(
        f"to_shap cannot describe {what}, which this model has. Fit it with {remedy}, or use "
        f"shap.KernelExplainer(model.{method}, background), which takes any model."
    )


def _one_leaf(base: Floats) -> SumOfTrees:
    """A constant. It has a tree, because a model may have no other, and shap needs one."""
    nodes: Arrays = dict.fromkeys(["child", "feature"], np.full(1, -1, np.int32))
    nodes |= {"threshold": np.zeros(1), "missing_left": np.zeros(1, np.uint8)}
    nodes |= {"weight": np.ones(1), "root": np.arange(2)}
    return SumOfTrees(Shape.of(nodes), sparse.csr_array((1, len(base))), base, nodes)


def _name_output(model: TreeEnsemble) -> dict[str, str]:
    """What the trees add up to. shap needs that for its ``model_output`` of other scales."""
    if isinstance(model, Boosted) and model._model.link != "identity":
        if model._model.link == "logit":
            return {"objective": "binary_crossentropy", "tree_output": "log_odds"}
        return {"tree_output": "raw_value"}
    if is_classifier(model):
        return {"tree_output": "probability"}
    return {"objective": "squared_error", "tree_output": "raw_value"}


def _centred_trees(part: SumOfTrees) -> Iterator[tuple[Shape, Floats, Floats]]:
    """Each tree, its values less their mean, and that mean. It saves float32 some digits."""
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
    size, shares = min(max(size, 4 * _depth(tree)), MAX_NODES), [np.flatnonzero(tree.left < 0)]
    while shares:
        share = shares.pop()
        piece = tree.prune(share)
        if len(piece.left) <= size or 2 * _depth(piece) >= size:
            place = piece.source - tree.source[0]
            yield piece, values[place] * np.isin(place, share)[:, None]
        else:
            shares += np.array_split(share, 2)


def _depth(tree: Shape) -> int:
    return sum(1 for _ in tree.levels()) - 1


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
