"""Trees as the attributes of ONNX's TreeEnsemble operator."""

import numpy as np

from maxrm._utils.arrays import Arrays
from maxrm._utils.types import Floats
from maxrm.export._onnx.graph import ML, Graph
from maxrm.export._sums import Indices, Shape

_BRANCH_LEQ = 0


def add_ensemble(
    graph: Graph, X: str, nodes: Arrays, values: Floats, outputs: Indices, n_outputs: int
) -> str:
    """Sums of shape (n_rows, n_outputs). A leaf adds its entry of ``values`` to one output."""
    arrays = _describe(nodes, values, outputs)
    _avoid_equal_ids_at_roots(arrays)
    # The floats travel as tensors, and the integers as lists.
    attributes = {
        name: array if name in ("nodes_splits", "leaf_weights") else array.astype(int).tolist()
        for name, array in arrays.items()
    }
    modes = np.full(len(arrays["nodes_splits"]), _BRANCH_LEQ, np.uint8)
    return graph.add(
        "TreeEnsemble", X, domain=ML, n_targets=n_outputs, nodes_modes=modes, **attributes
    )


def _describe(nodes: Arrays, values: Floats, outputs: Indices) -> Arrays:
    """The operator numbers splits and leaves separately, and a tree must begin with a split.

    So a tree of one leaf gets a split, with a copy of the leaf on each side. If both branches
    named the same leaf, older onnxruntimes and onnx's own evaluator would read a wrong one.
    """
    trees = Shape.of(nodes)
    is_leaf = trees.left < 0
    is_split = ~is_leaf
    is_split[trees.roots] = True
    copies = is_leaf.astype(np.intp) + (is_leaf & is_split)
    split_number = np.cumsum(is_split) - 1
    number = np.where(is_leaf, np.cumsum(copies) - copies, split_number)
    splits = np.flatnonzero(is_split)
    is_alone = is_leaf[splits]
    left = np.where(is_alone, splits, trees.left[splits])
    right = left + ~is_alone
    return {
        "tree_roots": split_number[trees.roots],
        "nodes_featureids": np.where(is_alone, 0, nodes["feature"][splits]),
        "nodes_splits": np.where(is_alone, 0.0, nodes["threshold"][splits]),
        "nodes_missing_value_tracks_true": nodes["missing_left"][splits],
        "nodes_truenodeids": number[left],
        "nodes_trueleafs": is_leaf[left],
        "nodes_falsenodeids": number[right] + is_alone,
        "nodes_falseleafs": is_leaf[right],
        "leaf_weights": np.repeat(values, copies),
        "leaf_targetids": np.repeat(outputs, copies),
    }


def _avoid_equal_ids_at_roots(arrays: Arrays) -> None:
    """Shift the leaves' ids, by putting unused leaves first, until no root's branches share an id.

    onnxruntime 1.21 takes a root whose branches have the same id for a leaf, even if one id is
    that of a split and the other that of a leaf.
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
