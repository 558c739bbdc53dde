"""Trees as the attributes of ONNX's TreeEnsemble operator."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from maxrm._utils.arrays import Arrays
from maxrm._utils.types import Floats
from maxrm.export._model import Indices, Shape
from maxrm.export._onnx.graph import ML, Graph

_BRANCH_LEQ = 0


class Feed(NamedTuple):
    """Trees in which each leaf adds a value to one output, which is all that the operator can."""

    shape: Shape
    values: Floats  # by node of the shape
    outputs: Indices  # likewise


def add_ensemble(graph: Graph, X: str, nodes: Arrays, feeds: Iterable[Feed], n_outputs: int) -> str:
    """The sums, of shape (n_rows, n_outputs). ``nodes`` holds what the splits ask."""
    parts: dict[str, list[Any]] = defaultdict(list)
    n_splits = n_leaves = 0
    for feed in feeds:
        found = _describe(feed, nodes, n_splits, n_leaves)
        for name, array in found.items():
            parts[name].append(array)
        n_splits += len(found["nodes_splits"])
        n_leaves += len(found["leaf_weights"])
    joined = {name: np.concatenate(arrays) for name, arrays in parts.items()}
    _part_the_branches_of_roots(joined)
    # The floats travel as tensors, and the integers as lists.
    attributes = {
        k: a if a.dtype.kind == "f" else a.astype(int).tolist() for k, a in joined.items()
    }
    modes = np.full(n_splits, _BRANCH_LEQ, np.uint8)
    return graph.add(
        "TreeEnsemble", X, domain=ML, n_targets=n_outputs, nodes_modes=modes, **attributes
    )


def _describe(feed: Feed, nodes: Arrays, first_split: int, first_leaf: int) -> Arrays:
    """The operator numbers splits and leaves apart, and a tree must begin with a split.

    So a tree of one leaf gets a split, and its leaf twice: were both branches to name one leaf,
    older onnxruntimes and onnx's own evaluator would read another in its place.
    """
    trees = feed.shape
    is_leaf = trees.left < 0
    is_listed = ~is_leaf
    is_listed[trees.roots] = True
    copies = is_leaf.astype(np.intp) + (is_leaf & is_listed)
    split_number = first_split + np.cumsum(is_listed) - 1
    number = np.where(is_leaf, first_leaf + np.cumsum(copies) - copies, split_number)
    at = np.flatnonzero(is_listed)
    is_alone, source = is_leaf[at], trees.source[at]
    left = np.where(is_alone, at, trees.left[at])
    right = left + ~is_alone
    return {
        "tree_roots": split_number[trees.roots],
        "nodes_featureids": np.where(is_alone, 0, nodes["feature"][source]),
        "nodes_splits": np.where(is_alone, 0.0, nodes["threshold"][source]),
        "nodes_missing_value_tracks_true": nodes["missing_left"][source],
        "nodes_truenodeids": number[left],
        "nodes_trueleafs": is_leaf[left],
        "nodes_falsenodeids": number[right] + is_alone,
        "nodes_falseleafs": is_leaf[right],
        "leaf_weights": np.repeat(feed.values, copies),
        "leaf_targetids": np.repeat(feed.outputs, copies),
    }


def _part_the_branches_of_roots(arrays: Arrays) -> None:
    """Put unused leaves first, as many as it takes for no root's branches to have one number.

    onnxruntime 1.21 takes such a root for a leaf, even if one number is a split's and the other a
    leaf's.
    """
    roots = arrays["tree_roots"]
    true, false = arrays["nodes_truenodeids"], arrays["nodes_falsenodeids"]
    true_is_leaf, false_is_leaf = arrays["nodes_trueleafs"], arrays["nodes_falseleafs"]
    mixed = roots[true_is_leaf[roots] != false_is_leaf[roots]]
    split_less_leaf = (true[mixed] - false[mixed]) * np.where(true_is_leaf[mixed], -1, 1)
    n_unused = np.setdiff1d(np.arange(len(mixed) + 1), split_less_leaf)[0]
    true[true_is_leaf] += n_unused
    false[false_is_leaf] += n_unused
    for name in ("leaf_weights", "leaf_targetids"):
        arrays[name] = np.pad(arrays[name], (n_unused, 0))
