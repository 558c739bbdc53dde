"""A bound on the size of an ONNX file, so that too large a model is refused before the work."""

from maxrm._boosting.model.parts import TreePart
from maxrm._forest.estimators.tree_model import TreeModel
from maxrm._forest.model.leaves import LinearLeaves
from maxrm._forest.model.trees import Trees
from maxrm._saving.old_parts import ClassForest, Stages
from maxrm.conformal import IntervalRegressor
from maxrm.conformal._base import ConformalEstimator
from maxrm.export._model import Model

MAX_BYTES = 2**31 - 1  # of one message of protobuf
# The most that a leaf and its split take in the TreeEnsemble operator, if there are under 2**28.
_BYTES_OF_A_LEAF = 44
_BYTES_OF_A_NUMBER = 8


def check_size(model: Model, wrapper: ConformalEstimator | None) -> None:
    n_bytes = count_bytes(model)
    if isinstance(wrapper, IntervalRegressor):
        n_bytes += _count_forest(wrapper._scale.trees)
    if n_bytes > MAX_BYTES:
        smaller = "fewer trees (n_estimators), or a larger min_samples_leaf"
        raise ValueError(
            f"This model's ONNX file would take about {n_bytes / 2**30:.1f} GB, and the format "
            "(protobuf) holds at most 2 GB. Fit it with "
            f"{smaller if isinstance(model, TreeModel) else 'a smaller max_rounds'}. pickle and "
            "skops have no such limit."
        )


def count_bytes(model: Model) -> int:
    """At least the size of the model's trees, which is nearly all of a large file."""
    if isinstance(model, TreeModel):
        return _count_forest(model._trees)
    boosted, n_bytes = model._model, 0
    for part, _ in boosted.parts:
        if isinstance(part, TreePart):
            n_bytes += _count_leaves(*part.trees.value.shape)
        elif boosted.edges is not None:
            n_bins = sum(map(len, boosted.edges.by_feature())) + len(part.design.feature)
            n_bytes += _count_leaves(n_bins, len(boosted.intercept))
    if isinstance(boosted.forests, Stages):
        n_bytes += sum(_count_forest(trees) for trees, _ in boosted.forests.weighted_trees())
    elif isinstance(boosted.forests, ClassForest):
        n_bytes += _count_forest(boosted.forests.trees)
    return n_bytes


def _count_forest(trees: Trees) -> int:
    leaves, n_leaves = trees.leaves, (len(trees.arrays["child"]) + len(trees)) // 2
    if isinstance(leaves, LinearLeaves):
        return _count_leaves(n_leaves, 1) + leaves.coefficients.nbytes + leaves.limits.nbytes
    return _count_leaves(n_leaves, *leaves.shape or (1,))


def _count_leaves(n_leaves: int, n_values: int) -> int:
    """One value is held by the operator itself, and several are held in a table beside it."""
    return n_leaves * (_BYTES_OF_A_LEAF + (_BYTES_OF_A_NUMBER * n_values if n_values > 1 else 0))
