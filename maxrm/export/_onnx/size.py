"""The size of a model's ONNX file, worked out without making it."""

import numpy as np

from maxrm._boosting.estimators import Boosted
from maxrm._boosting.model.parts import TreePart as Chains
from maxrm._estimators.base import EnvEstimator
from maxrm._forest.estimators.tree_model import TreeEnsemble
from maxrm._forest.model.leaves import ClassLeaves, LinearLeaves
from maxrm._forest.model.trees import Trees
from maxrm.conformal import IntervalRegressor
from maxrm.conformal._base import ConformalEstimator
from maxrm.export._model import column_names, sum_of_forest
from maxrm.export._onnx.columns import list_spellings

MAX_BYTES = 2**31 - 1  # of one message of protobuf

# Upper limits of what is not trees: the operators around them, their names and constants.
_BYTES_OF_A_FOREST = 30_000
_BYTES_OF_A_LINK = 3000
_BYTES_OF_A_PROJECTION = 3000  # of one feature on the axes
_BYTES_OF_A_COLUMN = 1000
_BYTES_OF_A_LEVEL = 48


def check_size(model: TreeEnsemble, wrapper: ConformalEstimator | None) -> None:
    n_bytes = count_bytes(model)
    if isinstance(wrapper, IntervalRegressor):
        n_bytes += _count_forest(wrapper._scale.trees) + _count_columns(wrapper)
    if n_bytes <= MAX_BYTES:
        return
    advice = "Fit it with fewer trees (n_estimators), or with "
    advice += "fewer max_rounds." if isinstance(model, Boosted) else "a larger min_samples_leaf."
    if len(getattr(model, "classes_", ())) > 2:
        advice += " The file holds the trees once for each class, so merging classes helps too."
    raise ValueError(
        f"This model's ONNX file would take about {n_bytes / 2**30:.1f} GB, and the format "
        f"(protobuf) holds at most 2 GB. {advice} pickle and skops have no such limit."
    )


def count_bytes(model: TreeEnsemble) -> int:
    """At least the file's size, and for a large one within a few per cent of it."""
    n_bytes = _count_columns(model) + sum(_count_forest(t) for t, _ in model._weighted_trees())
    if isinstance(model, Boosted):
        chains, forest = model._model.chains, model._model.class_forest
        n_bytes += _BYTES_OF_A_LINK + (0 if chains is None else _count_chains(chains))
        n_bytes += 0 if forest is None else _count_forest(forest.trees)
    return n_bytes


def _count_columns(model: EnvEstimator) -> int:
    """The inputs, and the levels and classes."""
    texts = [*column_names(model) * 2, *getattr(model, "classes_", ())]
    for each in model._columns.categories.values():
        texts += list_spellings(each) if each.holds_text else each.levels
    n_bytes = sum(len(str(text).encode(errors="replace")) + _BYTES_OF_A_LEVEL for text in texts)
    return n_bytes + _BYTES_OF_A_COLUMN * len(column_names(model))


def _count_forest(trees: Trees) -> int:
    leaves, n_trees, n_nodes = trees.leaves, len(trees), len(trees.arrays["child"])
    n_splits, n_outputs, n_bytes = (n_nodes - n_trees) // 2, 1, _BYTES_OF_A_FOREST
    if isinstance(leaves, LinearLeaves):
        n_outputs = n_trees
        n_bytes += leaves.coefficients.nbytes + leaves.limits.nbytes + 8 * n_trees
    elif isinstance(leaves, ClassLeaves):
        summed, n_outputs = sum_of_forest(trees, np.ones(n_trees)), len(leaves.floor)
        n_splits = sum(summed.shape.count_splits(each) for each, _ in summed.leaves_by_output())
        n_trees *= n_outputs
    return n_bytes + _count_ensemble(n_splits, n_trees, trees.n_features, n_outputs)


def _count_chains(chains: Chains) -> int:
    n_splits, n_features = chains.trees.n_splits, len(chains.edges.first_edge) - 1
    n_bytes = _count_ensemble(int(n_splits.sum()), len(n_splits), n_features, len(chains.unit))
    if chains.axes is not None:
        n_bytes += chains.axes.loadings.nbytes + _BYTES_OF_A_PROJECTION * len(chains.axes.features)
    return n_bytes + _BYTES_OF_A_FOREST


def _count_ensemble(n_splits: int, n_trees: int, n_features: int, n_outputs: int) -> int:
    n_splits += n_trees  # a tree of one leaf gets a split
    n_leaves = n_splits + n_trees
    # A split has its threshold, mode, three flags, feature and two children.
    of_a_split = 8 + 1 + 3 * _listed(1) + _listed(n_features) + 2 * _listed(n_leaves)
    of_a_leaf = 8 + _listed(n_outputs)
    return n_splits * of_a_split + n_leaves * of_a_leaf + n_trees * _listed(n_splits)


def _listed(largest: int) -> int:
    """The bytes of an integer in a list: a tag, and one for every seven bits."""
    return 1 + -(-largest.bit_length() // 7)
