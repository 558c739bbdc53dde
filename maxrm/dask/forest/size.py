"""How large the model will be, said before it exhausts the client."""

import numpy as np
from dask.sizeof import sizeof
from dask.utils import format_bytes
from distributed.system import memory_limit

from maxrm._utils.warn import warn
from maxrm.dask.forest.engine import Growth
from maxrm.engine.records import NODE_FIELDS, GrownTree
from maxrm.exceptions import MaxRMWarning

_NODE_BYTES = sum(np.dtype(kind).itemsize for kind in NODE_FIELDS.values())
_CLASS_BYTES = 12  # for each class in a leaf
# While the model is put together the client holds the trees, their joined arrays and a packed copy.
_COPIES = 2.5

_REMEDY = "Raise min_samples_leaf, or lower n_estimators or max_samples."


def expected_bytes(growth: Growth, n_trees: int) -> int:
    """The size of the model, if only its settings stop its trees from growing."""
    n_labels = min(growth.n_classes, growth.config.min_samples_leaf)
    return int(n_trees * growth.expected_leaves * (2 * _NODE_BYTES + _CLASS_BYTES * n_labels))


def warn_of_size(n_bytes: int) -> None:
    """Before any tree grows. It is no error, as repeated rows or pure leaves make trees smaller."""
    if _COPIES * n_bytes > memory_limit() / 2:
        warn(f"The model may take {_describe(n_bytes)} {_REMEDY}", MaxRMWarning)


def check_size(tree: GrownTree, n_trees: int) -> None:
    """Refuse to fetch a forest of such trees, if this machine could not hold it."""
    n_bytes = n_trees * (sizeof(tree.nodes) + sizeof(tree.leaf_arrays))
    if _COPIES * n_bytes > memory_limit():
        raise MemoryError(f"The model would take {_describe(n_bytes)} {_REMEDY}")


def _describe(n_bytes: int) -> str:
    return (
        f"about {format_bytes(n_bytes)}, and {format_bytes(int(_COPIES * n_bytes))} while it is "
        f"put together. This machine has {format_bytes(memory_limit())}."
    )
